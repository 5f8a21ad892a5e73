"""Severity curves by maximum likelihood."""

from actml.estimators.layers._severity_fitter.model import SeverityFitter

__all__ = ["SeverityFitter"]
