"""The kinds that describe a linear model: its variables, terms, family and link."""

from typing import Any

import numpy as np

from actml._design.calculation import Calculation
from actml._design.column_types import TYPES
from actml._design.columns import MISSING
from actml._design.compound_terms import WrittenTerm, spell_out
from actml._design.design import NO_COLUMN, LevelEffects
from actml._design.encoder import Encoder
from actml._design.formula import Expression
from actml._design.messages import check_choice
from actml._design.smooths import Band, band_labels
from actml._design.terms import Term, cell_count
from actml._design.variables import NO_BASE, Experience, Factor, Numeric
from actml._solver import families
from actml._solver.links import LINKS, Link
from actml.estimators._linear.part_year import FORMS, PartYear, PartYearLink
from actml.io._model_files.kinds.estimator import agree
from actml.io._model_files.schema import Codes, Field, Kind, Vector, added

_FIXED_FAMILIES = {
    "normal": families.NormalFamily(),
    "poisson": families.PoissonFamily(),
    "quasi_poisson": families.QuasiPoissonFamily(),
    "gamma": families.GammaFamily(),
    "inverse_gaussian": families.InverseGaussianFamily(),
    "binomial": families.BinomialFamily(),
}
_SHAPED_FAMILIES = (
    families.CompoundPoissonFamily,
    families.PositivePower,
    families.NegativeBinomialFamily,
)


def _family(name: str, shape: float | None) -> families.Family:
    if shape is None:
        check_choice("family", name, _FIXED_FAMILIES)
        return _FIXED_FAMILIES[name]
    check_choice("family", name, ("tweedie", "negative_binomial"))
    if name == "tweedie":
        return families.tweedie_family(shape)
    return families.NegativeBinomialFamily(shape)


def _family_fields(family: Any) -> dict[str, Any]:
    shape = family.power if family.name == "tweedie" else getattr(family, "theta", None)
    return {"name": family.name, "shape": shape}


def _link(name: str) -> Link:
    check_choice("link", name, LINKS)
    return LINKS[name]


def _check_form(part_year: PartYear | PartYearLink) -> None:
    check_choice("form", part_year.form, FORMS)


def _check_expression(expression: Expression) -> None:
    calculation = Calculation(expression.text)
    calculation.check_learned(expression.learned)
    agree("the columns", calculation.columns, expression.columns)
    texts = set(expression.text_columns)
    agree("the columns", True, {*expression.ordered_columns} <= texts <= {*expression.columns})
    types = expression.types or {}
    agree("the columns", True, {*(expression.incomplete or ())} <= types.keys() - texts)
    if expression.types is not None:
        agree("the columns", list(types), expression.columns)
        agree("the columns' types", True, {*types.values()} <= {*TYPES})


def _check_numeric(variable: Numeric) -> None:
    width = 1 if variable.expression is None else variable.expression.width
    agree("the number of columns", width, variable.n_columns)
    is_band = variable.expression is not None and isinstance(variable.expression.outermost, Band)
    agree("the kind of variable", False, is_band)


def _check_factor(factor: Factor) -> None:
    n_levels = len(factor.levels)
    agree("the levels", n_levels, len(set(factor.levels)), len(factor.experience.weight))
    agree("the base level", True, NO_BASE <= factor.base < n_levels)
    if (expression := factor.expression) and isinstance(expression.outermost, Band):
        bands, own = [*band_labels(expression.learned[-1]["cuts"]), MISSING], {*factor.levels}
        agree("the bands", factor.levels, [band for band in bands if band in own])


def _check_term(term: Term) -> None:
    agree("the number of cells", cell_count(term.variables), len(term.columns))
    if term.experience is not None:
        agree("the number of cells", len(term.columns), len(term.experience.weight))
    if term.shrunk is None:
        agree("the base level", False, any(factor.base == NO_BASE for factor in term.factors))
    else:
        agree("the shrunk factors", len(term.shrunk), len(term.factors), len(term.variables))
        pairs = zip(term.shrunk, term.factors, strict=True)
        agree("the shrunk factors", True, all(x or not factor.is_ordered for x, factor in pairs))
        agree("the shrunk cells", {term.level_effects is not None}, {*(term.columns == NO_COLUMN)})
    if (own := term.level_effects) is not None:
        agree("the levels' effects", len(term.columns), len(own.effect), len(own.variance))
        agree("the levels' effects", True, term.shrunk is not None and own.spread > 0)
    for axes in term.margins or ():
        agree("the margins", True, len({*axes} & {*range(len(term.shrunk or ()))}) == len(axes))
    written = WrittenTerm(()) if term.title is None else spell_out([("code", term.title)])[-1]
    agree("the term's title", term.title, written.title)
    agree("the term's title", term.shrunk is not None, written.is_shrunk)
    agree("the term's direction", term.monotone, written.monotone)
    if term.title is not None:
        agree("the term's title", len(term.variables), len(written.operands))
    term.check()


def _check_encoder(encoder: Encoder) -> None:
    used = {variable.name: id(variable) for term in encoder.terms for variable in term.variables}
    agree("the variables", used, {name: id(each) for name, each in encoder.variables.items()})
    cells = [cell for t in encoder.terms for cell in zip(t.columns, t.labels, strict=True)]
    labelled = [(0, "Intercept"), *(cell for cell in cells if cell[0] != NO_COLUMN)]
    agree("the coefficients' labels", labelled, list(enumerate(encoder.labels)))


KINDS = [
    Kind(
        "design",
        Encoder,
        {"labels": list[str], "variables": dict[str, Numeric | Factor], "terms": list[Term]},
        check=_check_encoder,
    ),
    Kind(
        "term",
        Term,
        {
            "variables": list[Numeric | Factor],
            "columns": Codes,
            "experience": Experience | None,
            "title": added("title", str | None, None),
            "shrunk": added("shrunk", list[bool] | None, None),
            "monotone": added("monotone", str | None, None),
            "margins": added("margins", list[list[int]] | None, None),
            "level_effects": added("level_effects", LevelEffects | None, None),
        },
        check=_check_term,
    ),
    Kind(
        "level_effects",
        LevelEffects,
        {"effect": Vector, "variance": Vector, "spread": float},
        since=2,
    ),
    Kind(
        "numeric",
        Numeric,
        {"name": str, "expression": Expression | None, "n_columns": int},
        check=_check_numeric,
        is_shared=True,
    ),
    Kind(
        "factor",
        Factor,
        {
            "name": str,
            "expression": Expression | None,
            "levels": list[str],
            "base": int,
            "is_ordered": bool,
            "experience": Experience,
        },
        check=_check_factor,
        is_shared=True,
    ),
    Kind(
        "experience",
        Experience,
        {"weight": Vector, "actual": Vector},
        check=lambda totals: agree("the levels", *map(np.shape, (totals.weight, totals.actual))),
        is_shared=True,
    ),
    Kind(
        "expression",
        Expression,
        {
            "text": str,
            "columns": list[str],
            "text_columns": dict[str, list],
            "ordered_columns": list[str],
            "learned": list[dict[str, list[float]]],
            "types": added("types", dict[str, str] | None, None),
            "incomplete": added("incomplete", list[str] | None, None),
        },
        check=_check_expression,
    ),
    Kind(
        "family",
        (*map(type, _FIXED_FAMILIES.values()), *_SHAPED_FAMILIES),
        {"name": str, "shape": float | None},
        take_apart=_family_fields,
        build=_family,
    ),
    Kind(
        "link",
        tuple(map(type, LINKS.values())),
        {"name": str},
        take_apart=lambda link: {"name": link.name},
        build=_link,
    ),
    Kind(
        "part_year_link",
        PartYearLink,
        {"plain": Link, "form": str, "sampling_odds": float},
        check=_check_form,
        take_apart=lambda x: {"plain": x.plain, "form": x.form, "sampling_odds": x.sampling_odds},
        build=lambda plain, **timing: PartYearLink(plain.name, plain, **timing),
    ),
    Kind(
        "part_year",
        PartYear,
        {"exposure": Field("column", str | None), "form": str, "sampling_odds": float},
        check=_check_form,
    ),
]
