"""Likelihoods, penalised for the number of parameters."""

import numpy as np
import pandas as pd

from actml._arguments import number
from actml._design.messages import check_count


def information_criteria(log_likelihood: float, n_parameters: float, n_rows: int) -> pd.Series:
    r"""Return four criteria by which to compare models of the same rows. Lower is better.

    With :math:`k` parameters and :math:`N` rows, each adds a penalty to :math:`-2 \log L`:
    :math:`2 k` (``aic``), :math:`2 k N / (N - k - 1)` (``aicc``, for small samples),
    :math:`2 k \log \log N` (``hqic``, Hannan and Quinn's) and :math:`k \log N` (``bic``).
    Venter, "Mortality Trend Models" (2011), prints half of each.

    Parameters
    ----------
    log_likelihood : float
        At its maximum.
    n_parameters : float
        The parameters estimated, those of the dispersion included.
    n_rows : int
        The observations, at least 3.

    Returns
    -------
    Series
        By criterion. ``aicc`` is infinite without two more rows than parameters.

    Examples
    --------
    >>> information_criteria(-9444, 105, 1260).round(1).to_dict()
    {'aic': 19098.0, 'aicc': 19117.3, 'hqic': 19300.8, 'bic': 19637.6}
    """
    check_count("n_rows", n_rows, least=3)
    k = number("n_parameters", n_parameters, "not negative")
    penalties = {
        "aic": 2 * k,
        "aicc": 2 * k * n_rows / (n_rows - k - 1) if n_rows > k + 1 else np.inf,
        "hqic": 2 * k * np.log(np.log(n_rows)),
        "bic": k * np.log(n_rows),
    }
    return pd.Series(penalties) - 2 * number("log_likelihood", log_likelihood, "finite")
