"""`effect` and `predict_interval`, against statsmodels and against sums over the rows."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import sparse

import actml
from actml import GLM, FrequencySeverity, GLMMCredibility, MultiPerilIV, PenaltyPathCV, Tobit
from actml.exceptions import DataWarning

FIGURES = ["relativity", "lower", "upper"]


def simulate(seed=0, n=4000):
    random = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": random.integers(18, 70, n),
            "value": random.lognormal(3, 1, n),
            "x": random.uniform(size=n),
            "sex": random.choice(["f", "m"], n),
            "area": random.choice(list("abcd"), n),
            "town": random.integers(30, size=n),
            "years": random.uniform(0.2, 1, n),
        }
    )
    risk = ((X["age"] - 45) / 30) ** 2 + 0.3 * (X["sex"] == "m") + 0.4 * np.sin(X["town"])
    return X, pd.Series(random.poisson(X["years"] * np.exp(risk)))


X, Y = simulate()


def fit(formula, family="poisson", **options):
    return GLM(family, formula=formula, exposure="years", **options).fit(X, Y)


def reference(formula):
    family = sm.families.Poisson()
    return smf.glm(f"y ~ {formula}", X.assign(y=Y), family=family, exposure=X["years"]).fit()


def test_a_curve_of_two_terms_is_statsmodels_contrast_with_the_average():
    table = fit("age + I(age**2) + sex").effect("age", confidence=0.9)
    ages = table.index.to_numpy()
    assert ages.tolist() == sorted(set(X["age"]))
    means = [np.average(X["age"] ** k, weights=X["years"]) for k in (1, 2)]
    contrast = np.c_[0 * ages, 0 * ages, ages - means[0], ages**2 - means[1]]
    test = reference("sex + age + I(age**2)").t_test(contrast)
    np.testing.assert_allclose(table[FIGURES], np.exp(np.c_[test.effect, test.conf_int(0.1)]), 1e-6)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("age + sex", ["age"]),
        ("age + area", ["area"]),
        ("s(age) + sex", ["age"]),
        ("shrunk(area) + age", ["area"]),
        ("area * sex + age", ["sex", "area"]),
        ("s(age, by=sex)", ["age", "sex"]),
        ("I(age * (sex == 'm'))", ["age", "sex"]),
        ("band(age, [30]) + np.log(age)", ["age"]),
    ],
)
@pytest.mark.parametrize("is_holdout", [False, True])
def test_weight_and_observed_are_the_rows_own_sums(formula, columns, is_holdout):
    model, (rows, y) = fit(formula, "tweedie"), simulate(1) if is_holdout else (X, Y)
    table = model.effect(*columns, **({"X": rows, "y": y} if is_holdout else {}))
    table = table[table["weight"] > 0]
    sums = rows.assign(y=y, fitted=model.predict(rows)).groupby(columns).sum(numeric_only=True)
    assert table.index.tolist() == sums.index.tolist()
    np.testing.assert_allclose(table["weight"], sums["years"])
    np.testing.assert_allclose(table["observed"] / table["relativity"], sums["y"] / sums["fitted"])


def test_the_effects_multiply_to_the_price():
    model = fit("bs(age, df=4) + I(age * (sex == 'm')) + sex * area + shrunk(town)")
    product = np.ones(len(X))
    for columns in (["age"], ["age", "sex"], ["sex"], ["area"], ["area", "sex"], ["town"]):
        keys = X[columns].astype({"town": str} if columns == ["town"] else {})
        product *= model.effect(*columns)["relativity"][keys.set_index(columns).index].to_numpy()
    ratio = model.predict_rate(X) / product
    np.testing.assert_allclose(ratio, ratio[0])


@pytest.mark.parametrize(
    "term",
    [
        *("value", "np.log(value)", "bs(value, df=4)", "cr(x, df=4)", "cc(x, df=4)", "poly(x, 3)"),
        *("s(np.log(value))", "te(x, age)", "x:age", "x:age:value", "area:s(x)"),
        "I(value > 20)",
    ],
)
@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
def test_every_curve_follows_the_prices_and_averages_zero(term):
    model = fit(term)
    table = model.effect(term)
    assert table["weight"].sum() == pytest.approx(X["years"].sum())
    assert np.log(table["relativity"]) @ table["weight"] == pytest.approx(0, abs=1e-8)
    assert table["weight"].max() < 0.2 * table["weight"].sum()
    assert ((table["lower"] <= table["relativity"]) & (table["relativity"] <= table["upper"])).all()
    ratio = model.predict_rate(table.index.to_frame()) / table["relativity"]
    np.testing.assert_allclose(ratio, ratio.iloc[0])


@pytest.mark.parametrize("term", ["area", "band(age, n=5)", "shrunk(band(age, n=6), sex)"])
def test_levels_agree_with_the_relativities(term):
    model = fit(f"{term} + x")
    listed = model.relativities().query("term == @term")
    np.testing.assert_allclose(
        model.effect(term)[["weight", *FIGURES]], listed[["weight", *FIGURES]]
    )


def test_blanks_get_a_cell_of_their_own():
    rows = X.assign(age=X["age"].where(X["x"] > 0.1))
    table = GLM(formula="I(age.fillna(40)) + I(age.isna())").fit(rows, Y).effect("age")
    assert np.isnan(table.index[-1])
    assert table["weight"].iloc[-1] == rows["age"].isna().sum()


def test_the_unit_of_a_column_changes_no_figure():
    def table(unit, formula):
        return GLM(formula=formula).fit(X.assign(value=X["value"] * unit), Y).effect("value")

    for formula in ("value", "np.log(value)"):
        np.testing.assert_allclose(table(1, formula), table(1e-7 / 3, formula), rtol=1e-5)


def test_dask_gives_the_same_effects_and_lazy_intervals():
    frame, formula = (
        dd.from_pandas(X.assign(y=Y), npartitions=3),
        "bs(np.log(value), df=4) + age + area * sex",
    )
    lazy, model = GLM(formula=formula, exposure="years").fit(frame, frame["y"]), fit(formula)
    for columns in (["value"], ["age"], ["area"], ["area", "sex"]):
        pd.testing.assert_frame_equal(lazy.effect(*columns), model.effect(*columns), rtol=1e-5)
    interval = model.predict_interval(frame, 0.8)
    pd.testing.assert_frame_equal(interval.compute(), model.predict_interval(X, 0.8))


def test_a_file_keeps_the_sums_or_asks_for_rows(tmp_path):
    def saved(model):
        actml.save(model, tmp_path / "model.json")
        return actml.load(tmp_path / "model.json")

    smooth, plain = fit("s(age) + x"), fit("bs(age, df=4) + x + area")
    pd.testing.assert_frame_equal(saved(smooth).effect("x"), smooth.effect("x"))
    curve = saved(plain).effect("age")
    assert curve.index[[0, -1]].tolist() == [18, 69]
    assert curve["weight"].isna().all()
    assert curve[FIGURES].notna().all(axis=None)
    assert saved(plain).effect("area")["weight"].equals(plain.effect("area")["weight"])
    with pytest.raises(ValueError, match="pass some rows as X"):
        saved(plain).effect("x")
    pd.testing.assert_frame_equal(saved(plain).effect("age", X=X, y=Y), plain.effect("age"))


def test_a_sparse_model_measures_the_rows_that_it_is_given():
    matrix = sparse.csr_array(X[["age", "x"]].to_numpy())
    table = GLM().fit(matrix, Y).effect(0, X=matrix, y=Y)
    np.testing.assert_allclose(table, GLM().fit(X[["age", "x"]], Y).effect("age"), rtol=1e-6)


def test_the_sums_do_not_grow_with_the_rows():
    sizes = [
        len(pickle.dumps(GLM(formula="s(x) + value").fit(*simulate(n=n)))) for n in (4000, 20000)
    ]
    assert sizes[1] < 1.1 * sizes[0]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ([], "name a column"),
        (["agee"], "did you mean 'age'"),
        (["x", "sex"], "no term reads 'x', 'sex' together"),
        (["age"], "only together with other columns"),
    ],
)
def test_a_wrong_request_says_what_there_is(columns, message):
    with pytest.raises(ValueError, match=message):
        fit("age:x + age:sex").effect(*columns)


def test_a_mixed_model_shows_its_features_and_its_groupings():
    model = GLMMCredibility(["town"], family="poisson", formula="age + sex", exposure="years")
    sums = X.assign(y=Y, fitted=model.fit(X, Y).predict(X))
    for column in ("age", "town"):
        own = sums.groupby(column).sum(numeric_only=True)
        for table in (model.effect(column), model.effect(column, X=X, y=Y)):
            ratio = table["observed"] / table["relativity"]
            np.testing.assert_allclose(ratio, own["y"] / own["fitted"], rtol=1e-6)
    with pytest.raises(ValueError, match="shrunk"):
        model.predict_interval(X)


def test_tobit_and_a_penalty_path_have_effects():
    tobit = Tobit(features=["age"]).fit(X, Y)
    table = tobit.effect("age")
    np.testing.assert_allclose(table["relativity"], tobit.coef_ * (table.index - X["age"].mean()))
    path = PenaltyPathCV(GLM(features=["area"], ridge=1.0), strengths=[0.1, 0.01], cv=2).fit(X, Y)
    np.testing.assert_allclose(path.effect("area")[FIGURES], path.relativities()[FIGURES])
    assert (path.predict_interval(X)["upper"] > path.predict(X)).all()


def test_basis_coefficients_are_marked_and_a_summary_gives_the_edf():
    model = fit("poly(x, 2) + s(age) + shrunk(town) + value")
    notes = model.relativities().groupby("term")["note"].agg(set).to_dict()
    assert notes == {
        "poly(x, 2)": {"basis"},
        "s(age)": {"basis"},
        "shrunk(town)": {""},
        "value": {""},
    }
    lines = [line.split() for line in model.summary().splitlines()]
    assert ["s(age)", "9", f"{model.edf_['s(age)']:.2f}"] in lines
    assert "town[" not in model.summary()


def test_intervals_are_statsmodels():
    formula = "age + area + sex + sex:x"
    rows = X.set_axis(X.index[::-1] + 7)
    theirs = reference(formula).get_prediction(X, exposure=X["years"]).conf_int(alpha=0.1)
    ours = fit(formula).predict_interval(rows, confidence=0.9)
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    assert ours.index.equals(rows.index)


def test_an_offset_scales_an_interval():
    rows = X.assign(log_years=np.log(X["years"]))
    model = GLM(formula="age + area", offset="log_years").fit(rows, Y)
    np.testing.assert_allclose(model.predict_interval(rows), fit("age + area").predict_interval(X))


def test_a_falling_link_keeps_the_ends_in_order_and_has_no_bound_past_its_pole():
    rows, y = {"x": [0, 0, 0, 1, 1, 1]}, [1, 2, 3, 1, 30, 2]
    model = GLM("gamma", link="inverse").fit(rows, y)
    interval = model.predict_interval(rows, 0.99)
    assert (interval["lower"] > 0).all()
    assert (interval["lower"] < model.predict(rows)).all()
    assert (interval["upper"] == np.inf).all()


def test_what_training_did_not_settle_has_no_interval():
    rows = X.assign(twice=2 * X["x"])
    with pytest.warns(DataWarning):
        model = GLM(formula="x + twice + area").fit(rows, Y * (X["area"] != "d"))
    new = pd.DataFrame({"x": 0.5, "twice": [1, 0, 1, 1], "area": ["a", "a", "d", "new"]})
    with pytest.warns(DataWarning) as caught:
        interval = model.predict_interval(new)
    assert interval["upper"].isna().tolist() == [False, True, True, True]
    assert any("no interval in 3 rows" in str(each.message) for each in caught)
    assert model.effect("twice")["relativity"].isna().mean() > 0.95


def test_an_unseen_shrunk_level_has_the_spread_of_the_levels():
    with pytest.warns(DataWarning, match="unseen"):
        interval = fit("shrunk(town)").predict_interval({"town": [99], "years": [1]})
    spread = np.log(interval["upper"] / interval["lower"]).item() / (2 * 1.96)
    assert spread == pytest.approx(np.std(0.4 * np.sin(np.arange(30))), rel=0.15)


def losses(seed=0):
    rows, counts = simulate(seed)
    sizes = np.random.default_rng(seed).gamma(2 * counts, np.exp(rows["age"] / 100))
    return rows.assign(count=counts), sizes


def product(frequency, severity, count="count"):
    halves = (
        GLM("poisson" if count else "binomial", formula=frequency),
        GLM("gamma", formula=severity),
    )
    return FrequencySeverity(*halves, count=count, exposure="years").fit(*losses())


@pytest.mark.parametrize(
    ("frequency", "severity", "column"),
    [
        ("s(age) + sex", "age", "age"),
        ("area + age", "area", "area"),
        ("area", "shrunk(area)", "area"),
    ],
)
def test_the_halves_effects_multiply_and_observe_the_losses(frequency, severity, column):
    model, (rows, y) = product(frequency, severity), losses()
    table = model.effect(column)
    np.testing.assert_allclose(table["frequency"], model.frequency_.effect(column)["relativity"])
    grid = table.index.to_frame().reindex(columns=[column]).assign(**{"sex": "f"})
    ratio = (
        model.predict_rate(grid if column == "age" else grid.assign(age=40)) / table["relativity"]
    )
    np.testing.assert_allclose(ratio, ratio.iloc[0])
    fitted = {
        "n": model.predict_frequency(rows),
        "loss": rows["count"] * model.predict_severity(rows),
    }
    sums = rows.assign(y=y, **fitted).groupby(column).sum(numeric_only=True)
    gaps = sums["count"] / sums["n"] * sums["y"] / sums["loss"]
    np.testing.assert_allclose(table["observed"] / table["relativity"], gaps)
    pd.testing.assert_frame_equal(model.effect(column, X=rows, y=y), table)


def test_halves_with_unlike_bands_meet_on_a_grid():
    model, (rows, y) = product("band(age, [30, 50])", "band(age, [40])"), losses()
    for table in (model.effect("age"), model.effect("age", X=rows, y=y)):
        ratio = model.predict_rate(table.index.to_frame()) / table["relativity"]
        np.testing.assert_allclose(ratio, ratio.iloc[0])
    assert table["weight"].sum() == pytest.approx(rows["years"].sum())


def test_the_halves_variances_add_in_an_interval():
    model = product("age + x", "age")
    variance = sum(
        np.einsum("ij,jk,ik->i", x, half.covariance_, x)
        for half, x in (
            (
                model.frequency_,
                np.c_[np.ones(len(X)), X["age"], X["x"]],
            ),
            (model.severity_, np.c_[np.ones(len(X)), X["age"]]),
        )
    )
    expected = model.predict(X)[:, None] * np.exp(1.959964 * np.outer(np.sqrt(variance), [-1, 1]))
    np.testing.assert_allclose(model.predict_interval(X), expected, rtol=1e-6)


def test_a_two_part_model_has_effects_and_intervals():
    model, (rows, y) = product("age + sex", "age", count=None), losses()
    pd.testing.assert_frame_equal(model.effect("age", X=rows, y=y), model.effect("age"))
    interval = model.predict_interval(rows)
    assert pd.Series(model.predict(rows)).between(interval["lower"], interval["upper"]).all()


def test_each_peril_that_reads_a_column_has_its_effect():
    y = pd.DataFrame({"fire": losses()[1], "theft": losses(1)[1], "water": losses(2)[1]})
    features = {"fire": "bs(age, df=4) + sex", "theft": "age + area", "water": "x"}
    model = MultiPerilIV(features, exposure="years").fit(X, y)
    table = model.effect("age")
    assert table.index.unique("peril").tolist() == ["fire", "theft"]
    assert set(table["note"]) == {"instruments held"}
    assert "basis; instruments held" in set(model.relativities()["note"])
    pd.testing.assert_frame_equal(model.effect("age", X=X, y=y[y.columns[::-1]]), table)
