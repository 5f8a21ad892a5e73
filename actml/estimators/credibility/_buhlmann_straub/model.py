"""Bühlmann-Straub credibility."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml._arguments import number
from actml._design.columns import holds_codes, level_index
from actml._design.encoder import resolve_all
from actml._design.inputs import Inputs, inputs_of
from actml._design.messages import check_choice, count_of, faulty_rows
from actml._design.observations import Observations, read_observations
from actml._design.table import Table
from actml._types import Column, Floats, Integers
from actml.estimators._base import TableRegressor, read_exposure
from actml.estimators._summary import number_text, page, table_text
from actml.estimators._tariffs import NestedCredibility
from actml.estimators.credibility._buhlmann_straub.hierarchy import (
    METHODS,
    WeightedMeans,
    estimate_levels,
    estimate_variances,
    learn_tiers,
    locate,
)
from actml.estimators.credibility._buhlmann_straub.prior import fit_prior, prior_rate
from actml.metrics._estimators import features_of, unwrap


class BuhlmannStraub(TableRegressor):
    r"""Blend each level's own mean with that of the levels around it.

    .. math:: \hat\mu = Z \bar y + (1 - Z) \mu_0, \qquad Z = w / (w + s^2/a)

    w is the level's weight, :math:`s^2` the variance within levels and a that between them. With
    several groupings, :math:`\mu_0` is the estimate for the level outside. No distribution is
    assumed. A level unseen in training has Z = 0.

    Parameters
    ----------
    groups : list of columns
        Outermost first. Each level must lie in just one level of the grouping before.
    exposure : column, optional
        With it, y is the row's total. Without it, y is a rate, and `sample_weight` its weight.
    prior : column or regressor, optional
        A rate m for each row, which credibility then multiplies: y becomes y/m, and its weight
        :math:`w m^{2 - p}`. A regressor is fitted to the same X and y, unless it is in a
        ``FrozenEstimator``; its features should leave out the groups.
    power : float, default=1.0
        With a prior, the power p of the mean to which a row's variance is in proportion. At 1, a
        level's own mean is its actual over its expected losses.
    method : {"unbiased", "iterative"}, default="unbiased"
        The estimator of a: moments pooled over the outer levels, or Bichsel and Straub's.
    variance : dict, optional
        Known values of a, for some or all groupings.
    dispersion : float, optional
        A known :math:`s^2`. It is needed if every level has one row.
    collective : float, optional
        A known overall mean; with a prior, 1 keeps the prior's level. The default is the mean
        weighted by credibility, with which the estimates add up to the training losses (with a
        prior, at power 1).

    Attributes
    ----------
    variance_ : dict
        For each grouping, a. An estimate of 0 gives every level Z = 0, with a warning.
    dispersion_ : float
        The variance within levels, for one unit of weight.
    collective_ : float
        The overall mean, or with a prior the overall factor on it.
    prior_ : regressor, str or None
        The fitted prior, or its column.
    n_rows_ : int
        The rows with weight.
    warnings_ : list of str
        What fitting announced.

    References
    ----------
    Bühlmann and Straub (1970); Jewell (1975) for hierarchies; Ohlsson (2008) for a prior.

    Examples
    --------
    >>> model = BuhlmannStraub(["town"]).fit({"town": ["a", "a", "b", "b"]}, [1, 3, 5, 7])
    >>> model.variance_, model.dispersion_
    ({'town': 7.0}, 2.0)
    >>> model.predict({"town": ["a", "b", "new"]})
    array([2.25, 5.75, 4.  ])
    """

    def __init__(
        self,
        groups: Sequence[Column],
        *,
        exposure: Column | None = None,
        prior: Any = None,
        power: float = 1.0,
        method: str = "unbiased",
        variance: Mapping[Any, float] | None = None,
        dispersion: float | None = None,
        collective: float | None = None,
    ) -> None:
        self.groups = groups
        self.exposure = exposure
        self.prior = prior
        self.power = power
        self.method = method
        self.variance = variance
        self.dispersion = dispersion
        self.collective = collective

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the variances, and each level's mean."""
        table = Table(X)
        names = resolve_all(table, self.groups, "groups", "groups")
        self._check_settings(names)
        known = self._known_variances(table, names)
        exposure = None if self.exposure is None else table.resolve(self.exposure, "exposure")
        rows = read_observations(table, y, exposure, None, sample_weight)
        tiers, codes = learn_tiers(rows.table, names)
        prior = fit_prior(self.prior, X, y, sample_weight, exposure)
        ratios = self._ratios(rows, prior_rate(prior, X, table, exposure is not None))

        means, variances = estimate_variances(
            ratios, codes[-1], tiers, self.method, self.dispersion, known
        )
        overall, error = means[0].value, means[0].scale / means[0].weight
        if self.collective is not None:
            overall, error = np.array([float(self.collective)]), np.zeros(1)
        tables = estimate_levels(overall, error, means[1:], tiers, variances)

        self._remember_columns(table)
        self._tiers, self._exposure, self.prior_ = tiers, exposure, prior
        self._tables = {
            name: pd.concat([_totals(rows, own, tables[name].index), tables[name]], axis=1)
            for name, own in zip(names, codes, strict=True)
        }
        for name, each in self._tables.items():
            each.index = level_index(each.index, holds_codes(rows.table.column(name, "groups")))
        self.variance_, self.dispersion_ = variances, means[-1].scale
        self.collective_, self.n_rows_ = float(overall[0]), rows.table.n_rows
        self._allows_negative_y = bool(rows.y.min() < 0)
        self.warnings_ = list(self._notices(known))
        self._announce()
        return self

    def predict(self, X: Any) -> Floats:
        """Return the estimates in the unit of y: totals, if the model has an exposure."""
        table = self._table(X)
        exposure = read_exposure(table, self._exposure)
        return self._rate(X, table) * (1 if exposure is None else exposure)

    def predict_rate(self, X: Any) -> Floats:
        """Return the estimates for one unit of exposure."""
        return self._rate(X, self._table(X))

    def credibility_table(self, grouping: str | None = None) -> pd.DataFrame:
        """Return each level's experience, credibility and estimate.

        Parameters
        ----------
        grouping : str, optional
            A key of `variance_`; the first by default.

        Returns
        -------
        DataFrame
            Indexed by level. `rows`, `weight` and `actual` are training totals. `z` blends the
            level's own mean, `unshrunk`, with its `complement` to give `shrunk`; these are rates,
            or with a prior factors on it. An outer level's own mean weights its inner levels by
            their credibility. `std_error` is the root mean squared error of `shrunk`, for known
            variances.
        """
        check_is_fitted(self)
        grouping = self._tiers[0].name if grouping is None else self._column_name(grouping)
        check_choice("grouping", grouping, self._tables)
        return self._tables[grouping].copy()

    def summary(self) -> str:
        """Return a page of text with the variances and each grouping's credibilities.

        Returns
        -------
        str
            The page, which ends with any warnings from fitting.

        Examples
        --------
        >>> model = BuhlmannStraub(["town"]).fit({"town": ["a", "a", "b", "b"]}, [1, 3, 5, 7])
        >>> print(model.summary())
        BuhlmannStraub: 2 levels of town
        ...
        Collective       4
        Within variance  2
        ...
        """
        check_is_fitted(self)
        facts = {
            "Rows": f"{self.n_rows_:,}",
            "Collective": number_text(self.collective_),
            "Within variance": number_text(self.dispersion_),
        }
        if (prior := self.prior_) is not None:
            name = f"column {prior!r}" if isinstance(prior, str) else type(prior).__name__
            facts["Prior"] = f"{name}; the collective and the estimates are factors on it"
        levels, tables = [], []
        for name, table in self._tables.items():
            levels.append(f"{count_of(len(table), 'level')} of {name}")
            between = number_text(self.variance_[name])
            tables += [f"Variance between levels of {name}: {between}", table_text(table)]
        note = "shrunk = z * unshrunk + (1 - z) * complement. std_error is for known variances."
        return page(f"BuhlmannStraub: {', '.join(levels)}", facts, tables, self.warnings_, note)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True  # a missing level is a level
        tags.regressor_tags.poor_score = True  # it reads no numeric feature
        return tags

    def __actml_inputs__(self) -> Inputs:
        declared = inputs_of(unwrap(self.prior_)[0])
        inputs = Inputs(features_of(self.prior_)).include(declared or Inputs())
        inputs.numbers += [self.prior_] if isinstance(self.prior_, str) else []
        for tier in self._tiers:
            inputs.with_group(tier.name, tier.labels)
        return inputs.with_exposure(self._exposure)

    def __actml_tariff__(self) -> NestedCredibility:
        tiers = [(t.name, t.labels, t.parents, self._tables[t.name]) for t in self._tiers]
        return NestedCredibility(self.collective_, tiers, self.prior_, self._exposure)

    def _rate(self, X: Any, table: Table) -> Floats:
        estimate = np.full(table.n_rows, self.collective_)
        for tier, codes in zip(self._tiers, locate(table, self._tiers), strict=True):
            own = self._tables[tier.name]["shrunk"].to_numpy()
            estimate = np.where(codes >= 0, own[codes], estimate)
        return estimate * prior_rate(self.prior_, X, table, self._exposure is not None)

    def _notices(self, known: dict[str, float]) -> Iterator[str]:
        for name, variance in self.variance_.items():
            if variance == 0 and name not in known:
                yield (
                    f"the variance between levels of {name!r} is estimated at 0: they differ no "
                    "more than chance would make them, so each has Z = 0"
                )
            if name in features_of(self.prior_):
                yield (
                    f"the prior reads {name!r} too, so it has used the levels' experience before "
                    "credibility could weigh it; take the column out of its features"
                )
        if self.dispersion is None and self.dispersion_ == 0 and any(self.variance_.values()):
            yield (
                f"y never varies within a level of {self._tiers[-1].name!r}, so its experience is "
                "taken as exact; if the rows are copies or the data are thin, give dispersion"
            )

    def _check_settings(self, names: list[str]) -> None:
        if not names:
            raise ValueError("groups must list at least one column, such as groups=['town']")
        check_choice("method", self.method, METHODS)
        number("power", self.power, "not negative")
        if self.prior is None and self.power != 1:
            raise ValueError("power says how variance follows the prior; give one, or leave it out")
        for argument in ("dispersion", "collective"):
            if getattr(self, argument) is not None:
                number(argument, getattr(self, argument), "not negative")

    def _known_variances(self, table: Table, names: list[str]) -> dict[str, float]:
        if not isinstance(self.variance, Mapping | None):
            raise ValueError(f"variance must be a dict, such as {{{names[0]!r}: {self.variance}}}")
        known = {table.resolve(k, "variance"): v for k, v in (self.variance or {}).items()}
        for name, value in known.items():
            check_choice("variance", name, names)
            number(f"the variance of {name!r}", value, "not negative")
        return known

    def _ratios(self, rows: Observations, prior: Floats) -> WeightedMeans:
        """Return the rows over their prior rates, with their variance still to be found."""
        prior = prior if rows.positions is None else prior[rows.positions]
        if not prior.all():
            raise ValueError(
                f"the prior is 0 in {faulty_rows(prior == 0, rows.table.index)}, which no factor "
                "can adjust; floor it above 0, or drop them"
            )
        return WeightedMeans(rows.y / prior, rows.weight * prior ** (2 - self.power), np.nan)


def _totals(rows: Observations, codes: Integers, labels: pd.Index) -> pd.DataFrame:
    summed = {"rows": None, "weight": rows.weight, "actual": rows.weight * rows.y}
    return pd.DataFrame({name: np.bincount(codes, v) for name, v in summed.items()}, index=labels)
