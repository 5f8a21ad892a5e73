"""Deviance, actual against expected, and rank correlation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import d2_tweedie_score, mean_tweedie_deviance

from actml import TweedieGLM
from actml.metrics import (
    actual_expected,
    actual_expected_table,
    deviance_explained,
    mean_deviance,
    spearman_correlation,
)


@pytest.mark.parametrize("power", [0, 1, 1.5, 2, 3])
def test_deviance_is_scikit_learns(portfolio, power):
    y, predicted = portfolio["loss"] + (power >= 2), portfolio["true_mean"]
    options = {"power": power, "sample_weight": portfolio["bonus_level"]}
    assert mean_deviance(y, predicted, **options) == pytest.approx(
        mean_tweedie_deviance(y, predicted, **options)
    )
    assert deviance_explained(y, predicted, **options) == pytest.approx(
        d2_tweedie_score(y, predicted, **options)
    )


def test_deviance_with_exposure_is_the_one_that_was_minimised(portfolio):
    model = TweedieGLM(features=["area"], exposure="exposure").fit(portfolio, portfolio["loss"])
    mean = mean_deviance(
        portfolio["loss"], model.predict(portfolio), power=1.5, exposure=portfolio["exposure"]
    )
    assert mean * len(portfolio) == pytest.approx(model.deviance_)


def test_deviance_is_continuous_in_the_power():
    for power, near in ((1, 1 + 1e-12), (2, 2 - 1e-12)):
        assert mean_deviance([3], [2], power=near) == pytest.approx(
            mean_deviance([3], [2], power=power), rel=1e-10
        )


def test_deviance_at_the_edges():
    assert mean_deviance([0, 1], [0, 1]) == 0
    assert mean_deviance([1, 1], [0, 1]) == mean_deviance([1, 1], [-1, 1]) == np.inf
    with pytest.raises(ValueError, match="use power 0"):
        mean_deviance([-1, 1], [1, 1])
    with pytest.raises(ValueError, match="exposure is 0 in 1 row with a loss"):
        mean_deviance([1, 1], [1, 1], exposure=[0, 1])


def test_actual_expected_by_level_is_a_group_by(portfolio):
    y, predicted = portfolio["loss"], portfolio["true_mean"]
    table = actual_expected_table(
        y, predicted, portfolio["vehicle"], exposure=portfolio["exposure"]
    )
    totals = portfolio.groupby("vehicle", observed=True)[["exposure", "loss", "true_mean"]].sum()
    assert_allclose(table[["exposure", "actual", "expected"]], totals)
    assert_allclose(table["ratio"], totals["loss"] / totals["true_mean"])
    assert actual_expected(y, predicted) == pytest.approx(y.sum() / predicted.sum())
    assert actual_expected([1, 5], [2, 2], sample_weight=[3, 1]) == 1


def test_numbers_are_banded_by_exposure_and_codes_are_not():
    arguments = [1] * 6, [1] * 6, [1001, 1002, 1003, 1004, 1005, None]
    table = actual_expected_table(*arguments, exposure=[4, 1, 1, 1, 1, 9], n_bins=2)
    assert table["exposure"].to_dict() == {"1001": 4, "1002 to 1005": 4, "(missing)": 9}
    assert len(actual_expected_table(*arguments, n_bins=None)) == 6


def test_spearman_is_scipys_and_weights_are_repeats(portfolio):
    y, predicted, weight = (portfolio[name] for name in ("loss", "premium", "bonus_level"))
    assert spearman_correlation(y, predicted) == pytest.approx(stats.spearmanr(y, predicted)[0])
    repeated = stats.spearmanr(y.repeat(weight), predicted.repeat(weight))[0]
    assert spearman_correlation(y, predicted, sample_weight=weight) == pytest.approx(repeated)
    assert spearman_correlation([1, 2], [3, 3]) == 0
