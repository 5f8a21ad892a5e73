"""Link ratios, and the ultimates that follow from their averages."""

from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import level_label
from actml._design.messages import Notice, check_choice
from actml._types import Column, Floats, Mask
from actml.triangles._cells import Cells, read_triangle

LEAST_FACTOR = 0.5  # losses seldom halve in a period
SUPPLY = "supply the factor with ChainLadder's overrides={{{age}: ...}}"
NO_FACTOR = (
    "there is no factor {link}, since the values at its start add up to zero and then move; "
    "pool the triangle with a larger one, or " + SUPPLY
)
ASSUMED_FACTOR = (
    "there is no factor {link}, since no loss stands behind it, and 1 is assumed; if more "
    "development is expected, " + SUPPLY
)
COLLAPSING_FACTOR = (
    "the factor {link} is {factor:.3g}, which wipes out most or all of every later origin's "
    "ultimate; check the cells behind it, or " + SUPPLY
)
STALE_ORIGIN = (
    "an origin stops short of the latest diagonal, at {}, and is developed from there; add its "
    "later cells if they exist"
)
EMPTY_ORIGIN = (
    "the latest value is zero or negative in {}, and no factor can make an ultimate of that; "
    "estimate those origins from their exposure, as BornhuetterFerguson does"
)
NEGATIVE_START = (
    "a link ratio starts from a negative value in {}, so the factors may mean little; check that "
    "the values are cumulative"
)


def link_ratios(X: Any, y: Any, *, origin: Column = "origin", age: Column = "age") -> pd.DataFrame:
    """Return each cell's ratio of the next age's value to its own.

    Parameters
    ----------
    X, origin, age
        As in `to_wide`.
    y : array-like
        Each cell's cumulative value.

    Returns
    -------
    DataFrame
        One row an origin, and one column for the age at which each link starts. A ratio is blank
        where either cell is missing or both are zero, and infinite for growth from zero.

    Examples
    --------
    >>> link_ratios({"origin": [1, 1, 1, 2, 2], "age": [1, 2, 3, 1, 2]}, [80, 100, 110, 50, 100])
    age        1    2
    origin
    1       1.25  1.1
    2       2.00  NaN
    """
    cells, values = read_triangle(X, y, origin, age)
    wide = cells.pivot(values)
    return (wide.shift(-1, axis="columns") / wide).iloc[:, :-1]


def development_factors(
    X: Any, y: Any, *, origin: Column = "origin", age: Column = "age", average: str = "volume"
) -> pd.DataFrame:
    r"""Return the average link ratio at each age, and the factor from there to the last age.

    Over the origins :math:`i` that have both cells, the volume-weighted average is
    :math:`\sum_i C_{i,k+1} / \sum_i C_{i,k}`, and the simple one is the mean of the ratios.

    Parameters
    ----------
    X, origin, age
        As in `to_wide`.
    y : array-like
        Each cell's cumulative value. A zero counts like any other value, but a lower triangle of
        zeros is refused, since it stands for cells that are not yet observed. A link with
        nothing but zeros at both ends is taken as 1, with a warning.
    average : {"volume", "simple"}, default="volume"
        A simple average refuses a link that starts from zero.

    Returns
    -------
    DataFrame
        One row an age, with `link_ratio` and `to_ultimate`. There is no tail: both are 1 at the
        last age.

    Examples
    --------
    >>> cells = {"origin": [1, 1, 1, 2, 2, 3], "age": [1, 2, 3, 1, 2, 1]}
    >>> development_factors(cells, [0, 100, 110, 50, 100, 40])
         link_ratio  to_ultimate
    age
    1           4.0          4.4
    2           1.1          1.1
    3           1.0          1.0
    """
    return average_factors(*read_triangle(X, y, origin, age), average)


def chain_ladder(
    X: Any, y: Any, *, origin: Column = "origin", age: Column = "age", average: str = "volume"
) -> pd.DataFrame:
    """Return each origin's latest value, developed to the triangle's last age.

    Parameters
    ----------
    X, y, origin, age, average
        As in `development_factors`.

    Returns
    -------
    DataFrame
        One row an origin, with its latest `age`, its `latest` value, the factor `to_ultimate`,
        and their product, the `ultimate`.

    Examples
    --------
    >>> cells = {"origin": [1, 1, 1, 2, 2, 3], "age": [1, 2, 3, 1, 2, 1]}
    >>> chain_ladder(cells, [0, 100, 110, 50, 100, 40])
            age  latest  to_ultimate  ultimate
    origin
    1         3   110.0          1.0     110.0
    2         2   100.0          1.1     110.0
    3         1    40.0          4.4     176.0
    """
    return develop(*read_triangle(X, y, origin, age), average)


def develop(cells: Cells, values: Floats, average: str) -> pd.DataFrame:
    """Return the table of `chain_ladder`."""
    factors = _to_ultimate(_average_links(cells, values, average))
    last = cells.latest()
    latest, amount = cells.take(last), values[last]
    unfinished = latest.valuation < cells.valuation.max()
    if (stale := unfinished & (latest.diagonal < cells.diagonal.max())).any():
        _warn(STALE_ORIGIN.format(latest.name(stale)))
    if (empty := unfinished & (amount <= 0)).any():
        _warn(EMPTY_ORIGIN.format(latest.name(empty)))
    factor = factors[np.searchsorted(np.unique(cells.valuation), latest.valuation)]
    columns = {"age": latest.age_label.to_numpy(), "latest": amount, "to_ultimate": factor}
    return pd.DataFrame(columns | {"ultimate": amount * factor}, index=latest.origin_label)


def average_factors(cells: Cells, values: Floats, average: str) -> pd.DataFrame:
    """Return the table of `development_factors`."""
    links = _average_links(cells, values, average)
    return pd.DataFrame({"link_ratio": links, "to_ultimate": _to_ultimate(links)}, cells.ages)


def average_links(before: Floats, after: Floats, used: Mask, average: str) -> Floats:
    """Average link ratios over the origins, on the last axis but one; NaN if there is no start."""
    if average == "simple":
        used = used & (before != 0)
        before, after = np.ones_like(before), divide(after, before)
    start, end, size = (np.where(used, x, 0).sum(axis=-2) for x in (before, after, np.abs(before)))
    return np.where(np.abs(start) > 1e-12 * size, divide(end, start), np.nan)


def divide(top: Any, bottom: Any) -> Floats:
    """Return a quotient, or 0 where the divisor is 0."""
    quotient = np.zeros(np.broadcast_shapes(np.shape(top), np.shape(bottom)))
    return np.divide(top, bottom, out=quotient, where=bottom != 0)


def _average_links(cells: Cells, values: Floats, average: str) -> Floats:
    """Return the average link ratio from each age, and 1 from the last."""
    check_choice("average", average, ("volume", "simple"))
    previous, ages = cells.previous(), cells.ages.tolist()
    starts = np.isin(np.arange(len(cells)), previous)
    if average == "simple" and (zero := starts & (values == 0)).any():
        raise ValueError(
            f"a link ratio starts from zero in {cells.name(zero)}, so there is no simple "
            "average; use average='volume'"
        )
    if (negative := starts & (values < 0)).any():
        _warn(NEGATIVE_START.format(cells.name(negative)), stacklevel=5)

    wide = cells.pivot(values).to_numpy()
    before, after = wide[:, :-1], wide[:, 1:]
    exists = ~np.isnan(before + after)
    links = average_links(before, after, exists, average)
    for j, factor in enumerate(links):
        age, ends = level_label(ages[j]), after[exists[:, j], j]
        link = f"from age {age} to {level_label(ages[j + 1])}"
        if not len(ends):
            raise ValueError(f"no origin has both cells {link}; fill the hole, or drop one age")
        if np.isnan(factor) and ends.any():
            raise ValueError(NO_FACTOR.format(link=link, age=age))
        if np.isnan(factor) or factor < LEAST_FACTOR:
            text = ASSUMED_FACTOR if np.isnan(factor) else COLLAPSING_FACTOR
            _warn(text.format(link=link, age=age, factor=factor), stacklevel=5)
    return np.r_[np.nan_to_num(links, nan=1), 1]


def _to_ultimate(links: Floats) -> Floats:
    return links[::-1].cumprod()[::-1]


def _warn(message: str, stacklevel: int = 4) -> None:
    Notice(message).warn(stacklevel=stacklevel)
