"""Frees, Meyers and Cummings's multi-peril model with instrumental variables."""

from actml.estimators.pricing._multi_peril_iv.model import MultiPerilIV

__all__ = ["MultiPerilIV"]
