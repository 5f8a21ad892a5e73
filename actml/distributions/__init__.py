"""Loss distributions, on arrays: the Tweedie, severity curves, claim counts and their total."""

from actml.distributions._aggregate import AggregateLoss
from actml.distributions._counts import Binomial, NegativeBinomial, Poisson, TabulatedCount
from actml.distributions._empirical import Empirical
from actml.distributions._ground_up import Burr, Gamma, Lognormal, Weibull
from actml.distributions._mixed_exponential import MixedExponential
from actml.distributions._pareto import GeneralizedPareto, Lomax, Pareto
from actml.distributions._severity import Severity
from actml.distributions._sichel import PoissonInverseGaussian, Sichel
from actml.distributions._tweedie import Tweedie

__all__ = [
    "AggregateLoss",
    "Binomial",
    "Burr",
    "Empirical",
    "Gamma",
    "GeneralizedPareto",
    "Lognormal",
    "Lomax",
    "MixedExponential",
    "NegativeBinomial",
    "Pareto",
    "Poisson",
    "PoissonInverseGaussian",
    "Severity",
    "Sichel",
    "TabulatedCount",
    "Tweedie",
    "Weibull",
]
