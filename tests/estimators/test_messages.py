"""Errors and warnings name their cause and a remedy."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from actml import GLM, TweedieGLM
from actml.exceptions import DataWarning

X = pd.DataFrame(
    {"area": list("aabbcc"), "age": [20.0, 30, 45, 50, 60, 33], "years": [1, 0.5, 1, 1, 2, 1]},
    index=range(10, 16),
)
Y = [1, 0, 2, 1, 0, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "poison"}, "did you mean 'poisson'"),
        ({"family": "gaussian"}, "did you mean 'normal'"),
        ({"link": "logit"}, "poisson family cannot take link='logit'"),
        ({"power": 1.5}, "needs family='tweedie'"),
        ({"family": "tweedie", "power": 0.5}, "between 1 and 2"),
        ({"family": "tweedie", "power": "best"}, "power must be 'auto'"),
        ({"ridge": -1}, "ridge must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"unseen": "ignore"}, "choose from 'base', 'error'"),
        ({"std_errors": "robust"}, "choose from 'auto', 'model', 'quasi', 'sandwich'"),
        ({"features": ["Age"]}, "feature column 'Age' is not in X; did you mean 'age'"),
        ({"features": "age"}, r"write features=\['age'\]"),
        ({"features": ["age"], "formula": "age"}, "not both"),
        ({"exposure": X["years"]}, "exposure must name a column of X, but is a Series"),
        ({"exposure": "area"}, "exposure column 'area' must hold numbers.*'a'"),
        ({"base_levels": {"area": "z"}}, "base level 'z' of factor 'area' has no weight"),
        ({"base_levels": {"areas": "a"}}, "did you mean 'area'"),
        ({"base_levels": {"age": 20}}, "list it in categorical"),
        ({"formula": "y ~ age"}, "right-hand side"),
        ({"formula": "age +* area"}, "cannot read formula"),
        ({"formula": "0 + area"}, "removes the intercept"),
        ({"formula": "log(agee)"}, "did you mean 'age'"),
        ({"formula": "spline(age)"}, "cannot evaluate 'spline"),
        ({"formula": "log(age - 20)"}, r"is infinite in 1 row \(first: row 10\)"),
        ({"formula": "I(age - age.mean())"}, "depends on other rows"),
        ({"formula": "C(age > age.median())"}, "depends on other rows"),
        ({"formula": "age + C(age)"}, r"both age and C\(age\)"),
        ({"formula": "C(area, contr.sum)"}, "base_levels"),
        ({"family": "gamma"}, r"such as 0 in 2 rows \(first: row 11\).*keep the rows with a claim"),
        ({"family": "binomial"}, "give the trials as exposure"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        GLM(**options).fit(X, Y)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"age": [1, np.nan, 3, 4, None, 6]},
            r"'age' is missing \(NaN\) in 2 rows \(first: row 11\)",
        ),
        ({"age": pd.array([1, 2, 3, 4, None, 6], "Int64")}, "'age' is missing"),
        ({"age": [1, 2, np.inf, 4, 5, 6]}, r"'age' is infinite in 1 row \(first: row 12\)"),
        ({"age": [1, 2, "n/a", 4, 5, 6]}, r"'age' must hold numbers.*'n/a' in 1 row"),
        ({"age": pd.date_range("2020", periods=6)}, "'age' must hold numbers.*categorical"),
        ({"years": [1, 1, -1, 1, 1, 1]}, "'years' is negative in 1 row"),
        ({"years": [0, 0, 0, 1, 1, 1]}, r"'years' is 0 in 2 rows with a loss \(first: row 10\)"),
    ],
)
def test_bad_columns(change, message):
    with pytest.raises(ValueError, match=message):
        GLM(exposure="years").fit(X.assign(**change), Y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X, Y[:5]), "y has 5 values for 6 rows"),
        ((X, "age"), r"pass X\['age'\]"),
        ((X, [0] * 6), "there are no claims"),
        ((X, Y, [1, 1, 1, 1, 1, -1]), "sample_weight is negative"),
        ((X[:0], []), "X has no rows"),
        ((pd.concat([X, X], axis=1), Y), "more than one column named 'area'"),
        ((pl.from_pandas(X).lazy(), Y), "lazy frame"),
        ((sparse.csr_array([[1, 0], [0, np.nan]]), [1, 2]), "'x1' is missing"),
        (({"id": np.arange(12_000).astype(str)}, np.ones(12_000)), "'id' alone has 12,000"),
    ],
)
def test_bad_tables(arguments, message):
    with pytest.raises(ValueError, match=message):
        GLM().fit(*arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.predict(X.assign(age="old")), "'age' must hold numbers"),
        (lambda m: m.predict(X.drop(columns="area")), "feature column 'area' is not in X"),
        (lambda m: m.predict(X.assign(age=-1e9)), "not finite in 6 rows"),
        (lambda m: m.predict_quantile(X, 95), "such as 0.99"),
        (lambda m: m.predict_quantile(X, 0.5, [0] * 6), "variance infinite"),
        (lambda m: m.coef_table(confidence=95), "such as 0.95"),
        (lambda m: m.drop_one(X, Y[::-1]), "that fit was given"),
        (lambda m: m.set_params(ridge=0.1).fit(X, Y).drop_one(X, Y), "without ridge"),
        (lambda m: m.set_params(family="normal").fit(X, Y).relativities(), "do not multiply"),
        (
            lambda m: m.set_params(family="quasi_poisson").fit(X, Y).predict_cdf(X, 1),
            "no distribution",
        ),
    ],
)
def test_bad_requests_of_a_fitted_model(call, message):
    with pytest.raises(ValueError, match=message):
        call(GLM(exposure="years").fit(X, Y))


@pytest.mark.parametrize(
    ("family", "power"), [("poisson", None), ("negative_binomial", None), ("tweedie", "auto")]
)
def test_a_fit_that_has_not_converged_says_so(portfolio, family, power):
    model = GLM(family, power=power, features=["driver_age"], max_iter=2)
    with pytest.warns(ConvergenceWarning, match="not converged.*raise max_iter"):
        model.fit(portfolio, portfolio["loss"].round())
    assert not model.converged_
    assert "NO" in model.summary()


def test_a_best_mean_on_the_edge_of_its_range_is_not_called_converged():
    with pytest.warns(ConvergenceWarning, match="try link='log'"):
        GLM(link="identity").fit({"x": [0, 1, 2, 3, 4]}, [0, 0, 0, 5, 9])


@pytest.mark.parametrize(
    ("model", "table", "y", "message"),
    [
        (GLM(features=["age"], categorical=["years"]), X, Y, "categorical lists 'years'"),
        (GLM(), X.assign(state="WI"), Y, "only one level of 'state'"),
        (GLM(features=["age"]), X, X["age"], "the target 'age' is also a feature"),
        (GLM(), X.assign(flat=[0.3, 0.1 + 0.2] * 3), Y, "not estimable.*'flat'"),
        (GLM("negative_binomial", features=[]), X, [1, 2, 1, 2, 1, 2], "theta is infinite"),
        (TweedieGLM("auto", features=[]), X, [1, 2.2, 9, 30, 0.1, 170], "edge of the range"),
        (GLM("gamma"), {"x": [1, 2]}, [1, 3], "as many coefficients as rows"),
        (GLM("binomial"), {"x": [1, 2, 3, 4]}, [0, 0, 1, 1], "'x'.*one outcome only"),
    ],
)
def test_warnings_at_fit_are_raised_and_kept(model, table, y, message):
    with pytest.warns(DataWarning, match=message) as caught:
        model.fit(table, y)
    assert model.warnings_ == [str(warning.message) for warning in caught]
    assert model.warnings_[0][:30] in model.summary()


def test_the_default_base_has_claims_and_a_chosen_base_without_any_is_named():
    rows, y = {"f": list("aaaabbc")}, [0, 0, 0, 0, 1, 3, 4]
    with pytest.warns(DataWarning, match=r"no claims in 'f\[a\]'"):
        assert GLM().fit(rows, y).relativities().loc["f[c]", "relativity"] == pytest.approx(2)
    with pytest.warns(DataWarning, match=r"no claims in 'f\[a\]'|no finite estimate"):
        model = GLM(base_levels={"f": "a"}).fit(rows, y)
    assert model.coef_table()["p_value"].isna().all()
    with pytest.warns(DataWarning, match="the price in 4 rows .* no claims in training"):
        assert_allclose(model.predict(rows), [0, 0, 0, 0, 2, 2, 4], atol=1e-9)


def test_an_exact_fit_has_no_power_to_estimate():
    with pytest.raises(ValueError, match="give a fixed power"):
        TweedieGLM("auto").fit({"f": list("aabb")}, [1, 1, 2, 2])


def test_an_impossible_mean_is_flagged():
    model = GLM(link="identity").fit({"x": [0, 1, 2]}, [1, 2, 3])
    with pytest.warns(DataWarning, match="impossible for the family in 1 row"):
        model.predict({"x": [-5, 1]})


def test_columns_matched_by_position_are_flagged():
    model = GLM(exposure="years").fit(X, Y)
    with pytest.warns(UserWarning, match="matched by position"):
        assert_allclose(model.predict(X.to_numpy()), model.predict(X))


def test_the_summary_says_which_dispersion_it_uses(portfolio):
    options = {"features": ["area"], "exposure": "exposure"}
    fixed = TweedieGLM(**options).fit(portfolio, portfolio["loss"])
    assert f"{fixed.dispersion_:.5g} (Pearson's)" in fixed.summary()
    assert "area[suburban]" in fixed.summary()
    heavy = portfolio["loss"].where(portfolio.index != 0, 1e6)
    with pytest.warns(DataWarning, match="use the rows' own dispersion instead"):
        assert "(the scores';" in TweedieGLM("auto", **options).fit(portfolio, heavy).summary()
    with pytest.warns(DataWarning, match="will find effects in noise"):
        page = TweedieGLM("auto", std_errors="model", **options).fit(portfolio, heavy).summary()
    assert all(
        words in " ".join(page.split())
        for words in ("95% interval", "likelihood's", "times too narrow")
    )


@pytest.mark.parametrize(
    "formula",
    ["np.minimum(log_value, log_value.quantile(0.99))", "I(log_value > log_value.mean() + 1)"],
)
def test_a_dependence_on_other_rows_that_shows_only_at_the_extremes(portfolio, formula):
    with pytest.raises(ValueError, match="depends on other rows"):
        TweedieGLM(formula=formula).fit(portfolio, portfolio["loss"])


def test_features_that_would_be_used_up_are_refused():
    with pytest.raises(ValueError, match="not an iterator"):
        GLM(features=iter(["age"])).fit(X, Y)


@pytest.mark.parametrize("feature", ["area", "is_urban"])
def test_a_level_within_one_cluster_gets_no_standard_error(portfolio, feature):
    rows = portfolio.assign(is_urban=portfolio["area"] == "urban")
    with pytest.warns(DataWarning, match="more than one cluster"):
        model = TweedieGLM(features=[feature], cluster="area").fit(rows, rows["loss"])
    assert model.coef_table()["std_error"][1:].isna().all()


def test_a_level_whose_mean_cannot_be_positive_is_named():
    with (
        pytest.warns(ConvergenceWarning),
        pytest.warns(DataWarning, match=r"no claims in 'x\[b\]'"),
    ):
        GLM(link="identity").fit({"x": list("aaabbb")}, [10, 20, 30, 0, 0, 0])


def test_a_negative_total_is_refused_by_name_unless_a_ridge_settles_it():
    rows, y = {"x": list("aaabbb"), "flag": [0, 0, 0, 1, 1, 1]}, [10, 20, 30, 1, -5, 2]
    with pytest.raises(ValueError, match=r"less than 0 in 'x\[b\]'"):
        GLM("quasi_poisson", features=["x"]).fit(rows, y)
    with pytest.raises(ValueError, match="less than 0 in a group of rows"):
        GLM("quasi_poisson", features=["flag"]).fit(rows, y)
    assert GLM("quasi_poisson", features=["x"], ridge=0.1).fit(rows, y).converged_
    with pytest.warns(DataWarning, match=r"no claims in 'x\[b\]'"):
        model = GLM("quasi_poisson", features=["x"]).fit(rows, [70, -20, 10, 0, 0, 0])
    assert model.predict({"x": ["a"]}) == pytest.approx(20)
