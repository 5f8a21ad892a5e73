"""Logistic claim probabilities by peril, joined by dependence ratios."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.utils.validation import check_is_fitted

from actml._design.columns import read_groups
from actml._design.inputs import Inputs
from actml._design.messages import check_choice, listing
from actml._design.observations import open_targets
from actml._design.table import Table
from actml._types import Column, Floats, Integers
from actml.estimators._base import TableRegressor
from actml.estimators._summary import coefficients_text, page
from actml.estimators._wald import ALIASED, check_confidence
from actml.estimators.pricing._dependence_ratio.pairs import (
    Marginal,
    PerilPair,
    fit_ratio,
    ratio_limits,
)
from actml.estimators.pricing._multi_peril_iv import MultiPerilIV
from actml.estimators.pricing._multi_peril_iv.stages import PerilComponent

_EVERY_PAIR = ("(all)", "(all)")
_FEW_CLUSTERS = 30


class DependenceRatioGLM(TableRegressor):
    r"""A logistic and a gamma GLM for each peril, with dependent claims.

    If a row's chances of a claim from two perils are :math:`p_j` and :math:`p_k`, then

    .. math:: P(\text{both}) = \tau_{jk} \, p_j p_k.

    The GLMs are fitted first, and the ratios then maximise the sum of the pairs' likelihoods. So
    expected losses are those of the independence model; the ratios change the chances of joint
    claims and of any claim. Where chances are too high for a ratio, a row's is held nine tenths of
    the way from 1 to its Fréchet bound.

    Parameters
    ----------
    features, exposure, severity_features, part_year, categorical, base_levels, unseen, ridge
        As in `MultiPerilIV`, with ``method="frequency_severity"``.
    ratios : {"common", "pairs"}, default="common"
        One ratio for all pairs of perils, or one for each.
    cluster : column, optional
        A label, such as the policyholder, whose rows may be correlated. All the errors then allow
        for it, as in `GLM`.

    Attributes
    ----------
    perils_ : list of str
        The columns of y and of `predict`.
    ratios_ : DataFrame
        The ratios, peril by peril. One that could not be estimated is 1, as is the diagonal.
    marginals_ : MultiPerilIV
        The independence model, which has the GLMs.
    warnings_ : list of str
        The warnings that fitting raised.

    References
    ----------
    Frees, Meyers and Cummings, "Predictive Modeling of Multi-Peril Homeowners Insurance", CAS
    E-Forum, Winter 2011, whose DepRatio1 and DepRatio36 are cited there without their likelihood.

    Examples
    --------
    >>> y = {"fire": [5, 7, 6] + [0] * 7, "theft": [2, 3, 0, 4] + [0] * 6}
    >>> model = DependenceRatioGLM([]).fit({"home": range(10)}, y)
    >>> model.predict_joint({"home": [0]}).round(3).to_numpy()
    array([[0.2]])
    >>> model.predict_any_claim({"home": [0]}).round(3)
    array([0.4])
    """

    def __init__(
        self,
        features: Any = None,
        *,
        ratios: str = "common",
        exposure: Column | Mapping[str, Column] | None = None,
        severity_features: Any = None,
        part_year: str = "balducci",
        categorical: Iterable[Column] | None = None,
        base_levels: Mapping[Any, Any] | None = None,
        unseen: str = "base",
        ridge: float = 0.0,
        cluster: Column | None = None,
    ) -> None:
        self.features = features
        self.ratios = ratios
        self.exposure = exposure
        self.severity_features = severity_features
        self.part_year = part_year
        self.categorical = categorical
        self.base_levels = base_levels
        self.unseen = unseen
        self.ridge = ridge
        self.cluster = cluster

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit each peril's GLMs, and then the ratios. The arguments are as in `MultiPerilIV`."""
        check_choice("ratios", self.ratios, ("common", "pairs"))
        table = Table(X)
        if len(open_targets(y).names) < 2:
            raise ValueError("y needs a column for each of at least two perils")
        name = None if self.cluster is None else table.resolve(self.cluster, "cluster")
        clusters = None if name is None else read_groups(table.column(name, "cluster"), "cluster")

        shared = self.get_params(deep=False)
        del shared["ratios"], shared["cluster"]
        model = MultiPerilIV(method="frequency_severity", instruments=None, **shared)
        losses = model._fit(X, y, sample_weight, name).gather(lambda own: own)[0]
        marginals = {
            peril: Marginal(model._final[part], losses[peril])
            for peril in model.perils_
            if (part := PerilComponent(peril, "frequency")) in model._final
        }
        estimates = self._estimate(model.perils_, marginals, clusters)

        self._remember_columns(table)
        self.marginals_, self._estimates = model, estimates
        self.perils_, self.n_rows_ = model.perils_, model.n_rows_
        self.warnings_ = [*model.warnings_, *_remarks(estimates, marginals, clusters)]
        self._announce()
        return self

    @property
    def ratios_(self) -> pd.DataFrame:
        """The ratios, peril by peril."""
        check_is_fitted(self)
        ratios = np.ones((len(self.perils_),) * 2)
        j, k = np.triu_indices(len(ratios), 1)
        ratios[j, k] = ratios[k, j] = self._estimates["ratio"].fillna(1).to_numpy()
        return pd.DataFrame(ratios, self.perils_, self.perils_)

    def predict(self, X: Any) -> Floats:
        """Return expected losses, one column for each of `perils_`; 0 where there is no cover."""
        return self._marginals().predict(self._table(X))

    def predict_total(self, X: Any) -> Floats:
        """Return each row's expected loss from all perils."""
        return self.predict(X).sum(axis=1)

    def predict_rate(self, X: Any) -> Floats:
        """Return expected losses for one unit of each peril's exposure."""
        return self._marginals().predict_rate(self._table(X))

    def predict_frequency(self, X: Any) -> Floats:
        """Return each peril's chance of a loss."""
        return self._marginals().predict_frequency(self._table(X))

    def predict_joint(self, X: Any) -> pd.DataFrame:
        """Return the chance of a loss from both perils, with a column for each pair."""
        joint = np.column_stack([both for _, _, both in self._pairs(self.predict_frequency(X))])
        return pd.DataFrame(joint, Table(X).index, _index(combinations(self.perils_, 2)))

    def predict_any_claim(self, X: Any) -> Floats:
        r"""Return the chance of a loss from at least one peril.

        Pairs settle it only for two perils. For more, the joint central moments of three or more
        are taken as 0, which is Bahadur's expansion to the second order:

        .. math:: P(\text{none}) = \prod_j (1 - p_j)
            \left(1 + \sum_{j < k} \frac{p_{jk} - p_j p_k}{(1 - p_j)(1 - p_k)}\right).

        The result is held between the greatest chance of a claim from a pair, and the lesser of 1
        and the sum of the perils' chances. So it is within its Fréchet bounds.
        """
        chances = self.predict_frequency(X)
        series, least = np.ones(len(chances)), chances.max(axis=1)
        for p, q, both in self._pairs(chances):
            series += (both - p * q) / np.maximum((1 - p) * (1 - q), 1e-300)
            least = np.maximum(least, p + q - both)
        found = 1 - np.prod(1 - chances, axis=1) * series
        return np.clip(found, least, np.minimum(chances.sum(axis=1), 1))

    def ratio_table(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return the ratios, with errors that allow for the fitted GLMs and for overlapping pairs.

        Joint claims are often few. So the interval and the test are the exact ones for a Poisson
        count with the ratio's relative error, and hold with none at all.

        Returns
        -------
        DataFrame
            By `peril` and `other`: the `joint` claims, those `expected` under independence and
            those `fitted`, all without weights; `ratio`, `std_error`, `lower` and `upper`; the
            `p_value` of a ratio of 1; the rows `held` at their limit, pair by pair; and a `note`.
        """
        check_is_fitted(self)
        check_confidence(confidence)
        own, tail = self._estimates, (1 - confidence) / 2
        ratio, step = own["ratio"], own["step"]
        count, is_zero = ratio / step, ratio == 0
        above = special.gammainc(count, 1 / step).mask(is_zero, 1)
        below = special.gammaincc(count + 1, 1 / step)
        return own[["joint", "expected", "fitted", "ratio"]].assign(
            std_error=np.sqrt(ratio * step).mask(is_zero),
            lower=(step * special.gammaincinv(count, tail)).mask(is_zero, 0),
            upper=step * special.gammainccinv(count + 1, tail),
            p_value=np.minimum(2 * np.minimum(above, below), 1),
            held=own["held"],
            note=np.select([ratio.isna(), step.isna()], [ALIASED, "at its limit"], ""),
        )

    def coef_table(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return each GLM's `GLM.coef_table`, indexed by peril, part and label."""
        return self._marginals().coef_table(confidence=confidence)

    def relativities(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return each GLM's `GLM.relativities`, indexed by peril, part and label."""
        return self._marginals().relativities(confidence=confidence)

    def effect(
        self,
        *columns: Column,
        confidence: float = 0.95,
        X: Any = None,
        y: Any = None,
        sample_weight: Any = None,
    ) -> pd.DataFrame:
        """Return `GLM.effect` for each GLM that has it, indexed by peril, part and value."""
        rows = {"X": X, "y": y, "sample_weight": sample_weight}
        return self._marginals().effect(*columns, confidence=confidence, **rows)

    def summary(self) -> str:
        """Return a page of text with the ratios and each peril's coefficients."""
        tables = [coefficients_text(x) for x in (self.ratio_table(), self.coef_table())]
        facts = {"Rows": f"{self.n_rows_:,}", "Perils": ", ".join(self.perils_)}
        title = "DependenceRatioGLM: GLMs first, then ratios by pairwise likelihood"
        note = (
            "The ratios change the chances of joint claims and of any claim, and no expected loss."
        )
        return page(title, facts, tables, self.warnings_, note)

    def __actml_inputs__(self) -> Inputs:
        return self.marginals_.__actml_inputs__()

    def __sklearn_tags__(self) -> Any:
        return MultiPerilIV().__sklearn_tags__()

    def _marginals(self) -> MultiPerilIV:
        check_is_fitted(self)
        model = copy.copy(self.marginals_)
        model.unseen = self.unseen  # which may be set after the fit
        return model

    def _estimate(
        self, perils: list[str], marginals: dict[str, Marginal], clusters: Integers | None
    ) -> pd.DataFrame:
        every = list(combinations(perils, 2))
        groups = {_EVERY_PAIR: every} if self.ratios == "common" else {x: [x] for x in every}
        rows = []
        for group in groups.values():
            fitted = (x for x in group if marginals.keys() >= set(x))
            pairs = [PerilPair(marginals[j], marginals[k]) for j, k in fitted]
            estimate = fit_ratio([pair for pair in pairs if len(pair.rows)], clusters)
            rows.append([*estimate, *sum((x.counts(estimate.ratio) for x in pairs), np.zeros(4))])
        columns = ["ratio", "step", "joint", "expected", "fitted", "held"]
        return pd.DataFrame(rows, _index(groups), columns).astype({"joint": int, "held": int})

    def _pairs(self, chances: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield each pair's two chances, and their joint chance."""
        ratios = self.ratios_.to_numpy()
        for j, k in combinations(range(len(ratios)), 2):
            p, q = chances[:, j], chances[:, k]
            yield p, q, np.clip(ratios[j, k], *ratio_limits(p, q)) * p * q


def _index(pairs: Iterable[tuple[str, str]]) -> pd.MultiIndex:
    """Label pairs, with the perils ordered as in y, so that looking one up draws no warning."""
    sides = list(zip(*pairs, strict=True))
    perils = list(dict.fromkeys(sides[0] + sides[1]))
    codes = [[perils.index(peril) for peril in side] for side in sides]
    return pd.MultiIndex([perils, perils], codes, names=["peril", "other"])


def _remarks(
    estimates: pd.DataFrame, marginals: dict[str, Marginal], clusters: Integers | None
) -> Iterator[str]:
    ratio, is_blank = estimates["ratio"], estimates["step"].isna()
    fitted = estimates["fitted"]
    cases = {
        "is taken as 1, for want of claims or of rows that cover both perils": ratio.isna(),
        "is 0, which rules out joint claims; see its interval, and pool rare perils": ratio == 0,
        "is at its limit and has no error; check whether the perils repeat or exclude each other": (
            is_blank & ratio.notna()
        ),
        "is held nearer 1 in rows whose chances are too high for it; ratio_table counts them": (
            (estimates["held"] > 0) & ~is_blank
        ),
        "does not give the number of joint claims that there were, so it is not the same in all "
        "rows; see ratio_table, and fit unlike risks apart": (
            (estimates["joint"] - fitted).abs() > 4 * np.sqrt(fitted + 1)
        ),
    }
    for text, is_so in cases.items():
        if is_so.any():
            names = estimates.index[is_so]
            which = "all pairs" if names[0] == _EVERY_PAIR else listing(map(" & ".join, names))
            yield f"the ratio of {which} {text}"
    if known := [peril for peril, own in marginals.items() if own.equations is None]:
        yield (
            f"the ratios' errors take the chances of {listing(known)} as known, since that GLM has "
            "a very large factor or did not converge"
        )
    if clusters is not None and clusters.max() + 1 < _FEW_CLUSTERS:
        yield f"cluster has under {_FEW_CLUSTERS} values, so the ratios' errors may be too small"
