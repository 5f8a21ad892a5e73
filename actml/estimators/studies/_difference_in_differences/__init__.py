"""Difference in differences, with its bootstrap and its regression cross-checks."""

from actml.estimators.studies._difference_in_differences.model import DifferenceInDifferences

__all__ = ["DifferenceInDifferences"]
