"""Share a portfolio's standard deviation among its contracts."""

from typing import Any

import numpy as np
import pandas as pd

from actml._arguments import covariance_matrix


def allocate_std(covariance: Any) -> pd.DataFrame:
    r"""Return Gogol's allocation of a portfolio's standard deviation, which adds up to it.

    Stand-alone deviations :math:`s_k` add to more than the total :math:`s`, and the marginal ones
    :math:`m_k`, of each contract written last, to less. Contract k gets

    .. math:: W s_k + (1 - W) m_k, \qquad W = (s - \sum m_k) / (\sum s_k - \sum m_k).

    Parameters
    ----------
    covariance : array-like or DataFrame
        The covariance matrix of the contracts' results. A frame's labels are kept.

    Returns
    -------
    DataFrame
        A row for each contract: standalone, marginal, allocated, its share of the total and so of
        the surplus, and standalone_weight, which is W in every row.

    References
    ----------
    Gogol, discussion of "Reinsurer Risk Loads from Marginal Surplus Requirements", PCAS LXXIX,
    1992.

    Examples
    --------
    >>> allocate_std([[9, 0], [0, 16]])
       standalone  marginal  allocated  share  standalone_weight
    0         3.0       1.0        2.0    0.4                0.5
    1         4.0       2.0        3.0    0.6                0.5
    """
    labels = covariance.index if isinstance(covariance, pd.DataFrame) else None
    matrix = covariance_matrix("covariance", covariance)
    variance, own = matrix.sum(), np.diag(matrix)
    if variance <= 1e-12 * own.sum():
        raise ValueError("the contracts' total has no variance, so there is nothing to allocate")
    total, standalone = np.sqrt(variance), np.sqrt(own)
    # The rest is summed directly, since subtraction would lose it beside one dominant contract.
    others = 1 - np.eye(len(own))
    rest = np.sqrt(np.maximum(((others @ matrix) * others).sum(axis=1), 0))
    marginal = (2 * matrix.sum(axis=1) - own) / (total + rest)
    gap = standalone.sum() - marginal.sum()
    weight = (total - marginal.sum()) / gap if gap > 1e-12 * total else 1.0
    allocated = weight * standalone + (1 - weight) * marginal
    columns = {"standalone": standalone, "marginal": marginal, "allocated": allocated}
    return pd.DataFrame(columns | {"share": allocated / total, "standalone_weight": weight}, labels)
