"""Medina's joint model of trend, development and relativities."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml._design.columns import level_label
from actml._design.encoder import resolve_all
from actml._design.inputs import Inputs
from actml._design.observations import read_target, read_weights
from actml._design.table import Table
from actml._types import Column, Floats
from actml.estimators._base import TableRegressor, announce
from actml.estimators._summary import coefficients_text, number_text, page, table_text
from actml.estimators._wald import ALIASED
from actml.estimators.pricing._glm import GLM
from actml.estimators.reserving._reserves import reserve_table
from actml.triangles._cells import Calendar, Cells

_CLUSTER = "rating cell and origin"
_LEAST_CLUSTERS = 30
_MOST_EMERGED = 1.25  # counts can fall a little, as claims close without payment


class TrendDevelopmentGLM(TableRegressor):
    r"""Trend, development and rating relativities, from one model of claim counts.

    A rating cell's cumulative claims, for origin period :math:`n` at age :math:`k`, have

    .. math:: E[\text{claims}] = \text{exposure} \cdot \exp(b_0 + x'\beta + b (n - 1) + g_k),

    with :math:`g = 0` at the last age. Growth or a change of mix then cannot pass for trend. The
    fit is quasi-Poisson. A cell's counts at successive ages are correlated, so standard errors
    are clustered by rating cell and origin.

    Parameters
    ----------
    origin, age : column
        As in `ReserveShiftRegressor`. X has one row for each policy or rating cell, origin and age.
    features : list of columns, optional
        The rating factors. The default is every column that no other argument names.
    categorical : list of columns, optional
        Numeric features to treat as factors.
    exposure : column, optional
        The row's exposure for its whole origin period, repeated at every age.
    base_levels : dict, optional
        Each factor's base level. The default is the level with most weight.

    Attributes
    ----------
    trend_ : float
        The growth in frequency from one origin period to the next: 0.03 means 3%.
    emergence_ : Series
        The share of ultimate claims that has emerged by each age. The last age is ultimate.
    base_frequency_ : float
        Ultimate claims for a unit of exposure, at the base levels in the first origin period.
    n_rows_ : int
        The rows with weight.
    warnings_ : list of str
        The warnings that fitting raised.
    n_features_in_, feature_names_in_
        The number and the names of the columns of X, used or not.

    References
    ----------
    Medina (2011), "Towards Multivariate Ratemaking: Claim Frequency Analysis Examples", CAS
    E-Forum, Winter 2011.

    Examples
    --------
    >>> from actml.datasets import load_medina_portfolio
    >>> cells = load_medina_portfolio()
    >>> model = TrendDevelopmentGLM(features=["territory", "driver_class"], exposure="exposure")
    >>> model.fit(cells, cells["claims"]).emergence_.round(3).to_dict()
    {12: 0.5, 24: 0.8, 36: 1.0}
    """

    _allows_negative_y = True  # triangles are scored by R-squared

    def __init__(
        self,
        origin: Column = "origin",
        age: Column = "age",
        *,
        features: Iterable[Column] | None = None,
        categorical: Iterable[Column] | None = None,
        exposure: Column | None = None,
        base_levels: Mapping[Any, Any] | None = None,
    ) -> None:
        self.origin = origin
        self.age = age
        self.features = features
        self.categorical = categorical
        self.exposure = exposure
        self.base_levels = base_levels

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the model.

        Parameters
        ----------
        X : table
            One row for each policy or rating cell, origin and age, rows without claims included.
        y : array-like
            Cumulative claim counts.
        sample_weight : array-like, optional
            Weights, such as those that undo a sampling of the policies without claims.

        Returns
        -------
        self
            The fitted model.
        """
        table = Table(X)
        calendar = Calendar.learn(table, self.origin, self.age, diagonals=False)
        exposure = None if self.exposure is None else table.resolve(self.exposure, "exposure")
        features = self._choose_features(table, [*calendar.columns, exposure])
        categorical = resolve_all(table, self.categorical, "categorical", "categorical")
        cells = calendar.place(table)
        claims = read_target(y, table.n_rows)
        _check_counts(cells, claims)
        notices = cells.check_zero_fill(claims)
        ages = cells.ages

        rows = _rows(table, [*features, exposure], calendar, cells.age_label)
        groups = rows.groupby([*features, calendar.origin], dropna=False, observed=True)
        rows[_CLUSTER] = groups.ngroup()
        prepared = Table(rows)
        prepared.has_row_labels = table.has_row_labels
        glm = GLM(
            "quasi_poisson",
            features=[*calendar.columns, *features],
            categorical=[calendar.age, *categorical],
            exposure=exposure,
            base_levels={**(self.base_levels or {}), calendar.age: ages[-1]},
            cluster=_CLUSTER,
        ).fit(prepared, y, sample_weight)
        _check_identified(glm, calendar)

        self._remember_columns(table)
        self._glm, self._calendar, self._columns = glm, calendar, [*features, exposure]
        self._store_estimates(ages)
        notices += self._notices(groups.ngroups)
        self.n_rows_, self.warnings_ = glm.n_rows_, [*glm.warnings_, *notices]
        announce(notices)
        return self

    def predict(self, X: Any) -> Floats:
        """Return each row's expected cumulative claims at its age.

        Parameters
        ----------
        X : table
            Rows like those of `fit`. An age beyond the last one fitted counts as ultimate.

        Returns
        -------
        ndarray of shape (rows,)
            Totals, if the model has an exposure column.
        """
        table = self._table(X)
        cells, known = self._calendar.place(table), self.emergence_.index
        ages = np.minimum(cells.age_label, known[-1])
        if (unseen := ~ages.isin(known)).any():
            raise ValueError(
                f"the training rows have no age like that of {cells.name(unseen)}; drop those "
                "rows, or call predict_ultimate"
            )
        return self._glm.predict(_rows(table, self._columns, self._calendar, ages))

    def predict_ultimate(self, X: Any) -> Floats:
        """Return each row's expected ultimate claims, for a past or a future origin period.

        Parameters
        ----------
        X : table
            Rows with the origin, the features and any exposure column. No age is needed.

        Returns
        -------
        ndarray of shape (rows,)
            Totals, if the model has an exposure column.
        """
        table, last = self._table(X), self.emergence_.index[-1]
        return self._glm.predict(_rows(table, self._columns, self._calendar, last))

    def reserves(self, X: Any, y: Any, sample_weight: Any = None) -> pd.DataFrame:
        """Return each origin's claims to date, and those that the model expects still to emerge.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`; the model does not keep them. Each origin's latest age is read.

        Returns
        -------
        DataFrame
            One row an origin, and then 'total', with `latest`, `ultimate`, `reserve`, all counts
            of claims, and a blank `rmse`.
        """
        table = self._table(X)
        table.check_row_order(y=y, sample_weight=sample_weight)
        cells, claims = self._calendar.place(table), read_target(y, table.n_rows)
        weight, last = read_weights(sample_weight, table.n_rows), cells.latest()
        origin = np.searchsorted(cells.origin[last], cells.origin)
        counted = (cells.valuation == cells.valuation[last][origin]) * (
            1 if weight is None else weight
        )
        to_come = self.predict_ultimate(X) - self.predict(X)
        latest, reserve = (
            np.bincount(origin, counted * x).astype(float) for x in (claims, to_come)
        )
        return reserve_table(cells.origin_label[last], latest, latest + reserve)

    def summary(self) -> str:
        """Return a page of text with the trend, the emergence and the coefficients.

        Returns
        -------
        str
            The page, which ends with any warnings from fitting.

        Examples
        --------
        >>> from actml.datasets import load_medina_portfolio
        >>> cells = load_medina_portfolio()
        >>> model = TrendDevelopmentGLM(features=["territory", "driver_class"], exposure="exposure")
        >>> print(model.fit(cells, cells["claims"]).summary())
        TrendDevelopmentGLM: quasi-Poisson family, log link
        ...
        Trend            0.0% an origin period (95%: 0.0% to 0.0%)
        ...
        """
        coefficients = self.coef_table()
        lower, upper = np.expm1(coefficients[["lower", "upper"]].loc[self._calendar.origin])
        facts = {
            "Rows": f"{self.n_rows_:,}",
            "Trend": f"{self.trend_:z.1%} an origin period (95%: {lower:z.1%} to {upper:z.1%})",
            "Base frequency": f"{number_text(self.base_frequency_)} ultimate, in the first origin",
            "Standard errors": f"clustered by {_CLUSTER}",
        }
        emergence = self.emergence_.to_frame().assign(to_ultimate=1 / self.emergence_)
        tables = [table_text(emergence), coefficients_text(coefficients)]
        title = "TrendDevelopmentGLM: quasi-Poisson family, log link"
        return page(title, facts, tables, self.warnings_, "The last age is taken as ultimate.")

    def coef_table(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return `GLM.coef_table`. The row named for the origin column is log(1 + `trend_`)."""
        check_is_fitted(self)
        return self._glm.coef_table(confidence=confidence)

    def relativities(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return `GLM.relativities`, with rows for the trend and for each age's emergence."""
        check_is_fitted(self)
        return self._glm.relativities(confidence=confidence)

    def __actml_inputs__(self) -> Inputs:
        inner, periods = self._glm.__actml_inputs__(), self._calendar.columns
        levels = {name: own for name, own in inner.levels.items() if name not in periods}
        numbers = [name for name in inner.numbers if name not in periods]
        return Inputs({}, inner.exposure, numbers, levels, periods=periods)

    def _choose_features(self, table: Table, reserved: list[str | None]) -> list[str]:
        if self.features is None:
            return [name for name in table.names if name not in reserved]
        features = resolve_all(table, self.features, "features", "feature")
        for name in reserved[:2]:
            if name in features:
                raise ValueError(f"{name!r} is in the model already; take it out of features")
        return features

    def _store_estimates(self, ages: pd.Index) -> None:
        factors, calendar = self._glm.relativities()["relativity"], self._calendar
        self.trend_ = float(factors[calendar.origin] - 1)
        shares = [factors.get(f"{calendar.age}[{level_label(age)}]") for age in ages]
        self.emergence_ = pd.Series(shares, index=ages, name="emerged", dtype=float).dropna()
        self.base_frequency_ = float(np.exp(self._glm.intercept_))

    def _notices(self, n_clusters: int) -> list[str]:
        notices = []
        if (most := self.emergence_.max()) > _MOST_EMERGED:
            notices.append(
                f"claims at age {self.emergence_.idxmax()} are {most:.3g} times those at the last "
                "age, as if y were incremental; if it is, pass cumulative counts"
            )
        if n_clusters < _LEAST_CLUSTERS:
            notices.append(
                f"the standard errors rest on only {n_clusters} combinations of rating cell and "
                "origin, and are likely too narrow; the estimates are unaffected"
            )
        return notices


def _rows(table: Table, columns: list[str | None], calendar: Calendar, ages: Any) -> pd.DataFrame:
    """Return the GLM's table, in which the origin column counts periods from the first."""
    rows = pd.DataFrame({calendar.origin: calendar.number_origins(table) - 1.0}, index=table.index)
    rows[calendar.age] = ages
    for name in filter(None, columns):
        rows[name] = table.column(name, "feature").array
    return rows


def _check_counts(cells: Cells, claims: Floats) -> None:
    if (negative := claims < 0).any():
        raise ValueError(f"y is negative in {cells.name(negative)}; pass cumulative claim counts")
    if min(len(set(cells.origin)), len(set(cells.valuation))) < 2:
        raise ValueError(
            "the rows have one origin or one age, so there is no trend or no development to "
            "fit; add more, or use a GLM"
        )


def _check_identified(glm: GLM, calendar: Calendar) -> None:
    table = glm.relativities()
    if table["term"][table["note"] == ALIASED].isin(calendar.columns).any():
        raise ValueError(
            "these rows cannot tell trend from development, as when they are one diagonal; "
            "add each origin's earlier valuations"
        )
