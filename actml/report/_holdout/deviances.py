"""Every price's deviance on the holdout, the paired tests between them, and each one's slope."""

from dataclasses import asdict, dataclass
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd
from scipy import optimize, special

from actml._parts import Parts
from actml._types import Floats, Integers
from actml.metrics import DevianceTest, deviance_difference_test, mean_deviance
from actml.metrics._variance import Contributions, guarded_variance
from actml.report._holdout.rows import FLAT_RATE, Holdout, called
from actml.report._wording import LEVEL, amount, rough_share

FLOOR = 0.01  # stands in for a prediction of 0 or less, as a share of the model's mean rate
_SAME_PRICES = 0.001  # a mean gap between two prices that is too small to matter
_STEEPEST = 1000.0


@dataclass(frozen=True)
class Deviances:
    """The models, the premium and a flat rate, each scaled to the holdout's total loss."""

    base: str
    power: float
    n_models: int
    deviance: dict[str, float]  # NaN where a loss is outside the range of the power
    _tests: dict[tuple[str, str], DevianceTest]
    _price_gaps: dict[frozenset[str], float]

    @classmethod
    def of(cls, holdout: Holdout, power: float) -> Self:
        """Test every pair."""
        weight, y = _weight(holdout), holdout.y
        prices = _prices(holdout)
        rows = {"exposure": holdout.exposure, "sample_weight": weight}
        tests, gaps = {}, {}
        for one, other in combinations(prices, 2):
            pair = prices[one], prices[other]
            tests[one, other] = deviance_difference_test(
                y, *pair, power, **rows, cluster=holdout.cluster
            )
            gaps[frozenset((one, other))] = float(weight @ abs(pair[0] - pair[1]) / (weight @ y))
        lowest = y[weight > 0].min()
        has_deviance = power == 0 or lowest > 0 or (lowest == 0 and power < 2)
        deviance = {
            name: mean_deviance(y, price, power=power, **rows) if has_deviance else np.nan
            for name, price in prices.items()
        }
        return cls(holdout.base_name, power, len(holdout.predictions), deviance, tests, gaps)

    def test(self, one: str, other: str) -> DevianceTest:
        """Return the test in which a positive difference favours `one`."""
        if (one, other) in self._tests:
            return self._tests[one, other]
        test = self._tests[other, one]
        return DevianceTest(0.0 - test.difference, test.std_error, test.p_value)

    def price_gap(self, one: str, other: str) -> float:
        """Return the mean distance between two prices, over the mean price."""
        return self._price_gaps[frozenset((one, other))]

    def are_alike(self, one: str, other: str) -> bool:
        """Tell whether two prices are the same for every practical purpose."""
        return self.price_gap(one, other) < _SAME_PRICES

    def is_ahead(self, one: str, other: str, n_tried: int = 1) -> bool:
        """Tell whether `one` is better beyond the noise, by Bonferroni's rule for `n_tried`."""
        test = self.test(one, other)
        clear = test.difference > 0 and test.p_value < LEVEL / n_tried
        return clear and not self.are_alike(one, other)

    def beats(self, model: str, rival: str) -> bool:
        """Tell whether a model is ahead of the premium or a flat rate, given how many tried."""
        return self.is_ahead(model, rival, self.n_models)

    def wins(self, model: str) -> bool:
        """Tell whether a model beats both the base and a flat rate."""
        return self.beats(model, self.base) and self.beats(model, FLAT_RATE)

    def size(self, value: float, of: str) -> str:
        """Write an amount of deviance, as a share of one price's where that has a value."""
        return rough_share(value / self.deviance[of]) if self.deviance[of] > 0 else amount(value)

    def gap(self, one: str, other: str) -> str:
        """Write how far one deviance is below or above another."""
        test = self.test(one, other)
        size, error = (self.size(x, other) for x in (abs(test.difference), test.std_error))
        side = "below" if test.difference > 0 else "above"
        return f"{size} {side} that of {called(other)} (standard error {error})"

    def tests(self, ranked: list[str]) -> pd.DataFrame:
        """Return a row for each pair: the models in their order, then the premium and flat rate."""
        rows = [
            {"model": one, "other": other, **asdict(self.test(one, other))}
            for one, other in combinations(self._in_order(ranked), 2)
        ]
        return pd.DataFrame(rows)

    def table(self, holdout: Holdout, ranked: list[str]) -> pd.DataFrame:
        """Return each price's deviance, the share of a flat rate's that it removes, and slope."""
        weight, prices = _weight(holdout), _prices(holdout)
        kept = weight > 0
        loss, exposure = (weight * holdout.y)[kept], holdout.exposure.to_numpy(float)[kept]
        clusters = None if holdout.cluster is None else pd.factorize(holdout.cluster[kept])[0]
        size = weight[kept] * exposure
        slopes = {
            name: _slope(loss, size, prices[name][kept] / exposure, clusters)
            for name in self._in_order(ranked)
        }
        table = pd.DataFrame.from_dict(slopes, "index", columns=["slope", "slope_std_error"])
        table.insert(0, "deviance", pd.Series(self.deviance))
        table.insert(1, "explained", 1 - table["deviance"] / self.deviance[FLAT_RATE])
        return table.rename_axis("price")

    def _in_order(self, ranked: list[str]) -> list[str]:
        return list(dict.fromkeys([*ranked, self.base, FLAT_RATE]))


def _weight(holdout: Holdout) -> Floats:
    """Leave out the rows that the Gini index does, and those without exposure."""
    return holdout.weight * (holdout.base.to_numpy() > 0) * (holdout.exposure.to_numpy() > 0)


def _prices(holdout: Holdout) -> dict[str, Floats]:
    weight, exposure = _weight(holdout), holdout.exposure.to_numpy(float)
    given = {**holdout.predictions, holdout.base_name: holdout.base, FLAT_RATE: exposure}
    prices = {}
    for name, values in given.items():
        price = np.asarray(values, float)
        mean = weight @ np.maximum(price, 0) / (weight @ exposure) or 1.0
        price = np.where(price > 0, price, FLOOR * mean * exposure)
        prices[name] = price * (weight @ holdout.y) / (weight @ price)
    return prices


def _slope(
    loss: Floats, exposure: Floats, rate: Floats, clusters: Integers | None
) -> tuple[float, float]:
    """Return Cox's calibration slope, b in E[loss] = c exposure rate^b, and its standard error.

    It is fitted by Poisson quasi-likelihood, with c profiled out: b makes the mean of log(rate)
    the same whether it is weighted by the losses or by their expectation.
    """
    x, total = np.log(rate), loss.sum()
    x -= loss @ x / total

    def expected(slope: float) -> Floats:
        return total * special.softmax(np.log(exposure) + slope * x)

    if np.ptp(x) < _SAME_PRICES or not expected(-_STEEPEST) @ x < 0 < expected(_STEEPEST) @ x:
        return np.nan, np.nan
    slope = optimize.brentq(lambda b: expected(b) @ x, -_STEEPEST, _STEEPEST, xtol=1e-10)
    mean = expected(slope)
    loading = x / (mean @ x**2)
    rows = Contributions((loss - mean) * loading, loss - mean, mean, loading)
    return slope, np.sqrt(guarded_variance(Parts(rows), clusters)[0])
