import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from actml import GLM, TweedieGLM


def fit(formula, X, **options):
    return TweedieGLM(formula=formula, exposure="exposure", **options).fit(X, X["loss"])


def test_labels_follow_the_plain_features(portfolio):
    model = fit(
        "~ C(year) + area:log_value + bs(bonus_level, df=3)", portfolio, base_levels={"year": 2021}
    )
    assert list(model.coef_table().index) == [
        "Intercept",
        *(f"year[{year}]" for year in range(2022, 2026)),
        *(f"bs(bonus_level, df=3)[{j}]" for j in (1, 2, 3)),
        *(f"area[{area}]:log_value" for area in ("rural", "suburban", "urban")),
    ]


def test_names_with_spaces_and_names_of_functions(portfolio):
    X = portfolio.rename(
        columns={"log_value": "scale", "bonus_level": "bonus level", "year": "policy year"}
    )
    model = fit("scale(scale) + center(`bonus level`) + C(`policy year`)", X)
    expected = fit("log_value + bonus_level + year", portfolio, categorical=["year"])
    assert_allclose(model.predict(X), expected.predict(portfolio))


@pytest.mark.filterwarnings("ignore:.*may be out many times over")
def test_a_b_spline_is_flat_beyond_its_training_range(portfolio):
    model, top = fit("bs(log_value, df=4)", portfolio), portfolio["log_value"].max()
    edge, beyond = model.predict_rate({"log_value": [top, top + 5]})
    assert beyond == pytest.approx(edge)


def test_a_natural_spline_is_not_aliased_with_the_intercept(portfolio):
    model = fit("cr(log_value, df=4) + poly(bonus_level, 2)", portfolio)
    assert (len(model.coef_), model.aliased_) == (6, [])


@pytest.mark.filterwarnings("ignore:.*may be out many times over")
def test_a_formula_reads_every_kind_of_frame(portfolio, frame):
    columns = {name: portfolio[name].tolist() for name in portfolio}
    formula = "area * bs(log_value, df=4) + I(vehicle == 'van')"
    assert_allclose(fit(formula, frame(columns)).coef_, fit(formula, portfolio).coef_)


def test_a_missing_number_inside_an_expression_is_an_error(portfolio):
    model = fit("I(log_value > 0)", portfolio)
    with pytest.raises(ValueError, match="'log_value' is missing"):
        model.predict_rate({"log_value": [1, None]})


def test_an_expression_sees_text_as_it_was_in_training():
    sizes = pd.Categorical(list("LMH"), list("LMH"), ordered=True)
    model = TweedieGLM(formula="I(size >= 'M')").fit({"size": sizes}, [1, 3, 3])
    assert_allclose(model.predict({"size": list("LMH")}), [1, 3, 3])
    with pytest.raises(ValueError, match="no place in its order"):
        model.predict({"size": ["XL"]})
    model = TweedieGLM(formula="I(zone == 1)").fit({"zone": pd.Categorical([1, 2, 2])}, [1, 3, 3])
    assert_allclose(model.predict({"zone": ["1", "2"]}), [1, 3])


def test_conditions_add_up_as_numbers():
    X = {"a": [0, 1, 0, 1], "b": [0, 0, 1, 1]}
    model = TweedieGLM(formula="I((a > 0) + (b > 0))").fit(X, [1, 2, 2, 4])
    assert_allclose(model.predict(X), [1, 2, 2, 4])


def same_prices(formula, X, column, **options):
    """Compare a formula's prices with those of a model of one column that was worked out."""
    y, plain = np.arange(len(column)) ** 2 % 7 + 1, {"v": column}
    model = GLM(formula=formula, **options).fit(X, y)
    assert_allclose(model.predict(X), GLM().fit(plain, y).predict(plain), rtol=1e-6)


@pytest.mark.parametrize("dtype", ["category", pd.CategoricalDtype(ordered=True), int])
@pytest.mark.parametrize(
    "formula", ["zone.replace({4: 3})", "zone.where(zone != 4, 3)", "I(zone.clip(upper=3))"]
)
def test_a_factor_whose_levels_are_merged_is_still_a_factor(formula, dtype):
    X = pd.DataFrame({"zone": [1, 2, 3, 4] * 2}).astype(dtype)
    same_prices(formula, X, list("abcc") * 2, categorical=["zone"] if dtype is int else None)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("np.where(np.isnan(score), 2, score)", [1, 2, 3, 5]),
        ("np.select([score.isna(), score > 2], [7, 1], 0)", [0, 7, 1, 1]),
        ("score.replace(np.nan, 4)", [1, 4, 3, 5]),
        ("C(score > 2)", list("abcc")),
        ("C(np.digitize(score, [2]))", list("abcc")),
        ("center(score).fillna(0)", [-2, 0, 0, 2]),
        ("I(small * small)", [1, 10_000, 14_400, 4]),
        ("I(~flag * small)", [0, 100, 0, 2]),
        ("I(flag & (small > 1))", [0, 0, 1, 0]),
        ("I(small & 4)", [0, 4, 0, 0]),
        ("I(long % 10)", [1, 2, 3, 5]),
        ("I(long == 100000000000000002)", [0, 1, 0, 0]),
        ("I(year.astype(str) == '2020')", [1, 0, 0, 1]),
        ("single.isin([0.1, 0.3])", [1, 0, 1, 0]),
        ("np.digitize(single, [0.2], right=True)", [0, 0, 1, 1]),
        ("I(~zip.str.startswith('A'))", [0, 1, 1, 0]),
        ("garage.fillna(0.5)", [1, 0.5, 0, 1]),
        ("garage.replace({True: 'yes', False: 'no'})", list("abca")),
    ],
)
def test_blanks_flags_and_narrow_types_give_what_was_meant(formula, expected):
    X = {
        "score": [1, np.nan, 3, 5],
        "small": np.int8([1, 100, 120, 2]),
        "flag": [1, 0, 1, 0],
        "long": 10**17 + np.array([1, 2, 3, 5]),
        "year": pd.array([2020, None, 2021, 2020], "Int64"),
        "single": np.float32([0.1, 0.2, 0.3, 0.4]),
        "zip": ["A1", None, "B1", "A2"],
        "garage": [True, None, False, True],
    }
    same_prices(formula, X, expected)


@pytest.mark.parametrize(
    "formula",
    [
        "I(score > 2)",
        "np.where(score > 2, 1, 0)",
        "np.digitize(score, [2])",
        "bs(score, df=2, degree=0)",
    ],
)
def test_a_blank_is_not_put_on_one_side_of_a_threshold(formula):
    with pytest.raises(ValueError, match=r"'score' is missing \(NaN\) in 1 row .*row 1.*fillna"):
        GLM(formula=formula).fit({"score": [1, np.nan, 3, 5]}, [1, 2, 4, 3])


def test_an_expression_that_provides_for_blanks_takes_them_though_training_had_none():
    model = GLM(formula="score.fillna(1)").fit({"score": [1, 2]}, [2, 4])
    assert_allclose(model.predict({"score": [None]}), [2])


@pytest.mark.parametrize("trained", ["float32", "float64"])
def test_a_threshold_holds_in_either_precision(trained):
    X, y = pd.DataFrame({"discount": [0.1, 0.2, 0.3, 0.4]}).astype(trained), [1, 1, 5, 5]
    model = GLM(formula="I(discount > 0.2)").fit(X, y)
    for given in ("float32", "Float32", "float64"):
        assert_allclose(model.predict(X.astype(given)), y)


@pytest.mark.parametrize(
    "text", ["claims & (age > 1)", "age > 25 & garage", "age > 1 & flag", "flag & age > 25", "~age"]
)
def test_a_number_is_not_taken_for_a_condition(text):
    X = {"claims": [0, 1, 2], "age": [20, 30, 40], "garage": [True, False, True], "flag": [0, 1, 1]}
    with pytest.raises(ValueError, match="is neither true nor false"):
        GLM(formula=f"I({text})").fit(X, [1, 2, 3])


@pytest.mark.parametrize("formula", ["area:I(year)", "year + area:year.clip(2022)"])
def test_a_listed_factor_can_still_be_asked_for_as_a_number(portfolio, formula):
    with warnings.catch_warnings(action="ignore"):  # the years' levels alias one slope
        labels = fit(formula, portfolio, categorical=["year"]).coef_table().index
    assert sum(label.startswith("area[") for label in labels) == 3


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("I(code.replace({-1: np.nan}) > 5)", [0, 0, 1, 1]),
        ("I(code.replace(-1, np.nan) > 5)", [0, 0, 1, 1]),
        ("post.str.startswith(('0', '12'))", [1, 0, 1, 0]),
        ("I(zone)", [1, 2, 4, 8]),
    ],
)
def test_an_expression_is_one_slope_on_the_expected_column(formula, column):
    X = {"code": [-1, 3, 7, 9], "post": ["01", "13", "12", "20"]}
    X["zone"], y = pd.Categorical([1, 2, 4, 8]), [1, 2, 5, 3]
    model = GLM("normal", formula=formula).fit(X, y)
    assert_allclose([*model.coef_, model.intercept_], np.polyfit(column, y, 1))
