"""Bound the number of random draws, before memory is taken for them."""

import math
from typing import Any

import numpy as np

_MOST_DRAWS = 10**8


def check_draws(size: Any) -> None:
    """Refuse a size, or a shape, of more draws than the limit."""
    if size is not None and (n := math.prod(np.ravel(size).tolist())) > _MOST_DRAWS:
        raise ValueError(
            f"size asks for {n:,} draws, and the limit is {_MOST_DRAWS:,} at a time; draw them in "
            "batches, passing one numpy Generator as random_state"
        )
