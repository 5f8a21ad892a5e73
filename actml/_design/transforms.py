"""The formula functions that remember the training rows: splines, polynomials and scalings.

Each learns a few named lists of numbers, and is applied from those alone. formulaic computes the
splines, and for new rows is given its knots as arguments, so it cannot learn them afresh.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from actml._design.training_column import TrainingColumn
from actml._types import Floats

Learned = dict[str, list[float]]

MOST_COLUMNS = 500
_MOST_DEGREES = 20


class Transform(ABC):
    """A function of a column. A subclass's fields are its further arguments in a formula."""

    n_arguments: ClassVar[int] = 1  # the columns that it takes; two come as the rows of an array
    has_one_column: ClassVar[bool] = False
    takes_blanks: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for argument, most in (("df", MOST_COLUMNS), ("degree", _MOST_DEGREES)):
            value = getattr(self, argument, None)
            if value is not None and not (isinstance(value, int) and 0 <= value <= most):
                raise ValueError(f"{argument} must be a whole number of at most {most}")
        if np.size(getattr(self, "knots", 0)) > MOST_COLUMNS:
            raise ValueError(f"a spline may have at most {MOST_COLUMNS} knots")

    @abstractmethod
    def learn(self, x: TrainingColumn) -> Learned:
        """Return what there is to remember of the training column."""

    @abstractmethod
    def apply(self, x: Floats, learned: Learned) -> Floats:
        """Return the transformed column, or a matrix of several."""

    def sizes(self) -> dict[str, int]:
        """Return the length of each list that `learn` gives, if the arguments settle them."""
        return {}

    def could_learn(self, learned: Learned) -> bool:
        """Tell whether `learn` could have given these lists."""
        return {name: len(values) for name, values in learned.items()} == self.sizes()

    def width(self, learned: Learned | None = None) -> int:
        """Return the number of columns or, before it has learned, the most that there may be."""
        return 1


@dataclass
class BSpline(Transform):
    """``bs``. It is flat beyond its bounds, since a fold may hold a new extreme value."""

    df: int | None = None
    knots: Any = None
    degree: int = 3
    include_intercept: bool = False
    lower_bound: float | None = None
    upper_bound: float | None = None
    extrapolation: str = "clip"

    def learn(self, x: TrainingColumn) -> Learned:
        """Return the knots, the bounds among them."""
        low = x.low if self.lower_bound is None else self.lower_bound
        high = x.high if self.upper_bound is None else self.upper_bound
        options = vars(self) | {"lower_bound": low, "upper_bound": high}
        if self.knots is None and (count := self.sizes()["knots"]) > 2:
            within = x if self.extrapolation in ("raise", "extend") else x.between(low, high)
            options |= _placed([low, *within.quantiles(count)[1:-1], high])
        knots = _spline("bs", np.array([low, high]), options)[1]["knots"]  # it checks them
        return {"knots": _listed(knots[self.degree : len(knots) - self.degree])}

    def apply(self, x: Floats, learned: Learned) -> Floats:
        """Return the basis."""
        return _spline("bs", x, vars(self) | _placed(learned["knots"]))[0]

    def sizes(self) -> dict[str, int]:
        """Return the number of knots."""
        return {"knots": self.width() - self.degree - self.include_intercept + 2}

    def width(self, learned: Learned | None = None) -> int:
        """Return the size of the basis."""
        inner = 0 if self.knots is None else len(self.knots)
        return self.df or inner + self.degree + self.include_intercept


@dataclass
class NaturalSpline(Transform):
    """``cr``. It is centred, since the whole basis would be aliased with the intercept."""

    df: int | None = None
    knots: Any = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    constraints: str | None = "center"
    extrapolation: str = "extend"

    _is_cyclic: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.constraints not in ("center", None):
            raise ValueError("constraints must be 'center' or None")
        if (self.df is None and self.knots is None) or self.sizes()["knots"] < 3:
            raise ValueError("give knots, or a df that leaves one between the bounds, such as 3")

    def learn(self, x: TrainingColumn) -> Learned:
        """Return the knots, the bounds among them, and the means that centre the basis."""
        sample = x.distinct() if self.knots is None else np.array([x.low, x.high])
        knots = _listed(self._spline(sample, {})[1]["knots"])
        if not self.constraints:
            return {"knots": knots, "means": []}
        options = _placed(knots) | {"constraints": None}
        if self.extrapolation == "zero":  # formulaic centres the basis before it cuts it off
            options["extrapolation"] = "extend"
        means = x.sum(lambda values: self._spline(values, options)[0]) / x.size
        return {"knots": knots, "means": _listed(means)}

    def apply(self, x: Floats, learned: Learned) -> Floats:
        """Return the basis."""
        options = _placed(learned["knots"])
        centring = np.array([learned["means"]]) if self.constraints else None
        return self._spline(x, options | {"constraints": centring})[0]

    def sizes(self) -> dict[str, int]:
        """Return the numbers of knots and of means."""
        whole = self.width() + bool(self.constraints)
        return {"knots": whole + self._is_cyclic, "means": whole if self.constraints else 0}

    def width(self, learned: Learned | None = None) -> int:
        """Return the size of the basis."""
        return self.df or len(np.unique(self.knots)) + 2 - self._is_cyclic - bool(self.constraints)

    def _spline(self, x: Floats, options: dict[str, Any]) -> tuple[Floats, dict[str, Any]]:
        return _spline("cc" if self._is_cyclic else "cr", x, vars(self) | options)


class CyclicSpline(NaturalSpline):
    """``cc``."""

    _is_cyclic = True


@dataclass
class Polynomial(Transform):
    """``poly``: powers that are orthonormal on the training rows, as in R."""

    degree: int = 1
    raw: bool = False

    def learn(self, x: TrainingColumn) -> Learned:
        """Return the constants of the three-term recurrence."""
        learned: Learned = {"means": [], "norms": []}

        def moments(values: Floats) -> Floats:
            squares = _recur(values, learned, len(learned["means"]))[:, -1] ** 2
            return np.column_stack([squares, values * squares])

        for _ in range(self.sizes()["means"]):
            norm, moment = x.sum(moments)
            learned["norms"].append(float(norm))
            learned["means"].append(float(moment / norm))
        return learned

    def apply(self, x: Floats, learned: Learned) -> Floats:
        """Return a column for each degree from 1."""
        if self.raw:
            return np.column_stack([x**k for k in range(1, self.degree + 1)])
        return (_recur(x, learned, self.degree) / np.sqrt(learned["norms"]))[:, 1:]

    def sizes(self) -> dict[str, int]:
        """Return the numbers of constants."""
        return dict.fromkeys(("means", "norms"), 0 if self.raw else self.degree + 1)

    def width(self, learned: Learned | None = None) -> int:
        """Return the degree."""
        return self.degree


@dataclass
class Scale(Transform):
    """``scale``. Centre and scale are each a number, or whether to take the training rows'."""

    center: bool | float = True
    scale: bool | float = True
    ddof: float = 1

    has_one_column = True

    def learn(self, x: TrainingColumn) -> Learned:
        """Return what to subtract, and what then to divide by."""
        center = x.sum(np.asarray) / x.size if self.center is True else self.center
        spread = np.sqrt(x.sum(lambda values: (values - center) ** 2) / (x.size - self.ddof))
        scale = spread if self.scale is True else 1 if self.scale is False else self.scale
        return {"center": [float(center)], "scale": [float(scale)]}

    def apply(self, x: Floats, learned: Learned) -> Floats:
        """Return the column in its new unit."""
        return (x - learned["center"][0]) / learned["scale"][0]

    def sizes(self) -> dict[str, int]:
        """Return one of each."""
        return {"center": 1, "scale": 1}


def _spline(name: str, x: Floats, options: dict[str, Any]) -> tuple[Floats, dict[str, Any]]:
    """Return formulaic's basis, and what it learned."""
    from formulaic.transforms import TRANSFORMS as SPLINES  # formulaic is slow to import

    state: dict[str, Any] = {}
    function: Any = SPLINES[name]
    return np.column_stack(list(function(x, **options, _state=state).values())), state


def _recur(x: Floats, learned: Learned, degree: int) -> Floats:
    """Return the orthogonal polynomials up to a degree, which need the constants below it."""
    means, norms, columns = learned["means"], learned["norms"], [np.ones(len(x))]
    for k in range(degree):
        earlier = np.divide(norms[k], norms[k - 1]) * columns[k - 1] if k else 0
        columns.append((x - means[k]) * columns[k] - earlier)
    return np.column_stack(columns)


def _placed(knots: list[float]) -> dict[str, Any]:
    return {"df": None, "lower_bound": knots[0], "knots": knots[1:-1], "upper_bound": knots[-1]}


def _listed(values: Any) -> list[float]:
    return np.asarray(values, dtype=float).ravel().tolist()
