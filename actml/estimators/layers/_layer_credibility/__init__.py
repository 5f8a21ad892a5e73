"""Clark's credibility for a tower of excess layers."""

from actml.estimators.layers._layer_credibility.model import LayerCredibility

__all__ = ["LayerCredibility"]
