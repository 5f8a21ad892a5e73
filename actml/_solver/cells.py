"""Find the rows that share their covariates and offset.

The objective is linear in weight and in weight times y, so a cell with the rows' total weight and
weighted mean gives the same estimates as the rows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from actml._design.design import Design
from actml._types import Floats, Integers

_LEAST_ROWS = 20_000
_SAMPLE_ROWS = 8192


def find_cells(design: Design, others: Sequence[Any]) -> Integers | None:
    """Return each row's cell, or None if collapsing the rows would not pay."""
    if design.n_rows < _LEAST_ROWS or design.sparse is not None:
        return None
    extra = [values for values in others if values is not None]
    rows = np.linspace(0, design.n_rows - 1, _SAMPLE_ROWS).astype(int)
    sample = _number_cells(design.take(rows), [values[rows] for values in extra])
    # The share of sampled rows that are alone in their cell estimates the share of the portfolio
    # that lies in cells not yet met (Good and Turing).
    if np.count_nonzero(np.bincount(sample) == 1) > _SAMPLE_ROWS / 2:
        return None
    return _number_cells(design, extra)


def _number_cells(design: Design, extra: Sequence[Floats]) -> Integers:
    key, size = np.zeros(design.n_rows, np.int64), 1

    def refine(codes: Integers, n_levels: int) -> None:
        nonlocal key, size
        if size * n_levels >= 2**63:
            key, distinct = pd.factorize(key)
            size = len(distinct)
        key, size = key * n_levels + codes, size * n_levels

    for factor in design.factors:
        refine(factor.codes, len(factor.columns))
    for values in [*design.numeric.values(), *extra]:
        codes, distinct = pd.factorize(values)
        if len(distinct) == design.n_rows:
            return codes
        refine(codes, len(distinct))
    return pd.factorize(key)[0]
