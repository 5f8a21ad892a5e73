"""Shrinkage and constraints, against glum, scipy's optimisers and closed forms."""

import numpy as np
import pandas as pd
import pytest
from glum import GeneralizedLinearRegressor, TweedieDistribution
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from sklearn.base import clone
from sklearn.isotonic import isotonic_regression
from sklearn.model_selection import GridSearchCV

from actml import GLM, PenaltyPathCV, TweedieGLM
from actml.datasets import simulate_portfolio
from actml.exceptions import DataWarning
from actml.metrics import gini_scorer
from actml.model_selection import OutOfTimeSplit
from actml.rules import Bounded, Fixed, Fuse, Monotone, Restrict, Shrink

X = simulate_portfolio(6000, random_state=3)
Y, YEARS = X["loss"].to_numpy(), X["exposure"].to_numpy()
FEATURES = ["area", "driver_age", "log_value"]
AGES = [f"driver_age[{band}]" for band in ("18-24", "25-34", "35-54", "55-69", "70+")]
INFORMATION = YEARS.sum() * (Y.sum() / YEARS.sum()) ** 0.5
SPREAD = np.sqrt(np.cov(X["log_value"], aweights=YEARS, ddof=0))


def fit(rows=X, **options):
    options = {"features": FEATURES, "exposure": "exposure"} | options
    return TweedieGLM(**options).fit(rows, rows["loss"])


def dummies(model):
    table = pd.get_dummies(X[FEATURES], prefix_sep="[").rename(
        columns=lambda c: c + "]" * ("[" in c)
    )
    return table[model.coef_table().index[1:]].to_numpy(float)


def effects(model):
    return np.log(model.relativities()["relativity"])


@pytest.mark.filterwarnings(
    "ignore:Line search failed|IRLS failed"
)  # glum, at the limit of its precision
@pytest.mark.parametrize(("lasso", "ridge"), [(0.02, 0), (0.025, 0.05)])
def test_lasso_and_elastic_net_are_glums_on_the_rows(lasso, ridge):
    model, scale = fit(lasso=lasso, ridge=ridge), np.r_[np.ones(6), SPREAD]
    expected = GeneralizedLinearRegressor(
        family=TweedieDistribution(1.5),
        alpha=(lasso + ridge) * INFORMATION / YEARS.sum(),
        l1_ratio=lasso / (lasso + ridge),
        gradient_tol=1e-9,
    ).fit(dummies(model) / scale, Y / YEARS, sample_weight=YEARS)
    assert_allclose(model.coef_, expected.coef_ / scale, atol=1e-7)
    assert (model.coef_ == 0).tolist() == (expected.coef_ == 0).tolist()
    assert "held" in model.coef_table()["note"].tolist()


def general_optimum(model, penalty, constraints=(), slack=0):
    """Minimise by SLSQP over the intercept, the coefficients and any slack variables."""
    matrix, labels = np.c_[np.ones(len(X)), dummies(model)], list(model.coef_table().index)

    bases = dict.fromkeys(model.relativities().index, 0.0)

    def named(v):
        return bases | dict(zip(labels, v, strict=False))

    def objective(v):
        mean = np.exp(matrix @ v[: len(labels)])
        return np.sum(2 * YEARS * mean**0.5 + 2 * Y * mean**-0.5) / INFORMATION + penalty(
            named(v), v[len(labels) :]
        )

    limits = [
        {"type": "ineq", "fun": lambda v, c=c: c(named(v), v[len(labels) :])} for c in constraints
    ]
    start = np.r_[6.0, np.zeros(len(labels) - 1 + slack)]
    found = optimize.minimize(
        objective,
        start,
        method="SLSQP",
        jac="3-point",
        constraints=limits,
        options={"ftol": 1e-15, "maxiter": 500},
    )
    return found.x[1 : len(labels)]


def steps(b):
    return np.diff([b[label] for label in AGES])


def test_shrinking_chosen_terms_towards_targets_with_a_restriction():
    towards = {"area[rural]": 0.9, "area[urban]": 1.1, "log_value": 1.2}
    model = fit(
        rules=[
            Shrink(["area", "log_value"], 0.3, towards=towards),
            Restrict({AGES[0]: 1, AGES[1]: -2}, 0.5, target=0.4),
        ]
    )

    def penalty(b, _):
        gaps = np.array([b[label] - np.log(value) for label, value in towards.items()]) * [
            1,
            1,
            SPREAD,
        ]
        return 0.3 * gaps @ gaps / 2 + 0.5 * (b[AGES[0]] - 2 * b[AGES[1]] - 0.4) ** 2 / 2

    assert_allclose(model.coef_, general_optimum(model, penalty), atol=1e-5)


def test_fused_monotone_bounded_and_fixed_together():
    rules = [
        Fuse("driver_age", 0.01),
        Monotone("driver_age", increasing=False),
        Bounded(["driver_age"], upper=1.6),
        Fixed({"area[urban]": 1.25}),
    ]
    model = fit(rules=rules)
    constraints = [
        lambda b, _: -steps(b),
        lambda b, _: np.log(1.6) - b[AGES[0]],
        lambda b, _: np.array([1, -1]) * (b["area[urban]"] - np.log(1.25)),
    ]
    expected = general_optimum(model, lambda b, _: -0.01 * steps(b).sum(), constraints)
    assert_allclose(model.coef_, expected, atol=1e-5)
    table = model.relativities()
    assert table.loc[["area[urban]", AGES[0]], "note"].tolist() == ["fixed", "held"]
    assert_allclose(table.loc[["area[urban]", AGES[0]], "relativity"], [1.25, 1.6], rtol=1e-15)
    assert table.loc[AGES[3], "relativity"] == table.loc[AGES[4], "relativity"]
    assert "known in advance" in " ".join(model.summary().split())


@pytest.mark.parametrize("strength", [0.003, 0.03, 1])
def test_the_fused_lasso(strength):
    model = fit(rules=[Fuse("driver_age", strength), Shrink(["driver_age"], 0.004, kind="lasso")])

    def kinked(b):
        return np.r_[steps(b), [b[label] for label in AGES]]

    prices = np.r_[[strength] * 4, [0.004] * 5]
    constraints = [lambda b, s: s - kinked(b), lambda b, s: s + kinked(b)]
    assert_allclose(
        model.coef_, general_optimum(model, lambda _, s: prices @ s, constraints, 9), atol=1e-5
    )


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.integers(1, 9), st.integers(1, 1000)), min_size=2, max_size=25),
    st.sampled_from([("poisson", None), ("tweedie", None), ("gamma", "inverse"), ("normal", None)]),
    st.booleans(),
)
def test_a_monotone_factor_is_isotonic_regression(cells, family, increasing):
    rates, weight = np.repeat(np.array(cells, float), 2, axis=0).T
    rows = {"band": np.arange(len(rates)) // 2}
    model = GLM(
        family[0],
        link=family[1],
        categorical=["band"],
        rules=[Monotone("band", increasing=increasing)],
    )
    expected = isotonic_regression(rates, sample_weight=weight, increasing=increasing)
    assert_allclose(model.fit(rows, rates, weight).predict(rows), expected, rtol=1e-9)


def test_monotone_bands_and_the_table_that_reproduces_them():
    rows = {"band": [1, 2, 3, 4]}
    model = GLM(categorical=["band"], rules=[Monotone("band")]).fit(rows, [1, 3, 2, 4])
    assert_allclose(np.exp(model.intercept_) * model.relativities()["relativity"], [1, 2.5, 2.5, 4])
    merged = GLM(categorical=["band"]).fit({"band": [1, 2, 2, 4]}, [1, 3, 2, 4])
    assert model.aic_ == pytest.approx(merged.aic_)


def test_a_monotone_order_gives_a_band_without_claims_its_neighbours_price():
    rows = {"size": ["small", "medium", "large"]}
    model = GLM(rules=[Monotone("size", order=["small", "medium", "large"])]).fit(rows, [2, 0, 5])
    assert_allclose(model.predict(rows), [1, 1, 5])
    assert fit(rules=[Monotone("log_value", increasing=False)]).coef_[-1] == 0


def test_a_fixed_relativity_is_an_offset():
    rows = X.assign(
        known=np.log(X["area"].map({"rural": 0.8, "suburban": 1, "urban": 1.5}).astype(float))
    )
    expected = fit(rows, features=FEATURES[1:], offset="known")
    model = fit(rules=[Fixed({"area[rural]": 1.6, "area[suburban]": 2, "area[urban]": 3})])
    assert_allclose(model.predict(X), expected.predict(rows))
    assert_allclose(model.coef_table()["std_error"].dropna(), expected.coef_table()["std_error"])


@pytest.mark.parametrize("kind", ["ridge", "lasso"])
def test_last_years_tariff_holds_whatever_its_base_and_prices_a_level_that_has_gone(kind):
    last_year = fit(base_levels={"area": "rural"})
    rows = simulate_portfolio(3000).query("area != 'urban'")
    rule = Shrink(FEATURES, 1e8, towards=last_year.relativities()["relativity"], kind=kind)
    with pytest.warns(DataWarning, match=r"no training row has 'area\[urban\]'"):
        ratio = fit(rows, rules=[rule]).predict(X) / last_year.predict(X)
    assert np.ptp(ratio) < 1e-7


@pytest.mark.parametrize("route", ["polars", "formula", "array", "sparse", "units"])
def test_rules_work_through_every_input_route(route):
    def rules(age, value):
        return {"lasso": 0.002, "rules": [Monotone(age, increasing=False), Shrink([value], 0.1)]}

    rows = X.assign(driver_age=X["driver_age"].cat.codes)[["driver_age", "log_value", "exposure"]]
    named = {"exposure": "exposure", **rules("driver_age", "log_value")}
    expected = TweedieGLM(categorical=["driver_age"], **named).fit(rows, Y).predict(rows)
    model, unit = TweedieGLM(categorical=["driver_age"], **named), 1
    if route == "polars":
        rows = pytest.importorskip("polars").from_pandas(rows)
    elif route == "formula":
        model = TweedieGLM(formula="C(driver_age) + log_value", **named)
    elif route == "units":
        rows, unit = rows * [1, 1e4, 365], 100
    else:
        rows = (np.asarray if route == "array" else sparse.csr_array)(rows.to_numpy())
        model = TweedieGLM(categorical=[0], exposure=2, **rules("x0", "x1"))
    assert_allclose(model.fit(rows, unit * Y).predict(rows), unit * expected, rtol=1e-8)


def test_rules_hold_while_the_power_is_estimated():
    model = fit(power="auto", rules=[Monotone("driver_age", increasing=False)])
    assert effects(model)[AGES].is_monotonic_decreasing
    assert model.power_interval_[0] < 1.5 < model.power_interval_[1]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (Monotone("driver_age"), "must be a list"),
        ([Monotone("driver")], "did you mean 'driver_age'"),
        ([Monotone("area")], "order of 'rural', 'suburban', 'urban' in 'area' is not evident"),
        ([Monotone("area", order=["rural", "suburban", "urbane"])], "correct the spelling"),
        ([Monotone("driver_age", increasing="decreasing")], "True or False"),
        ([Fuse("log_value", 1)], "not a factor"),
        ([Shrink("area", 1)], r"write \['area'\]"),
        ([Shrink(["area"], -1)], "strength must be"),
        ([Shrink(["area"], 1, towards={"urban": 1.2})], r"labels such as 'area\[rural\]'"),
        ([Bounded(["area[suburban]"], upper=2)], "base level"),
        ([Bounded(["area"])], "needs a lower or an upper"),
        ([Bounded(["area"], 2, 1)], "contradict"),
        ([Bounded(["area"], upper=1.1), Fixed({"area[urban]": 2})], "contradict"),
        ([Fixed({"area[urban]": 0})], "such as 1.2"),
        ([Fixed({"urban": 2})], "not in the model"),
    ],
)
def test_bad_rules(rules, message):
    with pytest.raises(ValueError, match=message):
        fit(rules=rules)


@pytest.mark.parametrize(
    ("options", "parameter", "values"),
    [
        ({}, "ridge", lambda s: s),
        ({"lasso": 0.5}, "lasso", lambda s: 0.5 * s),
        ({"rules": [Fuse("driver_age", 1)]}, "rules", lambda s: [Fuse("driver_age", s)]),
    ],
)
@pytest.mark.parametrize("scoring", [None, gini_scorer()])
def test_the_path_gives_what_a_grid_search_does(options, parameter, values, scoring):
    bases = {"area": "suburban", "driver_age": "35-54"}
    model = TweedieGLM(features=FEATURES, exposure="exposure", base_levels=bases, **options)
    rows = X.assign(exposure=np.where((X.index % 50 == 0) & (Y == 0), 0, YEARS))
    strengths, cv = [0.05, 0.01, 0.0], OutOfTimeSplit("year", n_splits=2)
    path = PenaltyPathCV(model, strengths=strengths, cv=cv, scoring=scoring).fit(rows, Y)
    grid = GridSearchCV(
        model, {parameter: list(map(values, strengths))}, cv=cv, scoring=scoring
    ).fit(rows, Y)
    assert_allclose(path.scores_["mean"], grid.cv_results_["mean_test_score"], rtol=1e-7)
    assert_allclose(path.predict(rows), grid.predict(rows), rtol=1e-8)
    assert path.score(rows, Y) == pytest.approx(grid.score(rows, Y))
    middle = clone(model).set_params(**{parameter: values(0.01)}).fit(rows, Y)
    assert_allclose(path.coef_path_.loc[0.01][1:], middle.coef_, atol=1e-9)


def test_rules_that_name_the_base_level():
    rows, y = {"a": list("xyyz")}, [10] * 4
    with pytest.raises(ValueError, match="fixing it alone fixes nothing"):
        GLM(rules=[Fixed({"a[y]": 0.9})]).fit(rows, y)
    model = GLM(
        rules=[Shrink(["a"], 1e9, towards={"a[y]": 1.2, "a[z]": 1.5, "other": np.nan})]
    ).fit(rows, y)
    assert_allclose(model.relativities()["relativity"], np.array([1, 1.2, 1.5]) / 1.2)


def test_nothing_else_in_the_model_undoes_a_monotone_order():
    with pytest.raises(ValueError, match="could undo the order"):
        fit(features=None, formula="log_value + I(log_value**2)", rules=[Monotone("log_value")])
    model = GLM(categorical=["b"], rules=[Monotone("b"), Fixed({"b[3]": 9})])
    with pytest.warns(DataWarning, match="no training row"):
        assert np.all(
            np.diff(model.fit({"b": [1, 2, 4]}, [1, 2, 3]).predict({"b": [1, 2, 3, 4]})) >= 0
        )
