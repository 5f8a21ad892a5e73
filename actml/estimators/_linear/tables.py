"""The tables that describe a fitted GLM."""

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml._design.design import NO_COLUMN
from actml._design.terms import Term
from actml.estimators._linear.model import GLMRows
from actml.estimators._wald import wald_table


class GLMTables(GLMRows):
    """The part of `GLM` that gives coefficients and relativities."""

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
        check_is_fitted(self)
        estimate = np.r_[self.intercept_, self.coef_]
        return wald_table(
            self._encoder.labels,
            estimate,
            self.covariance_,
            self._notes,
            self._interval_df,
            confidence,
        )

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
            sample weight in training; blank for a numeric column) and `note`.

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
        parts = [_term_relativities(term, coefficients) for term in self._encoder.terms]
        names = ["term", "level", "relativity", "lower", "upper", "weight", "note"]
        return pd.concat(parts)[names] if parts else pd.DataFrame(columns=names)


def _term_relativities(term: Term, coefficients: pd.DataFrame) -> pd.DataFrame:
    is_base, own = term.columns == NO_COLUMN, coefficients.iloc[term.columns]
    with np.errstate(over="ignore"):
        factors = np.where(is_base[:, None], 1.0, np.exp(own[["estimate", "lower", "upper"]]))
    table = pd.DataFrame(factors, index=term.labels, columns=["relativity", "lower", "upper"])
    return table.assign(
        term=term.name,
        level=term.levels,
        weight=np.nan if term.experience is None else term.experience.weight,
        note=np.where(is_base, "base", own["note"]),
    )
