"""Choose the terms that a report draws as effects, in place of their rows of relativities."""

from contextlib import suppress
from typing import Any

import pandas as pd

from actml.estimators._linear.tables import BASIS

_MOST_LISTED = 12  # cells of a table of pairs


def drawn_effects(
    model: Any, relativities: pd.DataFrame
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Return the effects of a model's curves and its shrunk or large tables, and their terms."""
    effects: dict[str, pd.DataFrame] = {}
    if not (hasattr(model, "effect") and {"term", "note"} <= {*relativities}):
        return effects, []
    terms, n_outer = [], relativities.index.nlevels - 1  # the peril and the part
    for term, rows in relativities.groupby("term", sort=False):
        is_pair = len(rows) > _MOST_LISTED and ":" in term
        if not (is_pair or term.startswith("shrunk(") or rows["note"].str.contains(BASIS).any()):
            continue
        try:
            table = model.effect(term.removesuffix(" (frequency)").removesuffix(" (severity)"))
        except ValueError:  # a model from a file may not know its columns' range
            continue
        with suppress(ValueError):  # the other terms on the same columns belong in the picture
            table = model.effect(*table.index.names[n_outer:])
        if len(columns := table.index.names[n_outer:]) <= 3:
            terms.append(term)
            name = " and ".join(columns)
            for part in dict.fromkeys(key[:2] for key in table.index) if n_outer else ():
                effects[f"{name} ({' '.join(part)})"] = table.xs(part, level=[0, 1])
            effects |= {} if n_outer else {name: table}
            effects |= _halves(model, table) if len(columns) > 1 else {}
    return effects, terms


def _halves(model: Any, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the halves' own tables, for which the product's picture has no room."""
    found, names = {}, table.index.names
    for half in ("frequency", "severity"):
        if half in table and (table[half] != 1).any():
            with suppress(ValueError):
                own = getattr(model, f"{half}_").effect(*names)
                found[f"{' and '.join(own.index.names)} ({half})"] = own
    return found


def by_cell(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table's cells, but for an effect's with no weight, each labelled by one text."""
    table = table[table["weight"] != 0] if "weight" in table else table
    keys = (key if isinstance(key, tuple) else (key,) for key in table.index)
    labels = [", ".join(f"{x:.10g}" if isinstance(x, float) else str(x) for x in k) for k in keys]
    return table.set_axis(pd.Index(labels, name="cell"))
