"""A book's own experience, by one column or two, before any model."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from actml._design.columns import MISSING, Levels, as_floats, holds_numbers, is_boolean
from actml._design.encoder import resolve_all
from actml._design.histogram import bucket_of, histograms
from actml._design.messages import Notice, check_count, faulty_rows
from actml._design.observations import read_weights
from actml._design.smooths import band_labels
from actml._design.table import Table
from actml._parts import Parts
from actml._types import Column, Floats
from actml.metrics._groups import ratio_by_group

# Each measure is one total over another.
MEASURES = {
    "frequency": ("claims", "exposure"),
    "severity": ("loss", "claims"),
    "pure_premium": ("loss", "exposure"),
    "loss_ratio": ("loss", "premium"),
}
FEWEST_CLAIMS = 30  # rows with a claim, below which a cell is thin


def experience_table(
    X: Any,
    by: Column | Sequence[Column],
    *,
    loss: Column | None = None,
    count: Column | None = None,
    exposure: Column | None = None,
    premium: Column | None = None,
    sample_weight: Any = None,
    categorical: Iterable[Column] | None = None,
    n_bins: int = 10,
    max_levels: int | None = 24,
) -> pd.DataFrame:
    r"""Return a one-way or two-way table of exposure, claims and losses, and their ratios.

    Each ratio is one of totals, and its error follows from the rows' scatter by the delta method:

    .. math:: r = \frac{\sum a_i}{\sum b_i}, \qquad
        \text{se}^2 = \frac{n}{n - 1} \frac{\sum (a_i - r b_i)^2}{(\sum b_i)^2}

    A line that has escaped large losses has too little scatter. So the relative error is at least
    the whole book's, times the root of the book's rows with a claim over the line's.

    Nothing is held still, so a column shows the effects of those that go with it too.

    Parameters
    ----------
    X : table
        One row a policy.
    by : column, or list of columns
        One column or two. An empty list gives one line, for the whole book.
    loss, count, exposure, premium : column, optional
        Each row's total loss, number of claims, exposure and premium. Give any of them. Without
        `exposure`, each row counts as 1.
    sample_weight : array-like, optional
        Multiplies each row's totals.
    categorical : list of columns, optional
        Numbers that are codes, and so are not banded.
    n_bins : int, default=10
        A number with more values than this is cut into at most so many bands of like exposure,
        those of ``band(x, n=n_bins)``. Missing values are a level of their own.
    max_levels : int or None, default=24
        The most levels of a factor. Those with least exposure are pooled into the last.

    Returns
    -------
    DataFrame
        A line for each level or pair that has rows. `rows`, `exposure`, `claims`, `loss` and
        `premium` add up to the book's totals. `frequency` is claims over exposure, `severity` loss
        over claims, `pure_premium` loss over exposure and `loss_ratio` loss over premium; each is
        blank where it would divide by 0, and has an error, as in `frequency_std_error`. A line is
        `thin` if fewer than 30 rows have a claim: its ratios, and their errors, are mostly chance.

    References
    ----------
    Werner and Modlin, "Basic Ratemaking", 5th edition (2016), chapters 1 and 9.

    Examples
    --------
    >>> book = {"area": list("aab"), "years": [1, 3, 2], "n": [0, 2, 1], "paid": [0, 600, 50]}
    >>> table = experience_table(book, "area", loss="paid", count="n", exposure="years")
    >>> table[["exposure", "frequency", "severity", "pure_premium", "thin"]]
          exposure  frequency  severity  pure_premium  thin
    area
    a          4.0        0.5     300.0         150.0  True
    b          2.0        0.5      50.0          25.0  True
    """
    table = Table(X)
    table.check_row_order(sample_weight=sample_weight)
    names = resolve_all(table, [by] if isinstance(by, str | int | np.integer) else by, "by", "by")
    if len(names) > 2:
        raise ValueError(f"by has {len(names)} columns; give one or two")
    coded = resolve_all(table, categorical, "categorical", "categorical")
    given = {"exposure": exposure, "count": count, "loss": loss, "premium": premium}
    amounts = {
        "claims" if role == "count" else role: table.numbers(column, role, signed=role == "loss")
        for role, column in given.items()
        if column is not None
    }
    book = BookExperience(table, amounts, read_weights(sample_weight, table.n_rows))
    for notice in book.oddities():
        notice.warn(stacklevel=2)
    return book.by({name: book.levels(name, name in coded, n_bins, max_levels) for name in names})


class BookExperience:
    """Rows with any of 'exposure', 'claims', 'loss' and 'premium', ready for many tables."""

    def __init__(self, table: Table, amounts: Mapping[str, Floats], weight: Floats) -> None:
        self.table = table
        self.totals = {"exposure": weight} | {name: weight * x for name, x in amounts.items()}
        if not self.totals["exposure"].any():
            raise ValueError("no row has both weight and exposure; check what was passed")

    def oddities(self) -> list[Notice]:
        """Count the rows that add to the top of a ratio and not to its bottom."""
        found = []
        for measure, (top, bottom) in self._measures().items():
            if (odd := (self.totals[top] != 0) & (self.totals[bottom] == 0)).any():
                rows = faulty_rows(odd, self.table.index, f"with {top} but no {bottom}")
                effect = f" in the {measure.replace('_', ' ')}; correct or drop them"
                found.append(Notice("the totals keep ", rows, ", which count", effect))
        return found

    def levels(self, name: str, is_coded: bool, n_bins: int, max_levels: int | None) -> Levels:
        """Return a number's bands, or a factor's levels with the smallest pooled."""
        check_count("n_bins", n_bins)
        column, size = self.table.column(name, "by"), self.totals["exposure"]
        is_number = holds_numbers(column) and not (is_coded or is_boolean(column))
        if is_number and column.nunique() > n_bins:
            x = column.to_numpy() if column.dtype == np.float32 else as_floats(column, name)
            cuts = histograms(Parts(([x], size)))[0].cuts(n_bins) if n_bins > 1 else []
            codes, labels = bucket_of(x, np.array(cuts).astype(x.dtype)), band_labels(cuts)
            return Levels(np.where(codes < 0, len(labels), codes), [*labels, MISSING])
        levels = self.table.levels(name, "by")
        if max_levels is not None:
            check_count("max_levels", max_levels, least=2)
        return levels if is_number or max_levels is None else _pooled(levels, size, max_levels)

    def by(self, columns: Mapping[str, Levels]) -> pd.DataFrame:
        """Return the totals and ratios of each cell that has rows."""
        cell = np.zeros(self.table.n_rows, np.int64)
        for levels in columns.values():
            cell = cell * len(levels.labels) + levels.codes
        groups, cells = pd.factorize(cell, sort=True)
        table: dict[str, Any] = {"rows": np.bincount(groups)}
        table |= {name: np.bincount(groups, x) for name, x in self.totals.items()}
        errors = {}
        for measure, (top, bottom) in self._measures().items():
            ratio, error = ratio_of_totals(groups, self.totals[top], self.totals[bottom])
            table[measure], errors[f"{measure}_std_error"] = ratio, error
        if outcomes := [self.totals[x] != 0 for x in ("claims", "loss") if x in self.totals]:
            n_claims = np.min([np.bincount(groups, x) for x in outcomes], axis=0)
            errors["thin"] = n_claims < FEWEST_CLAIMS
        return pd.DataFrame(table | errors, _index(columns, cells))

    def _measures(self) -> dict[str, tuple[str, str]]:
        return {name: pair for name, pair in MEASURES.items() if set(pair) <= set(self.totals)}


def ratio_of_totals(groups: Any, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
    """Return each group's ratio and its error, which is no less than the whole book implies."""
    n_groups, used = groups.max() + 1, (top != 0) | (bottom != 0)
    found = np.full((2, n_groups), np.nan)
    if used.any():
        groups, top, bottom = groups[used], top[used], bottom[used]
        ratio, error = ratio_by_group(groups, top, bottom)
        own = np.array([ratio, floored(ratio, error, np.bincount(groups, top != 0), top, bottom)])
        found[:, : len(ratio)] = np.where(np.isfinite(own), own, np.nan)
    return found[0], found[1]


def floored(ratio: Any, error: Any, n_claims: Any, top: Floats, bottom: Floats) -> Floats:
    """Raise some groups' errors to what all the rows' scatter implies for so many claims."""
    whole, whole_error = ratio_by_group(np.zeros(len(top), np.intp), top, bottom)
    with np.errstate(all="ignore"):
        of_one_claim = whole_error[0] / whole[0] * np.sqrt(np.count_nonzero(top))
        least = np.abs(ratio * of_one_claim) / np.sqrt(n_claims)
    return np.where(np.isfinite(least) & (least > error), least, error)


def _pooled(levels: Levels, size: Floats, most: int) -> Levels:
    n_levels = len(levels.labels)
    present = np.flatnonzero(np.bincount(levels.codes, minlength=n_levels))
    if len(present) <= most:
        return levels
    sizes = np.bincount(levels.codes, size, n_levels)
    sizes[[label == MISSING for label in levels.labels]] = np.inf
    kept = np.sort(present[np.argsort(-sizes[present], kind="stable")[: most - 1]])
    place = np.full(n_levels, len(kept))
    place[kept] = np.arange(len(kept))
    labels, rest = [levels.labels[j] for j in kept], f"({len(present) - len(kept):,} others)"
    while rest in labels:
        rest = f"({rest})"
    return Levels(place[levels.codes], [*labels, rest])


def _index(columns: Mapping[str, Levels], cells: Any) -> pd.Index:
    """Label cells by ordered categories, so that `unstack` keeps the bands in order."""
    if not columns:
        return pd.Index(["all"])
    places = np.unravel_index(cells, [len(levels.labels) for levels in columns.values()])
    sides = [
        pd.CategoricalIndex(
            pd.Categorical.from_codes(codes, levels.labels, ordered=True), name=name
        ).remove_unused_categories()
        for codes, (name, levels) in zip(places, columns.items(), strict=True)
    ]
    return sides[0] if len(sides) == 1 else pd.MultiIndex.from_arrays(sides)
