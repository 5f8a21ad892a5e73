"""The cost ratio of matched pairs of claims."""

from actml.estimators.studies._matched_pairs.model import MatchedPairsRatio

__all__ = ["MatchedPairsRatio"]
