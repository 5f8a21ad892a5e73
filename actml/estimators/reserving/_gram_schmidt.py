"""The linear algebra that the reserving models share."""

import numpy as np

from actml._types import Floats, Mask

_ALIASED = 1e-8  # the share of a column's length that must be new


def orthonormalise(columns: Floats, known: Floats | None = None) -> tuple[Floats, Mask]:
    """Return a basis for what the columns add to a known basis, and which of them add anything."""
    # Gram-Schmidt with reorthogonalisation: each column less its projection Q Q' on the basis.
    basis = np.empty((len(columns), 0)) if known is None else known
    start, independent = basis.shape[1], np.zeros(columns.shape[1], dtype=bool)
    for j, column in enumerate(columns.T):
        new = column - basis @ (basis.T @ column)
        new -= basis @ (basis.T @ new)  # a second pass removes the first one's rounding
        if (length := np.linalg.norm(new)) > _ALIASED * np.linalg.norm(column):
            basis, independent[j] = np.column_stack([basis, new / length]), True
    return basis[:, start:], independent
