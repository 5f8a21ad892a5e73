import numpy as np
import pytest

from actml.distributions import AggregateLoss, Lognormal, NegativeBinomial, Poisson, Tweedie, _grid

CURVE = Lognormal(9, 1.5)


@pytest.mark.parametrize(
    "call",
    [
        lambda: AggregateLoss(Poisson(5), CURVE, n_points=2**24 + 1),
        lambda: AggregateLoss.from_grid(Poisson(5), [0.5, 0.5], step=1, n_points=2**40),
        lambda: AggregateLoss.from_grid(Poisson(1e12), [0.5, 0.5], step=1, spread=True),
        lambda: Poisson(1e12).ph_mean(0.9),
        lambda: NegativeBinomial(10, 1e13).ph_mean(0.9),
        lambda: CURVE.rvs(10**12),
        lambda: Tweedie(1, 1.5, 1).rvs((2**32, 2**32)),
        lambda: CURVE.layer_covariance(np.arange(10**6), np.ones(10**6)),
    ],
)
def test_a_size_that_would_exhaust_memory_is_refused(call):
    with pytest.raises(ValueError, match="the limit"):
        call()


def test_a_grid_filled_in_parts_keeps_the_claims_mean(monkeypatch):
    monkeypatch.setattr(_grid, "MOST_POINTS", 7)
    masses = _grid.LayerClaim(CURVE, 0, 50_000).masses(1000, 64)
    assert masses @ (1000 * np.arange(len(masses))) == pytest.approx(CURVE.limited_moment(50_000))
