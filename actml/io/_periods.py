"""Match each claim's date to one of its policy's periods."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from actml._design.dates import read_dates
from actml._design.messages import Notice, faulty_rows
from actml._design.table import Table
from actml._types import Column, Integers, Mask

NO_POLICY, ON_END = "no policy has the key", "on a period's end date"


class Match(NamedTuple):
    """Which policy each claim belongs to."""

    owner: Integers  # by claim: the first policy that fits, or -1
    unclear: Mask  # by claim: several fit
    repeated: Mask  # by policy: a claim could fit another too
    reasons: Any  # by claim: why none fits, if none does


def match_periods(
    book: Table,
    listed: Table,
    keys: tuple[Integers, Integers],
    date: Column,
    period: Sequence[Column],
    includes_end: bool,
) -> Match:
    """Match on the keys' codes, which are -1 if missing, and on start <= date < end."""
    start, end, when = _read_times(book, listed, date, period, includes_end)
    own, claimed = keys
    periods = pd.DataFrame({"key": own, "start": start, "end": end})[own >= 0]
    claims = pd.DataFrame({"key": claimed, "when": when})
    pairs = claims.reset_index(names="claim").merge(periods.reset_index(names="row"), on="key")
    has_begun, has_ended = pairs["start"] <= pairs["when"], pairs["end"] <= pairs["when"]
    fitting = pairs[has_begun & ~has_ended].groupby("claim")["row"]

    def in_any(holds: pd.Series) -> Mask:
        return np.bincount(pairs["claim"][holds], minlength=len(when)) > 0

    on_end = has_ended & (pairs["when"] - pairs["end"] < pd.Timedelta(days=1))
    on_end &= pairs["when"].dt.day == pairs["end"].dt.day
    causes = {
        NO_POLICY: ~np.isin(claimed, periods["key"]),
        "no date": np.isnat(when),
        ON_END: in_any(on_end) & (not includes_end),
        "before the first period": ~in_any(has_begun),
        "after the last period": ~in_any(~has_ended),
    }
    return Match(
        owner=fitting.min().reindex(claims.index, fill_value=-1).to_numpy(int),
        unclear=fitting.size().reindex(claims.index, fill_value=0).to_numpy() > 1,
        repeated=np.isin(np.arange(book.n_rows), _overlapping(periods)),
        reasons=np.select(list(causes.values()), list(causes), "between two periods"),
    )


def _overlapping(periods: pd.DataFrame) -> pd.Index:
    periods = periods[periods["start"] < periods["end"]].sort_values(["key", "start"])
    by_key = periods.assign(reach=periods.groupby("key")["end"].cummax()).groupby("key")
    is_late = periods["start"] < by_key["reach"].shift()
    return periods.index[is_late | (periods["end"] > by_key["start"].shift(-1))]


def _read_times(
    book: Table, listed: Table, date: Column, period: Sequence[Column], includes_end: bool
) -> list[Any]:
    """Return the starts, the first instants past the ends, and the claims' times, on one clock."""
    if isinstance(period, str) or not isinstance(period, Sequence) or len(period) != 2:
        raise ValueError("period must name two columns of the policies, as in ('start', 'end')")
    given = (book, period[0], "start"), (book, period[1], "end"), (listed, date, "date")
    what = [f"{role} column {name!r}" for _, name, role in given]
    start, end, when = times = [
        read_dates(table.column(name, role), text)
        for (table, name, role), text in zip(given, what, strict=True)
    ]
    for column, text in zip((start, end), what, strict=False):
        if (blank := column.isna().to_numpy()).any():
            raise ValueError(
                f"{text} is missing in {faulty_rows(blank, book.index)}; fill them, with a far "
                "date where cover is open"
            )
    zoned = {w: x.dt.tz is not None for w, x in zip(what, times, strict=True) if x.notna().any()}
    if len(set(zoned.values())) > 1:
        raise ValueError(
            f"{max(zoned, key=zoned.__getitem__)} has a time zone and "
            f"{min(zoned, key=zoned.__getitem__)} has none, so a claim near midnight could be of "
            "either day; write all three in local time with no zone, or give each its zone"
        )
    if includes_end:
        if (timed := _has_time(end)).any():
            raise ValueError(
                f"{what[1]} has a time of day in {faulty_rows(timed, book.index)}, so cover stops "
                "at that instant; give plain dates, or do not include the end"
            )
        end = end + pd.DateOffset(days=1)
    clock = [x if x.dt.tz is None else x.dt.tz_convert(start.dt.tz) for x in (start, end, when)]
    if (backwards := (clock[1] < clock[0]).to_numpy()).any():
        raise ValueError(
            f"{what[1]} is before the start in {faulty_rows(backwards, book.index)}; correct them"
        )
    if not _has_time(when).any():
        changes = pd.concat([x[_has_time(x)].dt.normalize() for x in clock[:2]])
        if len(changes) and (unsure := when.isin(changes).to_numpy()).any():
            Notice(
                f"{what[2]} has no times of day, so 00:00 is taken for ",
                faulty_rows(unsure, listed.index),
                " on days in the course of which some period starts or ends; give the times",
            ).warn(stacklevel=4)
    return [(x if x.dt.tz is None else x.dt.tz_convert(None)).to_numpy("M8[us]") for x in clock]


def _has_time(times: pd.Series) -> Mask:
    return (times.notna() & (times != times.dt.normalize())).to_numpy()
