"""When a retrospectively rated policy's premium is collected."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from actml._arguments import number
from actml._design.messages import check_count
from actml._types import Floats
from actml.contracts._terms import by_period, factor, fraction


def retro_schedule(
    standard_premium: float,
    losses: float,
    *,
    basic: float,
    reported: ArrayLike | None = None,
    paid: ArrayLike | None = None,
    switch_year: int | None = None,
    excess_loss: float = 0.0,
    loss_conversion: float = 1.0,
    tax_multiplier: float = 1.0,
    minimum: float = 0.0,
    maximum: float | None = None,
    n_policies: int = 1,
) -> pd.DataFrame:
    r"""Return the premium that a retrospective plan has collected by each year's end.

    With :math:`L_t` the losses so far, each accounting holds this between the minimum and maximum:

    .. math:: R_t = (B + C E + C L_t) T.

    An incurred plan collects the standard premium in year 1, and settles each accounting six months
    after its valuation. A paid plan follows the payments from the first year.

    Parameters
    ----------
    standard_premium, losses : float
        One policy's premium, and its ultimate losses within any limit for each claim. The losses
        are taken as certain, so near the minimum or maximum, average over several scenarios.
    basic, excess_loss : float
        :math:`B` and :math:`E`, as shares of the standard premium.
    reported : array-like, optional
        For an incurred plan, the share of the losses reported at 18, 30, 42... months, up to 1.
    paid : array-like, optional
        For a paid plan, the share paid at 12, 24, 36... months, up to 1.
    switch_year : int, optional
        With both patterns, the first year that settles on reported losses: 6 for 66 months.
    loss_conversion, tax_multiplier : float, default=1.0
        :math:`C` and :math:`T`.
    minimum, maximum : float, optional
        Bounds on the premium, as factors of the standard premium.
    n_policies : int, default=1
        The number of like policies, written in successive years.

    Returns
    -------
    DataFrame
        By `year`: the `ultimate` premium of the policies written so far, what has been `collected`,
        and their difference, the credit `exposure`. `additional` is what falls due on expired
        policies, for `credit_charge`; no refund is set against it.

    References
    ----------
    Brown, "Pricing for Credit Exposure", PCAS LXXIX, 1992, equation 2.1 and Exhibits 2, 3 and 6.

    Examples
    --------
    >>> retro_schedule(2000, 1800, basic=0.15, reported=[0.5, 1])
          ultimate  collected  exposure  additional
    year
    1       2100.0     2000.0     100.0         0.0
    2       2100.0     1200.0     900.0         0.0
    3       2100.0     2100.0       0.0       900.0
    """
    standard = number("standard_premium", standard_premium, "positive")
    conversion = factor("loss_conversion", loss_conversion, 0.5, 3)
    tax = factor("tax_multiplier", tax_multiplier, 0.5, 2)
    fixed = fraction("basic", basic) + conversion * fraction("excess_loss", excess_loss)
    least = fraction("minimum", minimum, may_be_whole=True)
    most = np.inf if maximum in (None, np.inf) else factor("maximum", maximum, least, 20)
    check_count("n_policies", n_policies)

    developed = number("losses", losses, "not negative") * _shares(reported, paid, switch_year)
    one = np.clip(
        (fixed * standard + conversion * developed) * tax, least * standard, most * standard
    )
    if paid is None:
        one[0] = standard
    due, written = np.diff(one, prepend=0), np.ones(n_policies)
    collected = np.convolve(due, written).cumsum()
    years = pd.RangeIndex(1, len(collected) + 1, name="year")
    ultimate = one[-1] * np.minimum(years.to_numpy(), n_policies)
    columns = {
        "ultimate": ultimate,
        "collected": collected,
        "exposure": np.convolve(one[-1] - one, written),
        "additional": np.convolve(np.r_[0, np.maximum(due[1:], 0)], written),
    }
    return pd.DataFrame(columns, years)


def _shares(reported: ArrayLike | None, paid: ArrayLike | None, switch_year: int | None) -> Floats:
    """Return the share of the losses on which each year settles."""
    if reported is not None and paid is None and switch_year is None:
        return np.r_[0, _pattern("reported", reported)]
    if reported is None and paid is not None and switch_year is None:
        return _pattern("paid", paid)
    if reported is None or paid is None or switch_year is None:
        raise ValueError(
            "give reported for an incurred plan, paid for a paid plan, or both and a switch_year"
        )
    check_count("switch_year", switch_year, least=2)
    before = np.r_[_pattern("paid", paid), np.ones(switch_year)][: switch_year - 1]
    incurred = _pattern("reported", reported)
    return np.r_[before, incurred[min(switch_year - 2, len(incurred) - 1) :]]


def _pattern(name: str, values: ArrayLike) -> Floats:
    """Read cumulative shares. They may pass 1 and come back, as redundant case reserves do."""
    shares = by_period(name, values, "year", (1, 1), (18 if name == "reported" else 12, 12))
    if abs(shares[-1] - 1) > 1e-9 or shares.max() > 2:
        shown = shares.max() if shares.max() > 2 else shares[-1]
        raise ValueError(
            f"{name} must be cumulative shares of the ultimate losses that end at 1, such as "
            f"[0.6, 0.9, 1], but reaches {shown:g}; rescale it, or add its tail"
        )
    return shares
