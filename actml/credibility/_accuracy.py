"""Boor's credibility: weigh two estimates by how well each predicts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from actml._arguments import number
from actml._design.columns import read_vector
from actml._design.messages import check_count
from actml._design.observations import read_weights
from actml._types import Floats
from actml.credibility._numbers import read_amounts


@dataclass(frozen=True)
class AccuracyCredibility:
    """The result of `accuracy_credibility`.

    Attributes
    ----------
    z : float
        The weight of the first estimate, kept between 0 and 1.
    unclipped_z : float
        The weight with least error. Outside 0 to 1, the two estimates err on the same side.
    error : float
        The mean squared error of the blend at `z`, on the rows that chose it.
    first_error, second_error : float
        The mean squared error of each estimate alone.
    distance : float
        The mean squared difference between the two.

    Examples
    --------
    >>> result = accuracy_credibility([0, 0], first=[1, 1], second=[2, 2])
    >>> result.z, result.unclipped_z
    (1.0, 2.0)
    """

    z: float
    unclipped_z: float
    error: float
    first_error: float
    second_error: float
    distance: float


def accuracy_credibility(
    y_true: Any, first: Any, second: Any, sample_weight: Any = None
) -> AccuracyCredibility:
    """Find the Z for which ``Z * first + (1 - Z) * second`` has predicted best.

    This is `credibility_from_errors` on a record of past predictions. Noise in the outcomes adds
    equally to both errors, so it does not bias Z. A short record of skewed losses flatters a
    risk's own experience; cap the losses, or pool the records of similar risks.

    Parameters
    ----------
    y_true : array-like
        What happened.
    first, second : array-like
        Two estimates of each outcome, both made without seeing it.
    sample_weight : array-like, optional
        A weight for each outcome, such as its exposure.

    Returns
    -------
    AccuracyCredibility
        Z and the errors behind it.

    References
    ----------
    Boor, "Credibility Based on Accuracy", PCAS LXXIX (1992).

    Examples
    --------
    >>> result = accuracy_credibility([10, 10], first=[11, 9], second=[7, 13])
    >>> result.z, result.error
    (0.75, 0.0)
    """
    y = read_vector(y_true, "y_true")
    one, other = read_vector(first, "first", len(y)), read_vector(second, "second", len(y))
    weight = read_weights(sample_weight, len(y))
    if not weight.any():
        raise ValueError("no outcome has any weight; check what was passed")

    def mean(values: Floats) -> float:
        return float(np.average(values, weights=weight))

    gap = one - other
    if mean(gap**2) <= 1e-24 * mean(one**2):
        raise ValueError("first and second are the same, so every Z does as well; use either")
    # As a slope, since the difference of two large errors would lose digits.
    best = mean(gap * (y - other)) / mean(gap**2)
    z = min(max(best, 0.0), 1.0)
    return AccuracyCredibility(
        z=z,
        unclipped_z=best,
        error=mean((other + z * gap - y) ** 2),
        first_error=mean((one - y) ** 2),
        second_error=mean((other - y) ** 2),
        distance=mean(gap**2),
    )


def credibility_from_errors(first_error: Any, second_error: Any, distance: Any = None) -> Any:
    r"""Return the first of two estimates' credibility, from their mean squared errors.

    .. math:: Z = (t_2 - t_1 + d) / (2 d), \quad \text{kept between 0 and 1}

    Parameters
    ----------
    first_error, second_error : float or array-like
        The mean squared errors :math:`t_1` and :math:`t_2`.
    distance : float or array-like, optional
        The mean squared difference d between the estimates. The default is :math:`t_1 + t_2`,
        which holds if their errors are uncorrelated.

    Returns
    -------
    float or ndarray
        Z.

    References
    ----------
    Boor, "Credibility Based on Accuracy", PCAS LXXIX (1992).

    Examples
    --------
    >>> print(credibility_from_errors(100, 500).round(4))
    0.8333
    """
    one = read_amounts("first_error", first_error)
    other = read_amounts("second_error", second_error)
    apart = one + other if distance is None else read_amounts("distance", distance)
    if not apart.all():
        raise ValueError("the two estimates never differ, so every Z does as well; use either")
    if np.any(np.abs(apart - one - other) > 2 * np.sqrt(one * other) + 1e-9 * apart):
        raise ValueError(
            "no two estimates have these errors and this distance, which imply a correlation "
            "beyond 1; give all three as mean squares, over the same outcomes"
        )
    return np.clip((other - one + apart) / (2 * apart), 0, 1)


def class_credibility(
    exposure: Any,
    variance: Any,
    rest_exposure: Any,
    rest_variance: Any,
    difference: Any,
    *,
    whole_group: bool = False,
) -> Any:
    r"""Return the credibility of a class's mean against that of the rest of its group.

    .. math:: Z = (V_b/m + D^2) / (V_a/n + V_b/m + D^2)

    Parameters
    ----------
    exposure, variance : float or array-like
        The class's exposure n, and the variance :math:`V_a` of one unit of it.
    rest_exposure, rest_variance : float or array-like
        The same, m and :math:`V_b`, for the group without the class.
    difference : float or array-like
        The difference D between the two true means.
    whole_group : bool, default=False
        Whether the complement is the mean of the whole group, class included. The same estimate
        then needs :math:`((n + m) Z - n)/m`, which is negative if the group's mean already gives
        the class too much weight.

    Returns
    -------
    float or ndarray
        Z.

    References
    ----------
    Boor, "Credibility Based on Accuracy", PCAS LXXIX (1992).

    Examples
    --------
    >>> print(class_credibility(100, 400, 400, 400, difference=1).round(4))
    0.3333
    """
    own = read_amounts("exposure", exposure, positive=True)
    rest = read_amounts("rest_exposure", rest_exposure, positive=True)
    bias = read_amounts("difference", np.abs(difference))
    z = credibility_from_errors(
        read_amounts("variance", variance) / own,
        read_amounts("rest_variance", rest_variance) / rest + bias**2,
    )
    return ((own + rest) * z - own) / rest if whole_group else z


def random_walk_weights(n_periods: int, noise_variance: float, step_variance: float) -> Floats:
    r"""Return the weights of past periods that best estimate a level that drifts.

    The level takes independent steps of variance V, and is seen through noise of variance S.
    Period i of n has a weight in proportion to :math:`S^{n-i} F_i`, where :math:`F_1 = 1`,
    :math:`F_2 = S + V` and :math:`F_{i+1} = (2S + V) F_i - S^2 F_{i-1}`.

    Parameters
    ----------
    n_periods : int
        The number of periods.
    noise_variance, step_variance : float
        S and V. Only their ratio matters.

    Returns
    -------
    ndarray
        Weights that add up to 1, oldest first.

    References
    ----------
    Boor, "Credibility Based on Accuracy", PCAS LXXIX (1992).

    Examples
    --------
    >>> random_walk_weights(3, noise_variance=1, step_variance=1)
    array([0.125, 0.25 , 0.625])
    """
    check_count("n_periods", n_periods)
    number("noise_variance", noise_variance, "not negative")
    number("step_variance", step_variance, "not negative")
    if noise_variance == step_variance == 0:
        raise ValueError("both variances are 0, so any weights do as well; set one above 0")
    # F overflows on a long record, so blend each period in turn with the estimate before it.
    weights, error = np.ones(n_periods), noise_variance
    for period in range(1, n_periods):
        z = (error + step_variance) / (error + step_variance + noise_variance)
        weights[:period] *= 1 - z
        weights[period], error = z, z * noise_variance
    return weights
