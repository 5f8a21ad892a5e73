"""Check the numbers that users give as arguments."""

from numbers import Real
from typing import Any

import numpy as np

from actml._types import Floats

# Each rule is a test, which NaN fails, and the words that say what was wanted.
_RULES: dict[str, tuple[Any, str]] = {
    "finite": (np.isfinite, "finite"),
    "positive": (lambda x: np.isfinite(x) & (x > 0), "finite and above 0"),
    "not negative": (lambda x: np.isfinite(x) & (x >= 0), "finite and not negative"),
    "amount": (lambda x: x >= 0, "0 or more"),
    "limit": (lambda x: x > 0, "above 0 (inf for no limit)"),
    "probability": (lambda x: (x >= 0) & (x <= 1), "from 0 to 1"),
    "share": (lambda x: (x > 0) & (x <= 1), "above 0 and at most 1"),
    "level": (lambda x: (x > 0) & (x < 1), "strictly between 0 and 1"),
    "number": (lambda x: ~np.isnan(x), "a number"),
}


def numbers(name: str, values: Any, rule: str) -> Floats:
    """Return values of any shape as floats, or show the first that breaks the rule."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers, not {values!r:.60}") from None
    if np.asarray(values).dtype.kind in "mM":  # which would be read in their unit, often 1e-9 s
        raise ValueError(
            f"{name} must hold numbers, not dates or times; convert it, as by .dt.days"
        )
    test, wanted = _RULES[rule]
    if not (passed := test(array)).all():
        raise ValueError(f"{name} must be {wanted}, not {array[~passed].flat[0]:g}")
    return array


def number(name: str, value: Any, rule: str) -> float:
    """Return one number as a float."""
    if not isinstance(value, Real) or isinstance(value, bool):
        raise ValueError(f"{name} must be one number, not {value!r:.60}")
    return float(numbers(name, value, rule))


def vector(name: str, values: Any, rule: str) -> Floats:
    """Return a list of one or more numbers as floats."""
    array = numbers(name, values, rule)
    if array.ndim != 1 or len(array) == 0:
        raise ValueError(f"{name} must be a list of one or more numbers, not {values!r:.60}")
    return array


def probabilities(name: str, values: Any, slack: float) -> Floats:
    """Return probabilities that add to 1, given some that do so but for rounding."""
    array = vector(name, values, "not negative")
    if abs(array.sum() - 1) > slack:
        raise ValueError(f"{name} must add to 1, not {array.sum():.10g}; correct or rescale them")
    return array / array.sum()


def covariance_matrix(name: str, values: Any) -> Floats:
    """Return a matrix that is square, symmetric and gives no sum a negative variance."""
    matrix = numbers(name, values, "finite")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"{name} must be a square matrix, but its shape is {matrix.shape}")
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1
    correlation = matrix / np.outer(scale, scale)
    if np.abs(correlation - correlation.T).max() > 1e-8:
        raise ValueError(f"{name} is not symmetric; fill in both triangles alike")
    if np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise ValueError(
            f"{name} is not positive semi-definite, so some sum would have a negative variance; "
            "check its diagonal and its correlations"
        )
    return matrix


def check_rate(argument: str, value: object) -> None:
    """Refuse a rate of growth that is not a fraction."""
    if not isinstance(value, Real) or isinstance(value, bool) or not -1 < float(value) < 1:
        raise ValueError(
            f"{argument} must be a fraction between -1 and 1, such as 0.15 for 15%, not {value!r}"
        )
