import pandas as pd
import pytest
from numpy.testing import assert_allclose

from actml import TweedieGLM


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


def test_a_b_spline_is_flat_beyond_its_training_range(portfolio):
    model, top = fit("bs(log_value, df=4)", portfolio), portfolio["log_value"].max()
    edge, beyond = model.predict_rate({"log_value": [top, top + 5]})
    assert beyond == pytest.approx(edge)


def test_a_natural_spline_is_not_aliased_with_the_intercept(portfolio):
    model = fit("cr(log_value, df=4) + poly(bonus_level, 2)", portfolio)
    assert (len(model.coef_), model.aliased_) == (6, [])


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
