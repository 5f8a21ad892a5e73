"""A split experience rating plan, and the modification that it gives."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import optimize

from actml._arguments import number
from actml._design.messages import check_choice, faulty_rows
from actml._design.table import Table
from actml._types import Floats
from actml.credibility._numbers import nearest, read_amounts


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


# The tables of ballasts end at 477,500 G, in steps of 500 G.
_TABULATED_STEPS = 955


class SplitExperience(NamedTuple):
    """Each risk's losses over the experience period."""

    expected: Floats
    expected_primary: Floats
    actual_primary: Floats
    actual_excess: Floats


def read_experience(table: Table) -> SplitExperience:
    """Read the four columns that a modification needs."""
    risks = SplitExperience(
        *(table.numbers(name, "experience", False) for name in SplitExperience._fields)
    )
    if (over := risks.expected_primary > risks.expected * (1 + 1e-9)).any():
        raise ValueError(
            f"'expected_primary' is above 'expected' in {faulty_rows(over, table.index)}; "
            "'expected' must be the primary and the excess part together"
        )
    actual = risks.actual_primary + risks.actual_excess
    if (uncovered := (risks.expected == 0) & (actual > 0)).any():
        rows = faulty_rows(uncovered, table.index, "with a loss")
        raise ValueError(f"'expected' is 0 in {rows}; correct or drop them")
    return risks


@dataclass(frozen=True)
class SplitPlan:
    r"""A plan that gives primary and excess losses each their own credibility.

    .. math:: M = 1 + Z_p (A_p - E_p)/E + Z_x (A_x - E_x)/E

    A is actual and E expected loss. With a ballast :math:`B = K_p` and a weight
    :math:`W = Z_x/Z_p`, the same modification is :math:`(A_p + W A_x + (1 - W) E_x + B)/(E + B)`.

    Parameters
    ----------
    primary, excess : CredibilityCurve
        :math:`K_p` and :math:`K_x`.
    basis : {"total", "part"}, default="total"
        "total" is :math:`Z_p = E/(E + K_p)`, Gillam's Perryman I. "part" is
        :math:`Z_p = E_p/(E_p + K_p)`, his Perryman II. Likewise for :math:`Z_x`.
    caps : list of (size, cap), optional
        A risk with expected losses below a size has a modification of at most that cap.
    ballast_step : float, optional
        Round as the printed tables do: B to a multiple of this step (from 955 steps of expected
        loss up, to a whole amount), and W and M to 0.01. W then never falls as E rises.

    References
    ----------
    Gillam, "Workers Compensation Experience Rating: What Every Actuary Should Know" and
    "Parametrizing the Workers Compensation Experience Rating Plan", PCAS LXXIX (1992).

    Examples
    --------
    >>> risk = {"expected": [163_191], "expected_primary": [63_686],
    ...         "actual_primary": [76_851], "actual_excess": [109_476]}
    >>> SplitPlan.ncci_1990(g=1.35).worksheet(risk)[["ballast", "weight", "mod"]]
       ballast  weight   mod
    0  19575.0    0.34  1.09
    """

    primary: CredibilityCurve
    excess: CredibilityCurve
    _: KW_ONLY
    basis: str = "total"
    caps: Sequence[tuple[float, float]] = ()
    ballast_step: float | None = None

    def __post_init__(self) -> None:
        if not all(isinstance(curve, CredibilityCurve) for curve in (self.primary, self.excess)):
            raise ValueError("primary and excess must each be a CredibilityCurve(c, d, f)")
        check_choice("basis", self.basis, ("total", "part"))
        for pair in self.caps:
            if np.shape(pair) != (2,) or not (pair[0] > 0 and pair[1] >= 1):
                raise ValueError(
                    "caps must be pairs of a size and a cap of at least 1, such as "
                    f"[(5000, 1.6)], not {self.caps!r}"
                )
        if self.ballast_step is not None:
            number("ballast_step", self.ballast_step, "positive")
            if self.basis == "part":
                raise ValueError("basis='part' has no ballast to round; leave out ballast_step")

    @classmethod
    def ncci_1990(cls, g: float, *, rounded: bool = True) -> Self:
        """Return the NCCI's plan as Gillam describes it, in dollars. It is not today's plan.

        Parameters
        ----------
        g : float
            The state's cost index; see `state_reference_point`.
        rounded : bool, default=True
            Whether to round as the printed tables do.
        """
        number("g", g, "positive")
        return cls(
            CredibilityCurve(0.10, 2_570 * g, 700 * g, minimum=7_500),
            CredibilityCurve(0.75, 203_825 * g, 5_100 * g, minimum=150_000),
            caps=((5_000, 1.6), (10_000, 1.8), (15_000, 2.0)),
            ballast_step=500 * g if rounded else None,
        )

    def worksheet(self, experience: Any) -> pd.DataFrame:
        """Return each risk's modification, with the figures that lead to it.

        Parameters
        ----------
        experience : table
            One row a risk, with the columns `expected`, `expected_primary`, `actual_primary` and
            `actual_excess`, as `split_experience` gives them.

        Returns
        -------
        DataFrame
            Those columns, then `z_primary`, `z_excess`, `ballast`, `weight` and `mod`. A risk
            without expected losses has no credibility, no ballast or weight, and a `mod` of 1.
        """
        table = Table(experience)
        risks = read_experience(table)
        z_primary, z_excess = credibilities(self, risks)
        rated = np.where(z_primary > 0, z_primary, np.nan)
        figures = {
            "z_primary": z_primary,
            "z_excess": z_excess,
            "ballast": risks.expected * (1 - rated) / rated,
            "weight": z_excess / rated,
            "mod": modification(self, risks),
        }
        if self.ballast_step is not None:  # undo the last bit's error of the way back from Z
            figures |= {name: figures[name].round(6) for name in ("ballast", "weight")}
        return pd.DataFrame(risks._asdict() | figures, index=table.index)


def modification(plan: SplitPlan, risks: SplitExperience) -> Floats:
    """Return M = 1 + (Zp (Ap - Ep) + Zx (Ax - Ex)) / E, rounded and capped as the plan says."""
    z_primary, z_excess = credibilities(plan, risks)
    deviation = z_primary * (risks.actual_primary - risks.expected_primary)
    deviation += z_excess * (risks.actual_excess - (risks.expected - risks.expected_primary))
    mod = 1 + _share(deviation, risks.expected)
    if plan.ballast_step is not None:
        mod = nearest(mod, 0.01)
    for size, cap in plan.caps:
        mod = np.where(risks.expected < size, np.minimum(mod, cap), mod)
    return mod


def credibilities(plan: SplitPlan, risks: SplitExperience) -> tuple[Floats, Floats]:
    """Return the primary and the excess Z = E / (E + K); in printed tables, Zx = W Zp."""
    size = primary = excess = risks.expected
    k_primary, k_excess = plan.primary._k(size), plan.excess._k(size)
    if (step := plan.ballast_step) is not None:
        tabulated = size < _TABULATED_STEPS * step
        ballast = np.where(tabulated, nearest(k_primary, step), nearest(k_primary, 1))
        z_primary = _share(size, size + np.maximum(ballast, plan.primary.minimum))
        return z_primary, z_primary * nearest(_rising_weight(plan, size, step), 0.01)
    if plan.basis == "part":
        primary, excess = risks.expected_primary, np.maximum(size - risks.expected_primary, 0)
    return _share(primary, primary + k_primary), _share(excess, excess + k_excess)


def _weight(plan: SplitPlan, size: Any) -> Floats:
    return _share(size + plan.primary._k(size), size + plan.excess._k(size))


def _rising_weight(plan: SplitPlan, size: Floats, step: float) -> Floats:
    """Return W, held level after each peak until the formula rises past it again."""
    grid = np.geomspace(1e-3, 1e6, 2_000) * step
    weight = np.where(size >= grid[0], _weight(plan, grid[0]), 0)
    slopes = np.diff(_weight(plan, grid))
    for i in np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0)) + 1:
        bounds = grid[i - 1], grid[i + 1]
        peak = optimize.minimize_scalar(lambda e: -_weight(plan, e), bounds=bounds)
        weight = np.where(size >= peak.x, np.maximum(weight, -peak.fun), weight)
    return np.maximum(weight, _weight(plan, size))


def _share(part: Any, whole: Any) -> Floats:
    return part / np.where(whole > 0, whole, np.inf)
