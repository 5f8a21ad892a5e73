"""Look over raw columns: which can be rated on, and how the search numbers their values."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from pandas.api.types import infer_dtype
from scipy.stats import hypergeom

from actml._design.columns import MISSING, is_boolean, is_text, merge_labels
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
_KEY = r"(id|key|no|nr|num|number|ref|hash|uuid|guid)"
_HOLDER = r"(policy|pol|contract|customer|client|account|policy ?holder|quote)"
_NAMES_A_KEY = re.compile(rf"\b{_KEY}$|\b(id|uuid|guid)\b|{_HOLDER} ?{_KEY}|{_KEY} {_HOLDER}")
_NAMES_A_HOLDER = re.compile(rf"({_KEY} ?)?{_HOLDER}( ?{_KEY})?|id|uuid|guid")
_NAMES_A_PLACE = re.compile(r"\b(post(al)? ?code|zip( ?code)?|plz|code postal)$")
_NAMES_CLAIMS = re.compile(r"claim|\b(clm|loss(es)?|incurred|freq(uency)?|severity)\b")
_NAMES_THE_PAST = re.compile(
    r"prior|prev|past|last|hist|\blag|\bno ?claim|free|since|bonus|expected|limit|cover|\d"
    r"|pay|bill"
)
_LEAST_KEYS = 20
_LEAST_REPEATED_KEYS = 500  # fewer could be the classes of a panel
_LEAST_TELLING = 10  # rows with a claim, before a number can be seen to follow the loss
_CHANCE = 1e-5  # that a column which is unrelated to the claims is taken for an outcome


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
            codes = bucket_of(table.floats(self.name, "feature"), self.histogram.low[1:])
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
    is_even: bool = False  # its many values have about as many rows each, as a panel's keys do
    is_hashed: bool = False  # its whole numbers are spread evenly over a vast range
    n_missing: int = 0  # of such numbers


def survey_columns(
    header: Table,
    rows: Parts[Observations],
    names: Sequence[str],
    categorical: Collection[str],
    target: str | None,
) -> tuple[list[RatingColumn], dict[str, str]]:
    """Return the columns that can be rated on, and for each of the others why not."""
    codes = {*categorical, *(name for name in names if _NAMES_A_PLACE.search(_words(name)))}
    parts = rows.gather(lambda own: [_glance(own.table, x, x in codes) for x in names])
    seen = {name: [part[j] for part in parts] for j, name in enumerate(names)}
    reasons = {x: why for x, own in seen.items() if (why := _reason_against(x, own, x in codes))}
    reasons |= {name: OUTCOME for name in names if name == target}
    seen = {name: own for name, own in seen.items() if name not in reasons}
    numbers = [name for name, own in seen.items() if _kind(name, own) == "number"]
    weighted = rows.map(lambda own: ([own.table.floats(x, "feature") for x in numbers], own.weight))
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
    columns = [x for x in columns if x.name not in reasons]
    reasons |= dict.fromkeys(_outcomes_among(columns, rows), OUTCOME)
    return [x for x in columns if x.name not in reasons], reasons


def sounds_like_claims(name: str) -> bool:
    """Tell whether a name speaks of claims, and not of earlier ones. Alone it proves nothing."""
    words = _words(name)
    return bool(_NAMES_CLAIMS.search(words)) and not _NAMES_THE_PAST.search(f"{words} {name}")


def _outcomes_among(columns: Sequence[RatingColumn], rows: Parts[Observations]) -> list[str]:
    """Name the columns that tell which rows have a claim, or how much it cost."""
    if not columns:
        return []
    sums = rows.sum(lambda own: tuple(_claim_sums(column, own) for column in columns))
    found = []
    for column, (counts, moments) in zip(columns, sums, strict=True):
        is_named = sounds_like_claims(column.name)
        if _waits_for_a_claim(counts, is_named) or (
            column.histogram is not None and _follows_the_loss(counts, moments, is_named)
        ):
            found.append(column.name)
    return found


def _claim_sums(column: RatingColumn, rows: Observations) -> tuple[Floats, Floats]:
    """Return by code the rows without a claim and with one, and a number's moments on the latter.

    The moments are the cross-products of 1, x, log x, the loss, its log, the log of its rate, and
    whether x is the loss.
    """
    codes, n_codes = column.read(rows.table), column.n_codes
    claims = np.bincount(codes[rows.y != 0], minlength=n_codes)
    counts = np.array([np.bincount(codes, minlength=n_codes) - claims, claims], float)
    if column.histogram is None:
        return counts, np.zeros((7, 7))
    x = rows.table.floats(column.name, "feature")
    both = np.flatnonzero((x > 0) & (rows.y > 0))
    x, rate = x[both], rows.y[both]
    loss = rate if rows.exposure is None else rate * rows.exposure[both]
    is_same, x = np.isclose(x, loss, rtol=1e-9, atol=0), x / (column.histogram.high[-1] or 1)
    values = np.array([np.ones(len(x)), x, np.log(x), loss, np.log(loss), np.log(rate), is_same])
    with np.errstate(over="ignore"):
        return counts, values @ values.T


def _waits_for_a_claim(counts: Floats, is_named: bool) -> bool:
    """Tell whether a column has one value until there is a claim, as a count or a cause does.

    Either no claim comes with that value, or a claim comes with every other. A flag for a cover
    that few buy has no claims without it, but most who have it do not claim. The same is so of a
    count of claims that mostly cost nothing, which therefore shows only by its name.
    """
    at_usual, whole = counts[:, counts[0].argmax()], counts.sum(axis=1)
    clean, claims = whole - at_usual
    if not (claims and at_usual[0]):
        return False
    if hypergeom.logsf(claims - 1, whole.sum(), whole[1], clean + claims) > np.log(_CHANCE):
        return False
    has_every_claim = at_usual[1] <= 0.01 * claims
    if at_usual[0] < 0.95 * whole[0]:
        return bool(is_named and has_every_claim)
    # Where most rows have a claim, it means little that all of some group do.
    all_claim = clean <= 0.02 * claims and (is_named or at_usual[1] < at_usual[0])
    return bool(all_claim or (has_every_claim and (is_named or clean <= claims)))


def _follows_the_loss(counts: Floats, moments: Floats, is_named: bool) -> bool:
    """Tell whether a number is too near the loss to have been known beforehand.

    Either one cut parts the rows with a claim from the rest, or it explains nearly all the spread
    of the claims' amounts. Where every row has a loss, a risk's size can explain much of that, so
    only a near copy is taken for one.
    """
    clean, claims = whole = counts.sum(axis=1)
    if min(whole) >= _LEAST_TELLING:
        below = counts.cumsum(axis=1)[:, :-1]
        spread = below.sum(axis=0) * (whole.sum() - below.sum(axis=0)) * clean * claims
        gap = (below[0] * claims - below[1] * clean) ** 2
        parted = np.max(gap / np.maximum(spread, 1), initial=0)  # Pearson's phi, squared
        # A sum insured can be the very amount that is paid, but does not tell who claims.
        if not 0.1 < parted < 0.75:
            return bool(parted >= 0.75)
    if (n := moments[0, 0]) < max(_LEAST_TELLING, claims / 2):
        return False
    with np.errstate(all="ignore"):
        centred = moments - np.outer(moments[0], moments[0]) / n
        squares = np.where(np.diag(centred) > 1e-9 * np.diag(moments), np.diag(centred), np.inf)
        explained = np.nan_to_num(centred**2 / np.outer(squares, squares))
    if not centred[4, 4] >= _LEAST_TELLING:  # the losses hardly differ, as small counts do not
        return False
    if moments[0, 6] > claims / 2:  # as a capped amount or an average claim is
        return True
    # One large claim on the largest risk can make the amounts agree, but not their logs.
    on_logs = explained[1:3, 4:6].max()
    best = max(on_logs, min(explained[1, 3], 2 * on_logs))
    if is_named and n * best > -np.log(_CHANCE):
        return bool(best > 0.5)
    return bool(best > (0.9 if clean > claims else 0.98))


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
            is_even=_are_even(np.array([n for x, n in counts.items() if n and x != MISSING])),
        )
    x = table.floats(name, "feature")
    if np.isinf(x).any():
        rows = faulty_rows(np.isinf(x), table.index)
        raise ValueError(
            f"feature column {name!r} is infinite in {rows}; correct them, or make them missing"
        )
    known = x[~np.isnan(x)] if (has_missing := bool(np.isnan(x).any())) else x
    room = np.ptp(known) + 1 if len(known) else 0
    may_be_key = room >= len(x) / 20 and (known == known.round()).all()
    if not len(known) or not (may_be_key or _NAMES_A_HOLDER.fullmatch(_words(name))):
        return glance("number" if len(known) else None, has_missing=has_missing)
    distinct, repeats = np.unique(known, return_counts=True)
    # Kolmogorov's distance from an even spread, which amounts of money never have.
    distance = np.abs((distinct - distinct[0]) / room - np.linspace(0, 1, len(distinct))).max()
    return glance(
        "number",
        n_distinct=len(distinct),
        chance_repeats=len(known) + room * np.expm1(-len(known) / room),
        has_missing=has_missing,
        is_even=len(distinct) > room / 2 and _are_even(repeats),
        is_hashed=bool(room > 5e6 and distance < 2.5 / np.sqrt(len(distinct))),
        n_missing=len(x) - len(known),
    )


def _are_even(counts: Integers) -> bool:
    """Tell whether many values' counts of rows vary less than a sample's would."""
    return len(counts) > _LEAST_REPEATED_KEYS and bool(counts.var() < (counts.mean() - 1) / 2)


def _reason_against(name: str, parts: list[_Glance], is_code: bool) -> str | None:
    if "`" in name:
        return UNWRITABLE
    if (kind := _kind(name, parts)) in (None, "date"):
        return DATE if kind else CONSTANT
    n_rows, n_distinct, chance = np.sum([own[1:4] for own in parts], axis=0)
    if kind == "factor":
        n_distinct = len({x for own in parts for x in own.labels}) or n_distinct
        if parts[0].is_ordered or is_code:  # a small book has few rows for each postcode
            is_unique = n_distinct > max(_LEAST_KEYS, 0.9 * n_rows) and not parts[0].is_ordered
            return IDENTIFIER if is_unique else None
        if _is_key(n_distinct, n_rows):
            return IDENTIFIER
    # Amounts repeat by chance, and serial numbers never do. A key that has several rows, as a
    # policy's has over the years, shows by their even number or by its name.
    n_repeats = n_rows - n_distinct - sum(own.n_missing for own in parts)
    is_serial = kind == "number" and chance > 10 and n_repeats < chance / 20
    is_many, words = n_distinct > 5 * _LEAST_KEYS, _words(name)
    is_fine = is_many and n_distinct > n_rows / 20
    signs = (
        is_serial and is_many,
        is_fine and all(own.is_even or own.is_hashed for own in parts),
        is_fine and n_distinct > n_rows / 10 and _NAMES_A_KEY.search(words),
        n_distinct > _LEAST_KEYS and _NAMES_A_HOLDER.fullmatch(words),
    )
    return IDENTIFIER if any(signs) else None


def _words(name: str) -> str:
    return " ".join(_WORDS.findall(name)).lower()


def _is_key(n_distinct: float, n_rows: float) -> bool:
    return n_distinct > max(_LEAST_KEYS, n_rows / 2)


def _kind(name: str, parts: list[_Glance]) -> str | None:
    if len(kinds := {own.kind for own in parts} - {None}) > 1:
        raise ValueError(
            f"{name!r} holds one kind of value in some partitions and another in others; convert "
            "it, or list it in categorical"
        )
    return next(iter(kinds), None)
