"""What a fitted GLM says about single rows: their distribution, and their residuals."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from actml._design.messages import check_choice, faulty_rows
from actml._design.observations import Observations, read_observations, read_target, read_weights
from actml._design.table import Table
from actml._solver.inference import pearson_residuals
from actml._solver.shard import Encoded
from actml._types import Floats, Integers
from actml.estimators._base import read_amounts, read_exposure, read_probabilities
from actml.estimators._linear.fitting import GLMFitting
from actml.estimators._linear.training import for_solver


class GLMRows(GLMFitting):
    """The part of `GLM` that gives quantiles, probabilities and residuals."""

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
        rows = self._observations(table, y, sample_weight)
        rate = self._rate(rows.table)
        if self._part_year is not None:
            link = self._link.over(self._part_year.durations(rows.table))
            rate = link.mean(self._linear_predictor(rows.table, "quiet"))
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

    def _observations(self, table: Table, y: Any, sample_weight: Any) -> Observations:
        exposure, offset = self._roles.get("exposure"), self._roles.get("offset")
        return read_observations(table, y, exposure, offset, sample_weight)

    def _encoded(self, rows: Observations, unseen: str) -> Encoded:
        design = self._encoder.encode(rows.table, unseen)
        return for_solver(design, rows, self._family, self._part_year)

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
        rate = self._rate(table.take(covered)) if len(covered) else np.empty(0)
        low, high = self._family.mean_range
        if ((rate < low) | (rate > high)).any():
            raise ValueError("some means are impossible for the family; use its default link")
        outcome = self._family.distribution(rate, weight * exposure, self.likelihood_dispersion_)
        return covered, outcome, 1 / weight if self._family.is_count else exposure
