"""Find which columns a fitted model reads to predict, and as what."""

import ast
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from actml._design.calculation import parse
from actml._design.columns import level_label
from actml._design.formula import Expression
from actml._design.variables import Factor, Numeric
from actml.credibility._plan import SplitExperience
from actml.estimators import BuhlmannStraub, GLMMCredibility, LayerCredibility, SplitCredibilityMod
from actml.estimators._base import TableRegressor
from actml.metrics._estimators import unwrap

# The arguments of a constructor that can name a column of numbers which `predict` reads.
_AMOUNTS = ("exposure", "offset", "volume", "prior", "closed", "ultimate_claims", "open_claims")


@dataclass
class Needs:
    """A model's columns. One that it takes both as a number and as a factor is read as a number."""

    numbers: list[str] = field(default_factory=list)
    levels: dict[str, set[str]] = field(default_factory=dict)  # each factor's, as in training
    quoted: dict[str, set[str]] = field(default_factory=dict)  # what formulas compare each with
    groups: set[str] = field(default_factory=set)  # factors that take a new level in silence
    periods: list[str] = field(default_factory=list)  # a triangle's origin and age

    @classmethod
    def of(cls, estimator: Any) -> Self:
        """Look through a model and the models inside it."""
        model = unwrap(estimator)[0]
        if not isinstance(model, TableRegressor) or not hasattr(model, "predict"):
            raise ValueError(
                f"a {type(model).__name__} does not predict rows; use it in Python, with actml.load"
            )
        if not hasattr(model, "feature_names_in_"):
            raise ValueError(
                "the model was fitted on an array, so it cannot find its columns in a file; fit it "
                "on a table with named columns"
            )
        needs = cls()
        for part in _parts(model, set()):
            needs._note_variable(part)
            if isinstance(part, TableRegressor) and hasattr(part, "n_features_in_"):
                needs._note_roles(part)

        # Inner models also read columns that the outer one computes.
        given = set(model.feature_names_in_) - set(needs.periods)
        needs.numbers = [name for name in dict.fromkeys(needs.numbers) if name in given]
        needs.levels = {name: own for name, own in needs.levels.items() if name in given}
        return needs

    @property
    def names(self) -> list[str]:
        """All the columns."""
        return list(dict.fromkeys([*self.periods, *self.levels, *self.numbers]))

    def _note_variable(self, part: object) -> None:
        if isinstance(part, Factor) and part.expression is None:
            self._add_levels(part.name, part.levels)
        elif isinstance(part, Numeric) and part.expression is None:
            self.numbers.append(part.name)
        elif isinstance(part, Expression):
            self.numbers += [name for name in part.columns if name not in part.text_columns]
            for name, categories in part.text_columns.items():
                self._add_levels(name, map(level_label, categories or ()))
                self.quoted.setdefault(name, set()).update(_compared_with(name, part))

    def _note_roles(self, model: Any) -> None:
        def columns(*arguments: str) -> list[str]:
            values = [getattr(model, argument, None) for argument in arguments]
            values = [v for x in values for v in (x.values() if isinstance(x, Mapping) else [x])]
            return [model._column_name(v) for v in values if isinstance(v, str | int)]

        self.numbers += columns(*_AMOUNTS)
        if isinstance(limit := getattr(model, "limit", None), str):  # a number is the limit itself
            self.numbers.append(limit)
        self.periods += columns("origin", "age")
        if isinstance(model, SplitCredibilityMod):
            self.numbers += SplitExperience._fields
        elif isinstance(model, LayerCredibility) and model._accounts is not None:
            self._add_group(columns("account")[0], model._accounts)
        elif isinstance(model, BuhlmannStraub):
            for tier in model._tiers:
                self._add_group(tier.name, tier.labels)
        elif isinstance(model, GLMMCredibility):
            for grouping in model._groupings:
                levels = map(grouping.split, model._level_tables[grouping.name].index)
                for name, labels in zip(grouping.columns, zip(*levels, strict=True), strict=True):
                    self._add_group(name, labels)

    def _add_group(self, name: str, labels: Iterable[str]) -> None:
        self.groups.add(name)
        self._add_levels(name, labels)

    def _add_levels(self, name: str, labels: Iterable[str]) -> None:
        self.levels.setdefault(name, set()).update(labels)


def _compared_with(column: str, expression: Expression) -> Iterator[str]:
    """Yield the texts that an expression looks for in a column, as in ``area == 'urban'``."""
    tree, aliases = parse(expression.text)

    def is_column(node: ast.AST) -> bool:
        match node:
            case ast.Call(ast.Attribute(inner, "fillna" | "astype")):
                return is_column(inner)
        return isinstance(node, ast.Name) and aliases.get(node.id, node.id) == column

    for node in ast.walk(tree):
        sought: list[Any]
        match node:
            case ast.Compare(left, _, right) if any(map(is_column, [left, *right])):
                sought = [left, *right]
            case ast.Call(ast.Attribute(owner, "map" | "replace"), [ast.Dict(keys), *_]):
                sought = keys if is_column(owner) else []
            case ast.Call(ast.Attribute(owner, "isin"), [first, *rest]):
                is_method = is_column(owner)
                sought = [first] if is_method else rest if is_column(first) else []
            case _:
                continue
        for part in (part for each in sought for part in getattr(each, "elts", [each])):
            if isinstance(part, ast.Constant) and isinstance(part.value, str):
                yield part.value


def _parts(whole: Any, seen: set[int]) -> Iterator[Any]:
    """Yield each of actml's objects that can be reached from this one."""
    if id(whole) in seen:
        return
    inside: Iterable[Any]
    if isinstance(whole, Mapping):
        inside = whole.values()
    elif isinstance(whole, list | tuple):
        inside = whole
    elif any(kind.__module__.startswith("actml.") for kind in type(whole).__mro__):
        seen.add(id(whole))
        yield whole
        inside = getattr(whole, "__dict__", {}).values()
    else:
        return
    for part in inside:
        yield from _parts(part, seen)
