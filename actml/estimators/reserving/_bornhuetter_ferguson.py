"""Reserves from exposure and a development pattern: Bornhuetter-Ferguson and its relatives."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from actml._arguments import number
from actml._design.columns import level_label
from actml._design.inputs import Inputs
from actml._design.messages import check_count, listing
from actml._design.table import Table
from actml._types import Column, Floats
from actml.estimators._base import TableRegressor
from actml.estimators._summary import page, table_text
from actml.estimators.reserving._chain_ladder import ChainLadder
from actml.estimators.reserving._chain_ladder.model import which_segments
from actml.estimators.reserving._chain_ladder.stack import Stack, with_total
from actml.estimators.reserving._reserves import TOTAL
from actml.exceptions import DataWarning
from actml.triangles._chain_ladder import divide

_FAR = 3  # a given loss ratio this many times above or below the experience is a slip of units
_OTHER_UNIT = 100


class BornhuetterFerguson(TableRegressor):
    r"""The Bornhuetter-Ferguson, Benktander and Cape Cod methods.

    With :math:`p` the share of an origin's ultimate that the chain ladder expects by now, the
    ultimate is the latest value :math:`C` and the rest of an expected loss :math:`U_0`:

    .. math:: U_{n} = C + (1 - p) U_{n-1}, \quad U_0 = \text{loss ratio} \cdot \text{exposure}.

    One step is Bornhuetter-Ferguson's and two are Benktander's. Cape Cod takes the loss ratio from
    the triangle, as :math:`\sum C / \sum p \cdot \text{exposure}`.

    Parameters
    ----------
    development : ChainLadder, optional
        Names the origin, age and any segment, and selects the factors. A copy is fitted.
    exposure : column, default="exposure"
        The origin's premium or exposure, repeated at every age. For Cape Cod, bring premiums to
        one level of rates and of claim costs first.
    loss_ratio : float or str, optional
        The expected loss for a unit of exposure, such as 0.75, or the name of a column that has it
        for each origin. The default is Cape Cod's estimate, for each segment.
    n_iterations : int, default=1
        2 gives Benktander's method. Many give the chain ladder.

    Attributes
    ----------
    development_ : ChainLadder
        The fitted pattern.
    loss_ratio_ : float or Series
        The expected loss over the exposure, of all origins together; with segments, one for each.
    n_rows_ : int
        The number of cells.
    warnings_ : list of str
        The warnings that fitting raised.
    n_features_in_, feature_names_in_
        The number and the names of the columns of X, used or not.

    References
    ----------
    Bornhuetter and Ferguson (1972), "The Actuary and IBNR", PCAS 59. Mack (2000), "Credible Claims
    Reserves: The Benktander Method", ASTIN Bulletin 30(2).

    Examples
    --------
    >>> cells = {"origin": [1, 1, 2], "age": [1, 2, 1], "premium": [100, 100, 200]}
    >>> model = BornhuetterFerguson(exposure="premium", loss_ratio=0.75).fit(cells, [40, 80, 50])
    >>> model.reserves()["reserve"].to_dict()
    {1: 0.0, 2: 75.0, 'total': 75.0}
    """

    _allows_negative_y = True  # triangles are scored by R-squared

    def __init__(
        self,
        development: ChainLadder | None = None,
        *,
        exposure: Column = "exposure",
        loss_ratio: float | str | None = None,
        n_iterations: int = 1,
    ) -> None:
        self.development = development
        self.exposure = exposure
        self.loss_ratio = loss_ratio
        self.n_iterations = n_iterations

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the pattern, and find each origin's expected loss.

        Parameters
        ----------
        X : table
            One row a cell, in any order.
        y : array-like
            Cumulative paid or reported losses, or counts.

        Returns
        -------
        self
            The fitted model.
        """
        check_count("n_iterations", self.n_iterations)
        if not isinstance(self.development, ChainLadder | None):
            raise ValueError(
                f"development must be a ChainLadder, not {self.development!r:.60}; name the "
                "columns there, as in BornhuetterFerguson(ChainLadder('year', 'lag'))"
            )
        Table(X).check_row_order(y=y)
        ladder = clone(self.development or ChainLadder())
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            ladder.fit(X, y)
        table, stack = Table(X), ladder._stack
        column = table.resolve(self.exposure, "exposure")
        exposure, faults = _by_origin(ladder, table, column, "exposure")
        emerged = np.take_along_axis(_emerged(ladder), stack.last, axis=1)
        faults |= _unusable(ladder, exposure, emerged)
        # A closed origin whose exposure is not known says nothing of the loss ratio.
        experience = divide(((exposure > 0) * stack.latest).sum(1), (exposure * emerged).sum(1))

        given = self.loss_ratio
        if isinstance(given, str):
            given = table.resolve(given, "loss_ratio")
            ratio, more = _by_origin(ladder, table, given, "loss_ratio")
            faults |= more
        elif given is None:
            ratio = experience[:, None]
        else:
            ratio = np.array(number("loss_ratio", given, "not negative"))
        expected = ratio * exposure + 0 * emerged
        expected[list(faults)] = np.nan
        if np.isnan(expected).all():
            raise ValueError(faults[min(faults)])
        overall = divide(expected.sum(axis=1), exposure.sum(axis=1)) + 0 * expected[:, 0]

        self._remember_columns(table)
        self.development_, self.n_rows_ = ladder, table.n_rows
        self._exposure, self._expected, self._steps = column, expected, self.n_iterations
        self._ratio_column = given if isinstance(given, str) else None
        self._ratios = overall
        self.loss_ratio_ = (
            float(overall[0]) if stack.segments is None else pd.Series(overall, stack.segments)
        )
        self.warnings_ = self._notices(faults, experience) + _odd_exposures(ladder, exposure)
        self._announce()
        return self

    def predict(self, X: Any) -> Floats:
        """Return each cell's expected cumulative value.

        Parameters
        ----------
        X : table
            Cells with their exposure. An origin that was not fitted gets its expected loss, times
            the share emerged. An age beyond the last one counts as ultimate.

        Returns
        -------
        ndarray of shape (rows,)
            In the unit of y, and NaN in a segment that was refused.
        """
        table, ladder = self._table(X), self.development_
        segment, row, column = ladder._place(table)
        stack, shares, ratio = ladder._stack, _emerged(ladder), self._ratios[segment]
        if self._ratio_column is not None:
            ratio = table.numbers(self._ratio_column, "loss_ratio", signed=False) + 0 * ratio
        expected = ratio * table.numbers(self._exposure, "exposure")
        seen = (row >= 0) & stack.present[segment, row]
        last, latest = stack.last[segment, row], seen * stack.latest[segment, row]
        now, then = seen * shares[segment, last], shares[segment, column]
        forward = latest + (then - now) * self._prior(expected, latest, now)
        return np.where(seen & (column < last), latest * divide(then, now) + 0 * ratio, forward)

    def reserves(self) -> pd.DataFrame:
        """Return each origin's ultimate and reserve.

        Returns
        -------
        DataFrame
            One row an origin, and then 'total', for each segment. The columns are `latest`,
            `ultimate`, `reserve`, `rmse`, which these methods leave blank, and the `expected` loss.
        """
        check_is_fitted(self)
        stack = self.development_._stack
        emerged = np.take_along_axis(_emerged(self.development_), stack.last, axis=1)
        reserve = (1 - emerged) * self._prior(self._expected, stack.latest, emerged)
        columns = {"latest": stack.latest, "ultimate": stack.latest + reserve, "reserve": reserve}
        columns |= {"rmse": np.nan * reserve, "expected": self._expected}
        return stack.by_origin({name: with_total(x) for name, x in columns.items()})

    def summary(self) -> str:
        """Return a page of text with the loss ratio and the reserves.

        Returns
        -------
        str
            The page, which ends with any warnings from fitting.
        """
        reserves, facts = self.reserves().drop(columns="rmse"), {"Cells": f"{self.n_rows_:,}"}
        source = "Cape Cod's" if self.loss_ratio is None else "given"
        if isinstance(self.loss_ratio_, float):
            facts["Loss ratio"] = f"{self.loss_ratio_:.4g} ({source})"
        else:
            reserves = reserves.xs(TOTAL, level=-1).assign(loss_ratio=self._ratios)
        facts["Iterations"] = str(self._steps)
        title = f"BornhuetterFerguson: on {self._exposure}"
        return page(title, facts, [table_text(reserves)], self.warnings_)

    def __actml_inputs__(self) -> Inputs:
        inputs = self.development_.__actml_inputs__().with_exposure(self._exposure)
        inputs.numbers += [] if self._ratio_column is None else [self._ratio_column]
        return inputs

    def _prior(self, expected: Floats, latest: Floats, emerged: Floats) -> Floats:
        """Return the ultimate from which the last step starts."""
        for _ in range(self._steps - 1):
            expected = latest + (1 - emerged) * expected
        return expected

    def _notices(self, faults: dict[int, str], experience: Floats) -> list[str]:
        ladder = self.development_
        # An origin with no losses yet is what these methods are for.
        notices = [text for text in ladder.warnings_ if type(self).__name__ not in text]
        if faults:
            which = which_segments(ladder._stack, sorted(faults))
            notices.append(f"no reserve for {which}: {faults[min(faults)]}")
        if self.loss_ratio is not None:
            notices += doubt_loss_ratios(ladder._stack, self._ratios, experience)
        return notices


def doubt_loss_ratios(stack: Stack, given: Floats, experience: Floats) -> list[str]:
    """Return a notice if a segment's given loss ratio is far from its own."""
    far = np.flatnonzero((given > _FAR * experience) | (experience > _FAR * given))
    if not far.size:
        return []
    which = "" if len(given) == 1 else f"in {which_segments(stack, far)}, "
    return [
        f"{which}loss_ratio is {given[far[0]]:.3g}, but the triangle's own is "
        f"{experience[far[0]]:.3g}; write 75% as 0.75, and check the exposure's unit"
    ]


def _odd_exposures(ladder: ChainLadder, exposure: Floats) -> list[str]:
    """Return a notice of origins whose exposure is out of scale, while their losses are not."""
    stack = ladder._stack
    ultimate = ladder._pattern.project(stack)[..., -1]
    exposures, losses = (np.ma.log(np.nan_to_num(x)) for x in (exposure, ultimate))
    exposures, losses = (x - np.ma.median(x, axis=1)[:, None] for x in (exposures, losses))
    odd = np.ma.filled((abs(exposures) > np.log(_OTHER_UNIT)) & (abs(losses) < np.log(10)), False)
    if not (segments := np.flatnonzero(odd.any(axis=1))).size:
        return []
    which = "" if stack.segments is None else f"in {which_segments(stack, segments)}, "
    origins = listing([level_label(x) for x in stack.origins[odd[segments[0]]]])
    return [
        f"{which}the exposure of origin {origins} is over {_OTHER_UNIT} times above or below the "
        "usual one, and its losses are not; check its unit"
    ]


def _emerged(ladder: ChainLadder) -> Floats:
    """Return the share of the ultimate at each age, and then 1."""
    to_ultimate = ladder._pattern.to_ultimate
    return np.c_[divide(1.0, to_ultimate), np.ones(len(to_ultimate))]


def _by_origin(
    ladder: ChainLadder, table: Table, name: str, role: str
) -> tuple[Floats, dict[int, str]]:
    """Return a column's value for each segment and origin, and the segments where it has none."""
    stack = ladder._stack
    grid = np.full(stack.values.shape, np.nan)
    grid[ladder._place(table)] = table.numbers(name, role)
    own = np.nan_to_num(np.take_along_axis(grid, stack.last[..., None], axis=2))
    varies = stack.known & ~np.isclose(grid, own, rtol=1e-9, atol=0)
    kinds = {
        "is negative in {}; correct it": stack.known & (own < 0),
        "changes with age in {}; give each origin one value, repeated at every age": varies,
    }
    faults = {
        int(s): f"{role} column {name!r} {text.format(stack.name(where[s]))}"
        for text, where in kinds.items()
        for s in np.flatnonzero(where.any(axis=(1, 2)))
    }
    return own[..., 0], faults


def _unusable(ladder: ChainLadder, exposure: Floats, emerged: Floats) -> dict[int, str]:
    """Return the segments with no share emerged, or with an open origin that has no exposure."""
    stack, faults = ladder._stack, {}
    bare = (exposure == 0) & (stack.latest != 0) & (emerged != 1) & ~np.isnan(emerged)
    for s in np.flatnonzero(bare.any(axis=1)):
        cells = bare[s, :, None] & (stack.last[s, :, None] == np.arange(len(stack.ages)))
        faults[int(s)] = f"the exposure is 0 in {stack.name(cells)}, with losses; correct it"
    for s in np.flatnonzero((stack.present & (emerged <= 0)).any(axis=1)):
        faults[int(s)] = (
            "a factor is zero or negative, so there is no share emerged; supply that factor with "
            "the ChainLadder's overrides"
        )
    for s in np.flatnonzero(~exposure.any(axis=1)):
        faults[int(s)] = "the exposure is 0 throughout; check the column"
    return faults
