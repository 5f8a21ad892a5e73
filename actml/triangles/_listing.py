"""Add a listing of claims' transactions up into a triangle."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import as_floats, level_label, read_numbers
from actml._design.dates import read_dates
from actml._design.messages import Notice, check_choice, count_of, faulty_rows, listing
from actml._design.table import Table
from actml._types import Column, Floats, Integers
from actml.triangles._spacing import LONGEST_GAP

_MONTHS = {"year": 12, "half": 6, "quarter": 3, "month": 1}
_HOLIDAYS, _RECENT_DATES = 7, 50

Columns = Column | Sequence[Column] | None


def from_claims(
    claims: Any,
    *,
    origin: Column,
    date: Column,
    amounts: Columns = None,
    balances: Columns = None,
    claim: Column | None = None,
    segments: Columns = None,
    grain: str = "year",
    age_grain: str | None = None,
    valuation: Any = None,
) -> pd.DataFrame:
    """Return a cumulative triangle, from one row for each payment or other change to a claim.

    A cell holds the claims of one origin period as they stood at the end of its age: the sum of
    their amounts so far, and the sum of each claim's latest balance. Every origin and age up to
    the valuation has a row, even if nothing happened in it.

    Parameters
    ----------
    claims : table
        The listing, in any order.
    origin : column
        The date that places a claim in an origin period: of its accident, report or policy.
    date : column
        The date of the row's payment or snapshot. Both are dates, text with the year first, or
        years.
    amounts : column or list of columns, optional
        Movements, which are added up: payments, recoveries, or changes in a reserve.
    balances : column or list of columns, optional
        Where the claim stood after the row, such as its case reserve or its reported loss. A
        balance holds until the claim's next one. It needs `claim`.
    claim : column, optional
        What identifies a claim. It adds the column `claims`: how many have had a row so far.
    segments : column or list of columns, optional
        Makes one triangle for each of their combinations, all with the same cells.
    grain : {"year", "half", "quarter", "month"}, default="year"
        The length of an origin period.
    age_grain : str, optional
        The time between valuations: `grain`, or a shorter one.
    valuation : date, optional
        The last day of a month. Ages count back from it, so 30 September gives years the ages 9,
        21 and 33. The default is the end of the listing's last period; a listing that stops well
        short of that is refused.

    Returns
    -------
    DataFrame
        The segments, `origin`, `age` in months, and each amount and balance under its own name.

    Examples
    --------
    >>> rows = {
    ...     "id": ["a", "a", "b"],
    ...     "accident": ["2023-05-02", "2023-05-02", "2024-02-11"],
    ...     "on": ["2023-06-30", "2024-03-15", "2024-12-30"],
    ...     "paid": [10, 70, 0],
    ...     "case": [50, 0, 40],
    ... }
    >>> from_claims(rows, origin="accident", date="on", amounts="paid", balances="case", claim="id")
       origin  age  paid  case  claims
    0    2023   12  10.0  50.0     1.0
    1    2023   24  80.0   0.0     1.0
    2    2024   12   0.0  40.0     1.0
    """
    table = Table(claims)
    moved, standing, keys = (
        _names(table, columns, role)
        for columns, role in ((amounts, "amounts"), (balances, "balances"), (segments, "segments"))
    )
    _check_columns(moved, standing, keys, claim)
    length, step = _read_grains(grain, age_grain)
    began = _read_days(table, origin, "origin", length)
    when = _read_days(table, date, "date", step)
    if (early := (when < began).to_numpy()).any():
        raise ValueError(
            f"date column {date!r} is before origin column {origin!r} in "
            f"{faulty_rows(early, table.index)}; correct or drop them, and check that neither "
            "column has its days and months swapped"
        )
    end = _find_valuation(when, step) if valuation is None else _read_valuation(valuation)
    if (late := (when.dt.normalize() > end).to_numpy()).all():
        raise ValueError(f"every row is dated after the valuation, {end.date()}; give a later one")
    if late.any():
        rows = faulty_rows(late, table.index)
        _warn(f"left out as dated after the valuation, {end.date()}: ", rows)
        table, began, when = table.take(np.flatnonzero(~late)), began[~late], when[~late]
    _check_span(began, when, end, grain)

    # Months since the year 0. An origin's valuations are those a whole number of steps from `last`.
    period, last = _month(began) // length, 12 * end.year + end.month - 1
    starts = length * np.arange(period.min(), last // length + 1)
    n_ages = (last - starts) // step + 1
    row = period - period.min()
    column = n_ages[row] - 1 - (last - _month(when)) // step
    segment, labels = _read_segments(table, keys)

    changes = _read_amounts(table, moved, standing)
    if claim is not None:
        owner = _read_owners(table, claim, segment, period)
        for name in standing:
            changes[name] = _changes(table, name, owner, when)
        order = np.argsort(when.to_numpy(), kind="stable")
        changes["claims"] = np.zeros(table.n_rows)
        changes["claims"][order[np.unique(owner[order], return_index=True)[1]]] = 1

    shape = len(labels), len(starts), n_ages[0]
    place = np.ravel_multi_index((segment, row, column), shape)
    s, i, k = np.nonzero(np.broadcast_to(np.arange(shape[2]) < n_ages[:, None], shape))
    cells = labels.iloc[s].reset_index(drop=True)
    cells["origin"] = np.array([_label(start, grain) for start in starts])[i]
    cells["age"] = (last - starts[i]) % step + 1 + k * step
    for name, change in changes.items():
        totals = np.bincount(place, change, np.prod(shape)).reshape(shape).cumsum(axis=2)[s, i, k]
        # Balances that have all been released must come to 0, and not to rounding.
        cells[name] = np.where(np.abs(totals) < 1e-12 * np.abs(change).max(), 0, totals)
    return cells


def _names(table: Table, columns: Columns, role: str) -> list[str]:
    given: Any = (
        [] if columns is None else columns if isinstance(columns, list | tuple) else [columns]
    )
    return [table.resolve(column, role) for column in given]


def _check_columns(moved: list[str], standing: list[str], keys: list[str], claim: Any) -> None:
    if claim is None and standing:
        raise ValueError("a balance holds until the same claim's next one; name the claim column")
    if claim is None and not moved:
        raise ValueError("there is nothing to add up; name amounts, balances or the claim column")
    names = ["origin", "age", *keys, *moved, *standing, *(["claims"] * (claim is not None))]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise ValueError(
            f"the triangle would have two columns named {listing(sorted(repeated))}; name each "
            "column once, and rename any called origin, age or claims"
        )


def _read_grains(grain: str, age_grain: str | None) -> tuple[int, int]:
    check_choice("grain", grain, _MONTHS)
    check_choice("age_grain", age_grain or grain, _MONTHS)
    if _MONTHS[age_grain or grain] > _MONTHS[grain]:
        raise ValueError(
            f"age_grain={age_grain!r} is longer than grain={grain!r}, so the origins would not "
            "share their ages; make it the same or shorter"
        )
    return _MONTHS[grain], _MONTHS[age_grain or grain]


def _read_days(table: Table, name: Column, role: str, months: int) -> pd.Series:
    """Read dates in local time. A year stands for its first day if an origin, else its last."""
    column, what = table.column(name, role), f"{role} column {name!r}"
    if (blank := column.isna().to_numpy()).any():
        raise ValueError(
            f"{what} is missing in {faulty_rows(blank, table.index)}; fill or drop them"
        )
    if all(len(text) == 4 and text.isdecimal() for text in map(level_label, column.unique())):
        if months < 12:
            raise ValueError(f"{what} holds only years; give dates, or make the grain a year")
        column = column.astype(int).astype(str) + ("-01-01" if role == "origin" else "-12-31")
    dates = read_dates(column, what).dt.tz_localize(None)
    if (blank := dates.isna().to_numpy()).any():
        raise ValueError(f"{what} is blank in {faulty_rows(blank, table.index)}; fill or drop them")
    return dates.dt.normalize() if role == "origin" else dates


def _month(dates: pd.Series) -> Integers:
    return (12 * dates.dt.year + dates.dt.month - 1).to_numpy(int)


def _read_valuation(valuation: Any) -> pd.Timestamp:
    try:
        end = read_dates(pd.Series([valuation]), "valuation").dt.tz_localize(None).iloc[0]
    except ValueError:
        end = pd.NaT
    if pd.isna(end) or not end.is_month_end:
        raise ValueError(
            f"valuation must be the last day of a month, written as 2024-12-31, not {valuation!r}"
        )
    return end.normalize()


def _find_valuation(when: pd.Series, step: int) -> pd.Timestamp:
    """Return the end of the last period, unless the wait for it is longer than any recent lull."""
    days = pd.DatetimeIndex(when.dt.normalize().unique()).sort_values()
    if days.is_month_end.all():
        return days[-1]
    end = days[-1] + pd.offsets.MonthEnd(0) + pd.DateOffset(months=-days[-1].month % step)
    end += pd.offsets.MonthEnd(0)
    lull = (days[1:] - days[:-1]).days.to_numpy()[-_RECENT_DATES:].max(initial=_HOLIDAYS)
    # One long lull, as before a mistyped date, must not excuse most of a period.
    if (end - days[-1]).days > min(lull, max(31, 10 * step)):
        raise ValueError(
            f"the listing stops on {days[-1].date()}, short of its period's end on {end.date()}, "
            "so the latest diagonal may be incomplete; give as valuation the last month's end up "
            "to which it is complete"
        )
    return end


def _check_span(began: pd.Series, when: pd.Series, end: pd.Timestamp, grain: str) -> None:
    years = np.unique(np.r_[began.dt.year, when.dt.year, end.year])
    if len(years) > 1 and (gaps := np.diff(years)).max() > LONGEST_GAP:
        raise ValueError(
            f"the dates jump from {years[gaps.argmax()]} to {years[gaps.argmax() + 1]}, as if one "
            "stood for an unknown date; correct or drop those rows"
        )
    first = when.min()
    wait = max(pd.Timedelta(days=366), (when - began)[began >= first].quantile(0.5))
    if (old := (began < first - wait).to_numpy()).any():
        _warn(
            f"no row is dated before {first.date()}, yet the origin is over a year earlier in ",
            faulty_rows(old, began.index),
            "; if earlier payments are missing, the link ratios are too high, so drop the origins "
            "from before that date",
        )
    if end.month % _MONTHS[grain]:
        _warn(
            f"the latest origin {grain} is not over on {end.date()}, so an ultimate developed "
            "from it includes claims that have yet to happen; for a reserve, take those off or "
            "use a shorter grain"
        )


def _read_segments(table: Table, keys: list[str]) -> tuple[Integers, pd.DataFrame]:
    if not keys:
        return np.zeros(table.n_rows, int), pd.DataFrame(index=[0])
    frame = table.to_pandas(keys)
    codes = frame.groupby(keys, dropna=False, observed=True).ngroup().to_numpy()
    return codes, frame.iloc[np.unique(codes, return_index=True)[1]]


def _read_amounts(table: Table, moved: list[str], standing: list[str]) -> dict[str, Floats]:
    """Take a blank as no movement, provided that its row says something else."""
    columns = {name: table.column(name, "amounts") for name in [*moved, *standing]}
    if columns and (empty := np.all([x.isna() for x in columns.values()], axis=0)).any():
        raise ValueError(
            f"there is no figure in {listing(columns)} in {faulty_rows(empty, table.index)}; "
            "fill them, with 0 if nothing was paid, or drop them"
        )
    return {name: np.nan_to_num(_figures(table, name)) for name in moved}


def _figures(table: Table, name: str) -> Floats:
    column, what = table.column(name, "amounts"), f"column {name!r}"
    read_numbers(column.dropna(), what)
    return as_floats(column, what)


def _read_owners(table: Table, claim: Column, segment: Integers, period: Integers) -> Integers:
    """Number the claims, each of which lies in one segment and one origin period."""
    codes = pd.factorize(table.column(claim, "claim"))[0]
    if (blank := codes < 0).any():
        raise ValueError(
            f"claim column {claim!r} is missing in {faulty_rows(blank, table.index)}; fill them"
        )
    _, first, owner = np.unique(codes + segment * len(codes), True, True)
    if (moves := period != period[first][owner]).any():
        raise ValueError(
            f"one claim has origins in different periods, in {faulty_rows(moves, table.index)}; "
            f"give each claim one origin, or if column {claim!r} reuses numbers, make them unique"
        )
    return owner


def _changes(table: Table, name: str, owner: Integers, when: pd.Series) -> Floats:
    """Return how far each row moved its claim's balance."""
    rows = pd.DataFrame({"owner": owner, "when": when.to_numpy(), "value": _figures(table, name)})
    rows = rows.dropna().sort_values(["owner", "when"], kind="stable")
    by_claim = rows.groupby("owner")
    change = by_claim["value"].diff().fillna(rows["value"])
    tied = (by_claim["when"].diff() == pd.Timedelta(0)) & (change != 0)
    if tied.any():
        _warn(
            f"a claim has different balances in column {name!r} on one date, in ",
            faulty_rows(np.isin(np.arange(table.n_rows), rows.index[tied]), table.index),
            ", and the row listed last is taken; if that is not the latest, sort the listing",
        )
    if when.dt.is_month_end.all():
        final = by_claim.tail(1)
        if n_stale := int(((final["when"] < when.max()) & (final["value"] != 0)).sum()):
            _warn(
                f"column {name!r} is carried forward for {count_of(n_stale, 'claim')} with no row "
                "on the last date; if it is a case reserve and closed claims drop out of the "
                "snapshots, give each a last row with 0"
            )
    return change.reindex(range(table.n_rows), fill_value=0).to_numpy()


def _label(start: int, grain: str) -> int | str:
    year, month = divmod(int(start), 12)
    parts = {"half": f"H{month // 6 + 1}", "quarter": f"Q{month // 3 + 1}"}
    return year if grain == "year" else f"{year}{parts.get(grain, f'-{month + 1:02}-01')}"


def _warn(*pieces: str) -> None:
    Notice(*pieces).warn(stacklevel=3)
