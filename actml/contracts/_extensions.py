"""The cost of a longer term: pro rata, at a guaranteed rate, or under the expiring limit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import integrate, special, stats

from actml._arguments import check_rate, number, numbers, vector
from actml._design.messages import check_choice
from actml._design.table import check_same_order
from actml._types import Floats
from actml.contracts._terms import fraction
from actml.distributions import Empirical, Severity
from actml.distributions._severity import check_curve
from actml.distributions._tower import layer_labels, read_layers

_LEVELS = special.expit(np.linspace(-16, 30, 8001))  # evenly spaced in the log of either tail


def pro_rata_premium(annual: ArrayLike, days: ArrayLike) -> Any:
    """Return the premium for some days, each of which costs 1/365 of the annual premium.

    It is right only if the extension guarantees no rate and shares no limit or deductible.

    References
    ----------
    Newton, "Multi-Year Policy Pricing", CAS E-Forum, Winter 2011, section 2.4.

    Examples
    --------
    >>> float(pro_rata_premium(100, 730))
    200.0
    """
    check_same_order(annual=annual, days=days)
    return numbers("annual", annual, "not negative") * numbers("days", days, "not negative") / 365


def rate_guarantee(
    renewal: Any, guaranteed: float, *, kind: str, discount_rate: float, years: float = 1.0
) -> pd.Series:
    r"""Return what it costs to promise today the premium of a renewal.

    With :math:`S` the market's premium at renewal and :math:`K` the guaranteed one,

    .. math:: \text{option} = \frac{E[\max(S - K, 0)]}{(1 + i)^T}, \qquad
        \text{forward} = \frac{E[S] - K}{(1 + i)^T}.

    Parameters
    ----------
    renewal : distribution or array-like
        :math:`S`: a curve from `actml.distributions`, a frozen continuous distribution from
        `scipy.stats`, or equally likely scenarios.
    guaranteed : float
        :math:`K`, in the same unit.
    kind : {"option", "forward"}
        Whether the insured may leave, or both sides must renew.
    discount_rate, years : float
        The yearly rate :math:`i`, and the time :math:`T` to the renewal.

    Returns
    -------
    Series
        `probability` that the market's premium is above the guarantee; the expected `payoff` at
        renewal; and the `charge`, its present value, to add to the premiums of both terms.

    References
    ----------
    Newton, "Multi-Year Policy Pricing", CAS E-Forum, Winter 2011, sections 3.1 and 3.2.

    Examples
    --------
    >>> from scipy.stats import uniform
    >>> rate_guarantee(uniform(95, 20), 100, kind="option", discount_rate=0.1).round(4).to_dict()
    {'probability': 0.75, 'payoff': 5.625, 'charge': 5.1136}
    """
    check_choice("kind", kind, ("option", "forward"))
    check_rate("discount_rate", discount_rate)
    discount = (1 + discount_rate) ** -number("years", years, "not negative")
    strike = number("guaranteed", guaranteed, "not negative")
    if not hasattr(renewal, "sf"):
        renewal = Empirical(vector("renewal", renewal, "not negative"))
    is_scipy = isinstance(getattr(renewal, "dist", None), stats.rv_continuous)
    if not is_scipy and not isinstance(renewal, Severity):
        raise ValueError(
            "renewal must be a curve from actml.distributions, a frozen continuous distribution "
            f"such as scipy.stats.uniform(95, 20), or a list of premiums, not {renewal!r:.60}"
        )
    if not np.isfinite(mean := renewal.mean()):
        raise ValueError("renewal has no finite mean; check its parameters")
    above = renewal.sf(strike)
    if kind == "forward" or above == 1:
        payoff = mean - strike
    elif is_scipy:  # over probabilities, so that neither the unit nor the spread matters
        slack = 1e-10 * strike
        payoff = integrate.quad(lambda q: renewal.isf(q) - strike, 0, above, epsabs=slack)[0]
    else:
        payoff = renewal.layer_moment(strike, np.inf)
    return pd.Series({"probability": above, "payoff": payoff, "charge": payoff * discount})


def shared_limit_cost(
    severity: Severity,
    retentions: ArrayLike,
    limits: ArrayLike,
    *,
    open_probability: float,
    new_probability: float,
    open_severity: Severity | None = None,
) -> pd.DataFrame:
    r"""Return each layer's cost for an extension that shares its limit with a reported claim.

    The open claim costs :math:`X_1` with probability :math:`p`, and otherwise nothing. At most one
    new claim :math:`X_2` comes, independently, with probability :math:`q`. If a layer pays
    :math:`\ell(x)` of a total :math:`x`, a fresh limit costs :math:`q E[\ell(X_2)]`, and a shared
    one

    .. math:: q \left((1 - p) E[\ell(X_2)] + p E[\ell(X_1 + X_2) - \ell(X_1)]\right).

    Parameters
    ----------
    severity : Severity
        The size of the new claim, from the ground up. `Empirical` takes a sample.
    retentions, limits : array-like
        The layers, which apply to the sum of the claims. A limit is a width.
    open_probability, new_probability : float
        :math:`p` and :math:`q`.
    open_severity : Severity, optional
        The size of the open claim, if not `severity`. ``Empirical([x])`` is a known amount.

    Returns
    -------
    DataFrame
        By layer: `retention`, `limit`, the undiscounted costs `fresh` and `shared`, and the
        relative `change`. The shared cost is integrated, to about five digits.

    References
    ----------
    Newton, "Multi-Year Policy Pricing", CAS E-Forum, Winter 2011, section 3.3, which simulates it.

    Examples
    --------
    >>> claim = Empirical([6])
    >>> shared_limit_cost(claim, [0, 10], [10, 10], open_probability=0.5, new_probability=0.1)
             retention  limit  fresh  shared    change
    layer_1        0.0   10.0    0.6     0.5 -0.166667
    layer_2       10.0   10.0    0.0     0.1       inf
    """
    earlier = severity if open_severity is None else open_severity
    check_curve("severity", severity)
    check_curve("open_severity", earlier)
    bottoms, widths = read_layers(retentions, limits)
    p = fraction("open_probability", open_probability, may_be_whole=True)
    q = fraction("new_probability", new_probability, may_be_whole=True)
    if np.isinf(alone := severity.layer_moment(bottoms, widths)).any():
        raise ValueError(f"{severity!r} has no finite mean; give every layer a limit")
    after = list(_after(earlier, severity, bottoms, widths))
    columns = {"retention": bottoms, "limit": widths, "fresh": q * alone}
    table = pd.DataFrame(columns, layer_labels(len(widths)))
    table["shared"] = q * ((1 - p) * alone + p * np.array(after))
    return table.assign(change=table["shared"] / table["fresh"] - 1)


def _after(earlier: Severity, later: Severity, bottoms: Floats, widths: Floats) -> Iterator[float]:
    """Yield the mean that a later claim adds to each layer, once an earlier one has been paid.

    Given the earlier claim x, that is the later one's mean g(x) in what is left of the layer. Take
    g as straight between knots at both claims' quantiles. Its mean is then g(0), plus each slope
    times the earlier claim's mean between those knots, which holds for curves with atoms too.
    """
    firsts, sizes = earlier.ppf(_LEVELS), later.ppf(_LEVELS)
    for retention, limit in zip(bottoms, widths, strict=True):
        top = retention + limit
        end = top if np.isfinite(top) else retention  # g is level from here on
        x = np.unique(np.r_[0, retention, end, firsts, retention - sizes, end - sizes].clip(0, end))
        g = later.layer_moment(np.maximum(retention - x, 0), np.minimum(top - x, limit))
        reached = earlier.layer_moment(x[:-1], np.diff(x)) / np.diff(x)
        yield max(g[0] + np.diff(g) @ reached, 0.0)
