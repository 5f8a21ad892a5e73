"""Move a development factor from one layer to another."""

import numpy as np

from actml._arguments import number
from actml._design.messages import Notice
from actml.distributions import Pareto, Severity
from actml.distributions._severity import check_curve
from actml.distributions._tower import check_covered, describe_layer, read_layers


def excess_development_factor(
    factor: float,
    *,
    base: tuple[float, float],
    target: tuple[float, float],
    early: Severity,
    late: Severity,
) -> float:
    r"""Return a layer's development factor, from another layer's and the curves at two ages.

    The growth in the number of claims is the same for both layers, so the factor is multiplied by
    the change in the target's mean relative to the base's. For Pareto curves and a target that is
    :math:`c` times the base, that is Bear's

    .. math:: d \, c^{\alpha_\text{early} - \alpha_\text{late}}.

    Parameters
    ----------
    factor : float
        The base layer's factor from the early age to the late one.
    base, target : tuple of two floats
        Each layer's retention and limit.
    early, late : Severity
        The curve at each age. A Pareto overstates the far tail, so one whose threshold is under
        half the target's retention raises a ``DataWarning``.

    Returns
    -------
    float
        The target layer's factor between the same ages.

    References
    ----------
    Bear, discussion of "An Analysis of Excess Loss Development", PCAS LXXIX, 1992.

    Examples
    --------
    >>> factor = excess_development_factor(3.5, base=(1e5, 2e5), target=(2e5, 4e5),
    ...                                    early=Pareto(1.25, 1e5), late=Pareto(1.10, 1e5))
    >>> round(factor, 2)
    3.88
    """
    factor = number("factor", factor, "positive")
    if np.shape(base) != (2,) or np.shape(target) != (2,):
        raise ValueError("base and target must each be a pair: (retention, limit)")
    retentions, limits = read_layers(*zip(base, target, strict=True))
    relativities = []
    for name, curve in {"early": early, "late": late}.items():
        check_curve(name, curve)
        check_covered(curve, retentions.min())
        means = curve.layer_moment(retentions, limits)
        for j in np.flatnonzero((means == 0) | np.isinf(means)):
            raise ValueError(
                f"the layer {describe_layer(retentions[j], limits[j])} has a mean of {means[j]:g} "
                f"on {curve!r}, so it has no factor; change the layer or the curve"
            )
        relativities.append(means[1] / means[0])
    if any(isinstance(c, Pareto) and 2 * c.threshold < retentions[1] for c in (early, late)):
        Notice(
            f"the Pareto's threshold is under half the retention of {retentions[1]:,.10g}, "
            "where it tends to overstate the tail; fit alpha to larger claims"
        ).warn(stacklevel=2)
    return float(factor * relativities[1] / relativities[0])
