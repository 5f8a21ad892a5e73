"""Invert the distribution function of a positive loss."""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root

from actml._types import Floats


def positive_quantile(
    excess: Callable[..., Floats], q: Floats, mean: Floats, sd: Floats, rest: tuple[Floats, ...]
) -> Floats:
    """Return where ``excess(y, q, *rest)``, the CDF less q, is 0, for q above the mass at zero."""
    if len(q) == 0:
        return q
    # Cantelli's inequality bounds any quantile by the mean and the standard deviation.
    odds = np.sqrt(q / (1 - q))
    low, high = np.log(np.maximum(mean - sd / odds, 1e-300)), np.log(mean + sd * odds)
    root = find_root(
        lambda log_y, *args: excess(np.exp(log_y), *args),
        (low, high),
        args=(q, *rest),
        tolerances={"xatol": 1e-13, "fatol": 0.0},
    )
    # Only a quantile too small for a double falls outside the bracket.
    return np.exp(np.where(root.status == -1, low, root.x))
