"""What the listing says of the number and the size of its losses, and how surely."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from actml._types import Floats
from actml.distributions import Severity
from actml.distributions._tower import falls_short
from actml.estimators import SeverityFitter
from actml.estimators.layers._dispersion import estimate_dispersion
from actml.report._layers.history import CedantHistory

FEWEST_LOSSES = 5
_FAMILIES = "pareto", "generalized_pareto", "lognormal", "weibull"
_ENOUGH_LOSSES, _LARGEST = 30, 50
_DRAWS = 20_000
_SHAPES = -0.25, 2.0  # the generalised Pareto tails that the range allows for


@dataclass(frozen=True)
class YearlyCounts:
    """How the years' counts vary, over the size from which every year is listed."""

    size: float
    counts: Floats
    dispersion: float
    degrees: float  # of freedom; infinite if the dispersion was given, or is Poisson's
    contagion: float  # counts of mean m have variance m + contagion * m ** 2, over any size

    @classmethod
    def read(cls, history: CedantHistory, start: float, given: float | None) -> Self:
        """Count the losses, and estimate their dispersion unless it is given."""
        size = max(start, history.floors.max())
        counts = history.counts_above(size * (1 - 1e-12))
        dispersion, degrees = given or 1.0, np.inf
        if given is None:
            ones = np.ones(len(counts), dtype=int)
            found = estimate_dispersion(counts, history.volume, 1.0 * ones, ones - 1)
            dispersion, degrees = (float(x[0]) for x in found)
        contagion = (dispersion - 1) * len(counts) / max(counts.sum(), 1)
        return cls(size, counts, dispersion, degrees, contagion)


@dataclass(frozen=True)
class OwnCurves:
    """Curves fitted to the trended losses. Each year's are seen only above that year's floor."""

    fitter: SeverityFitter
    claims: pd.DataFrame
    family: str
    floors: Floats  # by year
    volume: Floats

    @classmethod
    def fit(
        cls, history: CedantHistory, start: float, family: str | None, top: float
    ) -> Self | None:
        """Fit the families above a size, and choose one. Too few losses give None."""
        floors = np.maximum(history.floors, start)
        claims = pd.DataFrame({"loss": history.losses, "floor": floors[history.rows]})
        claims = claims[~falls_short(claims["loss"], claims["floor"])]
        if claims["loss"].nunique() < FEWEST_LOSSES:
            return None
        families = [*dict.fromkeys([*_FAMILIES, *filter(None, [family])])]
        fitter = SeverityFitter(families, loss="loss", threshold=floors.min(), deductible="floor")
        curves = fitter.fit(claims).curves_
        if family is None:  # a curve that ends within the tower would give cover away
            reaching = (name for name, curve in curves.items() if curve.sf(top) > 0)
            family = next(reaching, "pareto")
        elif family not in curves:
            raise ValueError(
                f"the losses do not pin down a {family} curve; choose family= from "
                f"{', '.join(curves)}, or leave it out"
            )
        return cls(fitter, claims, family, floors, history.volume)

    @property
    def curve(self) -> Severity:
        """The chosen curve."""
        return self.fitter.curves_[self.family]

    @property
    def rivals(self) -> list[Severity]:
        """The curves that the losses cannot tell from the best: those within 2 of its AIC."""
        aic = self.fitter.ranking_["aic"][list(self.fitter.curves_)]
        return [self.fitter.curves_[name] for name in aic.index[aic <= aic.min() + 2]]

    def frequency(self, curve: Severity) -> float:
        """Return the quoted year's most likely count of losses over the curve's threshold."""
        return float(len(self.claims) / (self.volume @ curve.sf(self.floors)))

    def layer_loss(self, curve: Severity, retention: float, limit: float) -> float:
        """Return the quoted year's expected loss to a layer."""
        return self.frequency(curve) * float(curve.layer_moment(retention, limit))

    def ranges(
        self, retentions: Floats, limits: Floats, counts: YearlyCounts, level: float
    ) -> Floats:
        """Return the ends of a range for each layer's expected loss, a row a layer.

        They are posterior quantiles under a generalised Pareto, whose tails run from bounded
        through exponential to Pareto. So a layer above the losses does not owe its range to the
        family that happened to rank first. Many small losses would pin down a tail that they say
        little of, so a high layer's range also holds the one from the largest losses alone.
        """
        quantiles, sizes = [(1 - level) / 2, (1 + level) / 2], np.sort(self.claims["loss"])
        ends = np.quantile(self._draw(0.0, retentions, limits, counts), quantiles, axis=1).T
        if len(sizes) > 1.5 * _LARGEST and len(set(sizes[-_LARGEST:])) > FEWEST_LOSSES:
            start = sizes[-_LARGEST - 1]
            if (high := retentions >= start).any():
                draws = self._draw(start, retentions[high], limits[high], counts)
                lower, upper = np.quantile(draws, quantiles, axis=1)
                ends[high, 0] = np.minimum(ends[high, 0], lower)
                ends[high, 1] = np.maximum(ends[high, 1], upper)
        return ends

    def _draw(
        self, start: float, retentions: Floats, limits: Floats, counts: YearlyCounts
    ) -> Floats:
        """Draw each layer's expected loss, given the losses over a size."""
        random, floors = np.random.default_rng(0), np.maximum(self.floors, start)
        claims = self.claims[self.claims["loss"] > start].clip(lower=start)
        start, n_losses = floors.min(), len(claims)
        shape, scale = _draw_tails(claims.to_numpy().T - start, random)

        def hazard(size: float) -> Floats:
            with np.errstate(divide="ignore"):
                return np.log1p(np.maximum(shape * max(size - start, 0) / scale, -1)) / shape

        counted = np.full(len(shape), counts.dispersion)
        if np.isfinite(counts.degrees):
            counted *= counts.degrees / random.chisquare(counts.degrees, len(shape))
        dispersion = 1 + np.maximum(counted - 1, 0) * n_losses / max(counts.counts.sum(), 1)
        seen = sum(v * np.exp(-hazard(x)) for v, x in zip(self.volume, floors, strict=True))
        frequency = dispersion * random.gamma(n_losses / dispersion + 0.5) / seen

        def above(size: float) -> Floats:
            return scale / (1 - shape) * np.exp((shape - 1) * hazard(size))

        layers = zip(retentions, retentions + limits, strict=True)
        return np.array([frequency * (above(bottom) - above(top)) for bottom, top in layers])


def fitting_start(history: CedantHistory, retention: float) -> float:
    """Return half the lowest retention, or less if that leaves too few losses for a curve.

    It is higher where only some years would list losses so small, as far as the retention allows.
    """
    if len(history.losses) > _ENOUGH_LOSSES:
        wanted = max(retention / 2, min(retention, history.floors.max()))
        return min(wanted, np.sort(history.losses)[-_ENOUGH_LOSSES - 1])
    return min(retention / 2, history.floors.min() or history.losses.min(initial=np.inf))


def _draw_tails(excesses: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw a generalised Pareto's shape and scale, under flat priors on shape and log scale.

    For t = shape / scale, the likelihood of n losses y over floors f is scale^-n exp(-T / scale)
    / prod(1 + t y), with T = sum(log(1 + t y) - log(1 + t f)) / t. So given t, T / scale is a
    gamma of shape n - 1, and t itself needs only a grid.
    """
    (losses, floors), n_losses = excesses, excesses.shape[1]
    ends = np.array([-6.0, 30.0])
    for _ in range(2):  # the second grid covers what the first found to be likely
        grid = np.linspace(ends[0], ends[1], 400)
        slopes = np.expm1(grid) / losses.max()
        sums = np.array([[np.log1p(t * x).sum() for x in (losses, floors)] for t in slopes]).T
        totals = (sums[0] - sums[1]) / slopes
        log_density = grid - (n_losses - 1) * np.log(totals) - sums[0]
        likely = grid[log_density > log_density.max() - 15]
        ends = likely[[0, -1]] + (grid[1] - grid[0]) * np.array([-1, 1])
    density = np.exp(log_density - log_density.max())
    drawn = random.choice(len(grid), _DRAWS, p=density / density.sum())
    scale = totals[drawn] / random.gamma(n_losses - 1, size=_DRAWS)
    shape = slopes[drawn] * scale
    allowed = (shape > _SHAPES[0]) & (shape < _SHAPES[1])
    return (shape[allowed], scale[allowed]) if allowed.mean() > 0.05 else (shape, scale)
