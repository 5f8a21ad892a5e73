"""Read the amounts that formulas take, and round them as a rating manual does."""

from typing import Any

import numpy as np

from actml._design.columns import read_vector
from actml._types import Floats


def read_amounts(argument: str, values: Any, positive: bool = False) -> Floats:
    """Read a number or an array of any shape, with nothing negative."""
    array = np.asarray(values, dtype=object)
    amounts = read_vector(array.ravel(), argument, signed=False).reshape(array.shape)
    if positive and not amounts.all():
        raise ValueError(f"{argument} must be above 0, but holds a 0; correct or drop it")
    return amounts


def nearest(values: Any, step: float) -> Any:
    """Round to a multiple of a step. Halves go up, where numpy would send them to the even side."""
    return np.round(np.floor(values / step + 0.5 + 1e-9) * step, 10)
