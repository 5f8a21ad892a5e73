"""How a model declares its tariff: ``__actml_tariff__`` returns one of these descriptions.

A `LinearPredictor` is one too. `actml.io` turns each into tables and SQL, and knows no estimator.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from actml._types import Integers
from actml.estimators._linear.part_year import PartYear
from actml.estimators._linear.predictor import LinearPredictor


class Instrumented(NamedTuple):
    """A predictor whose last columns are the logs of other predictors' rates."""

    predictor: LinearPredictor
    sources: Sequence[tuple[str, str, LinearPredictor]] = ()  # each one's label and peril too


class FrequencyTimesSeverity(NamedTuple):
    """Counts times mean claims or, with a `part_year`, the chance of a loss times its size."""

    frequency: LinearPredictor
    severity: LinearPredictor
    exposure: str | None
    part_year: PartYear | None
    odds: float  # the frequency's odds of a claim over those of a full year


class ByPeril(NamedTuple):
    """Each peril's 'loss', or its 'frequency' and 'severity'; none if it had no claims."""

    perils: Mapping[str, Mapping[str, Instrumented]]


class NestedCredibility(NamedTuple):
    """A collective, tiers of levels that each adjust the one outside, and any prior rate."""

    collective: float
    tiers: Sequence[tuple[str, pd.Index, Integers, pd.DataFrame]]  # name, labels, parents, figures
    prior: Any  # None, a column or a model
    exposure: str | None


# Rounding first moves an amount by this share, so that a half is a half whatever its last digit.
NUDGE = 1e-11


@dataclass(frozen=True)
class Loadings:
    """The figures that turn a loss cost into a premium, as `RatingPlan` describes them."""

    large_loss_factor: float
    trend_factor: float
    balance: float
    fixed_expense: float
    variable_expense: float
    profit: float
    rounding: float  # 0 for none
    minimum: float
    max_decrease: float
    max_increase: float
    current: str | None
    exposures: list[str]  # a row has cover if any is above 0, or if there are none
    is_pro_rata: bool  # the fixed expense and the minimum are for one unit of the only exposure


class Loaded(NamedTuple):
    """A model of losses, the steps to its premium, and any policy whose relativities are 1."""

    model: Any
    loadings: Loadings
    base_policy: Mapping[str, Any] | None
