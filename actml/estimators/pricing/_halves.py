"""Fit any regressor or classifier as one half of a frequency-severity model."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier

from actml._design.columns import is_text
from actml._design.encoder import resolve_all
from actml._design.messages import listing
from actml._design.samples import Samples
from actml._design.table import Table
from actml._types import Floats
from actml.estimators.pricing._glm import GLM
from actml.estimators.pricing._part_year import PartYear
from actml.metrics._estimators import unwrap, weight_argument


@dataclass
class Half:
    """An unfitted estimator, and the columns that it may see."""

    role: str
    estimator: Any
    columns: list[str]
    is_chosen: bool  # the user listed the columns
    categorical: list[str]
    warnings: list[str] = field(default_factory=list)
    odds: float = 1.0  # the estimator's odds of a claim over those of a full year

    def __post_init__(self) -> None:
        self.estimator = clone(self.estimator)
        if getattr(unwrap(self.estimator)[0], "exposure", None) is not None:
            raise ValueError(
                f"the {self.role} model has its own exposure; give exposure to FrequencySeverity"
            )

    @property
    def is_glm(self) -> bool:
        """Whether the estimator reads the table itself."""
        return isinstance(self.estimator, GLM)

    def features_read(self) -> dict[str, bool]:
        """Return the columns that the fitted half reads, and whether it takes each as a factor."""
        if self.is_glm:
            return self.estimator._features_read()
        return {name: name in self.categorical for name in self.columns}

    def fit(
        self, samples: Samples, forbidden: Collection[str], part_year: PartYear | None = None
    ) -> None:
        """Fit on the rows with weight."""
        if self.is_glm:
            self._fit_glm(samples, forbidden, part_year)
            return
        if samples.parts.is_lazy:
            raise ValueError(
                f"the {self.role} model is a {type(self.estimator).__name__}, which cannot fit a "
                "Dask frame; use a GLM, or call compute() on the frame"
            )
        self._refuse_leak(self.columns, forbidden)
        table, y, weight = samples.parts.only
        if part_year is not None:
            # Balducci's form and over-sampling both multiply the odds, and so does this weighting.
            # The typical factor is applied afterwards, so that the classes keep their balance.
            odds = part_year.durations(table) * part_year.sampling_odds
            self.odds = float(np.average(odds, weights=weight))
            weight = weight * np.where(y > 0, 1, odds / self.odds)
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
        # With a mean of 1, weights leave the estimator's own penalties their usual meaning.
        weights = {} if name is None else {name: weight / weight.mean()}
        self.estimator.fit(self._frame(table.take(rows)), target, **weights)

    def predict(self, table: Table) -> Floats:
        """Return the mean, which for a classifier is the chance of a claim."""
        if self.is_glm:
            return self.estimator._rate(table.read_by(self.role))
        if is_classifier(self.estimator):
            mean = self.estimator.predict_proba(self._frame(table))[:, 1].astype(float)
        else:
            mean = np.asarray(self.estimator.predict(self._frame(table)), dtype=float).ravel()
        return mean / (1 + (self.odds - 1) * (1 - mean.clip(0, 1)))

    def _fit_glm(
        self, samples: Samples, forbidden: Collection[str], part_year: PartYear | None
    ) -> None:
        glm, table = self.estimator, samples.header
        if glm.features is None and glm.formula is None:
            roles = [
                table.resolve(c, "offset or cluster")
                for c in (glm.offset, glm.cluster)
                if c is not None
            ]
            glm.features = [name for name in self.columns if self.is_chosen or name not in roles]
        own = resolve_all(table, glm.categorical, "categorical", "categorical")
        shared = [
            name
            for name in self.categorical
            if glm.formula or name in resolve_all(table, glm.features, "features", "feature")
        ]
        glm.categorical = list(dict.fromkeys(own + shared)) or None
        glm._part_year = part_year
        training = glm._prepare(samples)
        self._refuse_leak([*training.encoder.columns, *training.roles.values()], forbidden)
        glm._fit(training)
        self.warnings = list(glm.warnings_)

    def _frame(self, table: Table) -> Any:
        """Return the columns, with factors as pandas categoricals, which boosting reads as such."""
        frame = table.to_pandas(self.columns)
        factors = [name for name in frame if name in self.categorical or is_text(frame[name])]
        return frame.astype(dict.fromkeys(factors, "category"))

    def _refuse_leak(self, columns: Collection[str], forbidden: Collection[str]) -> None:
        if leaks := [name for name in columns if name in forbidden]:
            raise ValueError(
                f"the {self.role} model reads {listing(leaks)}, which is not known until the "
                "claims have happened; take it out of the features"
            )
