"""The Tweedie GLM, for losses."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from actml._types import Column
from actml.estimators.pricing._glm import GLM


class TweedieGLM(GLM):
    r"""A model of the pure premium: `GLM` with the Tweedie family.

    The variance of a rate with mean :math:`\mu` and weight :math:`w` is :math:`\phi \mu^p / w`. For
    a power :math:`p` between 1 and 2 this is a Poisson number of gamma claims, so one model takes
    the policies without a loss and those with one.

    Parameters
    ----------
    power : float or "auto", default=1.5
        "auto" finds it by maximum likelihood, between 1.01 and 1.99. A fixed power may also be 0
        (normal), 1 (quasi-Poisson), 2 (gamma) or more.
    link : str, default="log"
        As in `GLM`.
    features, categorical, formula, exposure, offset, base_levels, unseen
        Which columns play which part, as in `GLM`.
    ridge, lasso, rules, std_errors, cluster, max_iter
        How the model is estimated, as in `GLM`.

    Attributes
    ----------
    power_ : float
        The power, given or estimated.
    power_interval_ : tuple of two floats, or None
        The 95% profile-likelihood interval of an estimated power. `GLM` lists the other attributes.

    References
    ----------
    Frees, "Frequency and Severity Models", section 6.3.3.

    Examples
    --------
    The simulated portfolio has a true power of 1.5, and a true urban relativity of 1.4.

    >>> from actml.datasets import simulate_portfolio
    >>> policies = simulate_portfolio(50_000, random_state=0)
    >>> model = TweedieGLM(
    ...     power="auto",
    ...     features=["area", "driver_age", "vehicle", "bonus_level", "log_value"],
    ...     exposure="exposure",
    ...     base_levels={"area": "suburban"},
    ... ).fit(policies, policies["loss"])
    >>> low, high = model.power_interval_
    >>> low < 1.5 < high
    True
    >>> urban = model.relativities().loc["area[urban]"]
    >>> bool(urban["lower"] < 1.4 < urban["upper"])
    True
    """

    family = "tweedie"

    def __init__(
        self,
        power: float | str = 1.5,
        *,
        link: str = "log",
        features: Iterable[Column] | None = None,
        categorical: Iterable[Column] | None = None,
        formula: str | None = None,
        exposure: Column | None = None,
        offset: Column | None = None,
        base_levels: Mapping[Any, Any] | None = None,
        unseen: str = "base",
        ridge: float = 0.0,
        lasso: float = 0.0,
        rules: Sequence[Any] | None = None,
        std_errors: str = "auto",
        cluster: Column | None = None,
        max_iter: int = 100,
    ) -> None:
        self.power = power
        self.link = link
        self.features = features
        self.categorical = categorical
        self.formula = formula
        self.exposure = exposure
        self.offset = offset
        self.base_levels = base_levels
        self.unseen = unseen
        self.ridge = ridge
        self.lasso = lasso
        self.rules = rules
        self.std_errors = std_errors
        self.cluster = cluster
        self.max_iter = max_iter
