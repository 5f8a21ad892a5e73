"""Choose the strength of a GLM's penalties by cross-validation."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import indexable
from sklearn.utils.validation import check_is_fitted

from actml._arguments import number
from actml._design.columns import read_vector
from actml._design.inputs import Inputs, remember_columns
from actml._design.messages import Notice
from actml._design.observations import open_samples, read_target, read_weights
from actml._design.table import Table
from actml._parallel import map_blocks
from actml._parts import Parts
from actml._solver.fit import Fit, Solver
from actml._solver.problem import Problem
from actml._types import Floats, Integers
from actml.estimators._base import TableRegressor, announce
from actml.estimators._linear.fitting import encode, fit_glm, lay_out, solve
from actml.estimators._linear.model import with_result
from actml.estimators._linear.rules import build_penalties, check_rules
from actml.estimators._linear.training import Specification, Training, check_mean
from actml.estimators._summary import page, table_text
from actml.estimators.pricing._glm import GLM
from actml.metrics._scorers import is_deviance_scorer

# Two sets of prices differ in size if their spreads differ by both this ratio and this gap.
_SPREAD_RATIO, _SPREAD_GAP = 1.25, 0.02


class PenaltyPathCV(MetaEstimatorMixin, RegressorMixin, BaseEstimator):
    """Cross-validate a GLM along a path of penalty strengths, and refit at the best.

    It gives what ``GridSearchCV`` would, faster: the rows are encoded once, and each fit starts
    from its neighbour. So levels, bases and knots come from all the rows, and so does an estimated
    power or theta, which is held along the path.

    Parameters
    ----------
    estimator : GLM or TweedieGLM
        Each strength on the path multiplies its `ridge`, its `lasso` and its rules' strengths, so
        set these to 1, or to their proportions. With none of them, the path is that of the ridge.
    strengths : array-like, optional
        The default is 20 from 1 down to 0.00001.
    cv : int, splitter or list of splits, default=5
        As in scikit-learn; `actml.model_selection.OutOfTimeSplit` is one.
    scoring : str or callable, optional
        One scorer. The default is the estimator's `score`, a share of deviance. The Gini and other
        measures of order cannot see that a penalty has flattened the prices, so `fit` warns where
        the deviance would have chosen relativities of quite another size.

    Attributes
    ----------
    best_strength_, best_score_ : float
        The strength with the best mean score, the strongest if several tie, and that score.
    best_estimator_ : GLM or TweedieGLM
        Fitted on all the rows at that strength.
    scores_ : DataFrame
        By strength: `mean`, its `std_error`, and a column for each fold.
    best_params_, cv_results_ : dict
        As in ``GridSearchCV``.
    coef_path_ : DataFrame
        By strength, the coefficients on all the rows.
    n_rows_, warnings_, n_features_in_, feature_names_in_
        As in `GLM`.

    Examples
    --------
    >>> from actml import TweedieGLM
    >>> from actml.datasets import simulate_portfolio
    >>> policies = simulate_portfolio(20_000)
    >>> model = TweedieGLM(features=["area", "driver_age", "vehicle"], exposure="exposure")
    >>> path = PenaltyPathCV(model, strengths=[10, 0.001]).fit(policies, policies["loss"])
    >>> path.best_estimator_.ridge
    0.001
    """

    def __init__(
        self, estimator: GLM, *, strengths: Any = None, cv: Any = 5, scoring: Any = None
    ) -> None:
        self.estimator = estimator
        self.strengths = strengths
        self.cv = cv
        self.scoring = scoring

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Walk the path in each fold, and refit on all the rows.

        Parameters
        ----------
        X, y, sample_weight
            As in `GLM.fit`. The weights reach the scorer too.
        groups : array-like, optional
            Passed to the splitter.

        Returns
        -------
        self
            The fitted search.
        """
        if not isinstance(self.estimator, GLM):
            raise ValueError(
                "estimator must be a GLM or a TweedieGLM; put the path in the pipeline"
            )
        given = np.geomspace(1, 1e-5, 20) if self.strengths is None else self.strengths
        strengths = np.unique(read_vector(given, "strengths", signed=False))[::-1]
        if len(strengths) == 0:
            raise ValueError("strengths is empty; give at least one, or leave it out")
        model = _strengthened(self.estimator, 1.0)
        training = encode(open_samples(Table(X), y, sample_weight), Specification.of(model))
        path = _PenaltyPath(training, strengths)
        is_columns = isinstance(X, dict) and not sparse.issparse(X)
        X, y = indexable(pd.DataFrame(X) if is_columns else X, y)
        folds = list(check_cv(self.cv).split(X, y, groups))
        *by_fold, whole = map_blocks(path.walk, [train for train, _ in folds] + [None])

        def cross_validate(scoring: Any) -> Floats:
            scorer = check_scoring(model, scoring)
            each = zip(folds, by_fold, strict=True)
            return np.transpose(
                [path.score(scorer, X, y, sample_weight, test, coefs) for (_, test), coefs in each]
            )

        scores = cross_validate(self.scoring)
        notices: list[str] = []
        if path.failures:
            count = len(path.failures)
            text = f"the path has not converged in {count} of its fits; raise max_iter"
            notices.append(Notice(text, category=ConvergenceWarning))
        announce(notices)

        index = pd.Index(strengths, name="strength")
        by_name = pd.DataFrame(scores, index).add_prefix("fold_")
        summary = {"mean": by_name.mean(axis=1, skipna=False), "std_error": by_name.sem(axis=1)}
        self.scores_ = pd.DataFrame(summary).join(by_name)
        if not np.isfinite(self.scores_["mean"]).any():
            raise ValueError("no strength has a finite score in every fold; use fewer folds")
        self.coef_path_ = pd.DataFrame(whole, index, training.encoder.labels)
        self.best_strength_ = float(self.scores_["mean"].idxmax())
        self.best_score_ = float(self.scores_["mean"].max())
        if not _is_deviance(self.scoring):
            by_deviance = pd.Series(cross_validate(None).mean(axis=1), index)
            mis_sized = path.compare_sizes(self.coef_path_, self.best_strength_, by_deviance)
            announce(mis_sized)
            notices += mis_sized
        best = _strengthened(model, self.best_strength_)
        result = fit_glm(replace(training, spec=Specification.of(best)), path.problem)
        self.best_estimator_ = with_result(best, result)
        announce(best.warnings_)
        remember_columns(self, training.header)
        self.n_rows_ = self.best_estimator_.n_rows_
        self.warnings_ = notices + self.best_estimator_.warnings_
        return self

    def predict(self, X: Any) -> Floats:
        """Return the best estimator's predictions."""
        check_is_fitted(self)
        return self.best_estimator_.predict(X)

    def predict_rate(self, X: Any) -> Floats:
        """Return the best estimator's predictions for one unit of exposure."""
        check_is_fitted(self)
        return self.best_estimator_.predict_rate(X)

    def relativities(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return the best estimator's `GLM.relativities`."""
        check_is_fitted(self)
        return self.best_estimator_.relativities(confidence=confidence)

    def effect(
        self,
        *columns: Any,
        confidence: float = 0.95,
        X: Any = None,
        y: Any = None,
        sample_weight: Any = None,
    ) -> pd.DataFrame:
        """Return the best estimator's `GLM.effect`."""
        check_is_fitted(self)
        return self.best_estimator_.effect(
            *columns, confidence=confidence, X=X, y=y, sample_weight=sample_weight
        )

    def predict_interval(self, X: Any, confidence: float = 0.95) -> pd.DataFrame:
        """Return the best estimator's `GLM.predict_interval`, which takes the strength as known."""
        check_is_fitted(self)
        return self.best_estimator_.predict_interval(X, confidence)

    def summary(self) -> str:
        """Return a page of text with each strength's score, and the best estimator's own page."""
        check_is_fitted(self)
        facts = {
            "Best strength": f"{self.best_strength_:g}",
            "Its score": f"{self.best_score_:.6g}",
        }
        scores = self.scores_[["mean", "std_error"]].rename(index="{:.3g}".format)
        own = [text for text in self.warnings_ if text not in self.best_estimator_.warnings_]
        return page(
            "PenaltyPathCV", facts, [table_text(scores), self.best_estimator_.summary()], own
        )

    @property
    def best_params_(self) -> dict[str, Any]:
        """The `ridge`, `lasso` and `rules` that make `estimator` the best one."""
        check_is_fitted(self)
        return _penalties_at(self.estimator, self.best_strength_)

    @property
    def cv_results_(self) -> dict[str, Any]:
        """`scores_`, under the names that ``GridSearchCV`` gives them."""
        check_is_fitted(self)
        folds, mean = self.scores_.filter(like="fold_"), self.scores_["mean"]
        return {
            "param_strength": self.scores_.index.to_numpy(),
            "params": [_penalties_at(self.estimator, x) for x in self.scores_.index],
            **{f"split{k}_test_score": folds[name].to_numpy() for k, name in enumerate(folds)},
            "mean_test_score": mean.to_numpy(),
            "std_test_score": folds.std(axis=1, ddof=0).to_numpy(),
            "rank_test_score": mean.rank(
                method="min", ascending=False, na_option="bottom"
            ).to_numpy(int),
        }

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the best estimator's score, by `scoring`."""
        check_is_fitted(self)
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        scorer = check_scoring(self.best_estimator_, self.scoring)
        return scorer(self.best_estimator_, X, y, **weights)

    def __sklearn_tags__(self) -> Any:
        return self.estimator.__sklearn_tags__()


class _PenaltyPath:
    """Fits and scores the strengths on rows that were encoded once."""

    def __init__(self, training: Training, strengths: Floats) -> None:
        training.encoder.refuse_large_terms("PenaltyPathCV", "use GridSearchCV")
        self.training, self.problem, self.strengths = training, lay_out(training), strengths
        self.penalties = build_penalties(training, self.problem)[0]
        self.failures: list[float] = []
        middle = self._solver(self.problem, strengths[len(strengths) // 2])
        self.family = solve(training, middle)[0].family
        # Where each row of X stands among those with weight, or -1.
        kept, self.place = training.observations.only.positions, np.full(training.header.n_rows, -1)
        n_kept = self.problem.totals.n_rows
        self.place[slice(None) if kept is None else kept] = np.arange(n_kept)

    def walk(self, rows: Integers | None) -> list[Floats]:
        """Return the coefficients at each strength, on some rows or on all."""
        problem = self.problem
        if rows is not None:
            kept = self.place[rows][self.place[rows] >= 0]
            if len(kept) == 0:
                raise ValueError("a fold has no training row with weight; use other folds")
            problem = Problem(Parts(self.training.encoded.only.take(kept)))
            check_mean(problem, self.family, self.training.link, "exposure" in self.training.roles)
        fit: Fit | None = None
        path = []
        for strength in self.strengths:
            # Where a strong ridge has flattened a term, its own strength has run off for good.
            near = fit and replace(fit, smoothing=None)
            fit = self._solver(problem, strength).fit(self.family, near)
            path.append(problem.uncentre(fit.coef))
            if not fit.converged:
                self.failures.append(strength)
        return path

    def score(
        self, scorer: Any, X: Any, y: Any, sample_weight: Any, rows: Integers, path: list[Floats]
    ) -> list[float]:
        """Score each strength's coefficients on a fold's test rows."""
        training, n_rows, weighted = self.training, len(self.place), self.place[rows] >= 0
        kept, exposure = self.place[rows][weighted], training.observations.only.exposure
        test, unit = training.encoded.only.take(kept), 1.0 if exposure is None else exposure[kept]
        fold = _take(X, rows), read_target(y, n_rows)[rows]
        weights = {}
        if sample_weight is not None:
            weights["sample_weight"] = read_weights(sample_weight, n_rows)[rows]

        stand_in, scores = _Predicted(training.roles.get("exposure")).fit(training.header), []
        lowest = self.problem.y_range[0]
        stand_in._allows_negative_y = training.spec.family == "normal" or lowest < 0
        for coef in path:
            stand_in.values_ = np.zeros(len(rows))
            rate = training.link.mean(test.design.dot(coef, test.rows.offset))
            stand_in.values_[weighted] = unit * rate
            scores.append(scorer(stand_in, *fold, **weights))
        return scores

    def compare_sizes(self, coefs: pd.DataFrame, chosen: float, scores: pd.Series) -> list[str]:
        """Warn if the chosen prices are much flatter or steeper than those that score best."""
        if not np.isfinite(scores).any():
            return []
        best = float(scores.idxmax())
        spread, wanted = (self._spread(coefs.loc[x].to_numpy()) for x in (chosen, best))
        less, more = sorted((spread, wanted))
        if more < max(_SPREAD_RATIO * less, less + _SPREAD_GAP):
            return []
        return [
            f"scoring chose strength {chosen:.3g}, whose prices are too "
            f"{'flat' if spread < wanted else 'steep'}: rates lie {spread:.0%} from their mean on "
            f"average, against {wanted:.0%} at strength {best:.3g}, which has the best deviance; "
            "leave out scoring to choose by deviance, which sees the size of relativities"
        ]

    def _spread(self, coef: Floats) -> float:
        """Return the rates' mean distance from their mean, over their mean size, offsets aside."""
        encoded = self.training.encoded.only
        rate = self.training.link.mean(encoded.design.dot(coef, None))
        mean = partial(np.average, weights=encoded.rows.weight)
        return float(mean(np.abs(rate - mean(rate))) / (mean(np.abs(rate)) or 1.0))

    def _solver(self, problem: Problem, strength: float) -> Solver:
        penalties = self.penalties.times(strength)
        return Solver(problem, self.training.link, penalties, self.training.spec.max_iter)


class _Predicted(TableRegressor):
    """Hands a scorer the predictions that were made from the encoded rows."""

    values_: Floats

    def __init__(self, exposure: str | None) -> None:
        self.exposure = exposure

    def fit(self, header: Table) -> Self:
        self._remember_columns(header)
        return self

    def predict(self, X: Any) -> Floats:
        return self.values_

    def __actml_inputs__(self) -> Inputs:
        return Inputs(exposure=self.exposure)


def _is_deviance(scoring: Any) -> bool:
    if isinstance(scoring, str):
        return scoring.endswith("_deviance")
    return scoring is None or is_deviance_scorer(scoring)


def _penalties_at(model: GLM, strength: float) -> dict[str, Any]:
    """Return a model's penalties times a strength, or a ridge of that strength if it has none."""
    ridge, lasso = (
        number(name, getattr(model, name), "not negative") for name in ("ridge", "lasso")
    )
    rules, changes = check_rules(model.rules), {}
    if any(getattr(rule, "strength", 0) for rule in rules):
        changes["rules"] = [
            replace(rule, strength=number("strength", rule.strength, "not negative") * strength)
            if hasattr(rule, "strength")
            else rule
            for rule in rules
        ]
    sizes = {name: x * strength for name, x in (("ridge", ridge), ("lasso", lasso)) if x}
    return {**sizes, **changes} or {"ridge": strength}


def _strengthened(model: GLM, strength: float) -> GLM:
    return clone(model).set_params(**_penalties_at(model, strength))


def _take(X: Any, rows: Integers) -> Any:
    """Return some rows of any table, as the same kind of table."""
    if isinstance(X, list | tuple):
        return [X[row] for row in rows]
    return X.take(rows) if isinstance(X, pd.DataFrame) or hasattr(X, "num_rows") else X[rows]
