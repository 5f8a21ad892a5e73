"""Restate credibility factors as tables, in which a new level has no effect."""

import numpy as np

from actml._design.messages import listing
from actml.estimators._linear.predictor import LinearPredictor
from actml.estimators._tariffs import NestedCredibility
from actml.io._tariff.formulas import BASE, Cell, Heading, Key, Level, Row, TableSum


def add_groupings(part: TableSum, model: LinearPredictor) -> None:
    """Add a table for each of a mixed model's groupings, with the base rate for a new level."""
    for grouping, table, new in model.groupings:
        part.add(BASE, Cell(), Row(new))
        rows = {
            grouping.split(label): Row(effect - new, {"weight": weight, "z": z})
            for label, effect, weight, z in table[["effect", "weight", "z"]].itertuples()
        }
        _add_table(part, grouping.columns, rows)


def tiers_part(model: NestedCredibility) -> TableSum:
    """Return the collective, and each level's estimate over that of the level outside it."""
    part, outer = TableSum("rate"), np.array([model.collective])
    paths: list[tuple[str, ...]] = [()]
    for depth, (name, labels, parents, table) in enumerate(model.tiers):
        estimates = table["shrunk"].to_numpy()
        if (faulty := (estimates <= 0) | (outer[parents] <= 0)).any():
            raise ValueError(
                f"the estimate for {listing(labels[faulty])} of {name!r}, or its "
                "complement, is not above 0, so it has no relativity; export credibility_table()"
            )
        if depth == 0:
            part.add(BASE, Cell(), Row(float(np.log(model.collective))))
        paths = [(*paths[j], label) for j, label in zip(parents, labels, strict=True)]
        figures = zip(np.log(estimates / outer[parents]), table["weight"], table["z"], strict=True)
        rows = [Row(float(effect), {"weight": weight, "z": z}) for effect, weight, z in figures]
        columns = tuple(each[0] for each in model.tiers[: depth + 1])
        _add_table(part, columns, dict(zip(paths, rows, strict=True)))
        outer = estimates
    return part


def _add_table(part: TableSum, columns: tuple[str, ...], rows: dict[tuple[str, ...], Row]) -> None:
    heading = Heading(f"{':'.join(columns)} (credibility)", tuple(Key(Level(x)) for x in columns))
    for j, column in enumerate(columns):
        part.know(column, (levels[j] for levels in rows))
    for levels, row in rows.items():
        part.add(heading, Cell(levels), row)
