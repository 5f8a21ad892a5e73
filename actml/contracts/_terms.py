"""Check a contract's terms: its length, and its shares and factors."""

from typing import Any

from actml._arguments import number

LONGEST = 1200  # months; more is a date or a count of days


def months(term: Any) -> int:
    """Return a term as a whole number of months."""
    if not (1 <= number("term", term, "finite") <= LONGEST and term == int(term)):
        raise ValueError(f"term must be a whole number of months from 1 to {LONGEST}, not {term:g}")
    return int(term)


def fraction(name: str, value: Any, may_be_whole: bool = False) -> float:
    """Return a share, refusing a percentage."""
    share = number(name, value, "finite")
    if not (0 <= share < 1 or (may_be_whole and share == 1)):
        wanted = "from 0 to 1" if may_be_whole else "at least 0 and below 1"
        raise ValueError(f"{name} must be a fraction {wanted}, such as 0.05 for 5%, not {share:g}")
    return share


def factor(name: str, value: Any, low: float, high: float) -> float:
    """Return a multiplier, refusing a percentage or a bare loading."""
    if not low <= (found := number(name, value, "number")) <= high:
        raise ValueError(
            f"{name} must be a factor from {low:g} to {high:g}, such as 1.1 for 110%, not {found:g}"
        )
    return found
