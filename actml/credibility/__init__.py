"""Credibility formulas that need no fitting, and split-plan experience rating."""

from actml.credibility._accuracy import (
    AccuracyCredibility,
    accuracy_credibility,
    class_credibility,
    credibility_from_errors,
    random_walk_weights,
)
from actml.credibility._experience import split_experience
from actml.credibility._filing import d_ratio_factors, expected_loss_factors, state_reference_point
from actml.credibility._limited_fluctuation import full_credibility_standard, partial_credibility
from actml.credibility._plan import CredibilityCurve, SplitPlan

__all__ = [
    "AccuracyCredibility",
    "CredibilityCurve",
    "SplitPlan",
    "accuracy_credibility",
    "class_credibility",
    "credibility_from_errors",
    "d_ratio_factors",
    "expected_loss_factors",
    "full_credibility_standard",
    "partial_credibility",
    "random_walk_weights",
    "split_experience",
    "state_reference_point",
]
