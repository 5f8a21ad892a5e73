"""A fitted GLM as one page of text."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from sklearn.utils.validation import check_is_fitted

from actml.estimators._linear.tables import GLMTables

if TYPE_CHECKING:
    from actml.estimators.pricing._glm import GLM

_WIDTH = 96


class _Page(str):
    """Text that shows as itself at a prompt or in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def summarise(model: "GLM") -> str:
    """Return a GLM's facts, coefficients and warnings."""
    check_is_fitted(model)
    return page("GLM", model, _facts(model), _dispersion_remarks(model))


def page(kind: str, model: GLMTables, facts: dict[str, str], notes: Sequence[str] = ()) -> str:
    """Lay out any model that has a coefficient table."""
    facts["Converged"] = f"{'yes' if model.converged_ else 'NO'} (iterations: {model.n_iter_})"
    if bases := model._encoder.bases:
        facts["Base levels"] = ", ".join(f"{name}[{level}]" for name, level in bases.items())
    lines = [
        textwrap.fill(f"{name:<17}{value}", _WIDTH, subsequent_indent=" " * 17)
        for name, value in facts.items()
    ]
    remarks = [*(f"Warning: {text}." for text in model.warnings_), *notes]
    title = f"{kind}: {model._family.name.replace('_', ' ')} family, {model._link.name} link"
    parts = [title, "\n".join(lines), _coefficients(model)]
    return _Page("\n\n".join([*parts, *(textwrap.fill(remark, _WIDTH) for remark in remarks)]))


def _facts(model: "GLM") -> dict[str, str]:
    facts = {"Rows": f"{model.n_rows_:,} with weight"}
    facts |= {role.capitalize(): name for role, name in model._roles.items() if role != "cluster"}
    if model._family.name == "tweedie":
        facts["Power"] = f"{model.power_:g} (fixed)"
    if model.power_interval_ is not None:
        low, high = model.power_interval_
        facts["Power"] = f"{model.power_:.4f} (95% interval {low:.4f} to {high:.4f})"
    if model.theta_ is not None:
        facts["Theta"] = _number(model.theta_)
    facts |= {name: f"{x:g}" for name, x in (("Ridge", model.ridge), ("Lasso", model.lasso)) if x}
    if model.rules:
        facts["Rules"] = ", ".join(type(rule).__name__ for rule in model.rules)

    pearson = _number(model.pearson_dispersion_)
    if _has_score_dispersion(model):
        facts["Dispersion"] = f"{_number(model.dispersion_)} (the scores'; Pearson's is {pearson})"
    elif not model._family.estimates_dispersion:
        facts["Dispersion"] = f"1 (fixed; Pearson's estimate is {pearson})"
    elif model.power_interval_ is not None:
        facts["Dispersion"] = f"{_number(model.dispersion_)} (likelihood's; Pearson's is {pearson})"
    else:
        facts["Dispersion"] = f"{pearson} (Pearson's)"
    facts["Deviance"] = "not defined, since y has negative values"
    if np.isfinite(model.deviance_):
        facts["Deviance"] = (
            f"{_number(model.deviance_)} on {model.df_residual_:,.0f} degrees of freedom "
            f"(intercept alone: {_number(model.null_deviance_)})"
        )
    facts["Log-likelihood"] = "none: this is a quasi-likelihood"
    if not np.isnan(model.log_likelihood_):
        facts["Log-likelihood"] = f"{model.log_likelihood_:,.2f}"
        if model._family.estimates_dispersion:
            facts["Log-likelihood"] += f" (at dispersion {_number(model.likelihood_dispersion_)})"
        facts["AIC"] = f"{model.aic_:,.2f}"
    facts["Standard errors"] = model._errors
    if np.isin(model._notes, ("held", "tied")).any():
        facts["Standard errors"] += ", as if what is held or tied had been known in advance"
    return facts


def _coefficients(model: GLMTables) -> str:
    table = model.coef_table().rename(columns={"lower": "2.5%", "upper": "97.5%"})
    if not table["note"].any():
        table = table.drop(columns="note")
    formats = {
        "statistic": "{:.2f}".format,
        "p_value": lambda p: "<0.0001" if p < 1e-4 else f"{p:.4f}",
    }
    return table.to_string(
        float_format="{:#.4g}".format, formatters=formats, na_rep="", col_space=9
    )


def _has_score_dispersion(model: "GLM") -> bool:
    left_the_likelihood = model.power_interval_ is not None and model._test_df < np.inf
    return model.std_errors == "quasi" or left_the_likelihood


def _dispersion_remarks(model: "GLM") -> list[str]:
    if model.std_errors in ("quasi", "sandwich") or model.cluster is not None:
        return []
    if model.power_interval_ is not None and model.std_errors == "auto":
        return []  # the fit has checked its dispersion against the rows
    if not model.dispersion_ or not (ratio := model.pearson_dispersion_ / model.dispersion_) > 1.5:
        return []
    return [
        f"Note: the data scatter more than the family allows, so these standard errors may be "
        f"{np.sqrt(ratio):.1f} times too narrow. std_errors='quasi' or 'sandwich' allows for that."
    ]


def _number(value: float) -> str:
    return f"{value:,.1f}" if abs(value) >= 1000 else f"{value:.5g}"
