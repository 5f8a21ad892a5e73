"""What `GLM` and `GLMMCredibility` share: all that follows from a fitted linear predictor."""

from itertools import compress
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from actml._design.inputs import Inputs
from actml._design.messages import Notice, check_choice, faulty_rows
from actml._design.observations import read_target, read_weights
from actml._design.table import Table
from actml._parts import is_dask
from actml._solver.inference import pearson_residuals
from actml._types import Column, Floats, Integers
from actml.estimators._base import TableRegressor, read_amounts, read_exposure, read_probabilities
from actml.estimators._lazy import by_partition, interval_by_partition
from actml.estimators._linear.effects import effect_table, given_rows
from actml.estimators._linear.fitting import Estimates
from actml.estimators._linear.part_year import PartYear
from actml.estimators._linear.predictor import LinearPredictor
from actml.estimators._linear.tables import coefficient_table, linear_page, relativity_table
from actml.estimators._wald import ALIASED, critical_value


class GeneralizedLinearModel(TableRegressor):
    """A model whose mean is a link's inverse of a linear predictor. A subclass says how it fits."""

    family: str
    unseen: str
    _part_year: PartYear | None = None  # only a frequency within a larger model has one

    @by_partition
    def predict(self, X: Any) -> Floats:
        """Return each row's expected value, in the unit of y.

        Parameters
        ----------
        X : table
            Rows with the model's features, and its exposure and offset columns if it has them.

        Returns
        -------
        ndarray of shape (rows,)
            With an exposure column these are totals, and a row with no exposure gets 0.
        """
        table, predictor = self._table(X), self._predictor()
        exposure = read_exposure(table, self._roles.get("exposure"))
        if exposure is None:
            return predictor.rate(table)
        if exposure.all():
            return exposure * predictor.rate(table)
        totals, covered = np.zeros(table.n_rows), np.flatnonzero(exposure)
        if len(covered):
            totals[covered] = exposure[covered] * predictor.rate(table.take(covered))
        return totals

    @by_partition
    def predict_rate(self, X: Any) -> Floats:
        """Return each row's expected value for one unit of exposure.

        Parameters
        ----------
        X : table
            Rows with the model's features, and its offset column if it has one.

        Returns
        -------
        ndarray of shape (rows,)
            The rates, offset included.
        """
        return self._predictor().rate(self._table(X))

    def predict_interval(self, X: Any, confidence: float = 0.95) -> pd.DataFrame:
        r"""Return an interval for each row's expected value, in the unit of `predict`.

        With C the `covariance_` and t the critical value of `coef_table`, its ends are

        .. math:: g^{-1}(x'\beta + \text{offset} \pm t \sqrt{x' C x})

        times any exposure. It is for the mean; `predict_quantile` gives the spread of outcomes.
        Under a penalty C is Bayesian, so the coverage holds on average over rows (Nychka, "Bayesian
        Confidence Intervals for Smoothing Splines", 1988). An unseen level of a shrunk factor adds
        the variance between its levels.

        Parameters
        ----------
        X : table
            The rows, as for `predict`. A Dask frame gives a lazy frame.
        confidence : float, default=0.95
            The intervals' coverage.

        Returns
        -------
        DataFrame
            `lower` and `upper`, with the row labels of X. Both are 0 without exposure. They are
            blank, with a warning, where a price rests on an unseen level of a plain factor, or on a
            coefficient that the training rows did not settle.

        Examples
        --------
        >>> from actml import GLM
        >>> model = GLM("poisson", exposure="years").fit({"years": [400.0, 600.0]}, [45, 55])
        >>> model.predict_interval({"years": [10.0, 0.0]}).round(2)
           lower  upper
        0   0.82   1.22
        1   0.00   0.00
        """
        if (predictor := self._predictor()).groupings:
            raise ValueError(
                "a mixed model does not keep the covariance of its levels with its coefficients, "
                "so it has no interval for a price; read credibility_table(), or fit a GLM with "
                "shrunk(column) in its formula"
            )
        spread = critical_value(confidence, self._interval_df)
        if is_dask(X):
            return interval_by_partition(self, X, confidence)
        table = self._table(X)
        exposure = read_exposure(table, self._roles.get("exposure"))
        years = np.ones(table.n_rows) if exposure is None else exposure
        ends, covered = np.zeros((table.n_rows, 2)), np.flatnonzero(years)
        if len(covered):
            rows = table if years.all() else table.take(covered)
            ends[covered] = (years[covered] * predictor.rate_interval(rows, spread)[::2]).T
        return pd.DataFrame(ends, table.index, ["lower", "upper"])

    def predict_quantile(self, X: Any, q: ArrayLike, sample_weight: Any = None) -> Floats:
        """Return quantiles of each row's outcome, in the unit of y.

        They come from the family's distribution at the fitted mean and `likelihood_dispersion_`,
        and leave out the error in the estimates themselves.

        Parameters
        ----------
        X : table
            The rows, as for `predict`.
        q : float or list of floats
            Probabilities, strictly between 0 and 1.
        sample_weight : array-like, optional
            The rows' precision weights, if the model was fitted with some.

        Returns
        -------
        ndarray of shape (rows,), or (rows, len(q)) for a list
            The quantiles.

        Examples
        --------
        >>> from actml import GLM
        >>> cars = {"years": [2.0, 4.0, 4.0]}
        >>> model = GLM("poisson", exposure="years").fit(cars, [1, 5, 4])
        >>> model.predict_quantile(cars, [0.5, 0.99])
        array([[2., 6.],
               [4., 9.],
               [4., 9.]])
        """
        levels = read_probabilities(q)
        table = self._table(X)
        covered, outcome, unit = self._distribution(table, sample_weight)
        quantiles = np.zeros((table.n_rows, *levels.shape))
        quantiles[covered] = (outcome.ppf(levels[..., None]) * unit).T
        return quantiles

    def predict_cdf(self, X: Any, y: Any, sample_weight: Any = None) -> Floats:
        """Return each row's probability of an outcome of at most y.

        Parameters
        ----------
        X : table
            The rows, as for `predict`.
        y : float or array-like
            An amount for all rows or for each, in the unit of `predict`.
        sample_weight : array-like, optional
            The rows' precision weights, if the model was fitted with some.

        Returns
        -------
        ndarray of shape (rows,)
            The probabilities, under the distribution that `predict_quantile` uses.

        Examples
        --------
        >>> from actml import GLM
        >>> cars = {"years": [2.0, 4.0, 4.0]}
        >>> GLM("poisson", exposure="years").fit(cars, [1, 5, 4]).predict_cdf(cars, 0).round(3)
        array([0.135, 0.018, 0.018])
        """
        table = self._table(X)
        amounts = read_amounts(y, table.n_rows)
        covered, outcome, unit = self._distribution(table, sample_weight)
        # A count that was divided by a weight and multiplied again can fall just short.
        nudge = 1 + 1e-12 if self._family.is_count else 1
        probabilities = (amounts >= 0).astype(float)
        probabilities[covered] = outcome.cdf(amounts[covered] / unit * nudge)
        return probabilities

    def residuals(
        self, X: Any, y: Any, sample_weight: Any = None, *, kind: str = "deviance"
    ) -> Floats:
        r"""Return each row's residual, as R's ``residuals.glm`` defines it.

        Parameters
        ----------
        X, y, sample_weight
            Training or holdout rows, as for `fit`.
        kind : {"deviance", "pearson", "response"}, default="deviance"
            With rate :math:`r`, fitted rate :math:`\mu` and weight :math:`w`, the first two are
            :math:`\operatorname{sign}(r - \mu) \sqrt{w\, d(r, \mu)}` and
            :math:`(r - \mu) \sqrt{w / V(\mu)}`. The last is y less `predict`.

        Returns
        -------
        ndarray of shape (rows,)
            The residuals. Those of the first two kinds are 0 where the weight is.

        Examples
        --------
        >>> from actml import GLM
        >>> cars, claims = {"years": [2.0, 4.0, 4.0]}, [1, 5, 4]
        >>> GLM(exposure="years").fit(cars, claims).residuals(cars, claims, kind="response")
        array([-1.,  1.,  0.])
        """
        check_choice("kind", kind, ("deviance", "pearson", "response"))
        table = self._table(X)
        if kind == "response":
            table.check_row_order(y=y)
            return read_target(y, table.n_rows) - self.predict(X)
        predictor = self._predictor()
        rows = predictor.observe(table, y, sample_weight)
        rate = predictor.observed_mean(rows.table)
        if kind == "pearson":
            values = pearson_residuals(rows.y, rate, rows.weight, self._family)
        else:
            deviances = self._family.unit_deviance(rows.y, rate)
            if (undefined := ~np.isfinite(deviances)).any():
                raise ValueError(
                    f"y has no {self._family.name} deviance in "
                    f"{faulty_rows(undefined, rows.table.index)}; use kind='pearson'"
                )
            values = np.sign(rows.y - rate) * np.sqrt(rows.weight * deviances)
        residuals = np.zeros(table.n_rows)
        residuals[slice(None) if rows.positions is None else rows.positions] = values
        return residuals

    def coef_table(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return the coefficients, with Wald tests and intervals.

        As in R, the statistic is referred to Student's t where the dispersion is Pearson's
        estimate, and to the normal otherwise. With G clusters it has G - 1 degrees of freedom.

        Parameters
        ----------
        confidence : float, default=0.95
            The intervals' coverage.

        Returns
        -------
        DataFrame
            Indexed by 'Intercept', 'veh_value', 'area[B]' and so on. The columns are `estimate`,
            `std_error`, `statistic`, `p_value`, `lower`, `upper` and `note`, which says why a row
            is no plain estimate: 'not estimable', 'no finite estimate', 'fixed', 'held' (on a
            limit or a lasso's target) or 'tied' (to a neighbour).

        Examples
        --------
        >>> from actml import GLM
        >>> model = GLM("poisson").fit({"x": [0, 0, 1, 1, 0, 1]}, [1, 2, 3, 5, 3, 4])
        >>> model.coef_table()[["estimate", "std_error"]].round(3)
                   estimate  std_error
        Intercept     0.693      0.408
        x             0.693      0.500
        """
        return coefficient_table(self._predictor(), self._interval_df, confidence)

    def relativities(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return the factor by which each level multiplies the base rate, ``exp(intercept_)``.

        A numeric column's relativity applies once for each unit of it. Under the logit link these
        are odds ratios.

        Parameters
        ----------
        confidence : float, default=0.95
            The intervals' coverage.

        Returns
        -------
        DataFrame
            One row a level, base levels included, indexed like `coef_table`. The columns are
            `term`, `level`, `relativity`, `lower`, `upper`, `weight` (the level's exposure times
            sample weight in training; blank for a numeric column) and `note`. The note 'basis'
            marks a coefficient of a spline or a polynomial, which means nothing alone; `effect`
            gives the curve.

        Examples
        --------
        >>> from actml import GLM
        >>> cars = {"area": ["town", "town", "country"], "years": [1.0, 1.0, 4.0]}
        >>> model = GLM("poisson", exposure="years").fit(cars, [1, 2, 2])
        >>> model.relativities()[["relativity", "weight", "note"]]
                       relativity  weight  note
        area[country]         1.0     4.0  base
        area[town]            3.0     2.0
        """
        coefficients = self.coef_table(confidence=confidence)
        if not self._link.multiplies:
            raise ValueError(
                f"effects under the {self._link.name} link do not multiply, so there are no "
                "relativities; read coef_table(), or fit with link='log'"
            )
        return relativity_table(self._encoder, coefficients, np.exp, confidence)

    def effect(
        self,
        *columns: Column,
        confidence: float = 0.95,
        X: Any = None,
        y: Any = None,
        sample_weight: Any = None,
    ) -> pd.DataFrame:
        r"""Return how the price moves with a column, or with several together.

        The effect f is the sum of the terms that read exactly these columns, so all of a model's
        effects multiply to its price, but for a constant. One term of factors or bands is shown by
        level, as in `relativities`. Any other is shown on a grid of the columns' values, as

        .. math:: \exp(f(x) - \bar f), \qquad \bar f = \sum_i w_i f(x_i) / \sum_i w_i,

        with the interval of that contrast. Under the logit link these are odds ratios. Under a link
        whose effects do not multiply, they are amounts to add to the linear predictor.

        Parameters
        ----------
        *columns : columns
            One or more of the model's columns, or a term's name. A column that acts only together
            with others, as in ``s(age, by=sex)``, gives their joint table.
        confidence : float, default=0.95
            The intervals' coverage.
        X, y, sample_weight : optional
            Rows in memory, such as a holdout, on which to measure `weight` and `observed` in place
            of the training rows.

        Returns
        -------
        DataFrame
            Indexed by value or level, with `weight`, `relativity`, `lower`, `upper` and `observed`.
            The last is the relativity times the cell's actual over expected, so a gap between the
            two is misfit, and not the work of other factors. A number with over 100 values is put
            in buckets, each shown by a value within it; there are fewer in a joint table.

        See Also
        --------
        actml.report.plot_effect : Draws the table.

        Examples
        --------
        >>> from actml import GLM
        >>> cars = {"age": [20, 30, 40], "years": [100.0, 200.0, 100.0]}
        >>> model = GLM("poisson", exposure="years").fit(cars, [44, 32, 14])
        >>> model.effect("age").round(2).reset_index()
            age  weight  relativity  lower  upper  observed
        0  20.0   100.0         2.0   1.47   2.73       2.2
        1  30.0   200.0         1.0   1.00   1.00       0.8
        2  40.0   100.0         0.5   0.37   0.68       0.7
        """
        predictor, sample = self._predictor(), given_rows(self._table, X, y, sample_weight)
        names = [str(self._column_name(column)) for column in columns]
        return effect_table(predictor, names, sample, confidence, self._interval_df)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        has_link = getattr(self, "link", None) is not None
        tags.target_tags.positive_only = self.family != "normal" or has_link
        return tags

    def __actml_inputs__(self) -> Inputs:
        inputs = self._encoder.inputs.with_exposure(self._roles.get("exposure"))
        inputs.numbers += [self._roles["offset"]] if "offset" in self._roles else []
        return inputs

    def __actml_tariff__(self) -> LinearPredictor:
        return self._predictor()

    def _adopt(self, result: Any) -> None:
        """Copy what a fit has found. A subclass copies the rest of its own result."""
        found: Estimates = result
        predictor = found.predictor
        self._remember_columns(found.header)
        self._encoder, self._roles = predictor.encoder, predictor.roles
        self._family, self._link = predictor.family, predictor.link
        self.intercept_, self.coef_ = float(predictor.coef[0]), predictor.coef[1:]
        self.covariance_, self._interval_df = predictor.covariance, found.interval_df
        self._notes, self._null_vector = predictor.notes, predictor.null_vector
        self._sums = predictor.sums
        self.aliased_ = list(compress(predictor.encoder.labels, predictor.notes == ALIASED))
        self.dispersion_ = found.dispersion
        self.likelihood_dispersion_ = found.likelihood_dispersion
        self.log_likelihood_, self.aic_ = found.log_likelihood, found.aic
        self.power_: float | None = getattr(predictor.family, "power", None)
        self.power_interval_, self.theta_ = found.power_interval, found.theta
        self.n_rows_, self.n_iter_, self.converged_ = found.n_rows, found.n_iter, found.converged
        self._allows_negative_y = found.allows_negative_y
        self.warnings_ = [Notice.of(text) for text in found.notices]

    def _predictor(self) -> LinearPredictor:
        check_is_fitted(self)
        return LinearPredictor(
            self._encoder,
            self._roles,
            self._family,
            self._link,
            np.r_[self.intercept_, self.coef_],
            self.covariance_,
            self._notes,
            self._null_vector,
            self.unseen,
            getattr(self, "rules", None),
            self._part_year,
            sums=self._sums,
        )

    def _page(self, kind: str, facts: dict[str, str], *notes: str) -> str:
        title = f"{kind}: {self._family.name.replace('_', ' ')} family, {self._link.name} link"
        return linear_page(title, self, self._encoder, facts, *notes)

    def _distribution(self, table: Table, sample_weight: Any) -> tuple[Integers, Any, Floats]:
        """Return the rows with exposure, their distribution, and what turns its draws into y."""
        weight = read_weights(sample_weight, table.n_rows)
        exposure = read_exposure(table, self._roles.get("exposure"))
        if exposure is None:
            exposure = np.ones(table.n_rows)
        if (boundless := (weight == 0) & (exposure > 0)).any():
            raise ValueError(
                f"sample_weight is 0 in {faulty_rows(boundless, table.index)}, which makes their "
                "variance infinite; drop them"
            )
        if self.likelihood_dispersion_ == 0:
            raise ValueError("the model fitted y exactly, so it has no spread; use predict")
        covered = np.flatnonzero(exposure)
        weight, exposure = weight[covered], exposure[covered]
        rate = self._predictor().rate(table.take(covered)) if len(covered) else np.empty(0)
        low, high = self._family.mean_range
        if ((rate < low) | (rate > high)).any():
            raise ValueError("some means are impossible for the family; use its default link")
        outcome = self._family.distribution(rate, weight * exposure, self.likelihood_dispersion_)
        return covered, outcome, 1 / weight if self._family.is_count else exposure


_Model = TypeVar("_Model", bound=GeneralizedLinearModel)


def with_result(model: _Model, result: Estimates) -> _Model:
    """Make a part of a larger model fitted. The larger model raises its warnings."""
    model._adopt(result)
    return model


def predictor_of(model: GeneralizedLinearModel) -> LinearPredictor:
    """Return what a fitted model prices with."""
    return model._predictor()
