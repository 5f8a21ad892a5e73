"""The tables that describe a linear predictor: its coefficients, relativities and terms' tests."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from actml._design.design import NO_COLUMN
from actml._design.encoder import Encoder
from actml._design.terms import Term
from actml.estimators._linear.predictor import LinearPredictor
from actml.estimators._linear.term_tests import TermTest, columns_of, deviance_test
from actml.estimators._summary import coefficients_text, page
from actml.estimators._wald import critical_value, wald_table

BASIS = "basis"  # the note on a coefficient of a spline or a polynomial
_MOST_COEFFICIENTS = 200  # in a summary


def coefficient_table(predictor: LinearPredictor, df: float, confidence: float) -> pd.DataFrame:
    """Return the table of `GLM.coef_table`."""
    labels, known = predictor.encoder.labels, (predictor.covariance, predictor.notes)
    return wald_table(labels, predictor.coef, *known, df, confidence)


def relativity_table(
    encoder: Encoder, coefficients: pd.DataFrame, scale: Callable[[Any], Any], confidence: float
) -> pd.DataFrame:
    """Return the table of `GLM.relativities`, with `scale` of each level's effect."""

    def of_term(term: Term) -> pd.DataFrame:
        is_base, own = term.columns == NO_COLUMN, coefficients.iloc[term.columns]
        if (apart := term.level_effects) is not None:
            margin = critical_value(confidence) * np.sqrt(apart.variance)
            ends = {"lower": apart.effect - margin, "upper": apart.effect + margin}
            is_base, own = ~is_base, own.assign(estimate=apart.effect, **ends, note="")
        with np.errstate(over="ignore"):
            figures = scale(np.where(is_base[:, None], 0.0, own[["estimate", "lower", "upper"]]))
        is_basis = any(getattr(variable, "n_columns", 1) > 1 for variable in term.variables)
        notes = own["note"].replace("", BASIS) if is_basis else own["note"]
        return pd.DataFrame(figures, term.labels, ["relativity", "lower", "upper"]).assign(
            term=term.name,
            level=term.levels,
            weight=np.nan if term.experience is None else term.experience.weight,
            note=np.where(is_base, "base", notes),
        )

    parts = [of_term(term) for term in encoder.terms]
    names = ["term", "level", "relativity", "lower", "upper", "weight", "note"]
    return pd.concat(parts)[names] if parts else pd.DataFrame(columns=names)


def term_test_table(
    encoder: Encoder,
    without: Callable[[Collection[int]], tuple[float, int]],
    deviance: float,
    dispersion: float,
    dispersion_df: float,
) -> pd.DataFrame:
    """Return the table of `GLM.drop_one`.

    `without` takes a term's columns, and gives the rise in deviance and its degrees of freedom. The
    rise over the dispersion is chi-squared; over an estimated dispersion and its df, it is F.
    """

    def test(term: Term) -> TermTest:
        found = without(columns_of([term]).tolist())
        return deviance_test(*found, deviance, dispersion, dispersion_df)

    return each_term_tested(encoder, test)


def each_term_tested(encoder: Encoder, test: Callable[[Term], TermTest]) -> pd.DataFrame:
    """Test each term that is not part of an interaction."""
    terms = encoder.terms
    tests = {t.name: test(t) for t in terms if not any(t.is_part_of(other) for other in terms)}
    return pd.DataFrame(list(tests.values()), list(tests), TermTest._fields)


def linear_page(
    title: str, model: Any, encoder: Encoder, facts: dict[str, str], *notes: str
) -> str:
    """Lay out the summary of a model with one table of coefficients."""
    facts["Converged"] = f"{'yes' if model.converged_ else 'NO'} (iterations: {model.n_iter_})"
    if bases := encoder.bases:
        facts["Base levels"] = ", ".join(f"{name}[{level}]" for name, level in bases.items())
    table, penalised = model.coef_table(), encoder.penalised_terms
    table = table.drop(table.index[columns_of(penalised)])
    tables = [coefficients_text(table.head(_MOST_COEFFICIENTS))]
    if (rest := len(table) - _MOST_COEFFICIENTS) > 0:
        tables.append(f"coef_table() has these and {rest:,} more.")
    if penalised:
        sizes = {term.name: len(columns_of([term])) or len(term.columns) for term in penalised}
        terms = pd.DataFrame({"coefficients": sizes})
        if hasattr(model, "edf_"):
            terms["edf"] = model.edf_
        tables.append(terms.to_string(float_format="{:.2f}".format, col_space=9))
        tables.append("effect() shows each of these penalised terms.")
    return page(title, facts, tables, model.warnings_, *notes)
