"""Line up two halves' relativities, so that rows with one label can be multiplied."""

from itertools import product

import numpy as np
import pandas as pd

from actml._design.columns import level_label
from actml._design.encoder import Encoder
from actml._design.terms import Term, Variable
from actml._design.variables import NO_BASE, Factor
from actml.estimators._linear.model import predictor_of
from actml.estimators._linear.rule_targets import is_only_centred
from actml.estimators.pricing._frequency_severity.components import Component


def lined_up_relativities(frequency: Component, severity: Component) -> dict[str, pd.DataFrame]:
    """Return each half's table. A label that both have means the same in both."""
    first, second = (predictor_of(half.model).encoder for half in (frequency, severity))
    tables = {}
    for half, own, other in ((frequency, first, second), (severity, second, first)):
        table = _with_unseen_cells(_relativities(half), own, other)
        apart = table["term"].isin([t.name for t in own.terms if _means_another_thing(t, other)])
        suffix = apart.map({True: f" ({half.role})", False: ""}).to_numpy(object)
        if apart.any():
            table = table.assign(term=table["term"] + suffix).set_axis(table.index + suffix)
        tables[half.role] = table
    _refuse_unlike_bases(first.bases, second.bases)
    return tables


def _means_another_thing(term: Term, other: Encoder) -> bool:
    """Tell whether the other half has the term too, but learned other knots, cuts or scales."""
    names = [variable.name for variable in term.variables]
    if is_only_centred(term) or all(names != [v.name for v in t.variables] for t in other.terms):
        return False
    return any(_learned_otherwise(v, other.variables[v.name]) for v in term.variables)


def _with_unseen_cells(table: pd.DataFrame, own: Encoder, other: Encoder) -> pd.DataFrame:
    """Add the levels that only the other half saw, where a shrunk table prices them at its base."""

    def priced_as(factor: Factor) -> dict[str, str]:
        labels, its = {x: x for x in factor.labels}, other.factors.get(factor.name)
        if its is None or factor.base == NO_BASE or _learned_otherwise(factor, its):
            return labels
        return dict.fromkeys(its.labels, factor.labels[factor.base]) | labels

    added = []
    for term in (term for term in own.terms if term.shrunk is not None):
        cells = [
            [*zip(*cell, strict=True)]
            for cell in product(*(priced_as(f).items() for f in term.factors))
        ]
        if new := [(labels, ":".join(source)) for labels, source in cells if labels != source]:
            starts = [len(factor.name) + 1 for factor in term.factors]
            levels = [
                ":".join(x[k:-1] for x, k in zip(labels, starts, strict=True)) for labels, _ in new
            ]
            rows = table.loc[[source for _, source in new]].assign(level=levels, weight=0.0)
            added.append(rows.set_axis([":".join(labels) for labels, _ in new]))
    return pd.concat([table, *added]) if added else table


def _learned_otherwise(own: Variable, its: Variable) -> bool:
    return getattr(own.expression, "learned", None) != getattr(its.expression, "learned", None)


def _relativities(half: Component) -> pd.DataFrame:
    """Return a half's relativities, those of any groupings too, with the errors of their logs."""
    model = half.model
    fixed = model.relativities()
    errors = model.coef_table()["std_error"].reindex(fixed.index, fill_value=0)
    for term in predictor_of(model).encoder.terms:
        if term.level_effects is not None:
            errors[term.labels] = np.sqrt(term.level_effects.variance)
    parts = [fixed.assign(std_error=errors)]
    for name in model.variance_ if half.is_mixed else ():
        levels = model.credibility_table(name).rename(columns={"shrunk": "relativity"})
        labels = [level_label(level) for level in levels.index]
        levels = levels.assign(term=name, level=labels, note="credibility")
        parts.append(levels.set_axis([f"{name}[{label}]" for label in labels])[list(parts[0])])
    return pd.concat([part for part in parts if len(part)] or parts)


def _refuse_unlike_bases(first: dict[str, str], second: dict[str, str]) -> None:
    for name in first.keys() & second.keys():
        if first[name] != second[name]:
            raise ValueError(
                f"the halves have different base levels for {name!r}; give both the same "
                "base_levels, choosing levels that have claims"
            )
