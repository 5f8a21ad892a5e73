"""A fitted linear predictor: its prices, and which of them the training rows do not support."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from actml._design.design import NO_COLUMN, Design
from actml._design.encoder import Encoder
from actml._design.messages import Notice, check_choice, faulty_rows, listing
from actml._design.observations import Observations, read_observations
from actml._design.table import Table
from actml._design.variables import NO_BASE
from actml._parallel import map_blocks, one_blas_thread, row_slices
from actml._solver import kernels, linalg
from actml._solver.families import Family
from actml._solver.links import LINKS, Link
from actml._solver.shard import Encoded
from actml._types import Floats, Mask
from actml.estimators._linear.cells import CellSums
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
_VARIANCE_ROWS = 8192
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
    sums: dict[str, CellSums] | None = None  # of the training rows, by effect

    def evaluate(self, table: Table, quiet: bool = False) -> Floats:
        """Return each row's linear predictor. Unless quiet, warn of any not to be used."""
        return self._evaluate(table, quiet)[0]

    def grouping_effects(self, table: Table) -> Any:
        """Return what a mixed model's groupings add to each row's linear predictor."""
        return sum(g.effects_for(table, levels["effect"], new) for g, levels, new in self.groupings)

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

    def observed_mean(self, table: Table) -> Floats:
        """Return the mean of what `observe` reads, which in a two-part model is for a part-year."""
        rate = self.rate(table)
        if self.part_year is None:
            return rate
        eta, years = self.evaluate(table, quiet=True), self.part_year.durations(table)
        return self.part_year.link(LINKS[self.link.name]).over(years).mean(eta)

    def rate_interval(self, table: Table, spread: float) -> Floats:
        """Return the rates so many standard errors lower, the rates, and those as much higher."""
        check_choice("unseen", self.unseen, ("base", "error"))
        eta, design = self._evaluate(table, quiet=False)
        variance = self.variances(design) + self._unseen_variance(table, design)
        variance[self.astray(design)] = np.nan
        if (blank := np.isnan(variance)).any():
            Notice(
                f"{table.subject}there is no interval in ",
                faulty_rows(blank, table.index),
                ", whose price rests on an unseen level or on a coefficient without a standard "
                "error; merge such levels with others, or put the factor in shrunk()",
            ).warn(stacklevel=3)
        ends = eta + spread * np.sqrt(variance) * np.array([[-1], [0], [1]])
        if not self.link.is_unit_free and self.link.name != "identity":  # no mean lies beyond 0
            tiny = np.finfo(float).tiny
            ends = np.where(eta > 0, np.maximum(ends, tiny), np.minimum(ends, -tiny))
        with np.errstate(all="ignore"):
            rates = self.link.mean(ends)
        rates = np.where(np.abs(rates) > 1e150, np.inf * np.sign(ends), rates)
        return np.sort(rates, axis=0).clip(*self.family.mean_range)

    def variances(
        self, design: Design, intercept: bool = True, centre: Floats | None = None
    ) -> Floats:
        """Return the variance of each row's x' coef or, given shares, of its gap from their mean.

        What a rule has fixed or held counts as known, and what is aliased as 0. A row that rests on
        any other coefficient without an error gets NaN.
        """
        is_unknown = self.has_no_error & ~np.isin(self.notes, (ALIASED, "fixed", "held"))
        covariance = np.nan_to_num(self.covariance, posinf=0, neginf=0)
        mean = np.zeros(design.width)
        if centre is not None:
            columns, dense, rest = _entries(design, intercept)
            mean += centre[centre > 0] @ rest[centre > 0]
            mean[columns] += centre @ np.nan_to_num(dense)
        pull = covariance @ mean

        def of_block(rows: slice) -> Floats:
            columns, dense, rest = _entries(design.take(rows), intercept)
            beside = covariance[:, columns]
            found = np.sum((dense @ beside[columns] + 2 * (rest @ beside)) * dense, axis=1)
            found += kernels.quadratic_forms(rest.indptr, rest.indices, rest.data, covariance)
            found += mean @ pull - 2 * (dense @ pull[columns] + rest @ pull)
            if is_unknown.any():
                reach = np.abs(dense) @ is_unknown[columns] + abs(rest) @ is_unknown
                found[reach + np.abs(mean) @ is_unknown > 0] = np.nan
            return np.maximum(found, 0)

        with one_blas_thread:
            blocks = row_slices(design.n_rows, _VARIANCE_ROWS)
            return np.concatenate(list(map_blocks(of_block, blocks))) + design.level_effects()[1]

    @property
    def has_no_error(self) -> Mask:
        """Which coefficients have no standard error."""
        return ~np.isfinite(self.covariance.diagonal())

    def astray(self, design: Design, centre: Floats | None = None) -> Mask:
        """Tell which rows, or which rows' gaps from their mean, the training rows leave open."""
        if self.null_vector is None:
            return np.zeros(design.n_rows, dtype=bool)
        moves = np.nan_to_num(design.dot(self.null_vector))
        return np.abs(moves if centre is None else moves - centre @ moves) > ASTRAY

    def observe(self, table: Table, y: Any, sample_weight: Any) -> Observations:
        """Read some rows and their outcomes as the training rows were read."""
        exposure, offset = self.roles.get("exposure"), self.roles.get("offset")
        return read_observations(table, y, exposure, offset, sample_weight)

    def encode(self, rows: Observations, quiet: bool = False) -> Encoded:
        """Encode them likewise, for a test or a refit."""
        self.encoder.refuse_large_terms("a test", "compare the models on a holdout")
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

    def _evaluate(self, table: Table, quiet: bool) -> tuple[Floats, Design]:
        design = self.encoder.encode(table, "quiet" if quiet else self.unseen)
        if not quiet:
            self._check_estimable(design, table)
            for doubt in self._doubts(design, table):
                doubt.warn(stacklevel=3)
        offset = table.numbers(self.roles["offset"], "offset") if "offset" in self.roles else None
        eta = design.dot(self.coef, offset)
        eta += design.level_effects()[0]
        return eta + self.grouping_effects(table) if self.groupings else eta, design

    def _unseen_variance(self, table: Table, design: Design) -> Floats:
        """Return what unseen levels add: in a shrunk table its cells' variance, and else NaN.

        Where REML has settled, that variance is the cells' mean of coef^2 plus its own variance.
        """
        added, errors = np.zeros(design.n_rows), np.nan_to_num(self.covariance.diagonal())
        by_level = [term for term in self.encoder.terms if term.experience is not None]
        for term, found in zip(by_level, design.factors, strict=True):
            if len(found.columns) > (size := len(term.columns)) and not found.effects:
                squares = np.mean(self.coef[term.columns] ** 2 + errors[term.columns])
                # The cells lie about their own mean, and a new one does not.
                own = squares * (size + 1) / (size - 1) if size > 1 else np.nan
                added[found.codes == size] += own
        for factor in self.encoder.factors.values():
            if factor.base != NO_BASE:
                added[replace(factor, base=NO_BASE).read(table, "quiet") < 0] = np.nan
        return added

    def _check_estimable(self, design: Design, table: Table) -> None:
        if (astray := self.astray(design)).any():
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


def _entries(design: Design, intercept: bool) -> tuple[list[int], Floats, sparse.csr_array]:
    """Return the dense columns with their values, the intercept's first, and all the others."""
    n_rows, count = design.n_rows, len(design.factors)
    dense = np.column_stack([np.full(n_rows, float(intercept)), *design.numeric.values()])
    columns = np.empty((n_rows, count), np.int32)
    for j, factor in enumerate(design.factors):
        columns[:, j] = factor.columns[factor.codes]
    kept = columns != NO_COLUMN
    starts = np.r_[0, np.cumsum(kept.sum(axis=1))]
    rest = sparse.csr_array((np.ones(starts[-1]), columns[kept], starts), (n_rows, design.width))
    return [0, *design.numeric], dense, rest if design.sparse is None else rest + design.sparse
