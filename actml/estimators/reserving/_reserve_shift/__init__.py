"""Duvall's test for a shift in reserve adequacy."""

from actml.estimators.reserving._reserve_shift.model import ReserveShiftRegressor

__all__ = ["ReserveShiftRegressor"]
