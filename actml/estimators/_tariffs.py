"""How a model declares its tariff: ``__actml_tariff__`` returns one of these descriptions.

A `LinearPredictor` is one too. `actml.io` turns each into tables and SQL, and knows no estimator.
"""

from collections.abc import Mapping, Sequence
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
