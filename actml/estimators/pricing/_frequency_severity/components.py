"""Fit any regressor or classifier as one half of a frequency-severity model."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone, is_classifier
from sklearn.frozen import FrozenEstimator

from actml._design.encoder import Encoder, resolve_all
from actml._design.formula import write_out_dot
from actml._design.inputs import Inputs, inputs_of
from actml._design.messages import listing
from actml._design.observations import Sample, Samples
from actml._design.table import Table
from actml._parts import Parts
from actml._types import Floats
from actml.estimators._linear.fitting import encode, fit_glm, lay_out
from actml.estimators._linear.model import predictor_of, with_result
from actml.estimators._linear.part_year import PartYear
from actml.estimators._linear.training import Specification
from actml.estimators.credibility._glmm.fitting import encode_groupings, fit_mixed
from actml.estimators.credibility._glmm.groupings import parse_groups
from actml.estimators.credibility._glmm.model import GLMMCredibility, mixed_term_tests
from actml.estimators.pricing._auto_glm.model import AutoGLM, adopt_search, search_for_glm
from actml.estimators.pricing._frequency_severity import foreign
from actml.estimators.pricing._glm import GLM
from actml.metrics._estimators import unwrap, weight_argument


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
        """Whether the estimator is a `GLM`, or searches for one."""
        return isinstance(self.estimator, GLM | AutoGLM)

    @property
    def model(self) -> Any:
        """The fitted estimator or, of an `AutoGLM`, the `GLM` that it found."""
        is_search = isinstance(self.estimator, AutoGLM)
        return self.estimator.best_estimator_ if is_search else self.estimator

    @property
    def is_mixed(self) -> bool:
        """Whether the estimator is a `GLMMCredibility`."""
        return isinstance(self.estimator, GLMMCredibility)

    @property
    def is_linear(self) -> bool:
        """Whether the estimator is either, and so reads the table itself and has coefficients."""
        return self.is_glm or self.is_mixed

    @property
    def inputs(self) -> Inputs:
        """The columns that the fitted half reads."""
        if self.is_linear:
            return self.estimator.__actml_inputs__()
        features = {name: name in self.categorical for name in self.columns}
        return replace(inputs_of(unwrap(self.estimator)[0]) or Inputs(), features=features)

    def fit(
        self,
        samples: Samples,
        forbidden: Collection[str],
        part_year: PartYear | None = None,
        sibling: Encoder | None = None,
    ) -> None:
        """Fit on the rows with weight. A linear model takes a `sibling`'s bases, knots and cuts."""
        if samples.parts.is_lazy and not self.is_glm:
            raise ValueError(
                f"the {self.role} model is a {type(self.estimator).__name__}, which cannot be a "
                "half on a Dask frame; use a GLM, or call compute() on the frame"
            )
        if isinstance(self.estimator, AutoGLM):
            self._fit_search(samples, forbidden, part_year, sibling)
        elif self.is_linear:
            self._fit_linear(samples, forbidden, part_year, sibling)
        else:
            self._fit_other(samples.parts.only, forbidden, part_year)

    def drop_one(self, sample: Sample, part_year: PartYear | None) -> pd.DataFrame:
        """Test a linear model's terms, on the rows that it was fitted on."""
        if self.is_mixed:
            return mixed_term_tests(self.estimator, part_year, *sample)
        return self.model.drop_one(*sample)

    def predict(self, table: Table) -> Floats:
        """Return the mean, which for a classifier is the chance of a claim."""
        table = table.read_by(self.role)
        if self.is_linear:
            mean = predictor_of(self.model).rate(table)
        elif self.dtypes is not None:
            mean = self._mean(foreign.as_in_training(table, self.dtypes))
        else:
            mean = self._mean(frame := self._frame(table))
            if self._is_foreign():
                foreign.check_read_by_name(self._mean, frame, table, mean)
        return mean if self.odds == 1 else mean / (1 + (self.odds - 1) * (1 - mean.clip(0, 1)))

    def _fit_linear(
        self,
        samples: Samples,
        forbidden: Collection[str],
        part_year: PartYear | None,
        sibling: Encoder | None,
    ) -> None:
        model, header = self.estimator, samples.header
        roles = _columns_among(header, model.offset, getattr(model, "cluster", None))
        groupings = parse_groups(model.groups, header) if self.is_mixed else []
        grouped = [name for each in groupings for name in each.columns]
        self._share_features(header, [] if self.is_chosen and self.is_glm else grouped + roles)
        if self.is_mixed and part_year is not None and model.family != "binomial":
            sample = samples.parts.only
            weighted = sample._replace(weight=self._weight_for_odds(sample, part_year))
            samples, part_year = samples.made_of(Parts(weighted)), None

        spec = Specification.of(model, part_year=part_year, sibling=sibling)
        training, found = (
            encode_groupings(samples, spec) if groupings else (encode(samples, spec), None)
        )
        self._refuse_leak([*training.encoder.columns, *roles, *grouped], forbidden)
        result = fit_mixed(training, found) if found else fit_glm(training, lay_out(training))
        self.warnings = list(with_result(model, result).warnings_)

    def _fit_search(
        self,
        samples: Samples,
        forbidden: Collection[str],
        part_year: PartYear | None,
        sibling: Encoder | None,
    ) -> None:
        auto, header = self.estimator, samples.header
        if auto.features is None:
            auto.features = [
                x for x in self.columns if x not in _columns_among(header, auto.offset)
            ]
        own = resolve_all(header, auto.categorical, "categorical", "categorical")
        auto.categorical = list(dict.fromkeys(own + self.categorical)) or None
        self._refuse_leak(resolve_all(header, auto.features, "features", "feature"), forbidden)
        model, found = search_for_glm(auto, samples, part_year)
        training = encode(samples, Specification.of(model, part_year=part_year, sibling=sibling))
        self._refuse_leak(training.encoder.columns, forbidden)
        with_result(model, fit_glm(training, lay_out(training)))
        self.warnings = list(adopt_search(auto, model, found).warnings_)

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
