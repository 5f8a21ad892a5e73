"""numpy's functions of numbers, as SQL that agrees with them."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from actml.io._tariff.formulas import Formula, clipped, first_of, function, infix, single
from actml.io._tariff.values import InexactError, number

_NO_FRACTION = 1.5 * 2.0**52
_NAMESAKES = ("abs", "ceil", "cos", "exp", "floor", "log10", "log2", "sign", "sin", "sqrt", "tanh")
_PLAIN = {name: f"{name.upper()}({{0}})" for name in _NAMESAKES} | {
    "absolute": "ABS({0})",
    "arctan": "ATAN({0})",
    "log": "LN({0})",  # LOG is to base 10
    "square": "POWER({0}, 2)",
    "trunc": "TRUNC({0})",
}
_COMPOSED: dict[str, Callable[[Formula], Formula]] = {
    "exp2": lambda x: power(2.0, x),
    "expm1": lambda x: infix(unary("exp", x), "-", 1.0),
    "log1p": lambda x: unary("log", infix(1.0, "+", x)),
}
UNARY = (*_PLAIN, *_COMPOSED)

# Outside a function's domain one database raises an error, and another gives a NaN that compares as
# very large. So the result is made NULL.
_LN = "LN(CASE WHEN {0} > 0 THEN {0} END)"
_GUARDED = {
    "log": _LN,
    "sqrt": "SQRT(CASE WHEN {0} >= 0 THEN {0} END)",
    "sign": "CAST(SIGN({0}) AS DOUBLE PRECISION)",  # or it would divide as an integer
} | {
    # The quotient puts the log of 1000 just under 3, which FLOOR would make 2.
    f"log{base}": f"CASE WHEN {{0}} = POWER({base}, ROUND({log})) THEN ROUND({log}) ELSE {log} END"
    for base, log in ((2, f"({_LN} / LN(2))"), (10, f"({_LN} / LN(10))"))
}
_POLES = dict.fromkeys(("log", "log2", "log10"), "{0} = 0") | {"exp": "{0} >= 700"}


def unary(name: str, x: Formula) -> Formula:
    """Return one of the `UNARY` functions."""
    if name in _COMPOSED:
        return _COMPOSED[name](x)
    return function(_PLAIN[name], x, guarded=_GUARDED.get(name), pole=_POLES.get(name))


def power(base: Formula, exponent: Formula) -> Formula:
    """Return a power, which is NULL for a root of a negative and for a negative power of 0."""
    if isinstance(exponent, float):
        is_whole = exponent.is_integer()
        domain = {(True, False): "{0} <> 0", (False, True): "{0} >= 0", (False, False): "{0} > 0"}
        condition = domain.get((is_whole, exponent >= 0))
    else:
        condition = "{0} > 0 OR {0} = 0 AND {1} >= 0 OR {0} < 0 AND {1} = FLOOR({1})"
    guarded = condition and f"CASE WHEN {condition} THEN POWER({{0}}, {{1}}) END"
    # numpy gives 1 for NaN ** 0 and for 1 ** NaN.
    pole = "{0} = 0 AND {1} < 0 OR ({0}) IS NULL AND {1} = 0 OR {0} = 1 AND ({1}) IS NULL"
    return function("POWER({0}, {1})", base, exponent, guarded=guarded, pole=pole)


def quotient(x: Formula, divisor: Formula) -> Formula:
    """Return ``x // divisor``. By a fraction they disagree: 1 // 0.1 is 9, FLOOR(1 / 0.1) is 10."""
    if not (
        isinstance(divisor, float) and (divisor.is_integer() or math.log2(abs(divisor)) % 1 == 0)
    ):
        raise InexactError("// or % by a column or a fraction")
    return unary("floor", infix(x, "/", divisor))


def remainder(x: Formula, divisor: Formula) -> Formula:
    """Return ``x % divisor``, which has the divisor's sign, unlike SQL's own."""
    return infix(x, "-", infix(divisor, "*", quotient(x, divisor)))


def rounded(x: Any, decimals: int = 0) -> Formula:
    """Round as numpy does, with halves going to the even neighbour; ROUND takes them outwards."""
    there, back = ("*", "/") if decimals > 0 else ("/", "*")
    scale = 10.0 ** abs(decimals)
    scaled = infix(number(x), there, scale) if decimals else number(x)
    if decimals and getattr(x, "is_single", False):
        scaled = single(scaled)
    is_half = infix(infix(scaled, "-", unary("floor", scaled)), "=", 0.5)
    even = infix(2.0, "*", function("ROUND({})", infix(scaled, "/", 2.0)))
    plain = first_of([(is_half, even)], function("ROUND({})", scaled))
    # A double of that size has no fraction, so the sum rounds, and names its operand only once.
    shifted = infix(infix(scaled, "+", _NO_FRACTION), "-", _NO_FRACTION)
    whole = function("{0}", plain, shifted, guarded="({1})")
    return infix(whole, back, scale) if decimals else whole


def limited(x: Any, lower: Any = None, upper: Any = None) -> Formula:
    """Return ``np.clip(x, lower, upper)``."""
    low = None if lower in (None, -math.inf) else number(lower)
    high = None if upper in (None, math.inf) else number(upper)
    if isinstance(low, float) and isinstance(high, float) and low > high:
        raise InexactError("a lower limit above the upper one")
    return clipped(number(x), low, high)


def digitized(x: Any, bins: Sequence[float], right: bool = False) -> Formula:
    """Return ``np.digitize(x, bins, right)``, for edges that rise or fall."""
    edges = [math.copysign(1e308, edge) if math.isinf(edge) else float(edge) for edge in bins]
    before = ("<=" if right else "<") if edges[0] <= edges[-1] else (">" if right else ">=")
    branches = [(infix(number(x), before, edge), float(j)) for j, edge in enumerate(edges)]
    return first_of(branches, float(len(edges)))


def interpolated(x: Any, xp: Sequence[float], fp: Sequence[float]) -> Formula:
    """Return ``np.interp(x, xp, fp)``."""
    x, points = number(x), [(float(a), float(b)) for a, b in zip(xp, fp, strict=True)]
    branches: list[tuple[Formula, Formula]] = [(infix(x, "<", points[0][0]), points[0][1])]
    for (start, low), (stop, high) in pairwise(points):
        if stop <= start:
            raise InexactError("interp() on points that do not rise")
        rise = infix((high - low) / (stop - start), "*", infix(x, "-", start))
        branches.append((infix(x, "<", stop), infix(low, "+", rise)))
    return first_of(branches, points[-1][1])
