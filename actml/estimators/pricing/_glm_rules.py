"""Turn ridge, lasso and the rules, which name coefficients, into penalties on columns."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from actml._arguments import number
from actml._design.columns import MISSING, level_label
from actml._design.design import NO_COLUMN
from actml._design.encoder import Encoder
from actml._design.messages import check_choice, listing, suggestion
from actml._design.terms import Term
from actml._design.variables import Factor
from actml._solver.links import Link
from actml._solver.penalties import Combination, Penalties, Pull
from actml.rules import Bounded, Fixed, Fuse, Monotone, Restrict, Shrink

_RULES = (Shrink, Restrict, Fuse, Monotone, Bounded, Fixed)
_NUMBER = r"-?\d+(\.\d+)?(e[-+]?\d+)?"
_JOINERS = {"to", "and", "or", "over", "plus", "more", "inf"}


def check_rules(rules: Any) -> list[Any]:
    """Return the rules as a list."""
    listed = [] if rules is None else rules
    if not isinstance(listed, list | tuple) or not all(isinstance(r, _RULES) for r in listed):
        raise ValueError(f"rules must be a list of objects from actml.rules, not {rules!r}")
    return list(listed)


def priced_labels(rules: Iterable[Any]) -> Iterator[str]:
    """Yield the coefficients that get a price from a rule, even without training rows."""
    for rule in rules:
        if isinstance(rule, Fixed):
            yield from _as_dict(rule.relativities)
        elif isinstance(rule, Shrink) and rule.strength:
            for label in _as_dict(rule.towards):
                if any(label == name or label.startswith(f"{name}[") for name in rule.terms):
                    yield label


def build_penalties(
    encoder: Encoder, link: Link, ridge: float, lasso: float, rules: Iterable[Any]
) -> Penalties:
    """Return all that is asked of the model's coefficients."""
    builder, columns = _Builder(encoder, link), range(1, len(encoder.labels))
    builder.penalties.squared += [Pull(column, 0.0, ridge) for column in columns if ridge]
    builder.penalties.absolute += [Pull(column, 0.0, lasso) for column in columns if lasso]
    for rule in rules:
        kind = next(kind for kind in _RULES if isinstance(rule, kind))
        getattr(builder, kind.__name__.lower())(rule)
    return builder.penalties


class _Builder:
    """Has a method for each kind of rule, named after it."""

    def __init__(self, encoder: Encoder, link: Link) -> None:
        self.penalties, self.link = Penalties(), link
        self.terms = {term.name: term for term in encoder.terms}
        self.cells = {
            label: (term, int(column))
            for term in encoder.terms
            for label, column in zip(term.labels, term.columns, strict=True)
        }

    def shrink(self, rule: Shrink) -> None:
        check_choice("kind", rule.kind, ("ridge", "lasso"))
        strength = number("strength", rule.strength, "not negative")
        columns = self._columns(rule.terms)
        given = _as_dict(rule.towards)
        given = {k: v for k, v in given.items() if k in self.cells and v == v}  # NaN: not estimable
        if (
            rule.towards is not None
            and strength
            and not self._owners(columns) & self._owners(given)
        ):
            labels = [label for label, (_, column) in self.cells.items() if column in columns]
            raise ValueError(
                f"towards has no relativity for {listing(rule.terms)}; its keys must be labels "
                f"such as {listing(labels)}"
            )
        owners, neutral = self._owners(columns), float(self.link.multiplies)
        wanted = {
            k: given.get(k, neutral) for k, (term, _) in self.cells.items() if term.name in owners
        }
        targets = self._rebased(wanted)
        pulls = self.penalties.squared if rule.kind == "ridge" else self.penalties.absolute
        pulls += [Pull(column, targets[column], strength) for column in columns if strength]

    def restrict(self, rule: Restrict) -> None:
        weights = {self._cell(label)[1]: float(w) for label, w in _as_dict(rule.weights).items()}
        weights.pop(NO_COLUMN, None)  # a base level's coefficient is 0
        if not np.isfinite([*weights.values(), rule.target]).all():
            raise ValueError(f"the weights and the target must be finite in {rule}")
        if number("strength", rule.strength, "not negative") and weights:
            self.penalties.combinations.append(Combination(weights, rule.target, rule.strength))

    def fuse(self, rule: Fuse) -> None:
        neighbours = pairwise(self._bands(self._term(rule.factor), rule.order))
        if number("strength", rule.strength, "not negative"):
            self.penalties.fused += [(a, b, rule.strength) for a, b in neighbours]

    def monotone(self, rule: Monotone) -> None:
        if not isinstance(rule.increasing, bool | np.bool_):
            raise ValueError(f"increasing must be True or False, not {rule.increasing!r}")
        term = self._term(rule.term)
        if not term.factors and len(term.columns) == 1 and rule.order is None:
            chain = [NO_COLUMN, int(term.columns[0])]
        else:
            chain = self._bands(term, rule.order)
        own = term.source_columns
        if rivals := [
            t.name for t in self.terms.values() if t is not term and own & t.source_columns
        ]:
            raise ValueError(
                f"the term {rivals[0]!r} could undo the order of {rule.term!r}; drop one of them"
            )
        if rule.increasing == self.link.name.startswith("inverse"):
            chain.reverse()
        self.penalties.orders += [(low, high, 0.0) for low, high in pairwise(chain)]

    def bounded(self, rule: Bounded) -> None:
        columns = self._columns(rule.terms)
        if rule.lower is None and rule.upper is None:
            raise ValueError(f"{rule} needs a lower or an upper limit")
        if rule.upper is not None:
            self.penalties.orders += [(j, NO_COLUMN, self._effect(rule.upper)) for j in columns]
        if rule.lower is not None and not (self.link.multiplies and rule.lower == 0):
            self.penalties.orders += [(NO_COLUMN, j, -self._effect(rule.lower)) for j in columns]

    def fixed(self, rule: Fixed) -> None:
        given = _as_dict(rule.relativities)
        effects = self._rebased(given)
        for label, value in given.items():
            if self.cells[label][0].name not in self._owners(effects) and self._effect(value):
                raise ValueError(
                    f"{label!r} is the base level, so fixing it alone fixes nothing; give another "
                    "level's relativity too, or choose another base with base_levels"
                )
        for column, value in effects.items():
            if self.penalties.fixed.setdefault(column, value) != value:
                raise ValueError("two rules fix one relativity at different values; drop one")

    def _owners(self, labels_or_columns: Collection[Any]) -> set[str]:
        """Return the terms that some coefficients belong to."""
        wanted = set(labels_or_columns)
        return {term.name for label, (term, j) in self.cells.items() if wanted & {label, j}}

    def _term(self, name: str) -> Term:
        if name not in self.terms:
            raise ValueError(
                f"a rule names {name!r}, not a term; {suggestion(str(name), self.terms)}"
            )
        return self.terms[name]

    def _cell(self, label: str) -> tuple[Term, int]:
        if label not in self.cells:
            hint = suggestion(str(label), self.terms | self.cells)
            raise ValueError(f"a rule names {label!r}, which is not in the model; {hint}")
        return self.cells[label]

    def _columns(self, names: Any) -> list[int]:
        if isinstance(names, str):
            raise ValueError(f"a rule takes a list of terms; write [{names!r}]")
        columns = []
        for name in names:
            if name in self.terms:
                columns += [int(j) for j in self.terms[name].columns if j != NO_COLUMN]
            elif (column := self._cell(name)[1]) != NO_COLUMN:
                columns.append(column)
            else:
                raise ValueError(
                    f"a rule names the base level {name!r}, whose relativity is always 1; "
                    "choose another base with base_levels"
                )
        return list(dict.fromkeys(columns))

    def _effect(self, value: Any) -> float:
        if not np.isfinite(value) or (self.link.multiplies and value <= 0):
            raise ValueError(f"a rule has {value!r} as a relativity; give a number such as 1.2")
        return float(np.log(value) if self.link.multiplies else value)

    def _rebased(self, values: Mapping[str, Any]) -> dict[int, float]:
        """Return effects by column, each factor's measured from this model's base."""
        cells = [(*self._cell(label), self._effect(value)) for label, value in values.items()]
        bases = {term.name: effect for term, column, effect in cells if column == NO_COLUMN}
        if moved := [name for name in bases if bases[name] and len(self.terms[name].variables) > 1]:
            raise ValueError(
                f"the relativities of the interaction {moved[0]!r} have other base levels than "
                "this model; set base_levels to match them"
            )
        return {j: effect - bases.get(term.name, 0) for term, j, effect in cells if j != NO_COLUMN}

    def _bands(self, term: Term, order: Any) -> list[int]:
        """Return the columns of a factor's levels in order."""
        factor = term.variables[0]
        if len(term.variables) > 1 or not isinstance(factor, Factor):
            raise ValueError(f"{term.name!r} is not a factor; band it, and list it in categorical")
        columns = dict(zip(factor.levels, map(int, term.columns), strict=True))
        if order is None:
            columns.pop(MISSING, None)
            levels = list(columns) if factor.is_ordered else _in_order_of_size(columns)
            if levels is None:
                raise ValueError(
                    f"the order of {listing(columns)} in {term.name!r} is not evident; give the "
                    "rule an order, or make the column an ordered categorical"
                )
            return [columns[level] for level in levels]
        wanted = list(dict.fromkeys(level_label(level) for level in order))
        if absent := [level for level in wanted if level not in columns]:
            unlisted = [level for level in columns if level not in wanted and level != MISSING]
            if unlisted:  # a level may be absent from a fold, but these two together are a slip
                raise ValueError(
                    f"the order for {term.name!r} has {listing(absent)}, which the rows lack, and "
                    f"lacks {listing(unlisted)}; correct the spelling"
                )
        return [columns[level] for level in wanted if level in columns]


def _in_order_of_size(levels: Collection[str]) -> list[str] | None:
    """Sort levels such as '18-24', '25-34' and '70+' by their first numbers, if that is safe.

    It is not for '500k' and '1m', whose words differ, nor for '1,000', which may be two numbers.
    """
    firsts = [re.search(rf"(?<![^\s(\[]){_NUMBER}|\d+(\.\d+)?", level) for level in levels]
    numbers = {level: float(first[0]) for level, first in zip(levels, firsts, strict=True) if first}
    words = {frozenset(re.findall(r"[^\W\d]+", re.sub(_NUMBER, "", x))) - _JOINERS for x in levels}
    grouped = any(re.search(r"\d[,' ]\d{3}(?!\d)", level) for level in levels)
    if len(set(numbers.values())) < len(levels) or len(words) > 1 or grouped:
        return None
    return sorted(numbers, key=numbers.__getitem__)


def _as_dict(values: Any) -> dict[str, Any]:
    if values is None:
        return {}
    if not hasattr(values, "items") or getattr(values, "ndim", 1) != 1:
        raise ValueError(
            "a rule takes values by coefficient, such as {'area[urban]': 1.2} or "
            f"model.relativities()['relativity'], not a {type(values).__name__}"
        )
    return {str(label): value for label, value in values.items()}
