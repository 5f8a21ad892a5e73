"""Marcus's experience rating of a large account."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special
from sklearn.utils.validation import check_is_fitted

from actml._arguments import number
from actml._design.messages import check_choice
from actml._design.table import Table
from actml._types import Column, Floats
from actml.distributions import Severity
from actml.distributions._tower import describe_tower, layer_labels
from actml.estimators._summary import page, table_text
from actml.estimators.layers._experience import ExperienceRater
from actml.estimators.layers._minimum_variance import blend_variance, minimum_variance_weights
from actml.estimators.layers._tower import Tower, process_covariance


@dataclass(frozen=True)
class ManualTest:
    """The working layer's total loss, for any supposed mean (Marcus's test, section 3)."""

    distribution: str
    spread: float  # the total's variance over its mean
    mean_claim: float  # among the claims that reach the layer
    actual: float

    def chance_at_most(self, mean: float) -> float:
        """Return the chance of a total no larger than the actual one."""
        # Neither curve has the mass at zero, and without it no clean record could be luck.
        return max(self._tails(mean)[0], float(np.exp(-mean / self.mean_claim)))

    def p_value(self, mean: float) -> float:
        """Return the chance of a total as far out as the actual one, on its side of the mean."""
        return self.chance_at_most(mean) if self.actual < mean else self._tails(mean)[1]

    def cautious_mean(self, percentile: float, most: float) -> float:
        """Return the mean, up to `most`, at which the actual total is that percentile."""
        if self.chance_at_most(most) >= percentile:
            return most
        least = max(self.actual, 1e-12 * most)
        return optimize.brentq(
            lambda mean: self.chance_at_most(mean) - percentile, least, most, xtol=1e-14 * most
        )

    def _tails(self, mean: float) -> tuple[float, float]:
        if self.actual == 0:
            return 0.0, 1.0
        # Both match the total's mean m and variance m s: a gamma has shape m / s and scale s, and
        # a lognormal has sigma^2 = log(1 + s / m).
        if self.distribution == "gamma":
            shape, x = mean / self.spread, self.actual / self.spread
            return float(special.gammainc(shape, x)), float(special.gammaincc(shape, x))
        sigma = np.sqrt(np.log1p(self.spread / mean))
        z = np.log(self.actual / mean) / sigma + sigma / 2
        return float(special.ndtr(z)), float(special.ndtr(-z))


_SOURCES = ["experience", "ilf", "manual"]


class _LayerRate(NamedTuple):
    rate: float
    variance: float
    estimates: Floats  # in the order of _SOURCES, as are the weights
    weights: Floats


class LargeAccountCredibility(ExperienceRater):
    r"""Rate one account's working layer, and an excess layer above it.

    The working layer blends experience with the manual rate. The excess layer blends its own
    experience with an excess manual rate, if there is one, and with the ILF method: the working
    rate :math:`W` times the curve's relativity :math:`F`. That product has variance

    .. math:: \sigma_F^2 \sigma_W^2 + F^2 \sigma_W^2 + W^2 \sigma_F^2,

    and is correlated with the excess experience through the large claims that are in both. Each
    blend has the weights of least variance. Unlike `LayerCredibility`, this takes the errors of the
    manual rates and of the factor as independent, and does not read the curve's covariance.

    X has a row for each period of experience, and y its losses to the two layers.

    Parameters
    ----------
    retentions, limits : array-like
        The working layer and then the excess layer, each `limit` xs `retention`.
    volume : column
        The measure of exposure that the manual rates apply to.
    severity : Severity
        Gives the factor, and the variance of the experience under Poisson claims.
    manual_rate, manual_cv : float
        The working layer's expected loss for a unit of volume, and its coefficient of variation.
    ilf_cv : float
        The coefficient of variation of the factor.
    excess_manual_rate, excess_manual_cv : float, optional
        An independent rate for the excess layer, which makes its blend three-way.
    development : column or list of two columns, optional
        Each period's factor to ultimate, for both layers or for each. y is then as reported.
    significance : float, optional
        If `p_value_` is below it, the manual rate is rejected and the working layer is self-rated.
        It applies to each tail, so a right manual rate is rejected about twice this often.
    percentile : float, optional
        Where the manual rate is rejected as too high, the working rate becomes the one at which the
        experience is this percentile, such as 0.1, and at most the manual rate.
    distribution : {"gamma", "lognormal"}, default="gamma"
        The shape of the working layer's total loss in the test.

    Attributes
    ----------
    rates_, rate_variance_ : Series
        Each layer's loss for a unit of volume, and the variance of that rate.
    estimates_, weights_ : DataFrame
        A row for each layer, and the columns "experience", "ilf" and "manual". An estimate that a
        layer lacks is NaN, with weight 0.
    p_value_ : float
        The chance under the manual rate of working losses as low as, or as high as, the account's.
    self_rated_ : bool
        Whether the manual rate was rejected.
    n_rows_, warnings_
        As in `GLM`.
    n_features_in_, feature_names_in_
        The number and the names of the columns of X, used or not.

    References
    ----------
    Marcus, "Credibility for Experience Rating, A Minimum Variance Approach", CAS E-Forum, Summer
    2010.

    Examples
    --------
    >>> from actml.distributions import Lognormal
    >>> model = LargeAccountCredibility(
    ...     retentions=[0, 1e5], limits=[1e5, 9e5], volume="payroll", severity=Lognormal(8.7, 1.8),
    ...     manual_rate=0.02, manual_cv=0.25, ilf_cv=0.2,
    ... ).fit({"payroll": [4e7, 6e7]}, [[7e5, 2e5], [1e6, 6e5]])
    >>> model.weights_.round(2)
             experience   ilf  manual
    layer
    layer_1        0.68  0.00    0.32
    layer_2        0.06  0.94    0.00
    """

    def __init__(
        self,
        retentions: ArrayLike,
        limits: ArrayLike,
        *,
        volume: Column,
        severity: Severity,
        manual_rate: float,
        manual_cv: float,
        ilf_cv: float,
        excess_manual_rate: float | None = None,
        excess_manual_cv: float | None = None,
        development: Column | Sequence[Column] | None = None,
        significance: float | None = None,
        percentile: float | None = None,
        distribution: str = "gamma",
    ) -> None:
        self.retentions = retentions
        self.limits = limits
        self.volume = volume
        self.severity = severity
        self.manual_rate = manual_rate
        self.manual_cv = manual_cv
        self.ilf_cv = ilf_cv
        self.excess_manual_rate = excess_manual_rate
        self.excess_manual_cv = excess_manual_cv
        self.development = development
        self.significance = significance
        self.percentile = percentile
        self.distribution = distribution

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Test the manual rate, then rate the working layer and the excess layer.

        Parameters
        ----------
        X : table
            A row for each period, including those without a loss.
        y : table or array-like of shape (rows, 2)
            The losses to the working layer and to the excess layer.
        sample_weight : array-like, optional
            Multiplies a row's volume and its losses, so 0.5 lets an old year count for half.

        Returns
        -------
        self
        """
        table, tower = Table(X), Tower.build(self.retentions, self.limits, self.severity)
        self._check_settings(tower)
        experience = self._read_experience(table, y, sample_weight, tower)
        volumes = experience.shared(experience.volume, np.zeros(table.n_rows, dtype=int), 1)
        burn = experience.losses.sum(axis=0) / np.diag(volumes[0])
        # The covariance of the two burn rates, for each unit of the true working rate.
        process = process_covariance(tower, volumes / tower.means[0])[0]
        process *= np.outer(tower.means, tower.means) / tower.means[0] ** 2

        mean_claim = tower.means[0] / self.severity.sf(tower.retentions[0]) / volumes[0, 0, 0]
        test = ManualTest(self.distribution, process[0, 0], mean_claim, burn[0])
        p_value = test.p_value(self.manual_rate)
        rejected = self.significance is not None and p_value < self.significance
        working = self._self_rate(test) if rejected else self._rate_working(test)
        excess = self._rate_excess(working, burn[1], tower.means[1] / tower.means[0], process)

        index = pd.Index(layer_labels(2), name="layer")
        rates, variances, estimates, weights = zip(working, excess, strict=True)
        self.rates_ = pd.Series(rates, index, name="rate")
        self.rate_variance_ = pd.Series(variances, index, name="variance")
        self.estimates_ = pd.DataFrame(estimates, index, _SOURCES)
        self.weights_ = pd.DataFrame(weights, index, _SOURCES)
        self.p_value_, self.self_rated_ = p_value, rejected
        self._remember_columns(table)
        self.n_rows_, self.warnings_ = experience.n_rows, experience.notices
        if excess.rate < 0:
            self.warnings_.append(
                "the excess rate is below 0, since its experience has a negative weight; "
                "check ilf_cv, which is seldom near 0"
            )
        self._announce()
        return self

    def summary(self) -> str:
        """Return a page of text with the manual rate's test, and each layer's rate.

        Returns
        -------
        str
            The page, which ends with any warnings from fitting.

        Examples
        --------
        >>> from actml.distributions import Lognormal
        >>> model = LargeAccountCredibility(
        ...     [0, 1e5], [1e5, 9e5], volume="payroll", severity=Lognormal(8.7, 1.8),
        ...     manual_rate=0.02, manual_cv=0.25, ilf_cv=0.2,
        ... ).fit({"payroll": [4e7, 6e7]}, [[7e5, 2e5], [1e6, 6e5]])
        >>> print(model.summary())
        LargeAccountCredibility: the working layer blends experience with the manual rate
        ...
        """
        check_is_fitted(self)
        test = f"one-sided p = {self.p_value_:.2g}"
        if self.significance is not None:
            test += f"; {'' if self.self_rated_ else 'not '}rejected at {self.significance:g}"
        facts = {
            "Periods": f"{self.n_rows_:,}",
            "Layers": describe_tower(self.retentions, self.limits),
            "Severity": repr(self.severity),
            "Manual rate test": test,
        }
        rates = self.estimates_.assign(rate=self.rates_, std_error=np.sqrt(self.rate_variance_))
        tables = ["Loss for a unit of volume", table_text(rates)]
        tables += ["Weights", table_text(self.weights_.round(4))]
        how = "is self-rated" if self.self_rated_ else "blends experience with the manual rate"
        title = f"LargeAccountCredibility: the working layer {how}"
        notes = []
        if self.self_rated_ and self.rates_.iloc[0] > self.estimates_["experience"].iloc[0]:
            notes.append("The working rate includes the margin for luck that percentile sets.")
        return page(title, facts, tables, self.warnings_, *notes)

    def _rate_working(self, test: ManualTest) -> _LayerRate:
        """Blend experience and the manual rate: equations 1 and 2."""
        variances = [self.manual_rate * test.spread, 0, (self.manual_cv * self.manual_rate) ** 2]
        return _blend([test.actual, np.nan, self.manual_rate], np.diag(variances))

    def _self_rate(self, test: ManualTest) -> _LayerRate:
        """Give the experience full weight, with a margin for luck if one was asked for."""
        rate = test.actual
        if self.percentile is not None and rate < self.manual_rate:
            rate = test.cautious_mean(self.percentile, most=self.manual_rate)
        if rate == 0:
            raise ValueError(
                "the manual rate is rejected and the working layer has no loss, so self-rating "
                "would price it at 0; set percentile, or leave out significance"
            )
        estimates = np.array([test.actual, np.nan, self.manual_rate])
        return _LayerRate(rate, rate * test.spread, estimates, np.array([1.0, 0.0, 0.0]))

    def _rate_excess(
        self, working: _LayerRate, burn: float, ilf: float, process: Floats
    ) -> _LayerRate:
        """Blend experience, the ILF method and any manual rate: equations 3 to 6, section 2.5."""
        manual = self.excess_manual_rate or np.nan
        ilf_variance = (self.ilf_cv * ilf) ** 2
        covariance = np.zeros((3, 3))
        covariance[0, 0] = working.rate * process[1, 1]
        covariance[1, 1] = (ilf_variance + ilf**2) * working.variance
        covariance[1, 1] += working.rate**2 * ilf_variance
        covariance[2, 2] = ((self.excess_manual_cv or 0) * manual) ** 2
        correlation = process[0, 1] / np.sqrt(process[0, 0] * process[1, 1])
        z = working.weights[0]
        # Z times the working experience's variance is the working blend's variance (equation 2).
        covariance[0, 1] = ilf * correlation * np.sqrt(z * working.variance * covariance[0, 0])
        covariance[1, 0] = covariance[0, 1]
        return _blend([burn, ilf * working.rate, manual], covariance)

    def _rates(self, table: Table) -> Floats:
        return np.tile(self.rates_.to_numpy(), (table.n_rows, 1))

    def _check_settings(self, tower: Tower) -> None:
        if len(tower.means) != 2 or tower.sources(1) != [0, 1]:
            raise ValueError(
                "retentions and limits must give two layers, the working layer and then a higher "
                "one; for a tower, use LayerCredibility"
            )
        number("manual_rate", self.manual_rate, "positive")
        number("manual_cv", self.manual_cv, "not negative")
        number("ilf_cv", self.ilf_cv, "not negative")
        if self.excess_manual_rate is not None or self.excess_manual_cv is not None:
            number("excess_manual_rate", self.excess_manual_rate, "positive")
            number("excess_manual_cv", self.excess_manual_cv, "positive")
        check_choice("distribution", self.distribution, ("gamma", "lognormal"))
        if self.significance is not None:
            number("significance", self.significance, "level")
        if self.percentile is not None:
            if self.significance is None:
                raise ValueError("percentile applies to a rejected manual rate; set significance")
            if number("percentile", self.percentile, "level") > 0.5:
                raise ValueError(f"a cautious percentile is at most 0.5, not {self.percentile}")


def _blend(estimates: list[float], covariance: Floats) -> _LayerRate:
    """Weigh the estimates that are not NaN."""
    values, weights = np.array(estimates), np.zeros(len(estimates))
    given = ~np.isnan(values)
    covariance = covariance[np.ix_(given, given)]
    weights[given] = minimum_variance_weights(covariance)
    variance = float(blend_variance(weights[given], covariance))
    return _LayerRate(float(weights[given] @ values[given]), variance, values, weights)
