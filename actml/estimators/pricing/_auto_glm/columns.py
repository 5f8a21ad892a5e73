"""Look over raw columns: which can be rated on, and how the search numbers their values."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from actml._design.columns import MISSING, as_floats, is_boolean, is_text, merge_labels
from actml._design.histogram import Histogram, bucket_of, histograms
from actml._design.messages import faulty_rows
from actml._design.observations import Observations
from actml._design.table import Table
from actml._parts import Parts
from actml._types import Floats, Integers

CONSTANT, DATE, IDENTIFIER, OUTCOME = "constant", "a date", "an identifier", "known after a claim"
UNWRITABLE = "has a backtick in its name"

_TIMES = {"date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period"}
_DAY = re.compile(r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})([ T]\d\d?:\d\d.*)?")
_WORDS = re.compile(r"[A-Z]{2,}|[A-Z]?[a-z]+")
_NAMES_A_KEY = re.compile(
    r"\b(id|key|no|nr|number|ref)\b|(policy|pol|contract|customer)(id|no|num)"
)
_LEAST_KEYS = 20
_LEAST_TELLING = 10  # rows with a claim, before a column can be seen to give it away


@dataclass(frozen=True, eq=False)
class RatingColumn:
    """A number, whose codes are its histogram's buckets, or a factor. A missing value is last."""

    name: str
    histogram: Histogram | None = None
    levels: Sequence[str] = ()
    is_ordered: bool = True
    has_missing: bool = False
    is_coded: bool = False  # a factor that the table holds as numbers

    @property
    def n_codes(self) -> int:
        """The number of buckets or levels, the missing one included."""
        if self.histogram is None:
            return len(self.levels)
        return len(self.histogram.low) + self.has_missing

    def read(self, table: Table) -> Integers:
        """Return each training row's code."""
        if self.histogram is None:
            codes = table.levels(self.name, "feature").codes_among(list(self.levels))
        else:
            codes = bucket_of(_numbers(table, self.name), self.histogram.low[1:])
            codes[codes < 0] = self.n_codes - 1
        return codes.astype(np.min_scalar_type(self.n_codes))


class _Glance(NamedTuple):
    """What one part of the rows shows of a column. A column of blanks has no kind."""

    kind: str | None  # "date", "factor" or "number"
    n_rows: int
    n_distinct: int = 0  # of a factor, or of whole numbers that have room to be all different
    chance_repeats: float = 0.0  # that such numbers would have, if they were spread evenly
    has_missing: bool = False
    labels: Sequence[str] = ()
    is_ordered: bool = False


def survey_columns(
    header: Table, rows: Parts[Observations], names: Sequence[str], categorical: Collection[str]
) -> tuple[list[RatingColumn], dict[str, str]]:
    """Return the columns that can be rated on, and for each of the others why not."""
    parts = rows.gather(lambda own: [_glance(own.table, x, x in categorical) for x in names])
    seen = {name: [part[j] for part in parts] for j, name in enumerate(names)}
    reasons = {name: x for name, own in seen.items() if (x := _reason_against(name, own))}
    seen = {name: own for name, own in seen.items() if name not in reasons}
    numbers = [name for name, own in seen.items() if _kind(name, own) == "number"]
    weighted = rows.map(lambda own: ([_numbers(own.table, x) for x in numbers], own.weight))
    spread = dict(zip(numbers, histograms(weighted.keep()) if numbers else [], strict=True))

    def column(name: str, own: list[_Glance]) -> RatingColumn:
        has_missing = any(x.has_missing for x in own)
        if name in spread:
            return RatingColumn(name, spread[name], has_missing=has_missing)
        is_ordered = any(x.is_ordered for x in own)
        labels = merge_labels(name, [[*x.labels] for x in own if x.kind], is_ordered)
        levels = [*(x for x in labels if x != MISSING), *[MISSING] * has_missing]
        is_coded = not is_ordered and header.column(name, "feature").dtype.kind in "fiu"
        return RatingColumn(name, None, levels, is_ordered, has_missing, is_coded)

    columns = [column(name, own) for name, own in seen.items()]
    reasons |= {x.name: CONSTANT for x in columns if x.n_codes < 2}
    return [x for x in columns if x.name not in reasons], reasons


def count_claims(codes: Integers, n_codes: int, rows_with_claims: Integers) -> Floats:
    """Return, by code, the numbers of rows without a claim and with one."""
    claims = np.bincount(codes[rows_with_claims], minlength=n_codes)
    return np.array([np.bincount(codes, minlength=n_codes) - claims, claims], float)


def gives_claims_away(counts: Floats) -> bool:
    """Tell whether a column has one value until there is a claim, as a count or a cause does.

    Either no claim comes with that value, or a claim comes with every other. A flag for a cover
    that few buy has no claims without it, but most who have it do not claim.
    """
    at_usual = counts[:, counts[0].argmax()]
    clean, claims = counts.sum(axis=1) - at_usual
    if (
        claims < _LEAST_TELLING
        or at_usual[0] < 0.95 * counts[0].sum()
        or at_usual[1] >= at_usual[0]
    ):
        return False
    return bool(clean <= 0.02 * claims or (at_usual[1] <= 0.01 * claims and clean <= claims))


def _glance(table: Table, name: str, is_declared: bool) -> _Glance:
    column = table.column(name, "feature")
    values = getattr(column.dtype, "categories", column)
    glance = partial(_Glance, n_rows=table.n_rows)
    if not is_declared and infer_dtype(values, skipna=True) in _TIMES:
        return glance("date")
    if column.dtype == object and column.isna().all():
        return glance(None, has_missing=True)
    if is_declared or is_text(column) or is_boolean(column):
        found = table.levels(name, "feature")
        counts = dict(
            zip(found.labels, np.bincount(found.codes, minlength=len(found.labels)), strict=True)
        )
        labels = [x for x, count in counts.items() if x != MISSING and (count or found.is_ordered)]
        if not is_declared and labels and all(map(_DAY.fullmatch, labels[:100])):
            return glance("date")
        n_distinct = int(np.count_nonzero([counts[x] for x in labels]))
        is_key = _is_key(n_distinct, table.n_rows) and not found.is_ordered
        labels = [] if is_key and len(labels) > 1_000_000 else labels  # those are no sums
        return glance(
            "factor",
            n_distinct=n_distinct,
            has_missing=bool(counts.get(MISSING)),
            labels=labels,
            is_ordered=found.is_ordered,
        )
    x = _numbers(table, name)
    if np.isinf(x).any():
        rows = faulty_rows(np.isinf(x), table.index)
        raise ValueError(
            f"feature column {name!r} is infinite in {rows}; correct them, or make them missing"
        )
    known = x[~np.isnan(x)] if (has_missing := bool(np.isnan(x).any())) else x
    room = np.ptp(known) + 1 if len(known) else 0
    if room < len(x) / 20 or not len(known) or (known != known.round()).any():
        return glance("number" if len(known) else None, has_missing=has_missing)
    repeats = len(known) + room * np.expm1(-len(known) / room)
    return glance(
        "number",
        n_distinct=len(pd.unique(known)) + len(x) - len(known),
        chance_repeats=repeats,
        has_missing=has_missing,
    )


def _reason_against(name: str, parts: list[_Glance]) -> str | None:
    if "`" in name:
        return UNWRITABLE
    if (kind := _kind(name, parts)) in (None, "date"):
        return DATE if kind else CONSTANT
    n_rows, n_distinct, chance = np.sum([own[1:4] for own in parts], axis=0)
    if kind == "factor":
        n_distinct = len({x for own in parts for x in own.labels}) or n_distinct
        if _is_key(n_distinct, n_rows) and not parts[0].is_ordered:
            return IDENTIFIER
    # Amounts repeat by chance, and serial numbers never do. A key that has several rows, as a
    # policy's has over the years, shows only by its name.
    is_serial = kind == "number" and chance > 10 and n_rows - n_distinct < chance / 20
    is_named = _NAMES_A_KEY.search(" ".join(_WORDS.findall(name)).lower())
    is_fine = n_distinct > max(5 * _LEAST_KEYS, n_rows / 10)
    return (
        IDENTIFIER
        if (is_serial and n_distinct > 5 * _LEAST_KEYS) or (is_named and is_fine)
        else None
    )


def _is_key(n_distinct: float, n_rows: float) -> bool:
    return n_distinct > max(_LEAST_KEYS, n_rows / 2)


def _kind(name: str, parts: list[_Glance]) -> str | None:
    if len(kinds := {own.kind for own in parts} - {None}) > 1:
        raise ValueError(
            f"{name!r} holds one kind of value in some partitions and another in others; convert "
            "it, or list it in categorical"
        )
    return next(iter(kinds), None)


def _numbers(table: Table, name: str) -> Floats:
    return as_floats(table.column(name, "feature"), f"feature column {name!r}")
