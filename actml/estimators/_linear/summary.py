"""A fitted GLM as one page of text."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from actml.estimators._summary import coefficients_text, number_text, page


def summarise(model: Any) -> str:
    """Return a GLM's facts, coefficients and warnings."""
    check_is_fitted(model)
    return linear_page("GLM", model, _facts(model), _dispersion_remarks(model))


def linear_page(kind: str, model: Any, facts: dict[str, str], notes: Sequence[str] = ()) -> str:
    """Lay out any model that has a family and a link."""
    facts["Converged"] = f"{'yes' if model.converged_ else 'NO'} (iterations: {model.n_iter_})"
    if bases := model._encoder.bases:
        facts["Base levels"] = ", ".join(f"{name}[{level}]" for name, level in bases.items())
    title = f"{kind}: {model._family.name.replace('_', ' ')} family, {model._link.name} link"
    return page(title, facts, [coefficients_text(model.coef_table())], model.warnings_, *notes)


def _facts(model: Any) -> dict[str, str]:
    facts = {"Rows": f"{model.n_rows_:,} with weight"}
    facts |= {role.capitalize(): name for role, name in model._roles.items() if role != "cluster"}
    if model._family.name == "tweedie":
        facts["Power"] = f"{model.power_:g} (fixed)"
    if model.power_interval_ is not None:
        low, high = model.power_interval_
        facts["Power"] = f"{model.power_:.4f} (95% interval {low:.4f} to {high:.4f})"
    if model.theta_ is not None:
        facts["Theta"] = number_text(model.theta_)
    facts |= {name: f"{x:g}" for name, x in (("Ridge", model.ridge), ("Lasso", model.lasso)) if x}
    if model.rules:
        facts["Rules"] = ", ".join(type(rule).__name__ for rule in model.rules)

    pearson = number_text(model.pearson_dispersion_)
    if _has_score_dispersion(model):
        facts["Dispersion"] = (
            f"{number_text(model.dispersion_)} (the scores'; Pearson's is {pearson})"
        )
    elif not model._family.estimates_dispersion:
        facts["Dispersion"] = f"1 (fixed; Pearson's estimate is {pearson})"
    elif model.power_interval_ is not None:
        facts["Dispersion"] = (
            f"{number_text(model.dispersion_)} (likelihood's; Pearson's is {pearson})"
        )
    else:
        facts["Dispersion"] = f"{pearson} (Pearson's)"
    facts["Deviance"] = "not defined, since y has negative values"
    if np.isfinite(model.deviance_):
        facts["Deviance"] = (
            f"{number_text(model.deviance_)} on {model.df_residual_:,.0f} degrees of freedom "
            f"(intercept alone: {number_text(model.null_deviance_)})"
        )
    facts["Log-likelihood"] = "none: this is a quasi-likelihood"
    if not np.isnan(model.log_likelihood_):
        facts["Log-likelihood"] = f"{model.log_likelihood_:,.2f}"
        if model._family.estimates_dispersion:
            facts["Log-likelihood"] += (
                f" (at dispersion {number_text(model.likelihood_dispersion_)})"
            )
        facts["AIC"] = f"{model.aic_:,.2f}"
    facts["Standard errors"] = model._errors
    if np.isin(model._notes, ("held", "tied")).any():
        facts["Standard errors"] += ", as if what is held or tied had been known in advance"
    return facts


def _has_score_dispersion(model: Any) -> bool:
    left_the_likelihood = model.power_interval_ is not None and model._test_df < np.inf
    return model.std_errors == "quasi" or left_the_likelihood


def _dispersion_remarks(model: Any) -> list[str]:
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
