"""`nested_test`, and `drop_one` with penalised terms."""

from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from actml import GLM
from benchmarks.calibration import average
from benchmarks.calibration_effects import COUNTS, coverage
from tests.estimators.test_effects import X, Y, fit, reference


def test_counts_get_the_likelihood_ratio_test():
    larger, smaller = "C(age) + sex + area", "age + sex"
    rise = reference(smaller).deviance - reference(larger).deviance
    found = fit(larger, std_errors="model").nested_test(fit(smaller), X, Y)
    expected = [53, reference(smaller).deviance, rise, stats.chi2.sf(rise, 53)]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_a_normal_model_gets_the_analysis_of_variance():
    formulas = "sex", "sex + area + x"
    theirs = sm.stats.anova_lm(*(smf.ols(f"y ~ {f}", X.assign(y=Y)).fit() for f in formulas))
    smaller, larger = (GLM("normal", formula=f).fit(X, Y) for f in formulas)
    found = larger.nested_test(smaller, X, Y)[["df", "statistic", "p_value"]]
    np.testing.assert_allclose(found, theirs.loc[1, ["df_diff", "F", "Pr(>F)"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("larger", "smaller", "options", "message"),
    [
        ("age + sex", "age + area", {}, "cannot reproduce 'area'"),
        ("age", "s(age)", {}, "cannot reproduce 's\\(age\\)'"),
        ("band(age, [30, 50])", "band(age, [40])", {}, "not nested"),
        ("age + sex", "age", {"family": "tweedie"}, "their family is"),
        ("age + sex", "age", {"ridge": 0.1}, "without ridge"),
        ("age + s(x)", "I(2 * age) + s(x)", {}, "nothing that the smaller lacks"),
        ("s(age)", "s(age)", {}, "nothing that the smaller lacks"),
    ],
)
def test_models_that_are_not_nested_are_refused(larger, smaller, options, message):
    with pytest.raises(ValueError, match=message):
        fit(larger).nested_test(fit(smaller, **options), X, Y)


def test_a_model_of_other_rows_is_refused():
    other = GLM(formula="age", exposure="years").fit(X, Y[::-1].to_numpy())
    with pytest.raises(ValueError, match="that fit was given"):
        fit("s(age)").nested_test(other, X, Y)


def test_a_smooth_is_tested_against_its_straight_line():
    def p_value(column):
        line = fit(f"{column} + shrunk(town)" + " + s(age)" * (column != "age"))
        curve = fit(f"s({column}) + shrunk(town)" + " + s(age)" * (column != "age"))
        return curve.nested_test(line, X, Y)["p_value"]

    assert p_value("age") < 1e-10
    assert p_value("x") > 0.01


def test_drop_one_is_the_nested_test_of_each_term():
    terms = ["s(age)", "shrunk(town)", "sex", "shrunk(band(x, n=8))"]
    model = fit(" + ".join(terms))
    table = model.drop_one(X, Y)
    assert (table["p_value"] < 0.01).tolist() == [True, True, True, False]
    for term in terms:
        smaller = fit(" + ".join(other for other in terms if other != term))
        np.testing.assert_allclose(table.loc[term], model.nested_test(smaller, X, Y), rtol=5e-3)


def test_a_plain_term_beside_an_all_but_unpenalised_one_gets_raos_score_test():
    rows = X.assign(group=X["town"] % 3)
    y = np.random.default_rng(0).poisson(20 * np.exp(2.0 * rows["group"]))
    found = GLM(formula="shrunk(group) + x").fit(rows, y).drop_one(rows, y).loc["x"]
    null = smf.glm("y ~ C(group)", rows.assign(y=y), family=sm.families.Poisson()).fit()
    rao = null.score_test(exog_extra=rows[["x"]].to_numpy())[0].item()
    assert found["df"] == pytest.approx(1)
    assert 0.9 * rao < found["statistic"] <= 1.001 * rao


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.slow
def test_noise_is_seldom_significant():
    def p_values(seed):
        y = np.random.default_rng(seed).poisson(0.3, 1000)
        model = GLM(formula="s(x, k=6) + shrunk(town)").fit(X[:1000], y)
        return model.drop_one(X[:1000], y)["p_value"]

    found = np.ravel([p_values(seed) for seed in range(25)])
    assert np.mean(found < 0.05) <= 0.1
    assert stats.kstest(found, "uniform").pvalue > 0.01


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize("outcome", [COUNTS, "lognormal, sigma 1.5"])
@pytest.mark.slow
def test_intervals_cover_near_their_level(outcome):
    found = average(partial(coverage, outcome=outcome), 5)
    assert 0.88 < found["price"] < 0.99
    assert found.mean() > 0.87
