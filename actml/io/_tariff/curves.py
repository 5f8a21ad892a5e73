"""Restate a spline's basis, or a polynomial's, as ordinary polynomials between its knots."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from actml._design.smooths import Smooth
from actml._design.transforms import (
    BSpline,
    CyclicSpline,
    Learned,
    NaturalSpline,
    Polynomial,
    Transform,
)
from actml._types import Floats
from actml.io._tariff import functions
from actml.io._tariff.bands import band_key
from actml.io._tariff.formulas import (
    Bands,
    Cell,
    Formula,
    Key,
    Named,
    Number,
    first_of,
    infix,
    named_number,
)
from actml.io._tariff.values import InexactError

_MOST_DEGREES = 8  # beyond it, plain powers lose digits that the basis keeps


@dataclass(frozen=True)
class Basis:
    """A numeric variable's columns, as sums of the numbers that a tariff's rows multiply."""

    cells: list[Cell]
    weights: Floats  # one row a cell, and one column for each of the variable's
    keys: tuple[Key, ...] = ()  # what the cells' levels are levels of
    allowed: frozenset[str] | None = None  # the bands, if the model refuses values outside them


class _Piece(NamedTuple):
    label: str
    test: tuple[str, float] | None  # claims the values that no earlier piece has; None for the last
    origin: float
    reach: float  # from the origin to the far end
    degree: int
    is_outside: bool = False


def curve_basis(x: Formula, name: str, transform: Transform, learned: Learned) -> Basis:
    """Return the basis of a spline or a polynomial in x, which takes the name if it is computed."""
    if getattr(transform, "degree", 3) > _MOST_DEGREES:
        raise InexactError(f"a degree above {_MOST_DEGREES}")
    if isinstance(transform, Polynomial):
        return _polynomial(named(x, name), transform, learned)
    if not isinstance(transform, BSpline | NaturalSpline):
        raise InexactError(f"the transform {type(transform).__name__}")
    knots, outside = np.unique(learned["knots"]), transform.extrapolation
    degree = transform.degree if isinstance(transform, BSpline) else 3
    tail_degree = 0 if outside != "extend" else degree if isinstance(transform, BSpline) else 1
    if isinstance(transform, CyclicSpline) and outside == "extend":
        low, period = float(knots[0]), float(knots[-1] - knots[0])
        cycles = functions.unary("floor", infix(infix(x, "-", low), "/", period))
        x, tail_degree = infix(x, "-", infix(period, "*", cycles)), 0

    # A B-spline may jump at its last knot, and any spline does where it ends there.
    jumps = outside != "clip" and (outside != "extend" or isinstance(transform, BSpline))
    pieces = list(_pieces(knots, degree, tail_degree, jumps))
    columns = partial(transform.apply, learned=learned)
    return _spline(named(x, name), pieces, columns, is_closed=outside in ("raise", "na"))


def smooth_basis(inputs: Sequence[Number | Named], smooth: Smooth, learned: Learned) -> Basis:
    """Return the basis of a smooth, which is the product of a spline in each of its inputs."""
    margins, keys = [], []
    for x, knots, whole in zip(
        inputs, smooth.knots_of(learned), smooth.margins(learned), strict=True
    ):
        pieces = list(_pieces(knots, degree=3, tail_degree=1, jumps=False))
        margins.append(_spline(x, pieces, whole, is_closed=False))
        keys.append(band_key(Bands(x, x, tuple(p.label for p in pieces), tuple(knots.tolist()))))
    cells = [reduce(joined, each) for each in product(*(margin.cells for margin in margins))]
    by_axis: Any = [margin.weights for margin in margins]
    weights = reduce(np.kron, by_axis)[:, 1:]
    weights[[cell.per is None for cell in cells]] -= learned["means"]
    places = {levels: j for j, levels in enumerate(dict.fromkeys(cell.levels for cell in cells))}
    order = np.argsort([places[cell.levels] for cell in cells], kind="stable")  # a patch at a time
    return Basis([cells[j] for j in order], weights[order], tuple(keys))


def joined(first: Cell, second: Cell) -> Cell:
    """Return the cell with the levels of both, whose number is the product of theirs."""
    per = first.per or second.per
    if first.per and second.per:
        per = Named(f"{first.per.name} * {second.per.name}", infix(first.per, "*", second.per))
    return Cell(first.levels + second.levels, per)


def named(x: Formula, name: str) -> Number | Named:
    """Return a finite number, under this name unless it is a column."""
    return x if isinstance(x, Number) and not x.may_be_blank else named_number(name, x)


def _polynomial(x: Number | Named, transform: Polynomial, learned: Learned) -> Basis:
    degree = transform.degree
    if transform.raw:
        return Basis([Cell((), _past(x, 0.0, p + 1)) for p in range(degree)], np.eye(degree))
    mean, spread = learned["means"][0], np.sqrt(learned["norms"][1] / learned["norms"][0])
    columns = partial(transform.apply, learned=learned)
    weights = _interpolate(columns, mean, spread * (4 * _nodes(degree) - 2))
    return Basis([Cell((), _past(x, mean, p)) for p in range(degree + 1)], weights)


def _spline(x: Number | Named, pieces: list[_Piece], columns: Any, is_closed: bool) -> Basis:
    tests = [(infix(x, *piece.test), piece.label) for piece in pieces if piece.test]
    band = Key(Named(f"{x.name} band", first_of(tests, pieces[-1].label)))
    kept = [piece for piece in pieces if not (is_closed and piece.is_outside)]
    cells = [Cell((p.label,), _past(x, p.origin, j)) for p in kept for j in range(p.degree + 1)]
    weights = [_interpolate(columns, p.origin, p.reach * _nodes(p.degree)) for p in kept]
    allowed = frozenset(piece.label for piece in kept) if is_closed else None
    return Basis(cells, np.vstack(weights), (band,), allowed)


def _pieces(knots: Floats, degree: int, tail_degree: int, jumps: bool) -> Iterator[_Piece]:
    ends = list(zip(_distinct_names(knots), map(float, knots), strict=True))
    (first, low), (last, high) = ends[0], ends[-1]
    width = high - low or 1.0
    yield _Piece(f"under {first}", ("<", low), low, -width, tail_degree, is_outside=True)
    for (name, start), (until, stop) in pairwise(ends):
        yield _Piece(f"{name} to under {until}", ("<", stop), start, stop - start, degree)
    if jumps:
        yield _Piece(f"exactly {last}", ("=", high), high, 0.0, 0)
    label = f"over {last}" if jumps else f"{last} and over"
    yield _Piece(label, None, high, width, tail_degree, is_outside=True)


def _distinct_names(knots: Floats) -> list[str]:
    for digits in range(6, 18):
        names = [np.format_float_positional(x, digits, fractional=False, trim="-") for x in knots]
        if len(set(names)) == len(names):
            break
    return names


def _nodes(degree: int) -> Floats:
    """Return Chebyshev's points in (0, 1), through which interpolation loses the least."""
    return (1 + np.polynomial.chebyshev.chebpts1(degree + 1)) / 2


def _interpolate(columns: Callable[[Floats], Floats], origin: float, steps: Floats) -> Floats:
    """Return each column's coefficients on the powers of x - origin, from as many points."""
    points = origin + steps
    scale = np.abs(steps).max() or 1.0
    powers = np.vander((points - origin) / scale, increasing=True)
    return np.linalg.solve(powers, columns(points)) / scale ** np.arange(len(points))[:, None]


def _past(x: Number | Named, origin: float, power: int) -> Number | Named | None:
    """Return a power of the distance from an origin, or None for the power 0."""
    if power == 0:
        return None
    if origin == 0:
        return x if power == 1 else Named(f"{x.name}^{power}", functions.power(x, float(power)))
    sign = "-" if origin > 0 else "+"
    name, distance = f"{x.name} {sign} {abs(origin):.6g}", infix(x, sign, abs(origin))
    value: Formula = distance if power == 1 else functions.power(distance, float(power))
    return Named(name if power == 1 else f"({name})^{power}", value)
