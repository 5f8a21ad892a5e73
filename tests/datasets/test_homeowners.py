import numpy as np
import pytest
from numpy.testing import assert_allclose

from actml import MultiPerilIV
from actml.datasets import simulate_homeowners
from actml.metrics import dependence_ratios

FREQUENCIES = np.array([0.310, 0.527, 1.226, 0.491, 0.776, 1.332, 0.187, 0.464, 0.812]) / 100
MEDIANS = [4152, 899, 1315, 4484, 1481, 2167, 1000, 875, 1119]


@pytest.mark.slow
def test_it_is_calibrated_to_table_1():
    homes, losses, _ = simulate_homeowners(1_500_000)
    assert_allclose((losses > 0).sum() / homes["exposure"].sum(), FREQUENCIES, rtol=0.05)
    assert_allclose(losses.where(losses > 0).median(), MEDIANS, rtol=0.07)
    assert losses.to_numpy().sum() == pytest.approx(homes["true_mean"].sum(), rel=0.015)
    assert dependence_ratios(losses)["ratio"].median() == pytest.approx(1.55, abs=0.15)


def test_perils_are_dependent_given_their_features():
    homes, losses, features = simulate_homeowners(150_000)
    model = MultiPerilIV(
        features, method="frequency_severity", instruments=None, exposure="exposure"
    )
    table = dependence_ratios(losses, model.fit(homes, losses).predict_frequency(homes))
    assert table["joint"].sum() / table["expected"].sum() > 1.3
