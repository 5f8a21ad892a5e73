"""The generalised linear model."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from actml._types import Column
from actml.estimators._linear.summary import summarise
from actml.estimators._linear.term_tests import GLMTermTests


class GLM(GLMTermTests):
    r"""A generalised linear model, fitted straight from a table of policies.

    A row with total :math:`y`, exposure :math:`e` and sample weight :math:`w` has

    .. math::

        g(\mu) = x'\beta + \text{offset}, \qquad
        E[y/e] = \mu, \qquad \operatorname{Var}(y/e) = \phi V(\mu) / (e w).

    Whatever varies by row is a column of X, named here, so it follows the rows through pipelines,
    searches and folds. A column is given by its name or its position.

    Parameters
    ----------
    family : str, default="poisson"
        "normal", "poisson", "quasi_poisson", "negative_binomial" (theta is estimated),
        "binomial", "gamma", "inverse_gaussian" or "tweedie".
    link : str, optional
        "log", "identity", "sqrt", "inverse", "inverse_squared", "logit", "probit" or "cloglog".
        The default is identity for the normal family, logit for the binomial and otherwise log.
    power : float or "auto", optional
        For the Tweedie family alone, where it defaults to 1.5. See `TweedieGLM`.
    features : list of columns, optional
        The columns to model. The default is all but the exposure, offset and cluster columns.
    categorical : list of columns, optional
        Numeric features to treat as factors. Text and categorical columns always are.
    formula : str, optional
        Instead of `features`, a right-hand side such as ``"C(zone) * gas + bs(age, df=5)"``.
    exposure : column, optional
        With it, y is each row's total and `predict` returns totals.
    offset : column, optional
        Added to the linear predictor.
    base_levels : dict, optional
        Each factor's base level. The default is the level with most weight among those with claims.
    unseen : {"base", "error"}, default="base"
        Whether a level unseen in training is priced at the base, with a warning, or refused. So
        too for a combination of levels whose price the training rows do not determine.
    ridge : float, default=0.0
        Shrinks every coefficient but the intercept towards 0. It has no unit: a level that holds
        the share `ridge` of the portfolio's information keeps about half of its effect.
    lasso : float, default=0.0
        Sets weak coefficients to exactly 0: a level goes if its share of the information, times its
        effect, is below `lasso`. With `ridge` it makes an elastic net.
    rules : list, optional
        Objects from `actml.rules`, which shrink, fuse, order, bound or fix chosen relativities.
    std_errors : {"auto", "model", "quasi", "sandwich"}, default="auto"
        "model" gives R's errors or, with an estimated power, glmmTMB's, which trust the Tweedie's
        tail. "quasi" trusts only the variance function: its dispersion is the sum of the rows'
        squared scores over the sum of their information. "sandwich" trusts only the mean. "auto" is
        "model", unless the power is estimated and the rows contradict the likelihood's dispersion;
        it is then "quasi", with a warning that says so.
    cluster : column, optional
        Makes the errors a sandwich that lets rows of one cluster, such as a policyholder's years,
        be correlated.
    max_iter : int, default=100
        The most Newton steps. A fit that needs more raises a ``ConvergenceWarning``.

    Attributes
    ----------
    intercept_ : float
        The intercept, on the link scale.
    coef_ : ndarray
        The other coefficients, in the order of `coef_table`. One that is not estimable is 0.
    covariance_ : ndarray
        The covariance of the intercept and the coefficients.
    aliased_ : list of str
        The coefficients that are not estimable.
    dispersion_ : float
        The dispersion behind the standard errors and tests: the scores' under "quasi"; otherwise 1
        for the count families, the likelihood's where the power was estimated, and else Pearson's.
    pearson_dispersion_ : float
        Pearson's chi-squared over `df_residual_`.
    likelihood_dispersion_ : float
        The maximum-likelihood dispersion, behind `log_likelihood_` and `predict_quantile`.
    power_ : float or None
        The power of the mean in the variance, for the families that have one.
    power_interval_ : tuple of two floats, or None
        The 95% profile-likelihood interval of an estimated power.
    theta_ : float or None
        The negative binomial's theta: a unit of exposure has variance mean + mean**2 / theta.
    deviance_, null_deviance_ : float
        The deviance of the model, and of the intercept and offset alone. NaN if y has negative
        values outside the normal family.
    log_likelihood_, aic_ : float
        Of y as it was given. NaN for a quasi-likelihood.
    n_rows_ : int
        The training rows that had weight.
    df_residual_ : float
        `n_rows_` less the coefficients, which under a ridge count for less than one each.
    converged_ : bool
        Whether the fit converged.
    n_iter_ : int
        The Newton steps; where a power or theta was estimated, those of the longest fit.
    warnings_ : list of str
        The warnings that fitting raised.
    n_features_in_, feature_names_in_
        The number and the names of the columns of X, used or not.

    See Also
    --------
    TweedieGLM : The same model, for losses.

    References
    ----------
    Frees, "Frequency and Severity Models", section 6.2.

    Examples
    --------
    >>> import pandas as pd
    >>> cars = pd.DataFrame({"area": ["town", "town", "country"], "years": [0.5, 1.5, 4.0]})
    >>> model = GLM(family="poisson", exposure="years").fit(cars, [1, 2, 2])
    >>> model.predict_rate(cars)
    array([1.5, 1.5, 0.5])
    >>> model.predict(cars)
    array([0.75, 2.25, 2.  ])
    """

    def __init__(
        self,
        family: str = "poisson",
        *,
        link: str | None = None,
        power: float | str | None = None,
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
        self.family = family
        self.link = link
        self.power = power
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

    def summary(self) -> str:
        """Return a page of text with the fit's statistics, coefficients and warnings.

        Returns
        -------
        str
            The page, which says which dispersion and which standard errors it shows.

        Examples
        --------
        >>> print(GLM("gamma").fit({"x": [0, 0, 1, 1, 0, 1]}, [1, 2, 3, 5, 3, 4]).summary())
        GLM: gamma family, log link
        ...
        Dispersion       0.15625 (Pearson's)
        ...
        """
        return summarise(self)
