"""Splitters for cross-validation."""

from actml.model_selection._out_of_time import OutOfTimeSplit
from actml.triangles._split import DiagonalSplit

__all__ = ["DiagonalSplit", "OutOfTimeSplit"]
