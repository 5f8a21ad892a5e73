"""The area under the ordered Lorenz curve, and what each row adds to its error."""

from functools import partial
from typing import NamedTuple

import numpy as np

from actml._parallel import kernel
from actml._parts import Parts
from actml._types import Floats, Integers
from actml.metrics._ordering import Ordering


class _Shares(NamedTuple):
    """A part's rows in rising order of relativity, as shares of the whole book."""

    loss: Floats
    premium: Floats
    ends: Integers


class _Path(NamedTuple):
    """The shares that lie below the middle of each group, and the area under their curve."""

    loss_middle: Floats
    premium_middle: Floats
    area: float


class Curve:
    """The Lorenz curve of one prediction, and its Gini index."""

    def __init__(self, ordering: Ordering) -> None:
        books, self.rankings = ordering.books, ordering.rankings
        books.require_losses("the Gini index")
        loss, premium = books.totals
        self._shares = books.parts.map(
            lambda part, ranking: _Shares(
                (part.loss / loss)[ranking.order],
                (part.premium / premium)[ranking.order],
                ranking.ends,
            ),
            self.rankings,
        )
        self._path = _Path(*_walk_curve(*self._shares.sum(_group_shares)))
        self._is_flat = len(self._path.loss_middle) == 1
        self.gini = 0.0 if self._is_flat else 1 - 2 * self._path.area

    def influence(self) -> Parts[Floats]:
        """Return each row's contribution to the index's error, in its ranking's order."""
        if self._is_flat:
            return self._shares.map(lambda rows: np.zeros(len(rows.loss)))
        return self._shares.map(partial(_row_influence, self._path))


# Workers find these two by name. A kernel that was sent to them would be compiled again.
def _group_shares(rows: _Shares) -> tuple[Floats, Floats]:
    return _add_groups(rows.loss, rows.ends), _add_groups(rows.premium, rows.ends)


def _row_influence(path: _Path, rows: _Shares) -> Floats:
    return _influence(*rows, *path)


@kernel
def _add_groups(values: Floats, ends: Integers) -> Floats:
    totals, start = np.zeros(len(ends)), 0
    for group, end in enumerate(ends):
        for i in range(start, end):
            totals[group] += values[i]
        start = end
    return totals


@kernel
def _walk_curve(loss: Floats, premium: Floats) -> tuple[Floats, Floats, float]:
    loss_middle, premium_middle = np.empty(len(loss)), np.empty(len(loss))
    loss_below = premium_below = area = 0.0
    for group in range(len(loss)):
        loss_middle[group] = loss_below + loss[group] / 2
        premium_middle[group] = premium_below + premium[group] / 2
        area += premium[group] * loss_middle[group]
        loss_below += loss[group]
        premium_below += premium[group]
    return loss_middle, premium_middle, area


@kernel
def _influence(
    loss: Floats,
    premium: Floats,
    ends: Integers,
    loss_middle: Floats,
    premium_middle: Floats,
    area: float,
) -> Floats:
    influence, start = np.empty(len(loss)), 0
    for group, end in enumerate(ends):
        for i in range(start, end):
            own = premium[i] * loss_middle[group] + loss[i] * (1 - premium_middle[group])
            influence[i] = -2 * (own - area * (loss[i] + premium[i]))
        start = end
    return influence
