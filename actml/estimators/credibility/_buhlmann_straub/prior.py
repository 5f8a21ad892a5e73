"""The prior rate that credibility adjusts: a column of X, or any regressor."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from actml._design.columns import read_vector
from actml._design.table import Table
from actml._types import Floats
from actml.metrics._estimators import transformed, unwrap, weight_argument


def fit_prior(prior: Any, X: Any, y: Any, sample_weight: Any, exposure: str | None) -> Any:
    """Return None, a column's name, or a fitted regressor."""
    if not hasattr(prior, "predict"):
        return None if prior is None else Table(X).resolve(prior, "prior")
    weights = {}
    if sample_weight is not None and not isinstance(prior, FrozenEstimator):
        if (argument := weight_argument(prior)) is None:
            raise ValueError(
                f"the prior, a {type(prior).__name__}, takes no sample_weight; fit it first and "
                "wrap it in FrozenEstimator, or choose a regressor that does"
            )
        weights[argument] = sample_weight
    fitted = clone(prior).fit(X, y, **weights)
    if exposure is not None and not _gives_rates(fitted, X, exposure):
        raise ValueError(
            f"the prior must predict totals in proportion to {exposure!r}; give it the same "
            "exposure or, for a regressor without that argument, pass y as a rate and the "
            "exposure as sample_weight"
        )
    return fitted


def prior_rate(prior: Any, X: Any, table: Table, per_exposure: bool) -> Floats:
    """Return each row's prior rate, which without a prior is 1."""
    if prior is None:
        return np.ones(table.n_rows)
    if isinstance(prior, str):
        return table.numbers(prior, "prior", signed=False)
    rate = _predict_rate(prior, X) if per_exposure else prior.predict(X)
    return read_vector(rate, "the prior's prediction", table.n_rows, signed=False)


def _predict_rate(prior: Any, X: Any) -> Floats:
    model, transformers = unwrap(prior)
    return model.predict_rate(transformed(X, transformers))


def _gives_rates(prior: Any, X: Any, exposure: str) -> bool:
    if not hasattr(unwrap(prior)[0], "predict_rate"):
        return False
    totals = (np.transpose(_predict_rate(prior, X)) * Table(X).numbers(exposure, "exposure")).T
    return np.allclose(totals, prior.predict(X), rtol=1e-6, atol=0)
