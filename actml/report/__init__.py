"""Reports and plots: on a holdout, a change of prices, a reserve review, credibility and layers."""

from actml.report._credibility import plot_credibility, plot_shrinkage
from actml.report._dislocation.report import DislocationReport, dislocation_report
from actml.report._effect_plot import plot_effect
from actml.report._experience_plot import plot_experience
from actml.report._holdout.report import HoldoutReport, holdout_report
from actml.report._layers.report import LayerReport, layer_report
from actml.report._mortality_plots import plot_mortality, plot_mortality_term
from actml.report._reserve.report import ReserveReport, reserve_report
from actml.report._severity_plots import plot_mean_excess, plot_qq
from actml.report._tower_plot import plot_tower

__all__ = [
    "DislocationReport",
    "HoldoutReport",
    "LayerReport",
    "ReserveReport",
    "dislocation_report",
    "holdout_report",
    "layer_report",
    "plot_credibility",
    "plot_effect",
    "plot_experience",
    "plot_mean_excess",
    "plot_mortality",
    "plot_mortality_term",
    "plot_qq",
    "plot_shrinkage",
    "plot_tower",
    "reserve_report",
]
