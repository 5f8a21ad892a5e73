"""Restate a GLM's terms as tables in which a level that is not listed has no effect."""

import ast
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from itertools import filterfalse, product
from typing import Any

import numpy as np

from actml._design.columns import MISSING, level_label
from actml._design.smooths import band_labels
from actml._design.terms import Term
from actml._design.variables import Factor, Numeric
from actml._types import Floats
from actml.estimators._linear.predictor import ASTRAY, LinearPredictor
from actml.estimators._wald import ALIASED, UNBOUNDED
from actml.io._tariff.bands import band_key, in_single_precision
from actml.io._tariff.blanks import null_if_blank, or_else, spelt_out
from actml.io._tariff.credibility import add_groupings
from actml.io._tariff.curves import Basis, curve_basis, joined, named, smooth_basis
from actml.io._tariff.expressions import Translator
from actml.io._tariff.formulas import (
    BASE,
    BLANK_LEVEL,
    Bands,
    Cell,
    Checked,
    Formula,
    Heading,
    Key,
    Level,
    Named,
    Number,
    Row,
    TableSum,
    first_of,
    function,
    infix,
    named_number,
)
from actml.io._tariff.levels import names_a_number, snapped
from actml.io._tariff.values import TEXT, InexactError, Value, flag, number


def linear_part(
    name: str, model: LinearPredictor, terms: Sequence[Term] | None = None, quiet: bool = False
) -> TableSum:
    """Return a linear predictor, or its intercept and some of its terms."""
    part, terms = TableSum(name, model.link.name), model.encoder.terms if terms is None else terms
    refuses = model.unseen == "error" and not quiet
    _add_terms(part, terms, model.coef, model.notes)
    if not quiet:
        _note_support(part, model, terms, refuses)
    for term in terms:
        _note_levels(part, term)
        if refuses:
            part.allowed |= {_key(factor): frozenset(factor.levels) for factor in term.factors}
    if (offset := model.roles.get("offset")) is not None:
        part.add(Heading(offset), Cell(per=Number(offset)), Row(1.0, {"note": "offset"}))
    add_groupings(part, model)
    for sums in (model.sums or {}).values():
        for column, (_, values) in sums.grids.items():
            if len(known := values[~np.isnan(values)]):
                part.typical.setdefault(column, float(known[len(known) // 2]))
    return part


def _add_terms(part: TableSum, terms: Sequence[Term], coef: Floats, notes: Any) -> None:
    part.add(BASE, Cell(), Row(float(coef[0])))
    coef, notes = np.append(coef, 0.0), np.append(notes, "base")  # NO_COLUMN reads the last
    for term in terms:
        if term.level_effects is None:
            _add_term(part, term, coef[term.columns], notes[term.columns])
        else:
            _add_term(part, term, term.level_effects.effect, [""] * len(term.columns))


def _note_support(
    part: TableSum, model: LinearPredictor, terms: Sequence[Term], refuses: bool
) -> None:
    """Note the prices that `predict` flags, as the training rows do not support them."""
    if model.null_vector is not None:
        if refuses:
            astray = TableSum(part.name, "identity")
            _add_terms(
                astray, [x for x in terms if not x.level_effects], model.null_vector, model.notes
            )
            part.conditions.append(infix(function("ABS({})", astray), "<=", ASTRAY))
        forms = "the tables give" if refuses else "the tariff gives"
        part.doubts.append(
            f"{forms} an arbitrary price for levels or values that training never had together, "
            f"since it could not estimate {model.noted(ALIASED)}{'; the SQL gives NULL' * refuses}"
        )
    if model.link.is_unit_free and UNBOUNDED in model.notes:
        part.doubts.append(
            "the tariff takes it as certain that a group with no claims in training, or with one "
            f"outcome only, will stay so (see {model.noted(UNBOUNDED)})"
        )


def _note_levels(part: TableSum, term: Term) -> None:
    for variable in term.variables:
        if variable.expression is not None:
            for column, categories in variable.expression.text_columns.items():
                part.know(column, [*map(level_label, categories), MISSING])
        elif isinstance(variable, Factor):
            part.know(variable.name, variable.levels)


def _add_term(part: TableSum, term: Term, coef: Floats, notes: Any) -> None:
    keys: dict[str, tuple[Key, ...]] = {factor.name: (_key(factor),) for factor in term.factors}
    bases = {v.name: _basis(v) for v in term.variables if isinstance(v, Numeric)}
    effects = coef.reshape([len(variable.levels) for variable in term.variables])
    for axis, variable in enumerate(term.variables):
        if (basis := bases.get(variable.name)) is not None:
            effects = np.moveaxis(np.tensordot(basis.weights, effects, (1, axis)), 0, axis)
            keys[variable.name] = basis.keys
            part.allowed |= {basis.keys[0]: basis.allowed} if basis.allowed else {}

    for names, own in term.tariff_pieces(effects):
        own_keys = tuple(key for name in names for key in keys[name])
        heading = Heading(":".join(names), own_keys, _title(term, names))
        choices = [
            bases[v.name].cells if v.name in bases else [Cell((level,)) for level in v.levels]
            for v in term.variables
            if v.name in names
        ]
        # A curve's coefficients are mixed into its rows, so their notes belong to none of them.
        has_facts = own.size == coef.size and not any(len(b.cells) > 1 for b in bases.values())
        for j, cells in enumerate(product(*choices)):
            row = Row(float(own.flat[j]), _facts(term, j, notes) if has_facts else {})
            cell = reduce(joined, cells, Cell())
            part.add(heading if cell.levels or cell.per else BASE, cell, row)


def _facts(term: Term, cell: int, notes: Any) -> dict[str, Any]:
    facts: dict[str, Any] = (
        {} if term.experience is None else {"weight": term.experience.weight[cell]}
    )
    if notes[cell]:
        facts["note"] = str(notes[cell])
    return facts


def _title(term: Term, names: Sequence[str]) -> str | None:
    """Call a table of bands, smooths or shrunk factors by what it rates, as in 'age x area'."""
    inputs = {
        v.name: v.expression and v.expression.inputs for v in term.variables if v.name in names
    }
    if not (term.is_penalised or any(inputs.values())):
        return None
    title = " x ".join(text for name, own in inputs.items() for text in own or [name])
    return None if title == ":".join(names) else title


def _band_key(translator: Translator, name: str) -> Key:
    root: Any = translator.root
    node, cuts = root.args[0], translator.transforms[root][1]["cuts"]
    value = translator.value(node)
    limits = in_single_precision(cuts) if value.is_single else cuts
    of: Number | Named
    if isinstance(node, ast.Name):  # the limits do its rounding
        of = Number(name, may_be_blank=True, is_stepped=True)
        x = of if value.is_single else number(value)
    else:
        x = of = Named(name, spelt_out(number(value)))
    labels = tuple(band_labels(cuts))
    return band_key(Bands(of, null_if_blank(x), labels, tuple(limits), takes_blanks=True))


def _key(factor: Factor) -> Key:
    if factor.expression is None:
        return Key(Level(factor.name))
    with _refusing(factor.name):
        translator = Translator(factor.expression)
        if banded := factor.expression.inputs:
            return _band_key(translator, banded[0])
        value, has_blanks = translator.value(translator.root), translator.has_blanks
        levels = [level for level in factor.levels if level != MISSING or not has_blanks]
        # The levels tell which it is: 1 & 1 is a condition here, and a number in the model.
        if value.kind != TEXT and {"True", "False"}.issuperset(levels):
            value = Value(first_of([(flag(value).formula, "True")], "False"), TEXT)
        elif value.kind != TEXT and (strays := [*filterfalse(names_a_number, levels)]):
            raise InexactError(f"its level {strays[0]!r}")
    if value.kind == TEXT:
        label = spelt_out(or_else(value.formula, MISSING)) if has_blanks else value.formula
        return Key(Named(factor.name, Checked(label, function("({}) IS NOT NULL", label))))
    x = snapped(number(value), levels, value.is_single)
    if has_blanks:
        x = function("{0}", null_if_blank(spelt_out(x)), BLANK_LEVEL, guarded="COALESCE({0}, {1})")
    return Key(named_number(factor.name, x), is_number=True)


def _basis(variable: Numeric) -> Basis:
    if variable.expression is None:
        return Basis([Cell(per=Number(variable.name))], np.eye(1))
    with _refusing(variable.name):
        translator = Translator(variable.expression)
        root: Any = translator.root
        if (smooth := variable.smooth) is not None:
            given = zip(root.args, variable.expression.inputs, strict=False)
            inputs = [named(_number_of(translator, node), name) for node, name in given]
            return smooth_basis(inputs, smooth, translator.transforms[root][1])
        if root in translator.transforms and not translator.transforms[root][0].has_one_column:
            x = _number_of(translator, root.args[0])
            return curve_basis(x, f"input of {variable.name}", *translator.transforms[root])
        per = named_number(variable.name, _number_of(translator, root))
    return Basis([Cell(per=per)], np.eye(1))


def _number_of(translator: Translator, node: Any) -> Formula:
    x = number(translator.value(node))
    return spelt_out(x) if translator.has_blanks else x


@contextmanager
def _refusing(term: str) -> Iterator[None]:
    try:
        yield
    except InexactError as error:
        raise ValueError(
            f"the term {term!r} cannot go in a tariff, which has no exact form for {error}; "
            "compute it as a column of X, and refit with that column"
        ) from None
