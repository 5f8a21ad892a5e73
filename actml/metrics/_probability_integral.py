"""Check a model's whole predictive distribution, not only its mean."""

from typing import Any

import numpy as np

from actml._design.columns import read_vector
from actml._types import Floats
from actml.metrics._estimators import on_own_columns, transformed, unwrap


def probability_integral(model: Any, X: Any, y: Any, *, random_state: Any = 0) -> Floats:
    r"""Return where each outcome falls in its own predicted distribution.

    .. math:: u = F(y^-) + V\,(F(y) - F(y^-)), \qquad V \sim U(0, 1)

    The draw spreads the mass at zero, or at a count, over its own stretch of probability. If the
    model is right, u is uniform; too many values near 1 mean that its tail is too light.

    Parameters
    ----------
    model : estimator
        One with ``predict_cdf``, or a pipeline or search that ends in one.
    X, y
        Holdout rows and their outcomes.
    random_state : int, numpy generator or None, default=0
        The seed of V.

    Returns
    -------
    ndarray of shape (rows,)
        Values between 0 and 1.

    References
    ----------
    Frees, "Frequency and Severity Models", section 6.4.

    Examples
    --------
    >>> from actml import TweedieGLM
    >>> from actml.datasets import simulate_portfolio
    >>> policies = simulate_portfolio(20_000)
    >>> model = TweedieGLM(features=["driver_age"], exposure="exposure")
    >>> u = probability_integral(model.fit(policies, policies["loss"]), policies, policies["loss"])
    >>> print(f"{(u > 0.99).mean():.2f}")
    0.01
    """
    inner, transformers = unwrap(model)
    if not hasattr(inner, "predict_cdf"):
        raise ValueError(f"{type(inner).__name__} has no predict_cdf, so no distribution to check")
    X = on_own_columns(model, X, lambda rows: transformed(rows, transformers))
    outcome = read_vector(y, "y")
    at = inner.predict_cdf(X, outcome)
    below = inner.predict_cdf(X, outcome - np.maximum(1e-9 * np.abs(outcome), 1e-300))
    return below + np.random.default_rng(random_state).uniform(size=len(at)) * (at - below)
