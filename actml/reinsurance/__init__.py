"""Small tools for pricing layers: terms, listings, development, mixing, ILF tables and capital."""

from actml.reinsurance._allocation import allocate_std
from actml.reinsurance._development import excess_development_factor
from actml.reinsurance._ilf import check_ilf_consistency
from actml.reinsurance._layer import Layer
from actml.reinsurance._listing import layer_losses
from actml.reinsurance._mixing import mixing_cost

__all__ = [
    "Layer",
    "allocate_std",
    "check_ilf_consistency",
    "excess_development_factor",
    "layer_losses",
    "mixing_cost",
]
