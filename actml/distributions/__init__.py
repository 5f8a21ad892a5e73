"""Loss distributions, on arrays."""

from actml.distributions._tweedie import Tweedie

__all__ = ["Tweedie"]
