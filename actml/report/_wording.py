"""Numbers and names as the report writes them."""

import math
from typing import Any

import numpy as np
from scipy import special

from actml._types import Floats

# Two-sided, at 95%: a gap of more standard errors than this exceeds the noise.
NOISE = 1.959964
LEVEL = math.erfc(NOISE / math.sqrt(2))  # the same rule, for a p-value


def noise_among(n_tried: int) -> float:
    """Return the standard errors that the worst of several gaps must pass, by Bonferroni's rule."""
    return float(-special.ndtri(LEVEL / n_tried / 2))


def interval(value: Any, std_error: Any, noise: float = NOISE) -> tuple[Floats, Floats]:
    """Return a 95% interval for a ratio of losses: on the log scale, since losses are skewed."""
    value, margin = np.asarray(value, float), noise * np.asarray(std_error, float)
    with np.errstate(all="ignore"):
        factor = np.exp(margin / value)
        lower = np.where(value > 0, value / factor, value - margin)
        return lower, np.where(value > 0, value * factor, value + margin)


def quoted(name: str) -> str:
    """Set a model's name off from the sentence around it."""
    return f"“{name}”"


def amount(value: float, figures: int = 4) -> str:
    """Write money or exposure: whole when large, and to four figures when small."""
    if not np.isfinite(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 10 ** (figures - 1) else f"{value:.{figures}g}"


def rough(value: float) -> str:
    """Write an uncertain amount to three figures, and one that is next to nothing as 0."""
    return amount(float(f"{round(value, 4):.3g}"))


def five_figures(value: float) -> str:
    """Write a deviance, keeping its last zeros so that a column of them lines up."""
    return f"{value:#.5g}" if abs(value) < 9999.5 else amount(value)


def decimal(value: float, places: int = 3) -> str:
    """Write a ratio or an index to fixed places."""
    if not np.isfinite(value):
        return ""
    return f"{value:z,.{places}f}" if abs(value) < 1e7 else f"{value:.2e}"


def change(value: float) -> str:
    """Write a relative change as a percentage with its sign."""
    return f"{value:+z,.1%}".replace("-", "\u2212") if np.isfinite(value) else ""


def share(value: float) -> str:
    """Write a share as a percentage, in which a few are never none and most are never all."""
    if 0 < value < 0.001 or 0.999 < value < 1 - 1e-12:
        return "<0.1%" if value < 0.5 else ">99.9%"
    return f"{value:.1%}" if np.isfinite(value) else ""


def percent(value: float) -> str:
    """Write a share whose hundredths of a percent matter."""
    return f"{value:z,.2%}" if np.isfinite(value) else ""


def fine_percent(value: float) -> str:
    """Write a rate on premium, whose thousandths of a percent matter."""
    return f"{value:z,.3%}" if np.isfinite(value) else ""


def rough_share(value: float) -> str:
    """Write a share as a percentage to two figures, however small it is."""
    return f"{np.format_float_positional(100 * value, 2, fractional=False, trim='-')}%"


def p_value(value: float) -> str:
    """Write a p-value, without false precision when it is tiny."""
    return "< 0.001" if value < 0.001 else decimal(value)
