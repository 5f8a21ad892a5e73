"""Join a claim listing to its policies."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import level_label, read_levels
from actml._design.messages import Notice, check_choice, count_of, faulty_rows, listing
from actml._design.table import Table
from actml._types import Column, Floats, Integers
from actml.io._periods import NO_POLICY, ON_END, Match, match_periods


@dataclass(frozen=True, repr=False)
class JoinedClaims:
    """Policies with their losses, and an account of every claim.

    Attributes
    ----------
    table : DataFrame
        The policies in their own order, with `loss` and `claims` (the count), `excess` if there is
        a cap, and ``loss_<peril>`` and ``claims_<peril>`` if there are perils.
    orphans : DataFrame
        The claims that have no policy, or no period.
    duplicates : DataFrame
        The policies that share their key with another and, if there are periods, overlap it.
    reconciliation : DataFrame
        The `claims` and `amount` that were 'joined', 'above the cap' and 'orphaned', and in the
        'listing'. The first three amounts add up to the last.
    orphan_reasons : DataFrame
        The orphans' `claims` and `amount` by reason, such as 'no date' or 'between two periods'.

    Examples
    --------
    >>> join_claims({"id": [1]}, {"id": [1], "paid": [90]}, on="id", amount="paid", cap=50)
                   claims  amount
    joined              1    50.0
    above the cap       1    40.0
    orphaned            0     0.0
    listing             1    90.0
    """

    table: pd.DataFrame
    orphans: pd.DataFrame
    duplicates: pd.DataFrame
    reconciliation: pd.DataFrame
    orphan_reasons: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        return repr(self.reconciliation)


def join_claims(
    policies: Any,
    claims: Any,
    *,
    on: Column | Sequence[Column],
    amount: Column,
    peril: Column | None = None,
    cap: float | None = None,
    duplicates: str = "error",
    date: Column | None = None,
    period: Sequence[Column] | None = None,
    includes_end: bool = False,
) -> JoinedClaims:
    """Add up each policy's claims, and account for all the money in the listing.

    Parameters
    ----------
    policies, claims : table
        One row a policy, and one row a claim.
    on : column or list of columns
        The key, which both tables have, such as a policy number and a year. 7, 7.0 and '7' match;
        a missing key matches nothing.
    amount : column
        Each claim's amount.
    peril : column, optional
        Each claim's peril. Claims without one get the peril '(missing)'.
    cap : float, optional
        The most that one claim adds to `loss`. The rest goes to `excess`.
    duplicates : {"error", "first"}, default="error"
        Whether a claim that fits several policies or periods is refused, or given to the first row.
    date : column, optional
        Each claim's date of loss, to be matched to a `period`. Dates may be text with the year
        first, and may have times of day. Either all three columns have time zones, or none does.
    period : pair of columns, optional
        The start and end of each row's cover, where a policy has several rows. A claim belongs to
        the row with its key for which start <= date < end, and is an orphan if there is none.
    includes_end : bool, default=False
        Whether the end is the last day of cover, as in 1 January to 31 December. All of that day
        is then covered.

    Returns
    -------
    JoinedClaims
        The table, the orphans, the duplicate keys and the reconciliation. Orphans and duplicates
        raise a warning too.

    Examples
    --------
    >>> listed = {"id": [2, 2], "paid": [90, 30], "cause": ["fire", "theft"]}
    >>> join_claims({"id": [1, 2]}, listed, on="id", amount="paid", peril="cause").table
       id   loss  claims  loss_fire  claims_fire  loss_theft  claims_theft
    0   1    0.0       0        0.0            0         0.0             0
    1   2  120.0       2       90.0            1        30.0             1
    """
    check_choice("duplicates", duplicates, ("error", "first"))
    if cap is not None and not cap > 0:
        raise ValueError(f"cap must be a positive amount, not {cap!r}")
    book, listed = Table(policies), Table(claims, may_be_empty=True)
    keys = _keys(book, listed, [on] if isinstance(on, str | int) else list(on))
    if date is not None and period is not None:
        match = match_periods(book, listed, keys, date, period, includes_end)
    elif date is not None or period is not None or includes_end:
        raise ValueError("to match by date, give both the claims' date and the policies' period")
    else:
        match = _match_keys(*keys)
    owner, unclear, repeated, reasons = match
    found = owner >= 0
    if duplicates == "error" and unclear.any():
        rows = faulty_rows(unclear, listed.index)
        if period is not None:
            remedy = "do not include the end if a renewal starts on it, or " * includes_end
            raise ValueError(
                f"the date falls in overlapping periods for {rows} of the claims; {remedy}correct "
                "the periods, or set duplicates='first'"
            )
        raise ValueError(
            f"the key fits more than one policy for {rows} of the "
            "claims; add a column such as the year to the key, or set duplicates='first'"
        )

    gross = listed.numbers(amount, "amount")
    capped = gross if cap is None else np.minimum(gross, cap)
    added = _totals(owner, capped, found, book.n_rows, "")
    if cap is not None:
        added["excess"] = np.bincount(owner[found], (gross - capped)[found], book.n_rows)
    if peril is not None:
        causes = read_levels(listed.column(peril, "peril"))
        for code in np.unique(causes.codes):
            rows, suffix = found & (causes.codes == code), f"_{causes.labels[code]}"
            added |= _totals(owner, capped, rows, book.n_rows, suffix)
    if taken := [name for name in added if name in book]:
        raise ValueError(f"the policies already have {listing(taken)}; rename or drop it")

    accounts = {
        "joined": (found.sum(), capped[found].sum()),
        "above the cap": ((found & (gross > capped)).sum(), (gross - capped)[found].sum()),
        "orphaned": ((~found).sum(), gross[~found].sum()),
        "listing": (len(gross), gross.sum()),
    }
    frame = book.to_pandas(book.names)
    lost = pd.Series(gross[~found]).groupby(reasons[~found]).agg(claims="size", amount="sum")
    if len(lost):
        _orphan_notice(lost, gross.sum()).warn(stacklevel=2)
    if repeated.any():
        fault = "policies share a key with" if period is None else "periods overlap"
        Notice(f"{repeated.sum():,} {fault} another; see .duplicates").warn(stacklevel=2)
    return JoinedClaims(
        table=frame.assign(**added),
        orphans=listed.to_pandas(listed.names)[~found],
        duplicates=frame[repeated],
        reconciliation=pd.DataFrame.from_dict(accounts, "index", columns=["claims", "amount"]),
        orphan_reasons=lost,
    )


def _orphan_notice(lost: pd.DataFrame, total: float) -> Notice:
    claims = count_of(int(lost["claims"].sum()), "claim")
    worth = f"worth {lost['amount'].sum():,.2f} of {total:,.2f}"
    if list(lost.index) == [NO_POLICY]:
        return Notice(
            f"no policy has the key of {claims}, {worth}; see .orphans, and load for them"
        )
    why = ", ".join(f"{reason}: {n:,}" for reason, n in lost["claims"].items())
    remedy = "; if the end is the last day of cover, set includes_end=True" * (ON_END in lost.index)
    return Notice(
        f"no period covers {claims}, {worth} ({why}); see .orphans, and load for them{remedy}"
    )


def _keys(book: Table, listed: Table, key: list[Column]) -> tuple[Integers, Integers]:
    """Number the policies' keys and the claims' alike, with -1 for a missing one."""
    if not key:
        raise ValueError("on names no column; give the policy number")
    parts = [_shared_codes(book.column(name, "key"), listed.column(name, "key")) for name in key]
    whole = pd.MultiIndex.from_arrays(parts).factorize()[0] if len(parts) > 1 else parts[0]
    whole = np.where(np.min(parts, axis=0) < 0, -1, whole)
    return whole[: book.n_rows], whole[book.n_rows :]


def _match_keys(own: Integers, claimed: Integers) -> Match:
    first = np.full(np.r_[own, claimed].max() + 2, -1)  # the last place is that of a missing key
    keys, places = np.unique(own, return_index=True)
    first[keys[keys >= 0]] = places[keys >= 0]
    owner, repeated = first[claimed], pd.Index(own).duplicated(keep=False) & (own >= 0)
    return Match(owner, (owner >= 0) & repeated[owner], repeated, np.full(len(owner), NO_POLICY))


def _shared_codes(own: pd.Series, claimed: pd.Series) -> Integers:
    """Number the values of a key column of both tables, one after the other."""
    if own.dtype == claimed.dtype and own.dtype != object:
        return pd.factorize(pd.concat([own, claimed]))[0]
    labels = [side.astype(object).map(level_label, na_action="ignore") for side in (own, claimed)]
    return pd.factorize(np.concatenate([side.to_numpy(object) for side in labels]))[0]


def _totals(
    owner: Integers, amount: Floats, rows: Any, n_policies: int, suffix: str
) -> dict[str, Any]:
    return {
        f"loss{suffix}": np.bincount(owner[rows], amount[rows], n_policies).astype(float),
        f"claims{suffix}": np.bincount(owner[rows], minlength=n_policies),
    }
