"""The GLM that finds its own formula."""

import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Self

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml._design.encoder import resolve_all
from actml._design.inputs import Inputs
from actml._design.observations import Samples, open_samples
from actml._types import Column, Floats
from actml.estimators._base import TableRegressor
from actml.estimators._linear.fitting import encode, fit_glm, lay_out
from actml.estimators._linear.model import predictor_of, with_result
from actml.estimators._linear.part_year import PartYear
from actml.estimators._linear.predictor import LinearPredictor
from actml.estimators._linear.training import Specification
from actml.estimators._summary import page
from actml.estimators.pricing._auto_glm.search import SearchResult, find_formula
from actml.estimators.pricing._auto_glm.wishes import read_wishes
from actml.estimators.pricing._glm import GLM


class AutoGLM(TableRegressor):
    r"""A multiplicative tariff, found from raw columns with nothing to tune.

    Each number is cut into up to 64 bands, whose relativities are smoothed, and each factor's
    levels are shrunk towards 1. Tables of two and three columns are then added in rounds, where the
    residuals call for them, and terms that carry nothing are dropped:

    .. math:: \log \mu = \beta_0 + \sum_j f_j(x_j) + \sum_{j,k} f_{jk}(x_j, x_k) + \dots

    Every strength is chosen by restricted maximum likelihood, under the dispersion that the rows'
    scores show. A term's gain is the rise that it brings in the log of that likelihood. The result
    is an ordinary `GLM`, whose formula can be read, edited and refitted.

    Parameters
    ----------
    family : str, default="tweedie"
        As in `GLM`, with the family's usual link.
    power : float or "auto", optional
        As in `GLM`: 1.5 by default for the Tweedie. With "auto" the terms are chosen at 1.5.
    features : list of columns, optional
        The columns to try. The default is all but the exposure and the offset. Identifiers, dates
        and columns that give the claims away are left out, with a warning.
    categorical : list of columns, optional
        Numeric features that are codes with no order, such as a postcode.
    exposure, offset, unseen
        As in `GLM`.
    interactions : "auto", int, list or None, default="auto"
        The most tables of two or three columns to find, which "auto" makes 12. Or the very tables
        to have, such as ``[("age", "sex")]``. None gives main effects alone.
    keep : str, optional
        Terms that the model must have, as a formula. The search gives their columns no other term,
        not even a table; write those here too, as in ``"sex + shrunk(band(age, n=10), sex)"``.
    rules : list, optional
        Objects from `actml.rules`, which name raw columns and their levels. ``Monotone("age")``
        keeps a column's bands in order, and the column out of all tables. A column that another
        rule names, as ``Fixed({"area[urban]": 1.2})`` does, enters as it would in a plain `GLM`.
    verbose : bool, default=False
        Whether to report each round on standard error.

    Attributes
    ----------
    formula_ : str
        The formula. `GLM` refits the same model from it.
    best_estimator_ : GLM
        The fitted model. Its errors and intervals take the choice of terms as given.
    search_ : DataFrame
        Each `term` that was tried, with its `columns`, its `gain` and the `outcome`; and each
        column that was left out, with the reason.
    edf_ : Series
        Each term's effective degrees of freedom.
    n_rows_ : int
        The training rows that had weight.
    warnings_ : list of str
        The warnings that fitting raised.

    References
    ----------
    Wood, "Generalized Additive Models", 2nd edition (2017), chapter 6. Lou, Caruana, Gehrke and
    Hooker, "Accurate Intelligible Models with Pairwise Interactions", KDD 2013.

    Examples
    --------
    In these simulated rows young men claim more, and the colour of the car does not matter.

    >>> import numpy as np
    >>> random = np.random.default_rng(0)
    >>> cars = {
    ...     "age": random.integers(18, 80, 20_000),
    ...     "sex": random.choice(["f", "m"], 20_000),
    ...     "colour": random.choice(["red", "blue", "grey"], 20_000),
    ... }
    >>> claims = random.poisson(np.where((cars["age"] < 29) & (cars["sex"] == "m"), 0.6, 0.2))
    >>> model = AutoGLM("poisson").fit(cars, claims)
    >>> model.search_.query("outcome == 'kept'")["columns"].tolist()
    ['age', 'sex', 'age, sex']
    """

    best_estimator_: GLM
    formula_: str
    search_: pd.DataFrame
    n_rows_: int

    def __init__(
        self,
        family: str = "tweedie",
        *,
        power: float | str | None = None,
        features: Iterable[Column] | None = None,
        categorical: Iterable[Column] | None = None,
        exposure: Column | None = None,
        offset: Column | None = None,
        interactions: Any = "auto",
        keep: str | None = None,
        rules: Sequence[Any] | None = None,
        unseen: str = "base",
        verbose: bool = False,
    ) -> None:
        self.family = family
        self.power = power
        self.features = features
        self.categorical = categorical
        self.exposure = exposure
        self.offset = offset
        self.interactions = interactions
        self.keep = keep
        self.rules = rules
        self.unseen = unseen
        self.verbose = verbose

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the formula, and fit it.

        Parameters
        ----------
        X, y, sample_weight
            As for `GLM.fit`. Of a Dask frame, only sums leave the workers.

        Returns
        -------
        self
            The fitted model.
        """
        samples = open_samples(X, y, sample_weight)
        model, found = search_for_glm(self, samples)
        training = encode(samples, Specification.of(model))
        adopt_search(self, with_result(model, fit_glm(training, lay_out(training))), found)
        self._announce()
        return self

    @property
    def edf_(self) -> pd.Series:
        """Each term's effective degrees of freedom."""
        return self._best.edf_

    def predict(self, X: Any) -> Floats:
        """Return each row's expected value, as `GLM.predict` does."""
        return self._best.predict(X)

    def predict_rate(self, X: Any) -> Floats:
        """Return each row's expected value for one unit of exposure."""
        return self._best.predict_rate(X)

    def predict_interval(self, X: Any, confidence: float = 0.95) -> pd.DataFrame:
        """Return `GLM.predict_interval`, which takes the choice of terms as given."""
        return self._best.predict_interval(X, confidence)

    def relativities(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return `GLM.relativities`: a row for each band, level and cell."""
        return self._best.relativities(confidence=confidence)

    def effect(
        self,
        *columns: Column,
        confidence: float = 0.95,
        X: Any = None,
        y: Any = None,
        sample_weight: Any = None,
    ) -> pd.DataFrame:
        """Return `GLM.effect`, for a column or a table that the search has kept."""
        return self._best.effect(
            *columns, confidence=confidence, X=X, y=y, sample_weight=sample_weight
        )

    def summary(self) -> str:
        """Return a page of text with what was kept and left out, and the GLM's own page."""
        check_is_fitted(self)
        own = [text for text in self.warnings_ if text not in self.best_estimator_.warnings_]
        facts: dict[str, str] = {}
        for outcome, terms in self.search_.groupby("outcome", sort=False):
            names = (terms["term"] if outcome == "given" else terms["columns"]).str.replace(
                ", ", " x "
            )
            text = f"{len(terms):,} others" if outcome == "not added" else ", ".join(names)
            title, _, reason = str(outcome).capitalize().partition(": ")
            facts[title] = "; ".join(
                filter(None, [facts.get(title), text + (reason and f" ({reason})")])
            )
        if self.formula_ == "1":
            facts["Result"] = (
                "no column's effect stands out from the rows' scatter, so the rate is flat"
            )
        return page("AutoGLM", facts, [self._best.summary()], own)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.positive_only = self.family != "normal"
        return tags

    def __actml_inputs__(self) -> Inputs:
        return self._best.__actml_inputs__()

    def __actml_tariff__(self) -> LinearPredictor:
        return predictor_of(self._best)

    @property
    def _best(self) -> GLM:
        check_is_fitted(self)
        return self.best_estimator_


def search_for_glm(
    auto: AutoGLM,
    samples: Samples,
    part_year: PartYear | None = None,
) -> tuple[GLM, SearchResult]:
    """Return the unfitted GLM that a search finds."""
    started, header = time.perf_counter(), samples.header

    def tell(text: str) -> None:
        if auto.verbose:
            print(f"AutoGLM [{time.perf_counter() - started:.1f} s] {text}", file=sys.stderr)

    categorical = resolve_all(header, auto.categorical, "categorical", "categorical")
    wishes = read_wishes(header, auto.keep, auto.rules, auto.interactions, categorical)
    spec = Specification.of(auto, part_year=part_year)
    found = find_formula(samples, replace(spec, rules=wishes.rules), wishes, tell)
    tell(f"fitting {found.formula}")
    shared = {name: getattr(auto, name) for name in ("power", "exposure", "offset", "unseen")}
    shared |= {"rules": wishes.rules or None, "categorical": found.categorical or None}
    return GLM(auto.family, formula=found.formula, **shared), found


def adopt_search(auto: AutoGLM, model: GLM, found: SearchResult) -> AutoGLM:
    """Make a search fitted, given its fitted GLM. The caller raises the warnings."""
    auto._remember_columns(found.header)
    auto.best_estimator_, auto.formula_, auto.search_ = model, found.formula, found.table
    auto.n_rows_, auto._allows_negative_y = model.n_rows_, model._allows_negative_y
    auto.warnings_ = [*found.notices, *model.warnings_]
    return auto
