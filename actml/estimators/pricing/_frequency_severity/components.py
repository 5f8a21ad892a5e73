"""Fit any regressor or classifier as one half of a frequency-severity model."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.frozen import FrozenEstimator

from actml._design.encoder import resolve_all
from actml._design.formula import write_out_dot
from actml._design.messages import listing
from actml._design.observations import Sample, Samples
from actml._design.table import Table
from actml._types import Floats
from actml.estimators._base import unannounced
from actml.estimators._linear.part_year import PartYear
from actml.estimators.credibility._glmm.groupings import parse_groups
from actml.estimators.credibility._glmm.model import GLMMCredibility
from actml.estimators.pricing._frequency_severity import foreign
from actml.estimators.pricing._glm import GLM
from actml.metrics._estimators import unwrap, weight_argument

_LOG_ODDS = "(log odds of time and sampling)"


@dataclass
class Component:
    """An unfitted estimator, and the columns that it may see."""

    role: str
    estimator: Any
    columns: list[str]
    is_chosen: bool  # the user listed the columns
    categorical: list[str]
    warnings: list[str] = field(default_factory=list)
    odds: float = 1.0  # the estimator's odds of a claim over those of a full year
    # The training frame's types, for another library's estimator, which no model file can hold.
    dtypes: dict[str, Any] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.estimator = clone(self.estimator)
        if getattr(unwrap(self.estimator)[0], "exposure", None) is not None:
            raise ValueError(
                f"the {self.role} model has its own exposure; give exposure to FrequencySeverity"
            )

    @property
    def is_glm(self) -> bool:
        """Whether the estimator is a `GLM`."""
        return isinstance(self.estimator, GLM)

    @property
    def is_mixed(self) -> bool:
        """Whether the estimator is a `GLMMCredibility`."""
        return isinstance(self.estimator, GLMMCredibility)

    @property
    def is_linear(self) -> bool:
        """Whether the estimator is either, and so reads the table itself and has coefficients."""
        return self.is_glm or self.is_mixed

    def features_read(self) -> dict[str, bool]:
        """Return the columns that the fitted half reads, and whether it takes each as a factor."""
        if self.is_linear:
            return self.estimator._features_read()
        return {name: name in self.categorical for name in self.columns}

    def fit(
        self,
        samples: Samples,
        forbidden: Collection[str],
        part_year: PartYear | None = None,
        bases: dict[str, str] | None = None,
    ) -> None:
        """Fit on the rows with weight. A linear model takes the `bases` unless it has its own."""
        if self.is_glm:
            self._fit_glm(samples, forbidden, part_year, bases)
        elif samples.parts.is_lazy:
            raise ValueError(
                f"the {self.role} model is a {type(self.estimator).__name__}, which cannot be a "
                "half on a Dask frame; use a GLM, or call compute() on the frame"
            )
        elif self.is_mixed:
            self._fit_mixed(samples.parts.only, forbidden, part_year, bases)
        else:
            self._fit_other(samples.parts.only, forbidden, part_year)

    def predict(self, table: Table) -> Floats:
        """Return the mean, which for a classifier is the chance of a claim."""
        table = table.read_by(self.role)
        if self.is_linear:
            mean = self.estimator._rate(table)
        elif self.dtypes is not None:
            mean = self._mean(foreign.as_in_training(table, self.dtypes))
        else:
            mean = self._mean(frame := self._frame(table))
            if self._is_foreign():
                foreign.check_read_by_name(self._mean, frame, table, mean)
        return mean if self.odds == 1 else mean / (1 + (self.odds - 1) * (1 - mean.clip(0, 1)))

    def _fit_glm(
        self,
        samples: Samples,
        forbidden: Collection[str],
        part_year: PartYear | None,
        bases: dict[str, str] | None,
    ) -> None:
        glm = self.estimator
        roles = _columns_among(samples.header, glm.offset, glm.cluster)
        self._share_features(samples.header, [] if self.is_chosen else roles)
        glm._part_year, glm._preferred_bases = part_year, bases
        training = glm._prepare(samples)
        self._refuse_leak([*training.encoder.columns, *training.roles.values()], forbidden)
        glm._fit(training)
        self.warnings = list(glm.warnings_)

    def _fit_mixed(
        self,
        sample: Sample,
        forbidden: Collection[str],
        part_year: PartYear | None,
        bases: dict[str, str] | None,
    ) -> None:
        model, (table, y, weight) = self.estimator, sample
        given, offset = model.offset, _columns_among(table, model.offset)
        grouped = [name for each in parse_groups(model.groups, table) for name in each.columns]
        self._share_features(table, grouped + offset)
        features = resolve_all(table, model.features, "features", "feature")
        self._refuse_leak(features + grouped + offset, forbidden)
        if part_year is not None and model.family == "binomial":
            # Balducci's form and over-sampling both multiply the odds: an offset on the logit.
            odds = part_year.durations(table) * part_year.sampling_odds
            shift = np.log(odds, out=np.zeros(len(odds)), where=odds > 0)
            shift += sum(table.numbers(name, "offset") for name in offset)
            table, model.offset = table.with_numbers({_LOG_ODDS: shift}), _LOG_ODDS
        elif part_year is not None:
            weight = self._weight_for_odds(sample, part_year)
        model._preferred_bases = bases
        with unannounced():
            model.fit(table, y, weight)
        # The fitted half gives the chance of a full year, for the whole portfolio.
        model.offset, model._roles = given, dict(zip(["offset"], offset, strict=False))
        del model._preferred_bases
        self._refuse_leak(model._features_read(), forbidden)
        self.warnings = list(model.warnings_)

    def _fit_other(
        self, sample: Sample, forbidden: Collection[str], part_year: PartYear | None
    ) -> None:
        self._refuse_leak(self.columns, forbidden)
        table, y, weight = sample
        if part_year is not None:
            weight = self._weight_for_odds(sample, part_year)
        rows = np.flatnonzero(weight)
        y, weight, name = y[rows], weight[rows], weight_argument(self.estimator)
        if name is None and np.ptp(weight) > 0:
            if part_year is not None:
                raise ValueError(
                    f"{type(self.estimator).__name__} takes no sample_weight, by which a two-part "
                    "model allows for exposure and sampling; choose a classifier that does"
                )
            self.warnings.append(
                f"{type(self.estimator).__name__} takes no sample_weight, so it gives every row "
                "the same say, whatever its exposure or claim count"
            )
        target = y.astype(int) if is_classifier(self.estimator) else y
        frame = self._frame(table.take(rows))
        dtypes = frame.dtypes.to_dict()
        if name is None:
            self.estimator.fit(frame, target)
        else:  # with a mean of 1, weights leave the estimator's own penalties their usual meaning
            foreign.fit_weighted(self.estimator, frame, target, name, weight / weight.mean())
        if self._is_foreign() and not isinstance(self.estimator, FrozenEstimator):
            self.dtypes = dtypes

    def _weight_for_odds(self, sample: Sample, part_year: PartYear) -> Floats:
        """Multiply the odds of a claim by weighting, as Balducci's form and over-sampling do.

        The typical factor is applied afterwards, so that the classes keep their balance.
        """
        odds = part_year.durations(sample.table) * part_year.sampling_odds
        self.odds = float(np.average(odds, weights=sample.weight))
        return sample.weight * np.where(sample.y > 0, 1, odds / self.odds)

    def _share_features(self, table: Table, reserved: Collection[str]) -> None:
        """Give a linear model the features, unless it has its own, and say which are factors."""
        model = self.estimator
        remaining = [name for name in self.columns if name not in reserved]
        if model.formula is not None:
            model.formula = write_out_dot(model.formula, table, remaining)
        elif model.features is None:
            model.features = remaining
        own = resolve_all(table, model.categorical, "categorical", "categorical")
        features = resolve_all(table, model.features, "features", "feature")
        shared = [name for name in self.categorical if model.formula or name in features]
        model.categorical = list(dict.fromkeys(own + shared)) or None

    def _frame(self, table: Table) -> Any:
        return foreign.with_own_categories(table.to_pandas(self.columns), self.categorical)

    def _mean(self, frame: Any) -> Floats:
        if is_classifier(self.estimator):
            return self.estimator.predict_proba(frame)[:, 1].astype(float)
        return np.asarray(self.estimator.predict(frame), dtype=float).ravel()

    def _is_foreign(self) -> bool:
        """Tell whether any step is another library's. Those of actml find levels by name."""
        model, transformers = unwrap(self.estimator)
        return not all(type(x).__module__.startswith("actml.") for x in (model, *transformers))

    def _refuse_leak(self, columns: Collection[str], forbidden: Collection[str]) -> None:
        if leaks := [name for name in columns if name in forbidden]:
            raise ValueError(
                f"the {self.role} model reads {listing(leaks)}, which is not known until the "
                "claims have happened; take it out of the features"
            )


def _columns_among(table: Table, *given: Any) -> list[str]:
    return [table.resolve(column, "offset or cluster") for column in given if column is not None]
