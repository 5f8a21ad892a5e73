"""The formula functions ``s``, ``te`` and ``band``, whose knots and cuts follow the weight.

A smooth is a natural cubic spline, and its penalty is the integral of its squared second
derivative (Green and Silverman, "Nonparametric Regression and Generalized Linear Models", 1994,
chapter 2). A surface is a product of two, with a penalty along each axis (Wood, "Low-Rank
Scale-Invariant Tensor Product Smooths for Generalized Additive Mixed Models", Biometrics 62, 2006).

A whole basis adds up to 1, which the intercept covers. So its first column is left out, and the
others are centred on the training rows.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline, CubicSpline, PPoly
from scipy.sparse import csr_array

from actml._design.histogram import bucket_of
from actml._design.messages import count_of
from actml._design.training_column import TrainingColumn
from actml._design.transforms import MOST_COLUMNS, Learned, Transform
from actml._types import Floats, Mask

DIRECTIONS = ("increasing", "decreasing")


class Smooth(Transform):
    """A penalised spline of one column or more."""

    k: Any
    knots: Any

    def learn(self, x: TrainingColumn) -> Learned:
        """Return the knots, and the weighted means that centre the basis."""
        given, sizes = self._given_knots(), self._sizes()
        knots = given or [own.knots(k) for own, k in zip(x.histograms(), sizes, strict=True)]
        if min(map(len, knots)) < 3:
            raise ValueError(
                "a smooth needs three distinct values or more; use the column itself, or C()"
            )
        if not all(1e-90 < gap < 1e90 for own in knots for gap in np.diff(own)):
            raise ValueError("its knots are too close or too far apart; rescale the column")
        learned = dict(zip(self._knot_names(), knots, strict=True))
        means = x.weighted_mean(lambda values: self._uncentred(values, learned))
        return learned | {"means": means.tolist()}

    def apply(self, x: Floats, learned: Learned) -> Floats:
        """Return the basis."""
        _refuse_infinity(x)
        basis = self._uncentred(x, learned)
        basis -= learned["means"]
        return basis

    def could_learn(self, learned: Learned) -> bool:
        """Tell whether there are knots in order, and a mean for each column."""
        if learned.keys() != {*self._knot_names(), "means"}:
            return False
        knots = self.knots_of(learned)
        are_sound = all(len(own) >= 3 and _is_increasing(own) for own in knots)
        return are_sound and len(learned["means"]) == np.prod([len(own) for own in knots]) - 1

    def width(self, learned: Learned | None = None) -> int:
        """Return the size of the basis, which few distinct values make smaller."""
        return len(learned["means"]) if learned else int(np.prod(self._sizes())) - 1

    def knots_of(self, learned: Learned) -> list[Floats]:
        """Return each argument's knots."""
        return [np.array(learned[name]) for name in self._knot_names()]

    def margins(self, learned: Learned) -> list[PPoly]:
        """Return each argument's whole basis, which goes on straight beyond its knots."""
        return [_straight_beyond(own, self._at_knots(own)) for own in self.knots_of(learned)]

    def penalties(self, learned: Learned) -> tuple[list[csr_array], Mask]:
        """Return the root of the roughness along each axis, and which columns are no corner."""
        own = [_roughness(knots, self._at_knots(knots)) for knots in self.knots_of(learned)]
        along: Any = [[x if x is rough else np.eye(x.shape[1]) for x in own] for rough in own]
        is_corner = reduce(np.kron, [np.r_[1, np.zeros(x.shape[1] - 2), 1] for x in own])
        return [csr_array(reduce(np.kron, sides)[:, 1:]) for sides in along], is_corner[1:] == 0

    @abstractmethod
    def _given_knots(self) -> list[list[float]]:
        """Return the formula's knots for each argument, or none."""

    @abstractmethod
    def _at_knots(self, knots: Floats) -> Floats:
        """Return each basis function's values at the knots, as a column."""

    def _sizes(self) -> list[int]:
        if given := self._given_knots():
            return [len(own) for own in given]
        return np.broadcast_to(self.k, self.n_arguments).tolist()

    def _knot_names(self) -> list[str]:
        return ["knots", "second knots"][: self.n_arguments]

    def _check_size(self, default: int) -> None:
        given, asked = self._given_knots(), self.k
        self.k = default if asked is None else asked
        sizes = self.k if isinstance(self.k, list) else [self.k] * self.n_arguments
        if len(sizes) != self.n_arguments or not all(type(k) is int and k >= 3 for k in sizes):
            raise ValueError("k must be a whole number of 3 or more, or one for each column")
        if not all(len(own) >= 3 and _is_increasing(own) for own in given):
            raise ValueError("knots must be three numbers or more, in rising order, ends included")
        if given and asked is not None and sizes != self._sizes():
            raise ValueError("k is not the number of the knots; give one of the two")
        if self.width() > MOST_COLUMNS:
            raise ValueError(f"a smooth may have at most {MOST_COLUMNS} coefficients; lower k")

    def _uncentred(self, x: Floats, learned: Learned) -> Floats:
        """Return the basis, with each column's values side by side in memory."""
        columns = np.ones((1, x.shape[-1]))
        for margin, values in zip(self.margins(learned), np.atleast_2d(x), strict=True):
            own = np.ascontiguousarray(margin(values).T)
            columns = (columns[:, None] * own).reshape(-1, len(values))
        return columns[1:].T


@dataclass
class SmoothCurve(Smooth):
    """``s``. Its coefficients are those of B-splines, so the curve rises if they do."""

    k: int | None = None
    knots: Any = None
    monotone: str | None = None

    def __post_init__(self) -> None:
        self._check_size(default=10)
        if self.monotone not in (None, *DIRECTIONS):
            raise ValueError("monotone must be 'increasing' or 'decreasing'")

    def _given_knots(self) -> list[list[float]]:
        return [] if self.knots is None else [_numbers("knots", self.knots)]

    def _at_knots(self, knots: Floats) -> Floats:
        # With no curvature at an end, the second B-spline's coefficient lies between its
        # neighbours', and so does the last but one.
        k, gaps = len(knots), np.diff(knots)
        first, last = (own[0] / (2 * own[0] + own[1]) for own in (gaps, gaps[::-1]))
        coef = np.zeros((k + 2, k))
        coef[[0, *range(2, k), k + 1]] = np.eye(k)
        coef[1, :2], coef[k, -2:] = (1 - first, first), (last, 1 - last)
        return BSpline(np.r_[[knots[0]] * 3, knots, [knots[-1]] * 3], coef, 3)(knots)


@dataclass
class SmoothSurface(Smooth):
    """``te``. Its coefficients are its heights at the pairs of knots, as in R's mgcv."""

    k: Any = None
    knots: Any = None

    n_arguments = 2

    def __post_init__(self) -> None:
        self._check_size(default=6)

    def _given_knots(self) -> list[list[float]]:
        if self.knots is None:
            return []
        if not (isinstance(self.knots, list) and len(self.knots) == 2):
            raise ValueError("knots must be two lists, one for each column")
        return [_numbers("each column's knots", own) for own in self.knots]

    def _at_knots(self, knots: Floats) -> Floats:
        return np.eye(len(knots))


@dataclass
class Band(Transform):
    """``band``: an ordered factor. A band holds its lower cut, and not its upper."""

    cuts: Any = None
    n: int | None = None
    fine_tails: bool = False

    takes_blanks = True

    def __post_init__(self) -> None:
        if (self.cuts is None) == (self.n is None) or isinstance(self.cuts, int):
            raise ValueError("give either the cuts, as in band(age, [25, 50]), or n=10")
        if self.cuts is not None:
            self.cuts = _numbers("the cuts", self.cuts)
            if not (0 < len(self.cuts) < MOST_COLUMNS and _is_increasing(self.cuts)):
                raise ValueError(f"give 1 to {MOST_COLUMNS - 1} finite cuts, in rising order")
        elif not (type(self.n) is int and 2 <= self.n <= MOST_COLUMNS):
            raise ValueError(f"n must be a whole number from 2 to {MOST_COLUMNS}")
        if self.fine_tails not in (True, False) or (self.fine_tails and self.n is None):
            raise ValueError("fine_tails is True or False, and goes with n")

    def learn(self, x: TrainingColumn) -> Learned:
        """Return the cuts."""
        if self.n is None:
            return {"cuts": self.cuts}
        return {"cuts": x.histograms()[0].cuts(self.n, self.fine_tails)}

    def apply(self, x: Floats, learned: Learned) -> Any:
        """Return each row's band, which for a missing number is missing."""
        _refuse_infinity(x)
        # 0.7 in single precision is below 0.7 in double, so a cut takes its column's precision.
        codes = bucket_of(x, np.array(learned["cuts"]).astype(x.dtype))
        labels = pd.CategoricalDtype(band_labels(learned["cuts"]), ordered=True)
        return pd.Series(pd.Categorical.from_codes(codes, dtype=labels, validate=False))

    def could_learn(self, learned: Learned) -> bool:
        """Tell whether there are cuts in order."""
        return list(learned) == ["cuts"] and _is_increasing(learned["cuts"])


def band_labels(cuts: list[float]) -> list[str]:
    """Name the bands between some cuts, each of which is written in full."""
    if not (names := [repr(float(cut)).removesuffix(".0") for cut in cuts]):
        return ["any"]
    between = [f"{low} to under {high}" for low, high in pairwise(names)]
    return [f"under {names[0]}", *between, f"{names[-1]} and over"]


def _refuse_infinity(x: Floats) -> None:
    if count := np.isinf(x).sum():
        raise ValueError(
            f"its input is infinite in {count_of(int(count), 'row')}; correct or cap the column"
        )


def _numbers(what: str, values: Any) -> list[float]:
    if not (isinstance(values, list) and all(isinstance(x, Real) for x in values)):
        raise ValueError(f"{what} must be a list of numbers")
    return [float(x) for x in values]


def _is_increasing(values: Any) -> bool:
    return bool(np.isfinite(values).all() and (np.diff(values) > 0).all())


def _straight_beyond(knots: Floats, heights: Floats) -> PPoly:
    """Return the natural splines through some heights, with a straight piece at each end."""
    spline, reach = CubicSpline(knots, heights, bc_type="natural"), knots[-1] - knots[0]
    ends = np.zeros((4, 2, heights.shape[1]))
    ends[2] = spline(knots[[0, -1]], 1)
    ends[3] = heights[0] - reach * ends[2, 0], heights[-1]
    pieces = np.concatenate([ends[:, :1], spline.c, ends[:, 1:]], axis=1)
    return PPoly(pieces, np.r_[knots[0] - reach, knots, knots[-1] + reach])


def _roughness(knots: Floats, heights: Floats) -> Floats:
    """Return R such that |R b|^2 is the integral of the squared second derivative, over 0 to 1.

    Those derivatives are straight between knots, so Simpson's rule is exact.
    """
    knots = (knots - knots[0]) / (knots[-1] - knots[0])
    second, gaps = CubicSpline(knots, heights, bc_type="natural")(knots, 2), np.diff(knots)
    points = second[:-1], second[:-1] + second[1:], second[1:]
    return np.vstack([own * np.sqrt(gaps / 6)[:, None] for own in points])
