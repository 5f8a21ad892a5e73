"""Bühlmann-Straub and hierarchical credibility."""

from actml.estimators.credibility._buhlmann_straub.model import BuhlmannStraub

__all__ = ["BuhlmannStraub"]
