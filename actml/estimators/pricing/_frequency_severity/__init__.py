"""Expected loss as frequency times severity."""

from actml.estimators.pricing._frequency_severity.model import FrequencySeverity

__all__ = ["FrequencySeverity"]
