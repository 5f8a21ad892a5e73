"""Express a table of relativities, or an earlier model, in a new model's coefficients.

Both become one array of effects for each term, with an axis for each of its variables. Moving a
base level then only shifts effects between a term and those that it contains, which is exact.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from actml._design.calculation import Calculation
from actml._design.design import NO_COLUMN
from actml._design.encoder import Encoder
from actml._design.messages import listing
from actml._design.observations import Observations, Rows
from actml._design.smooths import Band, Smooth
from actml._design.terms import Term, Variable
from actml._design.variables import NO_BASE, Factor, Numeric
from actml._solver.families import NormalFamily
from actml._solver.fit import Solver
from actml._solver.links import LINKS, Link
from actml._solver.penalties import Penalties
from actml._solver.problem import Problem
from actml._solver.shard import Encoded
from actml._solver.smoothing import Priors, Smoothing
from actml._types import Floats
from actml.estimators._linear.training import Training
from actml.estimators._wald import UNBOUNDED

_PASS_THE_MODEL = "give the rule the fitted model itself, in place of its relativities"
_NEGLIGIBLE = 1e-6  # a gap in the linear predictor, as a share of its range
_FAINT = 1e-10  # a penalty, as a share of the information, that only settles what rows leave open


@dataclass
class Targets:
    """Effects on the link scale, by column of the new model."""

    effects: dict[int, float]
    notices: list[str] = field(default_factory=list)


def earlier_model(given: Any) -> Any:
    """Return the `LinearPredictor` of a rule's model, or None if the rule holds relativities."""
    if not isinstance(given, FrozenEstimator):
        return None
    model, kind = given.estimator, type(given.estimator).__name__
    if not hasattr(model, "n_features_in_"):
        raise ValueError(f"the {kind} in a rule is not fitted; fit it before you make the rule")
    if not (hasattr(model, "__actml_tariff__") and hasattr(model, "coef_")):
        raise ValueError(
            f"a rule takes a fitted GLM or GLMMCredibility, not a {kind}; give it the one inside, "
            "such as frequency_ or a pipeline's last step, if that reads the same columns"
        )
    predictor = model.__actml_tariff__()
    predictor.encoder.refuse_large_terms("a rule's model", "give the rule a table of the rest")
    return predictor


def from_table(
    encoder: Encoder, effects: Mapping[str, float], terms: Collection[Term], unlisted: float
) -> Targets:
    """Return the targets of some terms, given effects by label. An `unlisted` NaN gives none."""
    cells, arrays = {label for term in encoder.terms for label in term.labels}, {}
    _refuse_lost_interactions(encoder, [x for x in effects if effects[x] and x not in cells], terms)
    for term in encoder.terms:
        arrays[_names(term)] = _shaped(term, [effects.get(x, np.nan) for x in term.labels])
    holding = (t for t in _interactions(encoder) if any(own.is_part_of(t) for own in terms))
    notices: list[str] = []
    for term in (*terms, *holding):
        if np.nan_to_num(arrays[_names(term)]).any():
            notices += _relearnt_basis_notices(term)
        if len(term.variables) > 1 and term.shrunk is None:
            _refuse_partial_interaction(term, encoder, arrays)
    for term in encoder.terms:
        default = np.where(_shaped(term, term.columns) == NO_COLUMN, 0.0, unlisted)
        arrays[_names(term)] = np.where(np.isnan(own := arrays[_names(term)]), default, own)
    return Targets(_by_column(encoder, arrays), notices)


def from_model(model: Any, terms: Collection[Term], training: Training) -> Targets:
    """Return the coefficients that give an earlier model's prices, as far as some terms go."""
    encoder = training.encoder
    _check_link(model, training.link)
    old, columns = model.encoder, _linked_columns(terms, [*encoder.terms, *model.encoder.terms])
    if grouped := [g.name for g, *_ in model.groupings if columns & {*g.columns}]:
        raise ValueError(
            f"{grouped[0]!r} is a grouping of the model in towards, and only that model's fixed "
            "part carries over; give the grouping's relativities in a table"
        )
    if not (related := [term for term in old.terms if term.source_columns & columns]):
        raise ValueError(
            f"the model in towards has no relativity for {listing(t.name for t in terms)}; its "
            f"terms are {listing(term.name for term in old.terms)}"
        )
    arrays, others = _carry(model, related, encoder)
    targets = Targets(_by_column(encoder, arrays), list(_notices(model, related, terms)))
    if others:
        _add_nearest(targets, model, others, columns, training)
    return targets


def fixed_by_model(model: Any, encoder: Encoder, link: Link) -> Targets:
    """Return an earlier model's coefficients. Levels and terms that it lacks get none."""
    _check_link(model, link)
    old = model.encoder
    arrays, others = _carry(model, old.terms, encoder)
    if lost := [each.name for each in (*others, *(g for g, *_ in model.groupings))]:
        raise ValueError(
            f"the model in Fixed has {listing(lost)}, which this model cannot hold exactly; write "
            "its terms as they were, or use Shrink"
        )
    effects, homes = (
        _by_column(encoder, arrays),
        {_names(t) for t in _homes(old.terms, encoder) if t},
    )
    wider = [t for t in _interactions(encoder) if _names(t) in homes and t.shrunk is None]
    kept: dict[int, float] = {}
    for term in encoder.terms:
        is_margin = term.shrunk is None and any(_is_margin(_names(term), home) for home in wider)
        if _names(term) in homes or is_margin:
            is_known = np.ones(_shaped(term, term.columns).shape, bool)
            for axis, variable in enumerate(term.variables):
                if isinstance(variable, Factor) and variable.name in old.factors:
                    np.moveaxis(is_known, axis, 0)[_is_new(variable, old)] = False
            kept |= {j: effects[j] for j in term.columns[is_known.ravel()].tolist() if j in effects}
    for name, factor in encoder.factors.items():
        if name in old.factors and factor.base != NO_BASE and _is_new(factor, old)[factor.base]:
            raise ValueError(
                f"the model in Fixed has no relativity for {factor.labels[factor.base]!r}, the "
                "base level of this one; choose another base with base_levels"
            )
    return Targets(kept, list(_unbounded_notice(model, old.terms)))


def _names(term: Term) -> frozenset[str]:
    return frozenset(variable.name for variable in term.variables)


def _interactions(encoder: Encoder) -> list[Term]:
    return [term for term in encoder.terms if len(term.variables) > 1]


def _shaped(term: Term, by_cell: Any) -> Any:
    return np.reshape(by_cell, [len(variable.levels) for variable in term.variables])


def _aligned(array: Floats, axes: Sequence[str], term: Term) -> Floats:
    """Put an array's axes in a term's order, with one of length 1 for each that it lacks."""
    wanted = [variable.name for variable in term.variables]
    turned = array.transpose([axes.index(name) for name in wanted if name in axes])
    return np.expand_dims(turned, [k for k, name in enumerate(wanted) if name not in axes])


def _by_column(encoder: Encoder, arrays: dict[frozenset[str], Floats]) -> dict[int, float]:
    """Return the coefficients that give the same predictor as the arrays, but for a constant.

    With base level b, f(i, j) = [f(i, j) - f(b, j)] + f(b, j). The bracket is 0 at the base, and
    the rest belongs to the term without that factor. So the widest terms go first. A shrunk table
    has a column for every cell, and stays as it is.
    """
    terms, arrays = {_names(t): t for t in encoder.terms if t.shrunk is None}, dict(arrays)
    effects: dict[int, float] = {}
    for term in encoder.terms:
        if term.shrunk is not None:
            effects |= zip(
                term.columns.tolist(), arrays[_names(term)].ravel().tolist(), strict=True
            )
    for names, term in sorted(terms.items(), key=lambda item: -len(item[0])):
        array, axes = arrays[names], [variable.name for variable in term.variables]
        for axis, variable in enumerate(term.variables):
            if isinstance(variable, Factor) and (rest := names - {variable.name}) in terms:
                at_base: Any = array.take(variable.base, axis)
                array = array - np.expand_dims(at_base, axis)
                others = [name for name in axes if name != variable.name]
                arrays[rest] = arrays[rest] + _aligned(np.nan_to_num(at_base), others, terms[rest])
        if len(term.factors) == len(term.variables):
            array = array - array[tuple(factor.base for factor in term.factors)]
        effects |= dict(zip(term.columns.tolist(), array.ravel().tolist(), strict=True))
    return {j: effect for j, effect in effects.items() if j != NO_COLUMN and not np.isnan(effect)}


def _relearnt_basis_notices(term: Term) -> Iterator[str]:
    """Warn of columns that depend on the training rows. A table does not say whose it had."""
    for variable in term.variables:
        expression = variable.expression
        if expression is None or (is_only_centred(term) and len(expression.learned) == 1):
            continue
        transforms = Calculation(expression.text).transforms
        for transform, learned in zip(transforms, expression.learned, strict=True):
            if _learns(transform, learned):
                yield (
                    f"{variable.name!r} takes its knots or scale from the training rows, so "
                    "relativities that were fitted on other rows give wrong prices; "
                    f"{_PASS_THE_MODEL}, or write the knots and bounds, or the centre and scale, "
                    "in the formula"
                )


def is_only_centred(term: Term) -> bool:
    """Tell whether a term is one slope, which the column's centre does not change."""
    return bool(re.fullmatch(r"center\(([^()]|\([^()]*\))*\)", term.name))


def _learns(transform: Any, learned: Mapping[str, list[float]]) -> bool:
    """Tell whether a transform keeps any number that the formula did not give it."""
    if isinstance(transform, Smooth | Band):  # a band's label shows its cuts
        return isinstance(transform, Smooth)
    given = {0.0, 1.0}  # the centre and the scale that change nothing
    for argument in vars(transform).values():
        given.update(np.ravel(argument).tolist())
    return not all(given.issuperset(numbers) for numbers in learned.values())


def _refuse_partial_interaction(
    term: Term, encoder: Encoder, arrays: Mapping[frozenset[str], Floats]
) -> None:
    """Refuse to move a base level under an interaction of which only some cells are listed."""
    parts = [own for own in encoder.terms if own is term or own.is_part_of(term)]
    at_bases = [arrays[_names(own)].ravel()[own.columns == NO_COLUMN] for own in parts]
    is_listed = ~np.isnan(arrays[_names(term)])
    if not (np.nan_to_num(np.concatenate(at_bases)).any() and is_listed.any()):
        return
    for axis, variable in enumerate(term.variables):  # a level that is new has no cell to list
        is_known = ~np.isnan(arrays.get(frozenset([variable.name]), np.array(np.nan)))
        if is_known.any():
            others = tuple(k for k in range(is_listed.ndim) if k != axis)
            np.moveaxis(is_listed, axis, 0)[~is_known & ~is_listed.any(others)] = True
    if not is_listed.all():
        raise ValueError(
            f"a rule's relativities have other base levels than this model, and lack "
            f"{listing(compress(term.labels, ~is_listed.ravel()))}, without which the interaction "
            f"{term.name!r} cannot be rebased; list them, set base_levels to match, or "
            f"{_PASS_THE_MODEL}"
        )


def _refuse_lost_interactions(
    encoder: Encoder, unknown: Sequence[str], terms: Collection[Term]
) -> None:
    """Refuse main effects that held only at the base of an interaction that this model lacks."""
    variables = {variable.name: variable for term in terms for variable in term.variables}
    if not (variables and unknown):
        return
    anywhere = re.compile(rf"(^|:)({'|'.join(map(_pattern, variables.values()))})(:|$)")
    own = re.compile("|".join(":".join(map(_pattern, t.variables)) for t in encoder.terms))
    for label in unknown:
        if anywhere.search(label) and not own.fullmatch(label):
            raise ValueError(
                f"a rule's relativities include {label!r}, of an interaction that this model lacks "
                f"or writes in another order, and the others depend on it; {_PASS_THE_MODEL}"
            )


def _pattern(variable: Variable) -> str:
    """Return what a variable's labels look like, for levels that the model may lack."""
    is_plain = isinstance(variable, Numeric) and variable.n_columns == 1
    return re.escape(variable.name) + ("" if is_plain else r"\[(?:(?!\]:).)*\]")


def _check_link(model: Any, link: Link) -> None:
    if model.link.name != link.name:
        raise ValueError(
            f"the model in a rule has the {model.link.name} link, and this one the {link.name} "
            "link, so its coefficients mean something else; give both the same link"
        )


def _linked_columns(terms: Iterable[Term], among: Sequence[Term]) -> set[str]:
    """Return the columns that some terms read, with all that other terms join to those."""
    found: set[str] = set()
    wider = {name for term in terms for name in term.source_columns}
    while wider != found:
        found = wider
        wider = found.union(*(t.source_columns for t in among if t.source_columns & found))
    return found


def _is_same(old: Variable, new: Variable | None) -> bool:
    learned = [getattr(v and v.expression, "learned", None) for v in (old, new)]
    return type(old) is type(new) and learned[0] == learned[1]


def _is_margin(names: frozenset[str], term: Term) -> bool:
    """Tell whether a term is the product of these variables, and of nothing else but factors."""
    return names <= _names(term) <= names | {factor.name for factor in term.factors}


def _homes(terms: Iterable[Term], encoder: Encoder) -> Iterator[Term | None]:
    """Yield the narrowest term that can hold each earlier one, if any can."""
    alike, wider = {_names(term): term for term in encoder.terms}, _interactions(encoder)
    for old in terms:
        is_kept = all(_is_same(v, encoder.variables.get(v.name)) for v in old.variables)
        homes = (term for term in wider if _is_margin(_names(old), term))
        home = alike.get(_names(old)) or min(homes, key=lambda t: len(t.variables), default=None)
        yield home if is_kept else None


def _is_new(factor: Factor, old: Encoder) -> Any:
    return ~np.isin(factor.levels, old.factors[factor.name].levels)


def _carry(
    model: Any, terms: Sequence[Term], encoder: Encoder
) -> tuple[dict[frozenset[str], Floats], list[Term]]:
    """Return an earlier model's effects by the new terms, and its terms that none can hold."""
    coef, others = np.r_[0.0, model.coef[1:], 0.0], []  # NO_COLUMN reads the last zero
    arrays = {_names(term): _shaped(term, np.zeros(len(term.columns))) for term in encoder.terms}
    for term, home in zip(terms, _homes(terms, encoder), strict=True):
        if home is None:
            others.append(term)
            continue
        array = _shaped(term, coef[term.columns])
        for axis, old in enumerate(term.variables):
            if isinstance(old, Factor):  # it priced a level that it had not seen at its base
                place = {level: k for k, level in enumerate(old.levels)}
                levels = encoder.factors[old.name].levels
                padded = np.insert(array, len(place), 0.0, axis)  # NO_BASE reads the zeros
                array = padded.take([place.get(level, old.base) for level in levels], axis)
        arrays[_names(home)] += _aligned(array, [v.name for v in term.variables], home)
    return arrays, others


def _add_nearest(
    targets: Targets,
    model: Any,
    terms: list[Term],
    columns: set[str],
    training: Training,
) -> None:
    """Add the weighted least-squares fit of some earlier terms, by the terms of these columns."""
    names = listing(term.name for term in terms)
    encoder, coef = training.encoder, model.coef
    needed = dict.fromkeys(name for term in terms for name in sorted(term.source_columns))
    if absent := [name for name in needed if name not in training.header]:
        raise ValueError(
            f"the model in towards needs {listing(absent)} for {names}, which X lacks; add the "
            "column, or give relativities in a table"
        )

    def with_old_effects(part: Encoded, rows: Observations) -> Encoded:
        effects = np.sum([term.effect(coef, rows.table) for term in terms], axis=0)
        return Encoded(part.design, Rows(effects, rows.weight))

    parts = training.encoded.map(with_old_effects, training.observations)
    unrelated = [j for t in encoder.terms if not t.source_columns & columns for j in t.columns]
    held = Penalties(fixed={int(j): 0.0 for j in unrelated if j != NO_COLUMN})
    problem = Problem(parts)
    related = [t for t in encoder.terms if t.source_columns & columns]
    if blocks := [block for term in related for block in term.penalty_blocks]:
        matching = Priors(blocks, problem.width).matching(problem.moments.diagonal())
        held.blocks, held.smoothing = blocks, Smoothing(_FAINT * matching)
    nearest = problem.uncentre(
        Solver(problem, LINKS["identity"], held, 100).fit(NormalFamily()).coef
    )
    targets.effects = {j: effect + nearest[j] for j, effect in targets.effects.items()}

    gap = max(parts.gather(lambda part: np.abs(part.rows.y - part.design.dot(nearest)).max()))
    if gap > _NEGLIGIBLE * np.abs(problem.y_range).max():
        size = f"{np.expm1(gap):.2%}" if training.link.multiplies else f"{gap:.3g}"
        targets.notices.append(
            f"this model cannot reproduce {names} of the model in towards, so it is pulled to the "
            f"nearest prices that it can give, which differ from that model's by up to {size}"
        )


def _notices(model: Any, related: Sequence[Term], terms: Iterable[Term]) -> Iterator[str]:
    old = model.encoder
    for factor in {f.name: f for term in terms for f in term.factors}.values():
        if factor.name in old.factors:
            is_new = _is_new(factor, old) & (factor.experience.weight > 0)
            if new := list(compress(factor.labels, is_new)):
                base = old.bases.get(factor.name)
                price = "a relativity of 1" if base is None else f"that of its base {base!r}"
                yield (
                    f"the model in towards has no relativity for {listing(new)}, so the target is "
                    f"its price for an unseen level, {price}"
                )
    yield from _unbounded_notice(model, related)


def _unbounded_notice(model: Any, terms: Iterable[Term]) -> Iterator[str]:
    columns = [j for term in terms for j in term.columns if j != NO_COLUMN]
    if labels := [model.encoder.labels[j] for j in columns if model.notes[j] == UNBOUNDED]:
        yield (
            f"the model in a rule has no finite estimate for {listing(labels)}, and its extreme "
            "prices carry over; refit it with a ridge"
        )
