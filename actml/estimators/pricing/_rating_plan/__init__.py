"""From a model's loss cost to the premium that is charged."""

from actml.estimators.pricing._rating_plan.model import RatingPlan

__all__ = ["RatingPlan"]
