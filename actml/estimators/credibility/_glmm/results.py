"""What a fitted mixed model predicts and shows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml._design.columns import Levels
from actml._design.messages import check_choice
from actml._design.table import Table
from actml._parts import Parts
from actml._solver.conditioning import find_projections
from actml._solver.fit import Solver
from actml._solver.penalties import Penalties
from actml._solver.problem import Problem
from actml._types import Floats
from actml.estimators._linear.tables import GLMTables
from actml.estimators._wald import critical_value
from actml.estimators.credibility._glmm.experience import LevelResults, infer_credibility
from actml.estimators.credibility._glmm.groupings import Combinations, Grouping
from actml.estimators.credibility._glmm.modes import MixedFit, joint_mode
from actml.estimators.credibility._glmm.problem import MixedProblem

_UNSHRUNK = 1e7  # a typical level's variance ratio at which nothing is left of the shrinkage


class InferredCredibility(NamedTuple):
    """Credibility as read off two models' relativities, and the k that best fits it."""

    table: pd.DataFrame
    k: float


class GLMMResults(GLMTables):
    """The part of `GLMMCredibility` that works once it is fitted."""

    _groupings: list[Grouping]
    _level_indexes: dict[str, pd.Index]
    _new_level_effects: dict[str, float]  # empty unless the model is balanced

    @property
    def new_level_(self) -> dict[str, float]:
        """By grouping, the relativity of a level unseen in training."""
        check_is_fitted(self)
        effects = {name: self._new_level_effects.get(name, 0.0) for name in self.variance_}
        return (
            {k: float(np.exp(x)) for k, x in effects.items()} if self._link.multiplies else effects
        )

    def credibility_table(
        self, grouping: str | None = None, *, confidence: float = 0.95
    ) -> pd.DataFrame:
        """Return each level's experience, credibility and relativity.

        Parameters
        ----------
        grouping : str, optional
            A key of `variance_`; the first by default.
        confidence : float, default=0.95
            The intervals' coverage. They allow for the errors in the fixed part and in the
            variance too.

        Returns
        -------
        DataFrame
            Indexed by level. `rows`, `weight` and `actual` are training totals, and `expected` is
            the model's total without the level's own effect. `z` is the credibility. `unshrunk` is
            the relativity that the level's rows would choose alone, and `shrunk` the one in use,
            with its `lower` and `upper`: odds ratios for the binomial, and amounts to add for the
            normal. `effect` and `std_error` are on the link scale.
        """
        name = self._grouping(grouping)
        table = self._level_tables[name].set_axis(self._level_indexes[name])
        margin = critical_value(confidence) * table["std_error"]
        scale = np.exp if self._link.multiplies else np.positive
        table = table.assign(
            unshrunk=scale(table["unshrunk"]),
            shrunk=scale(table["effect"]),
            lower=scale(table["effect"] - margin),
            upper=scale(table["effect"] + margin),
        )
        experience = ["rows", "weight", "actual", "expected", "z", "unshrunk"]
        return table[[*experience, "shrunk", "lower", "upper", "effect", "std_error"]]

    def inferred_credibility(
        self, X: Any, y: Any, sample_weight: Any = None, *, grouping: str | None = None
    ) -> InferredCredibility:
        """Compare the relativities with those of the model that takes a grouping unshrunk.

        Both sets are rebased to a weighted mean of 1, and the credibility is (mixed - 1) /
        (plain - 1). It is erratic for a level near 1 (Klinker, sections 5.4 and 5.5).

        Parameters
        ----------
        X, y, sample_weight
            The rows that the model was fitted on.
        grouping : str, optional
            As in `credibility_table`.

        Returns
        -------
        table : DataFrame
            Indexed by level, with `weight`, `plain`, `mixed` and `inferred`.
        k : float
            The slope of 1 / inferred - 1 on 1 / weight, through the origin; NaN if erratic
            levels leave it no positive slope.
        """
        name, seen = self._grouping(grouping), self._observations(self._table(X), y, sample_weight)
        if self._link.name != "log":
            raise ValueError("inferred credibility needs relativities, and so a log link; read z")
        found, own = Combinations(self._groupings, Parts(seen)), self._level_tables[name]
        encoded = self._encoded(seen, self.unseen)
        projections = find_projections(Parts(encoded.design), self._encoder.curves)
        problem = Problem(found.added_to(Parts(encoded)), projections=projections)
        plain = Solver(problem, self._link, Penalties(), self.max_iter).fit(self._family)
        mixed, levels = MixedProblem(problem, found.algebra(), plain), found.levels[name]
        totals = np.bincount(levels.codes, mixed.experience[2])
        if levels.labels != list(own.index) or not np.allclose(totals, own["actual"]):
            raise ValueError(
                "inferred_credibility needs the X, y and sample_weight that fit was given"
            )

        which = list(found.levels).index(name)
        ratios = np.array(list(self.variance_.values())) / self.dispersion_
        ratios[which] = _UNSHRUNK * len(own) / mixed.sums(plain.model, False).curvature.sum()
        start = np.zeros(mixed.levels.count)
        mode = joint_mode(mixed, self._family, plain.coef, np.sqrt(ratios), start)

        weight, free = own["weight"].to_numpy(), mode.effects[mixed.levels.spans[which]]
        *columns, k = infer_credibility(weight, np.exp(free), np.exp(own["effect"].to_numpy()))
        table = dict(zip(("weight", "plain", "mixed", "inferred"), (weight, *columns), strict=True))
        return InferredCredibility(
            pd.DataFrame(table, self._level_indexes[name]), k if k > 0 else np.nan
        )

    def _grouping(self, grouping: str | None) -> str:
        check_is_fitted(self)
        name = next(iter(self.variance_)) if grouping is None else self._column_name(grouping)
        check_choice("grouping", name, self.variance_)
        return name

    def _linear_predictor(self, table: Table, unseen: str) -> Floats:
        eta = super()._linear_predictor(table, unseen)
        for grouping in self._groupings:
            new = self._new_level_effects.get(grouping.name, 0.0)
            eta += grouping.effects_for(table, self._level_tables[grouping.name]["effect"], new)
        return eta

    def _features_read(self) -> dict[str, bool]:
        return super()._features_read() | {c: True for g in self._groupings for c in g.columns}

    def _store_levels(
        self, levels: dict[str, Levels], results: LevelResults, fit: MixedFit, mean: float
    ) -> None:
        whole, start = pd.DataFrame(results._asdict()).rename(columns={"credibility": "z"}), 0
        self._level_tables: dict[str, pd.DataFrame] = {}
        for name, own in levels.items():
            table = whole[start : start + len(own.labels)].set_axis(pd.Index(own.labels, name=name))
            self._level_tables[name], start = table, start + len(table)

        self.variance_ = dict(zip(levels, map(float, fit.variances), strict=True))
        self.variance_std_error_ = dict(zip(levels, map(float, fit.variance_errors), strict=True))
        slope = self._link.slopes(self._link(np.array([mean])))[1][0]
        with np.errstate(divide="ignore"):
            k = fit.dispersion * self._family.variance(mean) / (slope**2 * fit.variances)
        self.buhlmann_k_ = dict(zip(levels, map(float, k), strict=True))
