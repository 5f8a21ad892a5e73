"""Find the prices that a linear model's training rows do not support."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from actml._design.design import Design
from actml._design.encoder import Encoder
from actml._design.messages import faulty_rows, listing
from actml._design.table import Table
from actml._parallel import row_slices
from actml._solver import linalg
from actml._solver.links import Link
from actml._types import Floats, Mask
from actml.estimators._wald import ALIASED, UNBOUNDED
from actml.exceptions import DataWarning

_ASTRAY = 1e-3  # of an aliased column's range, by which a row may break the aliasing
_RUN_OFF = 7.0  # on the link scale: a factor of a thousand
# A curve says too little of a price whose standard error, on the link scale, is over 1 and over
# ten times that of the best-known price.
_VAGUE, _VAGUER = 1.0, 10.0
CURVE_REMEDY = "cap the column where the rows thin out, use fewer knots, or add a ridge"


@dataclass(frozen=True)
class Support:
    """What a fitted model knows of where its coefficients hold."""

    encoder: Encoder
    link: Link
    coef: Floats
    covariance: Floats
    notes: Any
    null_vector: Floats | None  # X times this was 0 in training; None if nothing was aliased

    def check(self, design: Design, table: Table, unseen: str) -> None:
        """Warn of the rows whose price is not to be used, or refuse those that have none."""
        if self.null_vector is not None:
            self._report_inestimable(np.abs(design.dot(self.null_vector)) > _ASTRAY, table, unseen)
        for doubt in self._doubts(design, table):
            warnings.warn(f"{table.subject}{doubt}", DataWarning, stacklevel=2)

    def vague_rows(self, design: Design) -> Mask:
        """Tell which rows lie where a curve is all but unknown, as at the thin end of a spline.

        The variance is x' C x over the intercept and the numeric columns, so it is that of the
        price at the base levels. Its least value over all x is 1 / inverse(C)[0, 0].
        """
        vague = np.zeros(design.n_rows, dtype=bool)
        known = [j for j in (0, *design.numeric) if 0 < self.covariance[j, j] < np.inf]
        if not (self.link.is_unit_free and self.encoder.curves and known[:1] == [0]):
            return vague
        covariance = self.covariance[np.ix_(known, known)]
        limit = np.fmax(_VAGUE**2, _VAGUER**2 / linalg.inverse(covariance)[0, 0])
        for rows in row_slices(design.n_rows):
            x = np.array([np.ones(len(vague[rows])), *(design.numeric[j][rows] for j in known[1:])])
            rounding = 1e-14 * (np.sqrt(np.diag(covariance)) @ np.abs(x)) ** 2
            vague[rows] = np.einsum("jr,jr->r", covariance @ x, x) - rounding > limit
        return vague

    @property
    def curve_names(self) -> str:
        """The terms that draw curves."""
        columns = {column for curve in self.encoder.curves for column in curve}
        return listing(term.name for term in self.encoder.terms if term.columns[0] in columns)

    def _report_inestimable(self, astray: Mask, table: Table, unseen: str) -> None:
        if not astray.any():
            return
        fault = (
            f"the price in {faulty_rows(astray, table.index)} is arbitrary, since training never "
            f"had those levels or values together, and could not estimate {self._noted(ALIASED)}"
        )
        remedy = "merge levels, drop the term, or add a ridge"
        if unseen == "error":
            raise ValueError(f"{table.subject}{fault}; {remedy}")
        warnings.warn(f"{table.subject}{fault}; {remedy}", DataWarning, stacklevel=2)

    def _doubts(self, design: Design, table: Table) -> Iterator[str]:
        if self.link.is_unit_free and (unbounded := self.notes == UNBOUNDED).any():
            shift = design.dot(self.coef * unbounded) - (self._typical() if unbounded[0] else 0)
            if (certain := np.abs(shift) > _RUN_OFF).any():
                yield (
                    f"the price in {faulty_rows(certain, table.index)} takes it as certain that a "
                    "group with no claims in training, or with one outcome only, will stay so (see "
                    f"{self._noted(UNBOUNDED)}); merge such levels with others, or add a ridge"
                )
        if (vague := self.vague_rows(design)).any():
            yield (
                f"the price in {faulty_rows(vague, table.index)} may be out many times over, since "
                f"training had too few such rows to settle {self.curve_names}; {CURVE_REMEDY}"
            )

    def _noted(self, note: str) -> str:
        return listing(compress(self.encoder.labels, self.notes == note))

    def _typical(self) -> float:
        """Return the linear predictor of the training rows' mean, if a factor has kept it."""
        for factor in self.encoder.factors.values():
            return float(self.link(factor.experience.actual.sum() / factor.experience.weight.sum()))
        return 0.0
