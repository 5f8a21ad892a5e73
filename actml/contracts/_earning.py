"""Earning curves, and the premium that a table of contracts has earned by them."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from actml._arguments import numbers
from actml._design.dates import read_dates
from actml._design.messages import faulty_rows
from actml._design.table import Table
from actml._types import Column, Floats, Mask
from actml.contracts._terms import LONGEST, by_period, fraction, months

_YEARS_IN_DAYS = (364, 365, 366, 729, 730, 731, 1094, 1095, 1096)


class EarningCurve:
    """The share of a contract's premium that each month earns.

    Parameters
    ----------
    weights : array-like
        Each month's expected cost, in any unit: a `loan_balance`, say, or a `gap_severity` times
        the chance of a total loss. For a cover with two benefits, add their costs.

    Attributes
    ----------
    incremental : ndarray
        The weights as shares, which add to 1.
    term : int
        The number of months.

    References
    ----------
    Bowron and Kerper, "GAP Insurance: Techniques and Challenges", CAS E-Forum, Winter 2011.

    Examples
    --------
    >>> EarningCurve([5, 3, 2]).earned([0, 1, 1.5, 9])
    array([0.  , 0.5 , 0.65, 1.  ])
    """

    def __init__(self, weights: ArrayLike) -> None:
        costs = by_period("weights", weights, "month", (1, 1), (0, 1))
        if not costs.any():
            raise ValueError(
                "weights are all 0, so no month has a cost; use a curve such as pro_rata"
            )
        self.incremental, self.term = costs / costs.sum(), len(costs)

    def __repr__(self) -> str:
        return f"EarningCurve(<{self.term} months>)"

    @classmethod
    def pro_rata(cls, term: int) -> Self:
        """Return the curve on which every month earns the same."""
        return cls(np.ones(months(term)))

    @classmethod
    def rule_of_78(cls, term: int, elimination: float = 0.0) -> Self:
        r"""Return the Rule of 78s, on a term that is shortened by the share `elimination`.

        With :math:`Z = N (1 - A)`, month :math:`m` earns in proportion to
        :math:`\max(Z + 1 - m, 0)`. Bowron and Kerper cite a study that supports 0.25 for GAP.

        Examples
        --------
        >>> print(EarningCurve.rule_of_78(60, elimination=0.25).earned(12).round(3))
        0.458
        """
        length = months(term) * (1 - fraction("elimination", elimination))
        return cls(np.maximum(length - np.arange(months(term)), 0))

    def earned(self, age: ArrayLike) -> Any:
        """Return the share earned after so many months. Within a month it grows evenly."""
        shares = np.r_[0, np.cumsum(self.incremental)]
        ages = numbers("age", age, "amount")
        return np.interp(ages, np.arange(self.term + 1), shares / shares[-1])

    def unearned(self, age: ArrayLike) -> Any:
        """Return the share still to earn after so many months."""
        return 1 - self.earned(age)


Curves = EarningCurve | Callable[[int], EarningCurve] | Column


def earned_premium(
    contracts: Any,
    valuation: Any,
    *,
    curve: Curves,
    premium: Column = "premium",
    start: Column = "start",
    term: Column = "term",
    claimed: Column | None = None,
    cancelled: Column | None = None,
    refund_curve: Curves | None = None,
) -> pd.DataFrame:
    """Split each contract's premium into what is earned, unearned and refunded at a date.

    A claim ends a contract and earns all of it. A cancellation refunds what `refund_curve` leaves
    unearned, and earns the rest. Either counts only if it is on or before the valuation date.

    Parameters
    ----------
    contracts : table
        One row a contract. One that has not yet started is wholly unearned.
    valuation : date
        Cover runs to the end of this day. Ages are in calendar months, and parts of one by days.
    curve : EarningCurve, function or column
        One curve, a function from a term to its curve such as `EarningCurve.rule_of_78`, or a
        column that holds each contract's own.
    premium, start, term : column
        The single premium, the first day of cover, and the term in months.
    claimed, cancelled : column, optional
        The date of the claim, and the first day without cover; blank where there is none.
    refund_curve : EarningCurve, function or column, optional
        The curve that refunds follow. Cancellations need it.

    Returns
    -------
    DataFrame
        By contract: its `age`, up to any cancellation; `earned`, `unearned` and `refunded`, which
        add to the premium; and `earned_contracts`, the exposure for a model of frequency. With a
        refund curve, `refundable` is what a contract still in force would get back.

    References
    ----------
    Bowron and Kerper, "GAP Insurance: Techniques and Challenges", CAS E-Forum, Winter 2011.

    Examples
    --------
    >>> book = {"premium": [780], "start": ["2024-01-01"], "term": [12]}
    >>> earned_premium(book, "2024-02-29", curve=EarningCurve.rule_of_78).round(3)
       age  earned  unearned  refunded  earned_contracts
    0  2.0   230.0     550.0       0.0             0.295
    """
    table = Table(contracts)

    def refuse(rows: Mask, fault: str) -> None:
        if rows.any():
            raise ValueError(f"{fault} in {faulty_rows(rows, table.index)}; correct or drop them")

    def dates(column: Column | None, role: str) -> Any:
        if column is None:
            return np.full(table.n_rows, "NaT", "datetime64[D]")
        return _days(table.column(column, role), f"{role} column {column!r}")

    written, terms = table.numbers(premium, "premium", signed=False), table.numbers(term, "term")
    refuse(
        (terms < 1) | (terms > LONGEST) | (terms % 1 != 0),
        f"term column {term!r} is not a whole number of months from 1 to {LONGEST}",
    )
    refuse(np.isin(terms, _YEARS_IN_DAYS), f"term column {term!r} is in days, not months,")
    first, claim = dates(start, "start"), dates(claimed, "claimed")
    stop = dates(cancelled, "cancelled")
    refuse(np.isnat(first), f"start column {start!r} is missing")
    refuse(claim < first, f"claimed column {claimed!r} is before the start")
    refuse(stop < first, f"cancelled column {cancelled!r} is before the start")
    refuse(claim > stop, f"claimed column {claimed!r} is after the cancellation")
    refuse(claim > _months_after(first, terms), f"claimed column {claimed!r} is after the term")
    if cancelled is not None and refund_curve is None:
        raise ValueError("cancellations need a refund_curve, such as EarningCurve.pro_rata")
    if np.ndim(valuation) or np.isnat(day := _days(pd.Series([valuation]), "valuation")[0]):
        raise ValueError(f"valuation must be one date, such as '2024-12-31', not {valuation!r:.60}")

    has_claimed = claim <= day
    has_stopped = (stop <= day) & ~has_claimed
    age = _age(first, np.maximum(np.where(has_stopped, stop, day + 1), first))
    share = np.where(has_claimed, 1, _earned(table, curve, "curve", terms, age))
    owed = np.zeros(table.n_rows)
    if refund_curve is not None:
        owed = (
            written * ~has_claimed * (1 - _earned(table, refund_curve, "refund_curve", terms, age))
        )
    unearned, refunded = written * (1 - share) * ~has_stopped, owed * has_stopped
    columns = {
        "age": age,
        "earned": written - unearned - refunded,
        "unearned": unearned,
        "refunded": refunded,
        "earned_contracts": share,
    }
    if refund_curve is not None:
        columns["refundable"] = owed - refunded
    return pd.DataFrame(columns, table.index)


def _earned(table: Table, given: Curves, name: str, terms: Floats, age: Floats) -> Floats:
    """Return each contract's earned share, working once on all that have the same curve."""
    if isinstance(given, EarningCurve):
        codes, curves = np.zeros(len(age), int), [given]
    elif callable(given):
        codes, lengths = pd.factorize(terms)
        curves = [given(int(length)) for length in lengths]
    elif isinstance(given, str | int) and (str(given) in table or not table.has_names):
        codes, curves = pd.factorize(table.column(given, name), use_na_sentinel=False)
    else:
        raise ValueError(
            f"{name} must be an EarningCurve, a function of the term such as "
            f"EarningCurve.rule_of_78, or a column of curves, not {given!r:.60}"
        )
    shares = np.empty(len(age))
    for code, rows in pd.Series(codes).groupby(codes).indices.items():
        if not isinstance(own := curves[code], EarningCurve):
            raise ValueError(f"{name} must give each contract an EarningCurve, not {own!r:.60}")
        if (terms[rows] != own.term).any():
            raise ValueError(
                f"{name} lasts {own.term} months, which is not the term in "
                f"{faulty_rows((codes == code) & (terms != own.term), table.index)}; give a "
                "function of the term, such as EarningCurve.rule_of_78"
            )
        shares[rows] = own.earned(age[rows])
    return shares


def _days(column: pd.Series, what: str) -> Any:
    """Return the days as the local calendar has them."""
    return read_dates(column, what).dt.tz_localize(None).to_numpy().astype("datetime64[D]")


def _months_after(first: Any, count: Any) -> Any:
    """Return the same day of a later month, or that month's last if it is shorter."""
    month = first.astype("datetime64[M]")
    later, one_day = month + count.astype(int), np.timedelta64(1, "D")
    return np.minimum(later + (first - month), later + 1 - one_day)


def _age(first: Any, end: Any) -> Floats:
    """Return the months from the start of one day to the start of another."""
    whole = (end.astype("datetime64[M]") - first.astype("datetime64[M]")).astype(int)
    whole -= _months_after(first, whole) > end
    last, following = _months_after(first, whole), _months_after(first, whole + 1)
    return whole + (end - last) / (following - last)
