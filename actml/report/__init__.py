"""Holdout validation: tables, plots, JSON and one HTML file."""

from actml.report._compute import holdout_report
from actml.report._credibility import plot_credibility, plot_shrinkage
from actml.report._report import HoldoutReport

__all__ = ["HoldoutReport", "holdout_report", "plot_credibility", "plot_shrinkage"]
