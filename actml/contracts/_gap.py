"""What a loan still owes, and how much of it a total loss leaves unpaid."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from actml._arguments import check_rate, number, numbers
from actml._design.table import check_same_order
from actml._types import Floats
from actml.contracts._terms import fraction, months

_FASTEST = 0.1  # a month's depreciation, which would be 72% a year


def loan_balance(principal: float, annual_rate: float, term: int) -> Floats:
    r"""Return a level-payment loan's balance at the start of each of its `term` months.

    The rate is nominal, as lenders quote it, so a month's is :math:`i`, a twelfth of it:

    .. math:: B_m = P \frac{1 - (1 + i)^{-(N - m + 1)}}{1 - (1 + i)^{-N}}.

    References
    ----------
    Bowron and Kerper, "GAP Insurance: Techniques and Challenges", CAS E-Forum, Winter 2011.

    Examples
    --------
    >>> loan_balance(10_000, 0.07, 60)[[0, 1, 59]].round()
    array([10000.,  9860.,   197.])
    """
    left = np.arange(months(term), 0, -1)
    force = np.log1p(fraction("annual_rate", annual_rate) / 12)
    owed = np.expm1(-force * left) if force else left
    return number("principal", principal, "positive") * (owed / owed[0])


def gap_severity(
    balance: ArrayLike,
    value: ArrayLike,
    *,
    depreciation: float = 0.0,
    deductible: float = 0.0,
    value_shock: float = 0.0,
) -> Any:
    r"""Return what GAP insurance pays on a total loss: the loan, less the motor insurer's payment.

    .. math:: G_m = \max(B_m - \max(V_m - D, 0), 0), \qquad V_m = V_1 (1 - \delta)^{m - 1}.

    Parameters
    ----------
    balance : float or array-like
        The loan's balance, by month if there is depreciation.
    value : float or array-like
        The vehicle's value in the first month, or one for each balance.
    depreciation : float, default=0.0
        The share of its value that the vehicle loses each month, below 0.1.
    deductible : float, default=0.0
        That of the motor policy, which the GAP cover pays.
    value_shock : float, default=0.0
        A change in every value: -0.1 if used vehicles sell for 10% less.

    References
    ----------
    Bowron and Kerper, "GAP Insurance: Techniques and Challenges", CAS E-Forum, Winter 2011.

    Examples
    --------
    >>> float(gap_severity(16_000, 13_000, deductible=500, value_shock=-0.1))
    4800.0
    """
    check_same_order(balance=balance, value=value)
    owed = numbers("balance", balance, "not negative")
    worth = numbers("value", value, "not negative")
    check_rate("value_shock", value_shock)
    if fraction("depreciation", depreciation):
        if owed.ndim != 1 or worth.ndim:
            raise ValueError("depreciation needs a balance for each month, and one first value")
        if depreciation >= _FASTEST:
            raise ValueError(
                f"depreciation is for a month, and {depreciation:g} looks like a year's; that "
                f"would be {1 - (1 - depreciation) ** (1 / 12):.4f} a month"
            )
        worth = worth * (1 - depreciation) ** np.arange(len(owed))
    if owed.ndim and worth.ndim and owed.shape != worth.shape:
        raise ValueError(
            f"balance has the shape {owed.shape} and value {worth.shape}; give one value, or one "
            "for each balance"
        )
    settled = worth * (1 + value_shock) - number("deductible", deductible, "not negative")
    return np.maximum(owed - np.maximum(settled, 0), 0)
