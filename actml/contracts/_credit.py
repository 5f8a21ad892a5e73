"""What an insured's default costs its insurer or its surety."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from actml._arguments import check_rate, number
from actml._design.messages import check_count
from actml._types import Floats
from actml.contracts._terms import by_period, fraction


def credit_charge(
    additional: ArrayLike,
    default_curve: ArrayLike,
    *,
    discount_rate: float,
    recovery: float = 0.0,
    collateral: float = 0.0,
) -> pd.DataFrame:
    r"""Return the cost of the premium that a default would leave unpaid, year by year.

    Without recovery or collateral, the present values add to

    .. math:: \text{charge} = \sum_{t \ge 1} \frac{P_t \, \Delta R_t}{(1 + i)^t}.

    Parameters
    ----------
    additional : array-like
        :math:`\Delta R_t`, due at the end of years 1, 2, 3...: that column of a `retro_schedule`,
        or reimbursements under a deductible.
    default_curve : array-like
        :math:`P_t`, the cumulative probability of default by the end of years 1, 2, 3...
    discount_rate : float
        The yearly rate :math:`i`.
    recovery : float, default=0.0
        The share of an unsecured debt that is recovered.
    collateral : float, default=0.0
        An amount held throughout, which meets the first payments that are missed.

    Returns
    -------
    DataFrame
        By `year`: the amount `due`, the `probability` of default by then, the `expected_default`
        and its `present_value`.

    References
    ----------
    Brown, "Pricing for Credit Exposure", PCAS LXXIX, 1992, equation 5.1.

    Examples
    --------
    >>> credit_charge([0, 1210], [0.05, 0.1], discount_rate=0.1)["present_value"].round(2).tolist()
    [0.0, 100.0]
    """
    due = _by_year("additional", additional, first=1)
    defaulted = _default_curve(default_curve, len(due))
    held = number("collateral", collateral, "not negative")
    # A row for each year of default, and a column for each payment.
    missed = np.triu(np.tile(due, (len(due), 1))).cumsum(axis=1)
    lost = np.diff(defaulted, prepend=0) @ np.diff(np.maximum(missed - held, 0), prepend=0)
    return _costs({"due": due, "probability": defaulted}, lost, 1, recovery, discount_rate)


def bad_debt_reserve(
    additional: ArrayLike,
    default_curve: ArrayLike,
    *,
    year: int,
    recovery: float = 0.0,
    collateral: float = 0.0,
) -> float:
    r"""Return the premium expected to go unpaid, for an insured that is sound at the end of `year`.

    .. math:: \text{reserve}_s = \sum_{t > s} P_{t - s} \, \Delta R_t.

    It is not discounted. The arguments are those of `credit_charge`: `additional` still counts from
    inception, but `default_curve` counts from today, and is that of today's rating. While a policy
    is in force, reserve the earned share of the figure for year 0.

    References
    ----------
    Brown, "Pricing for Credit Exposure", PCAS LXXIX, 1992, section 7 and Exhibit 9.

    Examples
    --------
    >>> bad_debt_reserve([0, 500, 200, 100], [0.05, 0.1], year=2)
    20.0
    """
    check_count("year", year, least=0)
    left = np.r_[_by_year("additional", additional, first=1)[year:], 0]
    costs = credit_charge(
        left, default_curve, discount_rate=0, recovery=recovery, collateral=collateral
    )
    return float(costs["expected_default"].sum())


def surety_cost(
    unpaid: ArrayLike,
    default_curve: ArrayLike,
    *,
    discount_rate: float,
    face: float = np.inf,
    recovery: float = 0.0,
    collateral: float = 0.0,
) -> pd.DataFrame:
    r"""Return the loss cost of a self-insurer's bond or letter of credit, year by year.

    A default takes all that was unpaid at the start of its year, so the present values add to

    .. math:: \text{cost} = \sum_{t \ge 0} \frac{U_t (P_{t + 1} - P_t)}{(1 + i)^t}.

    Parameters
    ----------
    unpaid : array-like
        :math:`U_t`, the losses still to pay at inception and after 1, 2, 3... years, with IBNR.
    face : float, optional
        The most that the surety pays, before it draws on its collateral.
    default_curve, discount_rate, recovery, collateral
        As in `credit_charge`.

    Returns
    -------
    DataFrame
        By `year`, from 0: what is `unpaid`, the `probability` of default in the next twelve months,
        the `expected_default` and its `present_value`. Expenses and profit are to be added.

    References
    ----------
    Brown, "Pricing for Credit Exposure", PCAS LXXIX, 1992, section 6 and Exhibit 8.

    Examples
    --------
    >>> surety_cost([1000, 550], [0.05, 0.07], discount_rate=0.1)["present_value"].round(2).tolist()
    [50.0, 10.0]
    """
    owed = _by_year("unpaid", unpaid, first=0)
    failing = np.diff(_default_curve(default_curve, len(owed)), prepend=0)
    held = number("collateral", collateral, "not negative")
    lost = failing * np.maximum(np.minimum(owed, number("face", face, "limit")) - held, 0)
    return _costs({"unpaid": owed, "probability": failing}, lost, 0, recovery, discount_rate)


def _costs(
    columns: dict[str, Floats], lost: Floats, first: int, recovery: float, discount_rate: float
) -> pd.DataFrame:
    check_rate("discount_rate", discount_rate)
    years = pd.RangeIndex(first, first + len(lost), name="year")
    lost = lost * (1 - fraction("recovery", recovery, may_be_whole=True))
    present = lost / (1.0 + discount_rate) ** years.to_numpy()
    return pd.DataFrame(columns | {"expected_default": lost, "present_value": present}, years)


def _by_year(name: str, values: ArrayLike, first: int) -> Floats:
    """Read yearly amounts, up to the last that is above 0."""
    amounts = by_period(name, values, "year", (first, 1))
    return amounts[: max(len(np.trim_zeros(amounts, "b")), 1)]


def _default_curve(values: ArrayLike, n_years: int) -> Floats:
    curve = by_period("default_curve", values, "year", (1, 1))
    if curve.max() > 1:
        raise ValueError(
            f"default_curve must hold probabilities, such as 0.05 for 5%, not {curve.max():g}"
        )
    if (falls := np.flatnonzero(np.diff(curve) < 0)).size:
        raise ValueError(
            f"default_curve falls from {curve[falls[0]]:g} to {curve[falls[0] + 1]:g} in year "
            f"{falls[0] + 2}; it must be cumulative, so add up yearly probabilities"
        )
    if len(curve) < n_years:
        raise ValueError(
            f"default_curve ends at year {len(curve)}, but money is at risk in year {n_years}; "
            "extend it"
        )
    return curve[:n_years]
