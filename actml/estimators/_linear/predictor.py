"""A fitted linear predictor: its prices, and which of them the training rows do not support."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from actml._design.design import Design
from actml._design.encoder import Encoder
from actml._design.messages import Notice, check_choice, faulty_rows, listing
from actml._design.observations import Observations, read_observations
from actml._design.table import Table
from actml._solver import linalg
from actml._solver.families import Family
from actml._solver.links import Link
from actml._solver.shard import Encoded
from actml._types import Floats, Mask
from actml.estimators._linear.part_year import PartYear
from actml.estimators._linear.rules import warn_of_broken_order
from actml.estimators._linear.training import for_solver
from actml.estimators._wald import ALIASED, UNBOUNDED

# A level without claims can underflow to a rate of exactly 0, which no deviance can score.
_LEAST_RATE = 1e-250
ASTRAY = 1e-3  # of an aliased column's range, by which a row may break the aliasing
_RUN_OFF = 7.0  # on the link scale: a factor of a thousand
# A curve says too little of a price that it moves fivefold, with a standard error of over 1.
_FAR, _VAGUE = np.log(5), 1.0
CURVE_REMEDY = "cap the column where the rows thin out, use fewer knots, or add a ridge"


@dataclass(frozen=True)
class LinearPredictor:
    """All that it takes to price a row."""

    encoder: Encoder
    roles: dict[str, str]  # the exposure, offset and cluster columns
    family: Family
    link: Link
    coef: Floats  # the intercept first
    covariance: Floats
    notes: Any  # why each coefficient is no plain estimate, if it is not
    null_vector: Floats | None  # X times this was 0 in training; None if nothing was aliased
    unseen: str = "base"
    rules: Any = None
    part_year: PartYear | None = None
    # In a mixed model: each grouping, its levels' table, and the effect of a new level.
    groupings: Sequence[tuple[Any, pd.DataFrame, float]] = ()

    def evaluate(self, table: Table, quiet: bool = False) -> Floats:
        """Return each row's linear predictor. Unless quiet, warn of any not to be used."""
        design = self.encoder.encode(table, "quiet" if quiet else self.unseen)
        if not quiet:
            self._check_estimable(design, table)
            for doubt in self._doubts(design, table):
                doubt.warn(stacklevel=2)
        offset = table.numbers(self.roles["offset"], "offset") if "offset" in self.roles else None
        eta = design.dot(self.coef, offset)
        for grouping, levels, new in self.groupings:
            eta += grouping.effects_for(table, levels["effect"], new)
        return eta

    def rate(self, table: Table) -> Floats:
        """Return each row's mean for one unit of exposure."""
        check_choice("unseen", self.unseen, ("base", "error"))
        with np.errstate(all="ignore"):
            rate = self.link.mean(self.evaluate(table))
        if self.unseen == "base":
            warn_of_broken_order(self.encoder, self.rules, table)
        if (lost := ~np.isfinite(rate)).any():
            raise ValueError(
                f"the prediction is not finite in {faulty_rows(lost, table.index)}; look there "
                "for features far outside their range in training"
            )
        low, high = self.family.mean_range
        if (outside := (rate < low) | (rate > high)).any():
            Notice(
                f"the {self.link.name} link gives a mean that is impossible for the family in ",
                faulty_rows(outside, table.index),
                f"; link={self.family.links[0]!r} never does",
            ).warn(stacklevel=3)
        return np.maximum(rate, _LEAST_RATE) if self.link.name == "log" else rate

    def observe(self, table: Table, y: Any, sample_weight: Any) -> Observations:
        """Read some rows and their outcomes as the training rows were read."""
        exposure, offset = self.roles.get("exposure"), self.roles.get("offset")
        return read_observations(table, y, exposure, offset, sample_weight)

    def encode(self, rows: Observations, quiet: bool = False) -> Encoded:
        """Encode them likewise."""
        design = self.encoder.encode(rows.table, "quiet" if quiet else self.unseen)
        return for_solver(design, rows, self.family, self.link, self.part_year)

    def vague_rows(self, design: Design) -> Mask:
        """Tell which rows lie where a curve is all but unknown, as at the thin end of a spline.

        With C the covariance and c the curves' columns, not knowing the curves adds
        d' inverse(C[c, c]) d to the variance of a row's linear predictor, where d = C[c] x. They
        move it by d' inverse(C[c, c]) coef[c] from where it would be best known.
        """
        curves, variances = self.encoder.curves, np.diag(self.covariance)
        columns = [j for curve in curves for j in curve if 0 < variances[j] < np.inf]
        known = np.nan_to_num(self.covariance[columns], posinf=0)
        cholesky = linalg.factorise(known[:, columns], nudge=True) if columns else None
        if cholesky is None or not self.link.is_unit_free:
            return np.zeros(design.n_rows, dtype=bool)
        vague = np.abs(design.dot(cholesky.solve(self.coef[columns]) @ known)) > _FAR
        if vague.any():
            far = design.take(np.flatnonzero(vague))
            variance = sum(far.dot(direction) ** 2 for direction in cholesky.whitener() @ known)
            vague[vague] = variance > _VAGUE**2
        return vague

    @property
    def curve_names(self) -> str:
        """The terms that draw curves."""
        columns = {column for curve in self.encoder.curves for column in curve}
        return listing(t.name for t in self.encoder.terms if not columns.isdisjoint(t.columns))

    def noted(self, note: str) -> str:
        """List the coefficients that have a note."""
        return listing(compress(self.encoder.labels, self.notes == note))

    def _check_estimable(self, design: Design, table: Table) -> None:
        if self.null_vector is None:
            return
        if (astray := np.abs(design.dot(self.null_vector)) > ASTRAY).any():
            notice = Notice(
                f"{table.subject}the price in ",
                faulty_rows(astray, table.index),
                " is arbitrary, since training never had those levels or values together, and "
                f"could not estimate {self.noted(ALIASED)}; merge levels, drop the term, or add a "
                "ridge",
            )
            if self.unseen == "error":
                raise ValueError(notice)
            notice.warn(stacklevel=3)

    def _doubts(self, design: Design, table: Table) -> Iterator[Notice]:
        if self.link.is_unit_free and (unbounded := self.notes == UNBOUNDED).any():
            # If the intercept has run off, another column brings the sound rows back.
            is_moved = np.abs(design.dot(np.r_[0, (self.coef * unbounded)[1:]])) > _RUN_OFF
            if (certain := is_moved != unbounded[0]).any():
                yield Notice(
                    f"{table.subject}the price in ",
                    faulty_rows(certain, table.index),
                    " takes it as certain that a group with no claims in training, or with one "
                    f"outcome only, will stay so (see {self.noted(UNBOUNDED)}); merge such levels "
                    "with others, or add a ridge",
                )
        if (vague := self.vague_rows(design)).any():
            yield Notice(
                f"{table.subject}the price in ",
                faulty_rows(vague, table.index),
                " may be out many times over, since training had too few such rows to settle "
                f"{self.curve_names}; {CURVE_REMEDY}",
            )
