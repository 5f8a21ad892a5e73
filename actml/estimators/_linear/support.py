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
from actml._solver import linalg
from actml._solver.links import Link
from actml._types import Floats, Mask
from actml.estimators._wald import ALIASED, UNBOUNDED
from actml.exceptions import DataWarning

_ASTRAY = 1e-3  # of an aliased column's range, by which a row may break the aliasing
_RUN_OFF = 7.0  # on the link scale: a factor of a thousand
# A curve says too little of a price that it moves fivefold, with a standard error of over 1.
_FAR, _VAGUE = np.log(5), 1.0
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

        With C the covariance and c the curves' columns, not knowing the curves adds
        d' inverse(C[c, c]) d to the variance of a row's linear predictor, where d = C[c] x. They
        move it by d' inverse(C[c, c]) coef[c] from where it would be best known.
        """
        known = (
            np.nan_to_num(self.covariance, posinf=0) if self.encoder.curves else np.empty((0, 0))
        )
        columns = [j for curve in self.encoder.curves for j in curve if known[j, j] > 0]
        cholesky = (
            linalg.factorise(known[np.ix_(columns, columns)], nudge=True) if columns else None
        )
        if cholesky is None or not self.link.is_unit_free:
            return np.zeros(design.n_rows, dtype=bool)
        vague = np.abs(design.dot(cholesky.solve(self.coef[columns]) @ known[columns])) > _FAR
        if vague.any():
            far, directions = (
                design.take(np.flatnonzero(vague)),
                cholesky.whitener() @ known[columns],
            )
            vague[vague] = sum(far.dot(each) ** 2 for each in directions) > _VAGUE**2
        return vague

    @property
    def curve_names(self) -> str:
        """The terms that draw curves."""
        columns = {column for curve in self.encoder.curves for column in curve}
        return listing(t.name for t in self.encoder.terms if not columns.isdisjoint(t.columns))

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
            # If the intercept has run off, another column brings the sound rows back.
            is_moved = np.abs(design.dot(np.r_[0, (self.coef * unbounded)[1:]])) > _RUN_OFF
            if (certain := is_moved != unbounded[0]).any():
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
