"""Split-plan experience rating, with fitted credibility curves."""

from actml.estimators.credibility._split_credibility_mod.model import SplitCredibilityMod

__all__ = ["SplitCredibilityMod"]
