"""Whether perils strike the same policies."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from actml._design.observations import read_targets
from actml._design.table import Table


def dependence_ratios(y_true: Any, probabilities: Any = None) -> pd.DataFrame:
    r"""Compare each pair of perils' joint claims with what independence would give.

    With :math:`q_{ij}` row i's chance of a claim from peril j, and :math:`e_i = q_{ij} q_{ik}`,

    .. math:: \text{ratio} = \frac{N_{jk}}{\sum_i e_i}, \qquad
        t = \frac{N_{jk} - \sum_i e_i}{\sqrt{\sum_i e_i (1 - e_i)}}.

    Parameters
    ----------
    y_true : table or array of shape (rows, perils)
        Losses or counts; anything above 0 is a claim.
    probabilities : table or array of the same shape, optional
        Each row's chances, such as `MultiPerilIV.predict_frequency`, so that only dependence
        beyond the features shows. The default is each peril's overall frequency.

    Returns
    -------
    DataFrame
        Indexed by `peril` and `other`, with the columns `joint`, `expected`, `ratio`, `statistic`
        and `p_value`. The test is two-sided and normal, so it needs some five expected claims.

    References
    ----------
    Frees, Meyers and Cummings, "Predictive Modeling of Multi-Peril Homeowners Insurance", CAS
    E-Forum, Winter 2011, appendix A and equation 6.

    Examples
    --------
    >>> dependence_ratios({"fire": [9, 0, 0, 0], "theft": [5, 7, 0, 0]})["ratio"].item()
    2.0
    """
    table = Table(y_true)
    perils = table.names
    if len(perils) < 2:
        raise ValueError("y_true needs a column for each of at least two perils")
    claims = (np.array([table.numbers(peril, "y_true") for peril in perils]) > 0).astype(float)
    if probabilities is None:
        chances = np.broadcast_to(claims.mean(axis=1, keepdims=True), claims.shape)
    else:
        given = read_targets(probabilities, table.n_rows)
        chances = np.array(
            [given[p] for p in perils] if set(given) == set(perils) else [*given.values()]
        )
        if chances.shape != claims.shape or chances.min() < 0 or chances.max() > 1:
            raise ValueError("probabilities must be between 0 and 1, with a column for each peril")

    pairs = np.triu_indices(len(perils), k=1)
    joint, expected = (claims @ claims.T)[pairs], (chances @ chances.T)[pairs]
    variance = expected - (chances**2 @ chances.T**2)[pairs]
    with np.errstate(divide="ignore", invalid="ignore"):  # blank for a peril with no claim
        ratio, statistic = joint / expected, (joint - expected) / np.sqrt(variance)
    columns = {
        "joint": joint.astype(int),
        "expected": expected,
        "ratio": ratio,
        "statistic": statistic,
        "p_value": 2 * stats.norm.sf(np.abs(statistic)),
    }
    names = [np.array(perils)[side] for side in pairs]
    return pd.DataFrame(columns, pd.MultiIndex.from_arrays(names, names=["peril", "other"]))
