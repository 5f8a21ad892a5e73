"""Gault, Llaguno and Lowe's structural model of reserve and pricing risk."""

from actml.estimators.reserving._structural.model import StructuralRiskModel

__all__ = ["StructuralRiskModel"]
