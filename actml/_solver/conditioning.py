"""Keep the digits of a curve whose columns are all but aliased, as raw powers of a year are.

What year**3 adds to year and year**2 is 1e-13 of its sum of squares, which a Hessian rounds away.
So the solver gets each column less its regression on the curve's earlier ones. That is the same
model in another basis, and any near regression will do: a sample of the rows gives it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from actml._design.design import Design
from actml._parts import Parts
from actml._solver import linalg
from actml._types import Floats

_SAMPLE_ROWS = 4096
_ROUNDING = 1e-11  # what is left of a column, against its size, when it is truly aliased; as in R


class Projection(NamedTuple):
    """A column that is replaced by itself less a sum of others. The first is the intercept."""

    column: int
    others: list[int]
    slopes: Floats


def find_projections(designs: Parts[Design], curves: Sequence[Sequence[int]]) -> list[Projection]:
    """Return the replacements that the curves need, which is usually none."""

    def sample(design: Design) -> dict[int, Floats]:
        rows = np.unique(np.linspace(0, design.n_rows - 1, _SAMPLE_ROWS).astype(int))
        return {j: design.numeric[j][rows] for c in curves for j in c if j in design.numeric}

    found, samples = [], designs.gather(sample) if curves else []
    for columns in curves:
        if len(curve := [column for column in columns if column in samples[0]]) < 2:
            continue
        raw = np.vstack([np.column_stack([own[j] for j in curve]) for own in samples])
        centred = raw - (means := raw.mean(axis=0))
        if linalg.is_clearly_regular(centred.T @ centred):
            continue
        kept: list[int] = []
        for j, column in enumerate(curve):
            triangle = np.asarray(np.linalg.qr(centred[:, [*kept, j]], mode="r"))
            left = abs(triangle[-1, -1]) if len(raw) > len(kept) + 1 else 0.0
            if left > _ROUNDING * np.linalg.norm(raw[:, j]):
                slopes = np.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1])
                level = means[j] - means[kept] @ slopes
                found.append(
                    Projection(column, [0, *(curve[k] for k in kept)], np.r_[level, slopes])
                )
                kept.append(j)
    return found


def with_projections(design: Design, projections: Sequence[Projection]) -> Design:
    """Return the design with those columns replaced."""
    numeric = dict(design.numeric)
    for column, others, slopes in projections:
        fitted = sum(b * design.numeric[k] for k, b in zip(others[1:], slopes[1:], strict=True))
        numeric[column] = design.numeric[column] - fitted - slopes[0]
    return replace(design, numeric=numeric)


def undo_projections(values: Floats, projections: Sequence[Projection]) -> Floats:
    """Turn coefficients, along the first axis, into those of the columns as they were."""
    raw = values.copy()
    for column, others, slopes in projections:
        raw[others] -= np.multiply.outer(slopes, values[column])
    return raw
