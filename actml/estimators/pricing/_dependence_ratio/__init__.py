"""The dependence-ratio model of claims from several perils."""

from actml.estimators.pricing._dependence_ratio.model import DependenceRatioGLM

__all__ = ["DependenceRatioGLM"]
