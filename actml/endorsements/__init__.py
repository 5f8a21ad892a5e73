"""Rate endorsements: optional covers that are added to a base policy."""

from actml.endorsements._endorsements import CoverageRatio, endorsement_prices

__all__ = ["CoverageRatio", "endorsement_prices"]
