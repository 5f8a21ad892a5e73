"""Turn a GLM's arguments into a family and a link, and check that y suits them."""

from numbers import Real
from typing import Any

import numpy as np

from actml._design.messages import check_choice, faulty_rows
from actml._design.observations import Observations
from actml._solver import families
from actml._solver.families import Family
from actml._solver.links import LINKS, Link
from actml._solver.problem import Problem

_DEFAULT_POWER = 1.5
# A family whose own parameter is estimated appears at a stand-in value.
_FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        families.Normal(),
        families.Poisson(),
        families.QuasiPoisson(),
        families.NegativeBinomial(theta=1.0),
        families.Binomial(),
        families.Gamma(),
        families.InverseGaussian(),
        families.CompoundPoisson(_DEFAULT_POWER),
    )
}


def choose_family(name: str, power: Any) -> Family:
    """Return the family that the arguments describe."""
    if name == "gaussian":
        raise ValueError("family='gaussian' is not known; did you mean 'normal'?")
    check_choice("family", name, _FAMILIES)
    if power is not None and name != "tweedie":
        raise ValueError(f"power={power!r} needs family='tweedie', not {name!r}; change one")
    if power is None or (isinstance(power, str) and power == "auto"):
        return _FAMILIES[name]
    if not isinstance(power, Real) or not (power == 0 or 1 <= float(power) < np.inf):
        raise ValueError(
            f"power must be 'auto', 0, or a number of 1 or more, not {power!r}; "
            "losses with zeros need one between 1 and 2"
        )
    return families.tweedie_family(float(power))


def choose_link(name: str | None, family_name: str, family: Family) -> Link:
    """Return the named link, or the family's usual one."""
    if name is None:
        return LINKS[_FAMILIES[family_name].links[0]]
    check_choice("link", name, LINKS)
    if name not in family.links:
        raise ValueError(
            f"the {family_name} family cannot take link={name!r}; "
            f"choose from {', '.join(family.links)}"
        )
    return LINKS[name]


def check_support(rows: Observations, family: Family) -> None:
    """Refuse a y that the family cannot produce."""
    what = _name_of_y(rows.exposure is not None)
    if (outside := ~family.supports(rows.y)).any():
        raise ValueError(
            f"{what} has values such as {rows.y[outside][0]:g} in "
            f"{faulty_rows(outside, rows.table.index)}; in a {family.name} model it must be "
            f"{family.support}"
        )


def check_mean(problem: Problem, family: Family, link: Link, has_exposure: bool) -> None:
    """Refuse a y whose mean the link cannot reach."""
    mean, what = problem.mean_y, _name_of_y(has_exposure)
    low, high = family.mean_range
    if link.name in ("log", "sqrt"):
        low = 0
    if not low < mean < high or (link.name == "inverse" and mean == 0):
        has_claims = problem.totals.n_claims > 0
        cause = f"the mean of {what} is {mean:g}" if has_claims else "there are no claims"
        raise ValueError(
            f"{cause}, which a {family.name} model with the {link.name} link cannot fit; "
            "check y, or use more rows"
        )


def _name_of_y(has_exposure: bool) -> str:
    return "y over exposure" if has_exposure else "y"
