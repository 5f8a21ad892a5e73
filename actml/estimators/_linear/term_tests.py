"""Tests of a GLM's terms."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from actml._design.design import NO_COLUMN
from actml._design.observations import Observations
from actml._design.terms import Term
from actml._parts import Parts
from actml._solver.conditioning import find_projections
from actml._solver.dispersion import can_mislead
from actml._solver.fit import Fit, Solver
from actml._solver.inference import Inference
from actml._solver.penalties import Penalties
from actml._solver.problem import Problem
from actml.estimators._linear.tables import GLMTables
from actml.estimators._linear.training import weights_count_rows
from actml.estimators._wald import UNBOUNDED
from actml.exceptions import DataWarning


class GLMTermTests(GLMTables):
    """The part of `GLM` that refits without each term."""

    def drop_one(self, X: Any, y: Any, sample_weight: Any = None) -> pd.DataFrame:
        """Test each term by refitting without it, as R's ``drop1`` does.

        The statistic is the rise in deviance over `dispersion_`, referred to the chi-squared. With
        Pearson's dispersion, or the scores', it is divided by its degrees of freedom and referred
        to the F. Power and theta keep their fitted values. The tests trust the variance function
        and take the rows as independent, even where the standard errors are a sandwich.

        Where the rows' scores show more dispersion than `dispersion_`, as large claims in thin
        levels make them, the tests use that, with a warning. ``std_errors="model"`` keeps R's.

        Parameters
        ----------
        X, y, sample_weight
            The rows that the model was fitted on.

        Returns
        -------
        DataFrame
            One row for each term that is not part of an interaction, with the columns `df`,
            `deviance` (without the term), `statistic` and `p_value`. A term that others make
            redundant has a `df` of 0 and no test.

        Examples
        --------
        >>> from actml import GLM
        >>> X, y = {"x": [0, 0, 1, 1, 0, 1]}, [1, 2, 3, 5, 3, 4]
        >>> GLM("poisson").fit(X, y).drop_one(X, y).round(3)
           df  deviance  statistic  p_value
        x   1     3.591      2.039    0.153
        """
        rows = self._observations(self._table(X), y, sample_weight)
        if self.ridge or self.lasso or self.rules:
            raise ValueError(
                "drop_one tests unpenalised fits; refit without ridge, lasso and rules"
            )
        encoded = self._encoded(rows, self.unseen)
        plain = Problem(Parts(encoded))

        def refit(*dropped: Term) -> tuple[Fit, float, Problem]:
            zeros = {int(j): 0.0 for term in dropped for j in term.columns if j != NO_COLUMN}
            curves = [[j for j in curve if j not in zeros] for curve in self._encoder.curves]
            projections = find_projections(Parts(encoded.design), curves)
            problem = Problem(Parts(encoded), projections=projections) if projections else plain
            solver = Solver(problem, self._link, Penalties(fixed=zeros), self.max_iter)
            fit = solver.fit(self._family)
            if not fit.converged:
                message = (
                    "a fit in drop_one has not converged, so its test is wrong; raise max_iter"
                )
                warnings.warn(message, ConvergenceWarning, stacklevel=3)
            return fit, 2 * problem.derivatives(fit.model).objective, problem

        full, least, problem = refit()
        finite = self._notes != UNBOUNDED
        coef = np.r_[self.intercept_, self.coef_][finite]
        if not np.allclose(problem.uncentre(full.coef)[finite], coef, rtol=1e-4):
            raise ValueError("drop_one needs the X, y and sample_weight that fit was given")

        terms, tests, scale = self._encoder.terms, {}, self._test_dispersion(problem, full, rows)
        for term in terms:
            if not any(term.is_part_of(other) for other in terms):
                fit, objective, _ = refit(term)
                df = full.freedom.shape[1] - fit.freedom.shape[1]
                tests[term.name] = self._test_rise(max(objective - least, 0.0), df, *scale)
        names = ["df", "deviance", "statistic", "p_value"]
        return pd.DataFrame.from_dict(tests, orient="index", columns=names)

    def _test_dispersion(
        self, problem: Problem, fit: Fit, rows: Observations
    ) -> tuple[float, float]:
        """Return the dispersion for the tests, and its degrees of freedom."""
        if self.std_errors != "model" and fit.converged and can_mislead(problem, fit.family):
            found = Inference(problem, fit).score_dispersion()
            is_larger = found.value > self.dispersion_ and found.contradicts(self.dispersion_)
            if is_larger and not weights_count_rows(Parts(rows), fit.family):
                warnings.warn(
                    f"the rows' scores show {found.for_tests / self.dispersion_:.3g} times the "
                    "model's dispersion, so these tests use theirs; std_errors='quasi' gives "
                    "standard errors to match",
                    DataWarning,
                    stacklevel=3,
                )
                return found.for_tests, self.df_residual_
        return self.dispersion_, self._test_df

    def _test_rise(
        self, rise: float, df: int, dispersion: float, dispersion_df: float
    ) -> tuple[int, float, float, float]:
        if df == 0:
            return df, self.deviance_, np.nan, np.nan
        statistic = rise / dispersion if dispersion else np.inf
        if dispersion_df == np.inf:
            return df, self.deviance_ + rise, statistic, stats.chi2.sf(statistic, df)
        p_value = stats.f.sf(statistic / df, df, dispersion_df)
        return df, self.deviance_ + rise, statistic / df, p_value
