"""How a split plan's credibility constant grows with the size of the risk."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from actml._arguments import number
from actml._types import Floats
from actml.credibility._numbers import read_amounts


@dataclass(frozen=True)
class CredibilityCurve:
    r"""The K of :math:`Z = E/(E + K)`, as a function of a risk's expected losses E.

    .. math:: K = \max(\text{minimum},\ E (c E + d) / (E + f))

    With c and f at 0, K is Bühlmann's constant d. With f at 0 it is linear in E. As E grows, Z
    tends to 1/(1 + c), so that no risk is rated on its own experience alone.

    Parameters
    ----------
    c : float
        Has no unit.
    d, f, minimum : float
        Amounts of money. Gillam's D and F are these over the state's cost index G.

    References
    ----------
    Gillam, "Parametrizing the Workers Compensation Experience Rating Plan", PCAS LXXIX (1992).

    Examples
    --------
    >>> CredibilityCurve(c=0.1, d=2000).k([10_000, 100_000])
    array([ 3000., 12000.])
    """

    c: float
    d: float
    f: float = 0.0
    minimum: float = 0.0

    def __post_init__(self) -> None:
        for argument, value in vars(self).items():
            number(argument, value, "not negative")

    def k(self, expected: Any) -> Any:
        """Return K for risks with these expected losses."""
        return self._k(read_amounts("expected", expected))

    def _k(self, expected: Floats) -> Floats:
        damping = expected / (expected + self.f) if self.f else 1.0
        return np.maximum((self.c * expected + self.d) * damping, self.minimum)
