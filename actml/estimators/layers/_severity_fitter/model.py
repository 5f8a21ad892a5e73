"""Fit and rank severity curves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils.validation import check_is_fitted

from actml._arguments import number
from actml._design.inputs import remember_columns
from actml._design.messages import check_choice, check_count, count_of, listing
from actml._types import Column
from actml.estimators._base import announce
from actml.estimators._summary import page, table_text
from actml.estimators.layers._severity_fitter.claims import ClaimListing, open_listing
from actml.estimators.layers._severity_fitter.maximum_likelihood import (
    FAMILIES,
    SMALLEST_SCALE,
    CurveFit,
    describe_family,
    fit_family,
)

_CRITERIA = ("bic", "aic", "ks", "ad")
_CROWD, _LEAST_GAP, _CLEAR_GAIN = 6, 0.1, 6.0


class SeverityFitter(DensityMixin, BaseEstimator):
    r"""Fit severity curves by maximum likelihood, under deductibles and limits, and rank them.

    A loss :math:`x` that was seen only because it exceeded :math:`d`, the larger of its deductible
    and the threshold, has likelihood :math:`f(x) / S(d)`. One that reached the top :math:`u` of its
    cover has :math:`S(u) / S(d)`. Each curve carries the inverse of the observed information as
    the covariance of its parameters, ready for `LayerCredibility`.

    Parameters
    ----------
    families : list of str, optional
        From "pareto", "lomax", "generalized_pareto", "lognormal", "gamma", "weibull", "burr" and
        "mixed_exponential". The default is all; "pareto" needs a threshold above 0.
    loss : column, optional
        Each loss from the ground up: the payment plus the deductible. It is not needed if X is one
        column or a list of losses.
    threshold : float, default=0.0
        The size below which claims are not listed. Every curve then describes the claims over it.
        Losses that start abruptly well above it raise a warning.
    deductible : column, optional
        Each claim's deductible.
    limit : column, optional
        The most that each policy pays above its deductible, or ``inf``. A loss at or beyond the
        deductible plus the limit counts as censored there.
    criterion : {"bic", "aic", "ks", "ad"}, default="bic"
        The column of `ranking_` to rank by. Lower is better.
    n_components : int, default=2
        The number of exponentials in the mixture.

    Attributes
    ----------
    curve_ : Severity
        The best curve.
    curves_ : dict
        Each family's curve, best first. It leaves out a family whose likelihood has no maximum but
        keeps rising towards another family, as a Lomax's does on claims with a short tail.
        So too a Weibull or lognormal whose maximum is too near a Pareto to be represented.
    ranking_ : DataFrame
        A row for each family, best first: n_parameters, log_likelihood, aic, bic; the
        Kolmogorov-Smirnov and Anderson-Darling distances ks and ad, from the Kaplan-Meier curve;
        and converged, which is false for a family without a maximum. Those come last.
    n_rows_, warnings_
        As in `GLM`.
    n_features_in_, feature_names_in_
        The number and the names of the columns of X, used or not.

    References
    ----------
    Ismail and Ahmad Anuar, "Deductibles, Policy Limits, and Reinsurance", CAS E-Forum, Winter 2011.
    Their SBC is -bic / 2.

    Examples
    --------
    >>> from actml.distributions import Pareto
    >>> simulated = Pareto(alpha=1.5, threshold=5e5).rvs(400, random_state=0)
    >>> SeverityFitter(["pareto", "lognormal"], threshold=5e5).fit(simulated).curve_
    Pareto(alpha=1.348..., threshold=500000, alpha_variance=0.0045...)
    """

    def __init__(
        self,
        families: Sequence[str] | None = None,
        *,
        loss: Column | None = None,
        threshold: float = 0.0,
        deductible: Column | None = None,
        limit: Column | None = None,
        criterion: str = "bic",
        n_components: int = 2,
    ) -> None:
        self.families = families
        self.loss = loss
        self.threshold = threshold
        self.deductible = deductible
        self.limit = limit
        self.criterion = criterion
        self.n_components = n_components

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit each family, and rank them.

        Parameters
        ----------
        X : table or array-like
            A row for each claim, or just the losses.
        y : None
            The losses are a column of X, so that a search can score their likelihood.

        Returns
        -------
        self
        """
        table, claims = open_listing(X), read_claims(self, X, y)
        names = self._check_settings(claims)
        fits = {}
        for name in names:
            family = describe_family(name, claims, self.threshold, self.n_components)
            fits[name] = fit_family(family, claims)
        ranking = _rank(fits, claims, self.criterion)
        notices = self._report_failures(list(ranking.index[~ranking["converged"]]), len(names))
        best = ranking.index[0]
        notices += _hidden_threshold(best, fits[best].log_likelihood, claims, self.n_components)

        self.ranking_ = ranking
        self.curves_ = {name: curve for name in ranking.index if (curve := fits[name].curve)}
        self.curve_ = self.curves_[best]
        remember_columns(self, table)
        self.n_rows_, self.warnings_ = table.n_rows, notices
        announce(notices)
        return self

    def score(self, X: Any, y: None = None) -> float:
        """Return the mean log-likelihood of claims under the best curve.

        Parameters
        ----------
        X, y
            As in `fit`.

        Returns
        -------
        float
            Higher is better. It compares families, but not thresholds.
        """
        check_is_fitted(self)
        claims = read_claims(self, X, y)
        return claims.log_likelihood(self.curve_) / len(claims.amounts)

    def summary(self) -> str:
        """Return a page of text with the best curve and the ranking of the families.

        Returns
        -------
        str
            The page, which ends with any warnings from fitting.

        Examples
        --------
        >>> from actml.distributions import Pareto
        >>> simulated = Pareto(alpha=1.5, threshold=5e5).rvs(400, random_state=0)
        >>> print(SeverityFitter(["pareto", "lomax"], threshold=5e5).fit(simulated).summary())
        SeverityFitter: pareto ranks first by bic
        <BLANKLINE>
        Claims           400
        ...
        """
        check_is_fitted(self)
        facts = {
            "Claims": f"{self.n_rows_:,}",
            "Threshold": f"{self.threshold:,.10g}",
            "Best curve": repr(self.curve_),
        }
        title = f"SeverityFitter: {self.ranking_.index[0]} ranks first by {self.criterion}"
        note = (
            "Lower is better for aic, bic and the Kolmogorov-Smirnov (ks) and Anderson-Darling "
            "(ad) distances. A rank does not show that a curve fits: see actml.report.plot_qq."
        )
        return page(title, facts, [table_text(self.ranking_)], self.warnings_, note)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.string = True
        return tags

    def _check_settings(self, claims: ClaimListing) -> list[str]:
        """Return the names of the families to fit."""
        check_choice("criterion", self.criterion, _CRITERIA)
        check_count("n_components", self.n_components)
        if (distinct := len(np.unique(claims.exact))) < 2:
            raise ValueError(
                f"the losses below their limits have {count_of(distinct, 'distinct size')}, "
                "and a curve needs at least 2; add claims, or lower the threshold"
            )
        if self.families is None:
            return [name for name in FAMILIES if name != "pareto" or self.threshold > 0]
        names = [self.families] if isinstance(self.families, str) else list(self.families)
        for name in names or [""]:
            check_choice("family", name, FAMILIES)
        if "pareto" in names and self.threshold == 0:
            raise ValueError("a Pareto starts above 0; set threshold, or fit 'lomax' instead")
        return list(dict.fromkeys(names))

    def _report_failures(self, failed: list[str], n_families: int) -> list[str]:
        problem = f"the likelihood has no maximum that these claims pin down for {listing(failed)}"
        if {"weibull", "lognormal"} & set(failed):
            problem += (
                ", or has one so near a Pareto that the curve cannot be represented, as when a "
                f"Weibull's scale is below {SMALLEST_SCALE:g}"
            )
        if len(failed) == n_families:
            raise ValueError(f"{problem}; try other families, or add claims")
        if failed and self.families is not None:
            return [f"{problem}, so curves_ leaves that out"]
        return []


def read_claims(fitter: SeverityFitter, X: Any, y: None = None) -> ClaimListing:
    """Read a listing by a fitter's columns and threshold."""
    if y is not None:
        raise ValueError("y is not used; put the losses in X, and name their column with loss=")
    threshold = number("threshold", fitter.threshold, "not negative")
    return ClaimListing.read(
        open_listing(X), fitter.loss, fitter.deductible, fitter.limit, threshold
    )


def _rank(fits: dict[str, CurveFit], claims: ClaimListing, criterion: str) -> pd.DataFrame:
    rows = {}
    for name, (curve, log_likelihood, size) in fits.items():
        ks, ad = claims.distances(curve) if curve else (np.nan, np.nan)
        rows[name] = {
            "n_parameters": size,
            "log_likelihood": log_likelihood,
            "aic": 2 * size - 2 * log_likelihood,
            "bic": np.log(len(claims.amounts)) * size - 2 * log_likelihood,
            "ks": ks,
            "ad": ad,
            "converged": curve is not None,
        }
    ranking = pd.DataFrame.from_dict(rows, orient="index").rename_axis("family")
    return ranking.sort_values(["converged", criterion], ascending=[False, True])


def _hidden_threshold(
    best: str, log_likelihood: float, claims: ClaimListing, n_components: int
) -> list[str]:
    """Tell of losses that start abruptly, well above the size from which they are said to be seen.

    They do if the smallest crowd together far above it, and a curve that starts there is far more
    likely. Where nothing is missing, starting there gains about 1 in log-likelihood.
    """
    smallest, floor = np.sort(claims.amounts)[:_CROWD], claims.floors.min()
    start = smallest[0]
    gap = max(smallest[-1] - start, _LEAST_GAP * (np.median(claims.amounts) - floor))
    if len(smallest) < _CROWD or start - floor <= gap:
        return []
    # A family that merely suits the claims badly is no sign of a threshold.
    smooth = fit_family(describe_family("lognormal", claims, floor, n_components), claims)
    log_likelihood = max(log_likelihood, smooth.log_likelihood)
    seen = replace(claims, floors=np.maximum(claims.floors, start))
    rivals = (describe_family(name, seen, start, n_components) for name in ("pareto", best))
    if not any(fit_family(x, seen).log_likelihood > log_likelihood + _CLEAR_GAIN for x in rivals):
        return []
    return [
        f"the losses start abruptly at {start:,.10g}, but the curves are fitted as if any above "
        f"{floor:,.10g} would be listed, which can misprice a high layer many times over; if "
        "smaller claims were left out, set threshold to the size at which the listing starts"
    ]
