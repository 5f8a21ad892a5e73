"""Join a claim listing to its policies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import level_label, read_levels
from actml._design.messages import Notice, check_choice, count_of, faulty_rows, listing
from actml._design.table import Table
from actml._types import Column, Floats, Integers


@dataclass(frozen=True, repr=False)
class JoinedClaims:
    """Policies with their losses, and an account of every claim.

    Attributes
    ----------
    table : DataFrame
        The policies in their own order, with `loss` and `claims` (the count), `excess` if there is
        a cap, and ``loss_<peril>`` and ``claims_<peril>`` if there are perils.
    orphans : DataFrame
        The claims that have no policy.
    duplicates : DataFrame
        The policies that share their key with another.
    reconciliation : DataFrame
        The `claims` and `amount` that were 'joined', 'above the cap' and 'orphaned', and in the
        'listing'. The first three amounts add up to the last.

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
        Whether a claim whose key fits several policies is refused, or given to the first.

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
    owner, repeated = _match(book, listed, [on] if isinstance(on, str | int) else list(on))
    found = owner >= 0
    if duplicates == "error" and (unclear := found & repeated[owner]).any():
        raise ValueError(
            f"the key fits more than one policy for {faulty_rows(unclear, listed.index)} of the "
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
    if not found.all():
        Notice(
            f"no policy has the key of {count_of(int((~found).sum()), 'claim')}, worth "
            f"{gross[~found].sum():,.2f} of {gross.sum():,.2f}; see .orphans, and load for them"
        ).warn(stacklevel=2)
    if repeated.any():
        message = f"{repeated.sum():,} policies share a key with another; see .duplicates"
        Notice(message).warn(stacklevel=2)
    return JoinedClaims(
        table=frame.assign(**added),
        orphans=listed.to_pandas(listed.names)[~found],
        duplicates=frame[repeated],
        reconciliation=pd.DataFrame.from_dict(accounts, "index", columns=["claims", "amount"]),
    )


def _match(book: Table, listed: Table, key: list[Column]) -> tuple[Integers, Any]:
    """Return each claim's first policy, or -1, and which policies share a key."""
    if not key:
        raise ValueError("on names no column; give the policy number")
    parts = [_shared_codes(book.column(name, "key"), listed.column(name, "key")) for name in key]
    whole = pd.MultiIndex.from_arrays(parts).factorize()[0] if len(parts) > 1 else parts[0]
    whole = np.where(np.min(parts, axis=0) < 0, -1, whole)
    own, claimed = whole[: book.n_rows], whole[book.n_rows :]
    first = np.full(whole.max() + 2, -1)  # the last place is that of a missing key
    keys, places = np.unique(own, return_index=True)
    first[keys[keys >= 0]] = places[keys >= 0]
    return first[claimed], pd.Index(own).duplicated(keep=False) & (own >= 0)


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
