"""The book's own experience, with which a report can open."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from actml._design.observations import read_total, read_weights
from actml._design.table import Table
from actml._types import Column
from actml.metrics._experience import BookExperience
from actml.report._holdout.rows import find_exposure, total_premium
from actml.report._models import factors_to_show

WHOLE = "(all)"
_MOST_LEVELS, _PAIR_BANDS, _PAIR_LEVELS = 24, 6, 8
_FEWEST_PAIRS, _MOST_PAIRS = 2, 4


def experience_tables(
    rows: Any,
    chosen: Iterable[Column] | None,
    models: Mapping[str, Any],
    columns: Mapping[str, Any],
    pairs: Iterable[tuple[str, ...]],
    n_bins: int,
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Return the whole book's line, the one-ways and the first pairs' two-ways, and any notes.

    Where the pairs are few, those of the columns whose levels differ most make up the number.
    """
    if not (isinstance(rows, tuple) and len(rows) in (2, 3)):
        raise ValueError("experience must be a tuple of rows and their losses, such as (X, y)")
    X, y, sample_weight = (*rows, None)[:3]
    table = Table(X)
    table.check_row_order(y=y, sample_weight=sample_weight)
    amounts = {}
    if (exposure := find_exposure(models, X, table, columns["exposure"])) is not None:
        amounts["exposure"] = exposure.to_numpy(float)
    if columns["count"] is not None:
        amounts["claims"] = table.numbers(columns["count"], "count", signed=False)
    amounts["loss"] = read_total(y, table.n_rows)
    if columns["premium"] is not None:
        amounts["premium"] = total_premium(table, columns["premium"]).to_numpy(float)
    book = BookExperience(table, amounts, read_weights(sample_weight, table.n_rows))

    shown = factors_to_show(table, models.values(), chosen, columns.values())
    if chosen is None:
        shown = {name: shown[name] for name in table.names if name in shown}
    tables = {WHOLE: book.by({})}
    for name, coded in shown.items():
        tables[name] = book.by({name: book.levels(name, coded, n_bins, _MOST_LEVELS)})
    pairs = [pair for pair in pairs if set(pair) <= set(shown)][:_MOST_PAIRS]
    varied = [name for name in shown if len(tables[name]) > 1]
    varied.sort(key=lambda name: -_spread(tables[name]))
    others = [pair for pair in combinations(varied[:3], 2) if set(pair) not in map(set, pairs)]
    for pair in [*pairs, *others][: max(len(pairs), _FEWEST_PAIRS)]:
        bands = min(n_bins, _PAIR_BANDS)
        sides = {name: book.levels(name, shown[name], bands, _PAIR_LEVELS) for name in pair}
        tables[" and ".join(pair)] = book.by(sides)
    return tables, [f"In the book's experience, {text}." for text in book.oddities()]


def _spread(table: pd.DataFrame) -> float:
    """Return the variance of a one-way's pure premiums, less that which chance would bring."""
    rate = table["loss"].sum() / table["exposure"].sum()
    squares = (table["pure_premium"] - rate) ** 2 - table["pure_premium_std_error"] ** 2
    return float((table["exposure"] * squares).sum())


def strongest_pairs(effects: Iterable[pd.DataFrame]) -> list[tuple[str, ...]]:
    """Return the pairs of columns that have an effect, from the one that moves prices most."""
    found: dict[frozenset[str], tuple[float, tuple[str, ...]]] = {}
    for table in (table for table in effects if table.index.nlevels == 2):
        names = tuple(table.index.names)
        found.setdefault(frozenset(names), (_departure(table), names))
    return [names for _, names in sorted(found.values(), key=lambda own: -own[0])]


def _departure(table: pd.DataFrame) -> float:
    """Return the weighted mean square of the log relativities that neither side explains alone."""
    table = table[(table["weight"] != 0) & (table["relativity"] > 0)]
    left, weight = np.log(table["relativity"].to_numpy()), table["weight"].fillna(1).to_numpy()
    sides = [pd.factorize(codes)[0] for codes in table.index.codes]
    for codes in sides * 10:  # backfitting
        left = left - (np.bincount(codes, weight * left) / np.bincount(codes, weight))[codes]
    return float(np.average(left**2, weights=weight)) if len(left) else 0.0
