"""The values of an experience rating plan that come from a rate filing."""

from typing import Any

import numpy as np

from actml._arguments import number
from actml._types import Floats
from actml.credibility._numbers import nearest, read_amounts


def state_reference_point(average_claim: float, *, previous: float = 0.0) -> tuple[float, float]:
    """Return the state reference point and the cost index G of the NCCI's plan of 1990.

    The point is 250 average claims, to the nearest 5,000 dollars, and G is the point over 250,000,
    to the nearest 0.05. The plan limits a claim to a tenth of the point.

    Parameters
    ----------
    average_claim : float
        The state's average cost of a claim in dollars, trended to the rating period.
    previous : float, default=0.0
        Last year's point, below which this year's does not fall. Leave it out if benefits were cut.

    Returns
    -------
    point, g : float

    References
    ----------
    Gillam, "Workers Compensation Experience Rating", PCAS LXXIX (1992), Exhibit 1.

    Examples
    --------
    >>> state_reference_point(1104 * 1.217)
    (335000.0, 1.35)
    """
    number("average_claim", average_claim, "positive")
    number("previous", previous, "not negative")
    point = max(nearest(250 * average_claim, 5_000), previous)
    if (g := nearest(point / 250_000, 0.05)) == 0:
        raise ValueError(f"average_claim={average_claim} rounds to a G of 0; give it in dollars")
    return float(point), float(g)


def expected_loss_factors(loadings: Any, excess_ratios: Any, injury_weights: Any) -> Any:
    r"""Return the factors that turn manual rates into expected loss rates.

    .. math:: \operatorname{mean}_t (1 / L_t) \times (1 - \sum_i w_i x_i)

    The first term takes the rate back to the level of the experience period's losses, and the
    second removes the losses above the claim limit.

    Parameters
    ----------
    loadings : array-like
        For each year of experience, the product L of the factors that lead from its losses to the
        manual rate: off-balance, benefit changes, development, trend and expenses.
    excess_ratios : array-like
        The share x of losses above the claim limit: one row a serious type of injury, and one
        column a hazard group.
    injury_weights : array-like
        Each type's share w of the hazard group's losses, in the same shape.

    Returns
    -------
    float or ndarray
        One factor a hazard group.

    References
    ----------
    Gillam, "Workers Compensation Experience Rating", PCAS LXXIX (1992).

    Examples
    --------
    >>> expected_loss_factors([2.0, 2.0], [[0.5, 0.8]], [[0.2, 0.25]])
    array([0.45, 0.4 ])
    """
    loading = read_amounts("loadings", loadings, positive=True)
    if loading.ndim > 1 or loading.size == 0:
        raise ValueError("loadings must have one number a year; multiply each year's factors")
    excess = np.atleast_1d(read_amounts("excess_ratios", excess_ratios))
    weights = np.atleast_1d(read_amounts("injury_weights", injury_weights))
    if excess.shape != weights.shape:
        raise ValueError(
            f"excess_ratios has shape {excess.shape} and injury_weights {weights.shape}; give "
            "both one row a type of injury and one column a hazard group"
        )
    if (excess > 1).any() or (weights.sum(axis=0) > 1 + 1e-9).any():
        raise ValueError(
            "an excess ratio, or the sum of a hazard group's injury weights, is above 1; give "
            "shares, with one column a hazard group"
        )
    return np.mean(1 / loading) * (1 - (weights * excess).sum(axis=0))


def d_ratio_factors(indemnity: Any, medical: Any, primary: Any, on_level: Any) -> Floats:
    """Return the primary shares of serious indemnity, non-serious indemnity and medical losses.

    Primary losses are shared between indemnity and medical in proportion to the losses. Each
    factor is a part's share of primary losses in the first report's total, over its share of the
    on-level total. A class's D-ratio is their average, weighted by its partial pure premiums.

    Parameters
    ----------
    indemnity, medical, primary : array-like
        Losses at first report, on serious, non-serious and medical-only claims, in that order.
    on_level : array-like
        Serious indemnity, non-serious indemnity and all medical losses, at the rates' level.

    Returns
    -------
    ndarray
        The three factors, in the order of `on_level`.

    References
    ----------
    Gillam, "Workers Compensation Experience Rating", PCAS LXXIX (1992).

    Examples
    --------
    >>> d_ratio_factors([60, 20, 0], [20, 20, 10], [8, 20, 10], on_level=[60, 20, 50])
    array([0.1 , 0.5 , 0.44])
    """
    given = {"indemnity": indemnity, "medical": medical, "primary": primary, "on_level": on_level}
    amounts = [read_amounts(name, values, name == "on_level") for name, values in given.items()]
    if any(each.shape != (3,) for each in amounts) or amounts[0][2] != 0:
        raise ValueError(
            "each argument must have three amounts, and the third of indemnity, on medical-only "
            "claims, must be 0; give them as serious, non-serious, medical"
        )
    indemnity, medical, primary, on_level = amounts
    total = indemnity + medical
    if not total.all() or (primary > total).any():
        raise ValueError("a kind of claim has no losses, or fewer than its primary; correct them")
    parts = primary * indemnity / total
    parts[2] = primary.sum() - parts.sum()
    return parts / total.sum() / (on_level / on_level.sum())
