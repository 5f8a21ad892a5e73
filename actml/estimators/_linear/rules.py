"""Turn ridge, lasso and the rules, which name coefficients, into penalties on columns."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import compress, pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from actml._arguments import number
from actml._design.columns import MISSING
from actml._design.design import NO_COLUMN
from actml._design.encoder import Encoder
from actml._design.learning import Inheritance
from actml._design.messages import Notice, check_choice, faulty_rows, listing, suggestion
from actml._design.spelling import name_among
from actml._design.table import Table
from actml._design.terms import Term, source_columns
from actml._design.variables import Factor, LevelTally, Numeric, follows_weight
from actml._solver.fit import Fit
from actml._solver.penalties import CoefficientPenalty, Combination, Penalties
from actml._solver.problem import Problem
from actml.estimators._linear.level_order import in_order_of_size
from actml.estimators._linear.rule_targets import (
    earlier_model,
    fixed_by_model,
    from_model,
    from_table,
)
from actml.estimators._linear.training import Training, tolerated_dispersion
from actml.rules import Bounded, Fixed, Fuse, Monotone, Restrict, Shrink

_RULES = (Shrink, Restrict, Fuse, Monotone, Bounded, Fixed)
_Terms = Mapping[str, Sequence[str]]  # each term's variables, all by name


def check_rules(rules: Any) -> list[Any]:
    """Return the rules as a list."""
    listed = [] if rules is None else rules
    if not isinstance(listed, list | tuple) or not all(isinstance(r, _RULES) for r in listed):
        raise ValueError(f"rules must be a list of objects from actml.rules, not {rules!r}")
    return list(listed)


@dataclass(frozen=True)
class RuleInheritance(Inheritance):
    """The knots that rules bring from an earlier model, and the levels that they price.

    Where no rule does, a sibling gives the knots of a smooth, the cuts of bands and shrunk levels.
    """

    rules: Sequence[Any]
    unseen: str
    sibling: Encoder | None

    def learned(self, name: str, terms: _Terms) -> list[Any] | None:
        """Return the knots of the first model that a rule applies to this expression."""
        for rule in self.rules:
            model = earlier_model(_given(rule))
            old = model and model.encoder.variables.get(name)
            if old and old.expression and name in set().union(*_ruled(rule, model, terms)):
                return deepcopy(old.expression.learned)
        other = self.sibling.variables.get(name) if self.sibling else None
        if other and other.expression and follows_weight(other):
            return deepcopy(other.expression.learned)
        return None

    def spellings(self, name: str, terms: _Terms) -> list[str]:
        """Return the levels that have a relativity in a rule."""
        return _priced_levels(self.rules, name, terms)

    def levels(self, name: str, terms: _Terms, found: LevelTally) -> list[str]:
        """Return the levels that have a relativity in a rule, or a place in a monotone order."""
        levels = _priced_levels(self.rules, name, terms)
        if name.startswith("band(") and (
            odd := [x for x in levels if x not in {*found.labels, MISSING}]
        ):
            raise ValueError(
                f"a rule prices {listing(odd)}, but the bands of {name!r} are "
                f"{listing(found.labels)}; write the cuts in the formula, or give the rule the "
                "fitted model itself"
            )
        orders = [r for r in self.rules if isinstance(r, Monotone) and r.term == name]
        fusions = [r for r in self.rules if isinstance(r, Fuse) and r.factor == name]
        if found.is_ordered and any(rule.order is None for rule in orders + fusions):
            levels = [x for x in levels if x in {*found.labels, MISSING}]  # others have no place
        declared = found.labels if found.is_ordered else []
        for rule in orders if self.unseen == "base" else ():
            placed = declared if rule.order is None else _spelt(rule.order, found.labels)
            base = self.sibling and self.sibling.bases.get(name)  # which only rows can support
            levels += [level for level in placed if level not in (MISSING, base)]
        return levels

    def shrunk_levels(self, name: str) -> list[str]:
        """Return the sibling's levels: one without claims is not unseen in the whole model."""
        other = self.sibling.factors.get(name) if self.sibling else None
        return other.levels if other else []


def build_penalties(training: Training, problem: Problem) -> tuple[Penalties, list[str]]:
    """Return all that is asked of the coefficients, and where last year's may not carry over."""
    spec, encoder, rules = training.spec, training.encoder, check_rules(training.spec.rules)
    builder, columns = _PenaltyBuilder(training, rules), range(1, len(encoder.labels))
    penalties = builder.penalties
    for name, listed in (("ridge", penalties.squared), ("lasso", penalties.absolute)):
        if strength := number(name, getattr(spec, name), "not negative"):
            listed += [CoefficientPenalty(column, 0.0, strength) for column in columns]
    for term in encoder.penalised_terms:
        builder.add_own(term)
    if encoder.penalised_terms:
        most = max((len(x.columns) for x in encoder.terms if x.shrunk == [False]), default=0)
        penalties.tolerated_dispersion = tolerated_dispersion(
            training.observations, training.family, most
        )
    for rule in rules:
        builder.add(rule)
    _hold_what_rows_cannot_move(penalties, problem)
    return penalties, list(dict.fromkeys(builder.notices))


def with_gaps_priced(fit: Fit, encoder: Encoder, rules: Sequence[Any]) -> Fit:
    """Give each gap in a monotone order the price of its neighbour on the base level's side.

    Of the prices that keep the order, that is the nearest to the base price.
    """
    coef = np.append(fit.coef, 0.0)  # NO_COLUMN reads the zero
    for term, order in _monotone_factors(encoder, rules):
        if gaps := _gaps(term, encoder, rules):
            chain = _bands(term, order)
            known = [k for k, column in enumerate(chain) if column not in gaps]
            for k in set(range(len(chain))).difference(known):
                below = [chain[i] for i in known if i < k][-1:]
                above = [chain[i] for i in known if i > k][:1]
                coef[chain[k]] = min(coef[below + above], key=abs, default=0.0)
    return replace(fit, coef=coef[:-1])


def warn_of_broken_order(encoder: Encoder, rules: Any, table: Table) -> None:
    """Say where rows get the base price for a level that has no place in a monotone order."""
    for term, _ in _monotone_factors(encoder, check_rules(rules)):
        factor = term.factors[0]
        # The missing level lies outside the order, and with no base an unseen one reads as -1.
        placed = replace(factor, levels=list(dict.fromkeys([*factor.levels, MISSING])), base=-1)
        if (unplaced := placed.read(table, "quiet") < 0).any():
            Notice(
                f"{table.subject}the monotone order of {term.name!r} is broken in ",
                faulty_rows(unplaced, table.index),
                ", whose unseen levels get the base price wherever they lie; list every level in "
                "the rule's order, and fit again",
            ).warn(stacklevel=2)


class _PenaltyBuilder:
    """Has a method for each kind of rule, named after it."""

    def __init__(self, training: Training, rules: Sequence[Any]) -> None:
        self.training, self.link = training, training.link
        self.encoder = encoder = training.encoder
        self.gaps = {
            j for t, _ in _monotone_factors(encoder, rules) for j in _gaps(t, encoder, rules)
        }
        # A gap has no rows, so it takes no part in the fit, whatever it is held at.
        self.penalties = Penalties(fixed=dict.fromkeys(self.gaps, 0.0))
        self.notices: list[str] = []
        self.terms = {term.name: term for term in encoder.terms}
        cells = [
            (label, (term, int(column)))
            for term in encoder.terms
            for label, column in zip(term.labels, term.columns, strict=True)
            if column not in self.gaps
        ]
        self.cells = dict(cells)
        # A colon or a bracket in a name can spell one label in two ways.
        uses = Counter(label for label, _ in cells) | Counter(term.name for term in encoder.terms)
        self.ambiguous = {name for name, count in uses.items() if count > 1}

    def add(self, rule: Any) -> None:
        kind = next(kind for kind in _RULES if isinstance(rule, kind))
        getattr(self, kind.__name__.lower())(rule)

    def add_own(self, term: Term) -> None:
        """Add what a smooth or a shrunk term asks for itself."""
        self.penalties.blocks += term.penalty_blocks
        for chain in term.rising_chains:
            self.penalties.term_orders += self._orders(term, chain, increasing=True)

    def shrink(self, rule: Shrink) -> None:
        check_choice("kind", rule.kind, ("ridge", "lasso"))
        strength = number("strength", rule.strength, "not negative")
        columns = self._columns(rule.terms)
        if not strength:
            return
        if not (terms := self._terms_of(columns)):  # a factor with one level
            return
        if rule.kind == "lasso" and (own := [term.name for term in terms if term.is_penalised]):
            raise ValueError(
                f"{own[0]!r} has a penalty of its own, which could overrule a lasso of any "
                "strength; use kind='ridge', or Fixed"
            )
        if (model := earlier_model(rule.towards)) is not None:
            targets = from_model(model, terms, self.training)
        else:
            _refuse_smooths(terms, "give Shrink a fitted model as towards")
            targets = from_table(self.encoder, self._table(rule, terms), terms, unlisted=0.0)
        self.notices += targets.notices
        listed = self.penalties.squared if rule.kind == "ridge" else self.penalties.absolute
        listed += [
            CoefficientPenalty(column, targets.effects[column], strength) for column in columns
        ]

    def restrict(self, rule: Restrict) -> None:
        weights = {self._cell(label)[1]: float(w) for label, w in _as_dict(rule.weights).items()}
        _refuse_smooths(self._terms_of(weights), "use band()")
        weights.pop(NO_COLUMN, None)  # a base level's coefficient is 0
        if not np.isfinite([*weights.values(), rule.target]).all():
            raise ValueError(f"the weights and the target must be finite in {rule}")
        if number("strength", rule.strength, "not negative") and weights:
            self.penalties.combinations.append(Combination(weights, rule.target, rule.strength))

    def fuse(self, rule: Fuse) -> None:
        neighbours = pairwise(_bands(self._term(rule.factor), rule.order, without=self.gaps))
        if number("strength", rule.strength, "not negative"):
            self.penalties.fused += [(a, b, rule.strength) for a, b in neighbours]

    def monotone(self, rule: Monotone) -> None:
        if not isinstance(rule.increasing, bool | np.bool_):
            raise ValueError(f"increasing must be True or False, not {rule.increasing!r}")
        term = self._term(rule.term)
        _refuse_smooths([term], "write s(x, monotone='increasing') or 'decreasing'")
        if not term.factors and len(term.columns) == 1 and rule.order is None:
            chain = [NO_COLUMN, int(term.columns[0])]
        else:
            chain = _bands(term, rule.order, without=self.gaps)
        self.penalties.orders += self._orders(term, chain, rule.increasing)

    def bounded(self, rule: Bounded) -> None:
        columns = self._columns(rule.terms)
        _refuse_smooths(self._terms_of(columns), "use shrunk(band(x, n=20))")
        if rule.lower is None and rule.upper is None:
            raise ValueError(f"{rule} needs a lower or an upper limit")
        if rule.upper is not None:
            self.penalties.orders += [(j, NO_COLUMN, self._effect(rule.upper)) for j in columns]
        if rule.lower is not None and not (self.link.multiplies and rule.lower == 0):
            self.penalties.orders += [(NO_COLUMN, j, -self._effect(rule.lower)) for j in columns]

    def fixed(self, rule: Fixed) -> None:
        if (model := earlier_model(rule.relativities)) is not None:
            targets = fixed_by_model(model, self.encoder, self.link)
        else:
            effects = {x: self._effect(value) for x, value in _as_dict(rule.relativities).items()}
            terms = {self._cell(label)[0].name: self._cell(label)[0] for label in effects}
            _refuse_smooths(terms.values(), "give Fixed the fitted model itself")
            targets = from_table(self.encoder, effects, list(terms.values()), unlisted=np.nan)
            settled = {
                x for x, t in terms.items() if targets.effects.keys() & {*t.columns.tolist()}
            }
            if idle := [x for x in effects if effects[x] and self.cells[x][0].name not in settled]:
                raise ValueError(
                    f"{idle[0]!r} is the base level, so fixing it alone fixes nothing; give "
                    "another level's relativity too, or choose another base with base_levels"
                )
        self.notices += targets.notices
        for column, value in targets.effects.items():
            if not np.isclose(self.penalties.fixed.setdefault(column, value), value, 1e-12, 1e-12):
                raise ValueError("two rules fix one relativity at different values; drop one")

    def _orders(
        self, term: Term, chain: list[int], increasing: bool
    ) -> list[tuple[int, int, float]]:
        along = [v for v in term.variables if isinstance(v, Numeric) and v.smooth] or term.variables
        own = set(source_columns(along[0]))
        if rivals := [
            t.name for t in self.terms.values() if t is not term and own & t.source_columns
        ]:
            raise ValueError(
                f"the term {rivals[0]!r} could undo the order of {term.name!r}; drop one of them"
            )
        if increasing == self.link.name.startswith("inverse"):
            chain = chain[::-1]
        return [(low, high, 0.0) for low, high in pairwise(chain)]

    def _table(self, rule: Shrink, terms: Collection[Term]) -> dict[str, float]:
        """Return the effects in a table, which may cover more than the model has."""
        given, effects = _as_dict(rule.towards), {}
        labels = [label for term in terms for label in term.labels]
        if rule.towards is not None and all(pd.isna(given.get(label)) for label in labels):
            free = [x for x in labels if x in self.cells and self.cells[x][1] != NO_COLUMN]
            raise ValueError(
                f"towards has no relativity for {listing(rule.terms)}; its keys must be labels "
                f"such as {listing(free)}"
            )
        wanted = set(labels)
        for label, value in given.items():
            self._refuse_ambiguous(label)
            if pd.isna(value):  # not estimable, which a model prices as no effect
                effects[label] = 0.0
            elif label in wanted or self._is_effect(value):
                effects[label] = self._effect(value)
        return effects

    def _refuse_ambiguous(self, name: str) -> None:
        if (term := self.terms.get(name) or self.cells.get(name, [None])[0]) and term.level_effects:
            replace(self.encoder, terms=[term]).refuse_large_terms("a rule")
        if name in self.ambiguous:
            raise ValueError(
                f"a rule names {name!r}, which stands for two things in this model; rename the "
                "column or the level that has a colon or a bracket"
            )

    def _term(self, name: str) -> Term:
        self._refuse_ambiguous(name)
        if name not in self.terms:
            raise ValueError(
                f"a rule names {name!r}, not a term; {suggestion(str(name), self.terms)}"
            )
        return self.terms[name]

    def _cell(self, label: str) -> tuple[Term, int]:
        self._refuse_ambiguous(label)
        if label not in self.cells:
            if label in self.terms:
                raise ValueError(
                    f"a rule names the term {label!r}, where it needs one coefficient; choose from "
                    f"{listing(self.terms[label].labels)}"
                )
            hint = suggestion(str(label), self.terms | self.cells)
            raise ValueError(f"a rule names {label!r}, which is not in the model; {hint}")
        return self.cells[label]

    def _columns(self, names: Any) -> list[int]:
        if isinstance(names, str):
            raise ValueError(f"a rule takes a list of terms; write [{names!r}]")
        columns = []
        for name in names:
            if name in self.terms:
                columns += [int(j) for j in self._term(name).columns if j != NO_COLUMN]
            elif (column := self._cell(name)[1]) != NO_COLUMN:
                columns.append(column)
            else:
                raise ValueError(
                    f"a rule names the base level {name!r}, whose relativity is always 1; "
                    "choose another base with base_levels"
                )
        return [j for j in dict.fromkeys(columns) if j not in self.gaps]

    def _terms_of(self, columns: Iterable[int]) -> list[Term]:
        chosen = set(columns) - {NO_COLUMN}
        return [t for t in self.encoder.terms if not chosen.isdisjoint(t.columns.tolist())]

    def _is_effect(self, value: Any) -> bool:
        return (
            isinstance(value, Real)
            and np.isfinite(float(value))
            and (float(value) > 0 or not self.link.multiplies)
        )

    def _effect(self, value: Any) -> float:
        if not self._is_effect(value):
            raise ValueError(f"a rule has {value!r} as a relativity; give a number such as 1.2")
        return float(np.log(float(value)) if self.link.multiplies else value)


def _refuse_smooths(terms: Iterable[Term], remedy: str) -> None:
    if names := [term.name for term in terms if term.is_penalised and term.shrunk is None]:
        raise ValueError(
            f"a rule takes the coefficients of {names[0]!r} for relativities, but they only weight "
            f"a basis that depends on the training rows; {remedy}"
        )


def _bands(term: Term, order: Any, without: Collection[int] = ()) -> list[int]:
    """Return the columns of a factor's levels in order."""
    factor = term.variables[0]
    if len(term.variables) > 1 or not isinstance(factor, Factor):
        raise ValueError(f"{term.name!r} is not a factor; band it, and list it in categorical")
    columns = dict(zip(factor.levels, map(int, term.columns), strict=True))
    columns = {level: column for level, column in columns.items() if column not in without}
    if order is None:
        columns.pop(MISSING, None)
        levels = list(columns) if factor.is_ordered else in_order_of_size(columns)
        if levels is None:
            raise ValueError(
                f"the order of {listing(columns)} in {term.name!r} is not evident; give the "
                "rule an order, or make the column an ordered categorical"
            )
        return [columns[level] for level in levels]
    wanted = _spelt(order, factor.levels)
    if absent := [level for level in wanted if level not in columns]:
        unlisted = [level for level in columns if level not in wanted and level != MISSING]
        if unlisted:  # a level may be absent from a fold, but these two together are a slip
            raise ValueError(
                f"the order for {term.name!r} has {listing(absent)}, which the rows lack, and "
                f"lacks {listing(unlisted)}; correct the spelling"
            )
    return [columns[level] for level in wanted if level in columns]


def _spelt(order: Iterable[Any], levels: Collection[str]) -> list[str]:
    """Return an order's levels by the names that the factor has for them."""
    return list(dict.fromkeys(name_among(level, levels) for level in order))


def _monotone_factors(encoder: Encoder, rules: Iterable[Any]) -> Iterator[tuple[Term, Any]]:
    """Yield each factor's term that a rule keeps in order, with the order that it gives."""
    for rule in rules:
        for term in encoder.terms if isinstance(rule, Monotone) else ():
            if term.name == rule.term and term.name in encoder.factors:
                yield term, rule.order


def _gaps(term: Term, encoder: Encoder, rules: Sequence[Any]) -> set[int]:
    """Return the columns of a factor's levels that have a place in its order, and nothing else."""
    factor, names = term.factors[0], {t.name: [v.name for v in t.variables] for t in encoder.terms}
    priced = _priced_levels(rules, factor.name, names)
    is_gap = (factor.experience.weight == 0) & ~np.isin(factor.levels, priced)
    if is_gap[factor.base]:
        raise ValueError(
            f"base level {factor.levels[factor.base]!r} of factor {factor.name!r} has no weight in "
            f"the training rows; choose from {listing(compress(factor.levels, ~is_gap))}"
        )
    return set(term.columns[is_gap].tolist())


def _hold_what_rows_cannot_move(penalties: Penalties, problem: Problem) -> None:
    """Put a coefficient on its target where the solver would call it aliased, and give it 0.

    That is so for a spline's column beyond this year's range, which has no spread for a penalty to
    be measured in, and under a lasso for any column that others make redundant.
    """
    if targeted := [each for each in penalties.squared + penalties.absolute if each.target]:
        free = ~np.isin(np.arange(problem.width), list(penalties.fixed))
        aliased = free & ~problem.estimable(free, lambda: penalties.beside_moments(problem))
        for column, _, _ in penalties.absolute:  # the solver sees to a lasso's empty columns
            aliased[column] &= problem.moments[column, column] > 0
        penalties.fixed |= {each.column: each.target for each in targeted if aliased[each.column]}


def _given(rule: Any) -> Any:
    """Return the table or the model from which a rule takes relativities."""
    if isinstance(rule, Shrink):
        return rule.towards if rule.strength else None
    return rule.relativities if isinstance(rule, Fixed) else None


def _ruled(rule: Any, model: Any, terms: _Terms) -> list[Sequence[str]]:
    """Return the terms that a rule names, whole or by a label of its model."""
    if isinstance(rule, Fixed):
        return list(terms.values())
    named = set(rule.terms)
    old = [t for t in model.encoder.terms if named.intersection(t.labels)]
    by_label = [{variable.name for variable in term.variables} for term in old]
    return [term for title, term in terms.items() if title in named or set(term) in by_label]


def _priced_levels(rules: Iterable[Any], name: str, terms: _Terms) -> list[str]:
    """Return the levels of a factor that a rule gives a price, with or without training rows."""
    variables, levels = {variable for term in terms.values() for variable in term}, []
    own = {title for title, term in terms.items() if name in term}
    alone = {name, *(title for title in own if len(terms[title]) == 1)}
    for rule in (rule for rule in rules if _given(rule) is not None):
        is_whole = isinstance(rule, Fixed) or not alone.isdisjoint(rule.terms)
        if (model := earlier_model(_given(rule))) is None:
            labels = [x for x in _as_dict(_given(rule)) if is_whole or x in rule.terms]
            levels += [x for label in labels for x in _level_in(label, name, variables)]
        elif (old := model.encoder.factors.get(name)) is not None:
            # Without rows, a level has its price only if all its earlier terms are still there.
            earlier = [{v.name for v in term.variables} for term in model.encoder.terms]
            if all(any(x <= set(term) for term in terms.values()) for x in earlier if name in x):
                is_whole = is_whole or own.issubset(rule.terms)
                levels += compress(old.levels, [is_whole or x in rule.terms for x in old.labels])
    return levels


def _level_in(label: str, name: str, variables: Collection[str]) -> list[str]:
    """Return the level of a factor that a label names, unless it could name anything else.

    Only a level without rows needs this, since the design has no label of its own for it.
    """
    level = label.removeprefix(f"{name}[").removesuffix("]")
    if label != f"{name}[{level}]" or "]:" in level or label in variables:
        return []
    is_anothers = any(len(x) > len(name) and label.startswith(f"{x}[") for x in variables)
    return [] if is_anothers else [level]


def _as_dict(values: Any) -> dict[str, Any]:
    if values is None:
        return {}
    if not hasattr(values, "items") or getattr(values, "ndim", 1) != 1:
        raise ValueError(
            "a rule takes values by coefficient, such as {'area[urban]': 1.2} or "
            f"model.relativities()['relativity'], not a {type(values).__name__}"
        )
    return {str(label): value for label, value in values.items()}
