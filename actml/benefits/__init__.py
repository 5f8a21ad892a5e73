"""Weekly benefits for time off work, and the cost of changing them."""

from actml.benefits._schedules import BenefitChange, BenefitSchedule

__all__ = ["BenefitChange", "BenefitSchedule"]
