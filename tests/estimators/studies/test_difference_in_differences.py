"""Against statsmodels, scipy's bootstrap, scikit-learn's quantiles and simulated reforms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import QuantileRegressor

from actml import DifferenceInDifferences
from actml.benefits import BenefitChange, BenefitSchedule
from actml.exceptions import DataWarning
from benchmarks.simulated_claims import OREGON, reform


def book(sizes=(300, 300, 150, 100), effect=0.2, sigma=0.6):
    X = reform(np.random.default_rng(0), sizes, effect, sigma)
    return X, X["days"]


def quick(**options):
    return DifferenceInDifferences(n_resamples=99, **options)


@pytest.mark.parametrize(
    ("sizes", "total", "of_all", "percent"),
    [(OREGON, 50_451, 53_681, 93.98), ((5935, 6339, 565, 831), 13_670, 14_778, 92.50)],
)
def test_the_published_groups_add_up(sizes, total, of_all, percent):
    wage = np.repeat([600, 600, 2000, 2000, 1000], [*sizes, of_all - total])
    group = BenefitChange(BenefitSchedule(645), BenefitSchedule(857.85)).groups(wage)
    X, y = book(sizes)
    model = quick().fit(X.assign(treated=group[group != "between"] == "treated"), np.ceil(y))
    assert tuple(model.groups_["claims"]) == sizes
    assert (model.n_rows_, round(100 * model.n_rows_ / len(wage), 2)) == (total, percent)


@pytest.mark.parametrize(("scale", "fit"), [("ratio", smf.poisson), ("difference", smf.ols)])
def test_the_effect_is_the_interaction_of_a_saturated_model(scale, fit):
    X, y = book()
    theirs = fit("days ~ treated * after", X).fit(cov_type="HC0")
    unlog = np.expm1 if scale == "ratio" else np.positive
    model = DifferenceInDifferences(scale=scale).fit(X, y)
    assert model.effect_ == pytest.approx(unlog(theirs.params.iloc[-1]))
    assert_allclose(model.predict(X), theirs.predict(X))
    ends = unlog(theirs.conf_int().iloc[-1].to_numpy())
    assert_allclose(model.interval(), ends, atol=0.04 * np.ptp(ends))


@pytest.mark.parametrize("is_tied", [False, True])
def test_the_draws_are_those_of_a_plain_bootstrap(is_tied):
    X, y = book()
    y = np.ceil(y / 14) if is_tied else y
    groups = [own.to_numpy() for _, own in y.groupby([X["treated"], X["after"]])]

    def effect(*samples, axis):
        c0, c1, t0, t1 = (x.mean(axis) for x in samples)
        return t1 / t0 / (c1 / c0) - 1

    theirs = stats.bootstrap(groups, effect, n_resamples=2000, method="basic", rng=1)
    within, pooled = (DifferenceInDifferences(stratify=s).fit(X, y) for s in (True, False))
    assert not np.array_equal(within.effect_draws_, pooled.effect_draws_)
    for model in (within, pooled):
        assert stats.ks_2samp(model.effect_draws_, theirs.bootstrap_distribution).pvalue > 0.01


@pytest.mark.parametrize(("effect", "sigma"), [(0.0, 1.5), (0.3, 0.5)])
@pytest.mark.slow
def test_intervals_hold_their_level_and_agree_with_the_test(effect, sigma):
    random, held = np.random.default_rng(0), []
    for seed in range(200):
        X = reform(random, (200, 200, 150, 100), effect, sigma)
        lower, upper = (model := quick(random_state=seed).fit(X, X["days"])).interval(0.9)
        assert (model.p_value_ <= 0.1) == (not lower <= 0 <= upper)
        held.append(lower < effect < upper)
    assert np.mean(held) == pytest.approx(0.9, abs=0.05)


def test_neither_the_unit_nor_the_order_but_only_the_seed_moves_the_interval():
    X, y = book()
    first = quick().fit(X, y).interval()
    assert_allclose(quick().fit(X[::-1], y[::-1] / 7).interval(), first)
    assert quick(random_state=1).fit(X, y).interval() != first


def test_the_cross_checks_are_those_of_statsmodels_and_scikit_learn():
    X, y = book((301, 300, 151, 101))
    X["both"] = X["treated"] & X["after"]
    columns = X[["age", "female", "treated", "after", "both"]].astype(float)
    found = quick().fit(X, y).cross_check(X, y, "age + female", q=[0.3])
    formula = "np.log(days) ~ age + female + treated + after + both"
    mean = smf.ols(formula, columns.assign(days=y)).fit(cov_type="HC0")
    assert found["effect"]["mean"] == pytest.approx(np.expm1(mean.params["both"]))
    assert_allclose(np.log1p(found.loc["mean", ["lower", "upper"]]), mean.conf_int().iloc[-1], 0.03)
    quantile = QuantileRegressor(quantile=0.3, alpha=0).fit(columns, np.log(y))
    assert found["effect"]["30%"] == pytest.approx(np.expm1(quantile.coef_[-1]))


def test_quantiles_find_an_effect_on_short_claims_alone_with_the_textbook_error():
    X, y = book((2000,) * 4, effect=0, sigma=1)
    reached = X["treated"] & X["after"]
    y = y.mask(reached, np.minimum(1.4 * y, np.maximum(y, y[reached].median())))
    found = quick().fit(X, y).cross_check(X, y, "female + C(year) + s(age)", q=[0.2, 0.8])
    assert found["lower"]["20%"] < 0.4 < found["upper"]["20%"]
    assert found["lower"]["80%"] < 0 < found["upper"]["80%"] < found["lower"]["20%"]
    error = np.sqrt(4 * 0.8 * 0.2 / 2000) / stats.norm.pdf(stats.norm.ppf(0.8))
    ends = np.log1p(found.loc["80%", ["lower", "upper"]])
    assert np.ptp(ends) / 2 / 1.96 == pytest.approx(error, rel=0.15)


def test_a_quantile_that_jumps_by_a_whole_day_is_no_effect():
    X, _ = book((400,) * 4)
    y = np.concatenate(
        [np.repeat([1, 2, 3, 4], [100, n, 200 - n, 100]) for n in (102, 102, 102, 98)]
    )
    found = quick().fit(X, y).cross_check(X, y, q=0.5).loc["50%"]
    assert abs(found["effect"]) < 0.05 < found["p_value"]


def test_a_change_of_mix_misleads_the_means_and_not_the_regression():
    X, y = book((1000,) * 4, effect=0, sigma=0.3)
    X["heavy"] = np.random.default_rng(1).random(len(X)) < 0.2 + 0.5 * (X["treated"] & X["after"])
    model = quick().fit(X, y := y * 2.0 ** X["heavy"])
    assert model.interval()[0] > 0.2
    assert (model.cross_check(X, y, "heavy + age", q=0.5)["p_value"] > 0.05).all()


def test_zeros_count_in_a_mean_and_are_counted_out_of_a_logarithm():
    X, y = book()
    model = quick().fit(X, y := y.mask(y.index < 3, 0))
    assert model.groups_["mean"].iloc[0] == pytest.approx(y[:300].mean())
    with pytest.warns(DataWarning, match=r"y is 0 in 3 rows \(first: row 0\)"):
        found = model.cross_check(X, y, q=[])
    assert_array_equal(found, model.cross_check(X[3:], y[3:], q=[]))


def test_a_small_group_is_warned_of():
    with pytest.warns(DataWarning, match="'treated after' has only 5 claims"):
        quick(stratify=False).fit(*book((50, 50, 50, 5)))
    X, y = book((50, 50, 50, 50))
    with pytest.warns(DataWarning, match="0 in all but 3 claims of the group 'control before'"):
        quick().fit(X, y.mask(y.index < 47, 0))


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda X, y: quick().fit(X[:-100], y[:-100]), "'treated after' has 0 claims"),
        (lambda X, y: quick(after="year").fit(X, y), "after column 'year' must be 1 or 0"),
        (lambda X, y: quick().fit(X.assign(treated=pd.NA), y), "'treated' is missing"),
        (lambda X, y: quick().fit(X, -y), "y is negative in 850 rows"),
        (lambda X, y: quick().fit(X, y * X["after"]), "0 throughout the group 'control before'"),
        (lambda X, y: quick().fit(X, y).cross_check(X, y**0), "nothing to regress"),
        (lambda X, y: quick(scale="log").fit(X, y), "scale='log' is not known"),
        (lambda X, y: quick().fit(X, y).interval(0.999), "raise n_resamples"),
        (lambda X, y: quick().fit(X, y).cross_check(X, y, q=50), "between 0 and 1"),
        (lambda X, y: quick().fit(X, y).cross_check(X, y, "treated * C(year)", q=[]), "singles"),
        (lambda X, y: quick().fit(X, y).cross_check(X, y, "shrunk(treated, year)"), "singles out"),
    ],
)
def test_bad_input_is_refused(work, message):
    with pytest.raises(ValueError, match=message):
        work(*book())
