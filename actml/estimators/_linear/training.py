"""What a fit starts from: the arguments, their family and link, and the encoded rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from actml._design.columns import number_groups
from actml._design.design import Design, LevelEffects
from actml._design.encoder import Encoder
from actml._design.messages import check_choice, faulty_rows
from actml._design.observations import Observations, Rows
from actml._design.table import Table
from actml._parts import Parts
from actml._solver import families
from actml._solver.families import Family
from actml._solver.links import LINKS, Link
from actml._solver.problem import Problem
from actml._solver.shard import Encoded
from actml._types import Column, Floats
from actml.estimators._linear.part_year import PartYear, PartYearLink


@dataclass(frozen=True)
class Specification:
    """An estimator's arguments, as `GLM` and `GLMMCredibility` describe them."""

    family: str
    link: str | None = None
    power: float | str | None = None
    features: Any = None
    categorical: Any = None
    formula: str | None = None
    exposure: Column | None = None
    offset: Column | None = None
    base_levels: Any = None
    unseen: str = "base"
    ridge: float = 0.0
    lasso: float = 0.0
    rules: Any = None
    std_errors: str = "auto"
    cluster: Column | None = None
    max_iter: int = 100
    groups: Any = None
    method: str = "auto"
    balance: bool = False
    # What a larger model asks of one that is a part of it.
    part_year: PartYear | None = None
    sibling: Encoder | None = None  # the other half's, with which its tables should line up

    @property
    def preferred_bases(self) -> dict[str, str]:
        """The base levels to take, unless the arguments give others."""
        return self.sibling.bases if self.sibling else {}

    @classmethod
    def of(cls, estimator: Any, **others: Any) -> Self:
        """Return the arguments that an estimator has, with any others."""
        names = [each.name for each in fields(cls) if hasattr(estimator, each.name)]
        return cls(**{name: getattr(estimator, name) for name in names} | others)


@dataclass(frozen=True)
class Training:
    """What a model has made of X and y before it estimates anything."""

    spec: Specification
    header: Table
    roles: dict[str, str]  # the exposure, offset and cluster columns
    observations: Parts[Observations]
    encoder: Encoder
    encoded: Parts[Encoded]
    family: Family
    link: Link
    notices: list[str]

    def with_numeric(self, names: Sequence[str], columns: Parts[Mapping[str, Floats]]) -> Self:
        """Add numeric features, given for every row of X, without encoding the others again."""
        encoder = self.encoder.with_numeric(names)

        def widen(part: Encoded, rows: Observations, given: Mapping[str, Floats]) -> Encoded:
            kept = slice(None) if rows.positions is None else rows.positions
            added = {name: given[name][kept] for name in names}
            return part._replace(design=part.design.with_numeric(added))

        encoded = self.encoded.map(widen, self.observations, columns)
        return replace(self, encoder=encoder, encoded=encoded)

    def with_level_effects(self, found: LevelEffects) -> Self:
        """Give the large factor its fitted effects, which the rows then take as an offset."""
        terms = [
            replace(x, level_effects=found) if x.level_effects else x for x in self.encoder.terms
        ]

        def shifted(part: Encoded) -> Encoded:
            offset = found.effect[part.design.large_codes]
            offset += 0 if part.rows.offset is None else part.rows.offset
            return part._replace(rows=replace(part.rows, offset=offset))

        encoder = replace(self.encoder, terms=terms)
        return replace(self, encoder=encoder, encoded=self.encoded.map(shifted))


def tolerated_dispersion(rows: Parts[Observations], family: Family, most_levels: int) -> float:
    """Return the scatter up to which counts keep their family's dispersion, beside shrunk terms.

    With one row for each level of a factor, nothing else tells its variance from the dispersion.
    And a row that stands for w like rows scatters w times as much as its weight would say.
    """

    def survey(own: Observations) -> Floats:
        repeats = own.weight / (1.0 if own.exposure is None else own.exposure)
        return np.array([len(repeats), *(own.weight @ repeats**k for k in range(3))])

    if not family.is_count:
        return 1.0
    n_rows, weight, once, twice = rows.sum(survey)
    if most_levels > 0.9 * n_rows:
        return np.inf
    are_unequal = twice * weight > (1 + 1e-9) * once**2
    return 1.25 * once / weight if are_unequal and weights_count_rows(rows, family) else 1.0


def weights_count_rows(rows: Parts[Observations], family: Family) -> bool:
    """Tell whether each row of counts may stand for as many like rows as its sample weight.

    The likelihood is then that of the rows in full, but their scatter can no longer be measured.
    """

    def survey(own: Observations) -> tuple[int, int]:
        years = 1.0 if own.exposure is None else own.exposure
        weights, counts = own.weight / years, own.y * years
        fractions = sum(np.sum(np.abs(x - x.round()) > 1e-9) for x in (weights, counts))
        return int(fractions), int(np.sum(weights > 1.5))

    if not family.is_count:
        return False
    n_fractions, n_repeated = rows.sum(survey)
    return bool(n_repeated and not n_fractions)


def for_solver(
    design: Design,
    seen: Observations,
    family: Family,
    link: Link,
    part_year: PartYear | None,
    cluster: str | None = None,
) -> Encoded:
    """Put a design beside its rows."""
    offset, duration = seen.offset, None if part_year is None else part_year.durations(seen.table)
    if part_year is not None and not isinstance(link, PartYearLink):
        # Balducci's form and over-sampling both multiply the odds: an offset on the logit.
        log_odds = np.log(np.asarray(duration) * part_year.sampling_odds)
        offset, duration = log_odds if offset is None else offset + log_odds, None
    jacobian = 0.0
    if seen.exposure is not None and not family.is_count:
        # A total of 0 is a mass, not a density, unless the family runs through 0.
        is_signed = family.supports(np.array([-1.0]))[0]
        continuous = slice(None) if is_signed else np.flatnonzero(seen.y != 0)
        jacobian = -float(np.log(seen.exposure[continuous]).sum())
    clusters = None
    if cluster is not None:
        clusters = number_groups(
            seen.table.column(cluster, "cluster"), f"cluster column {cluster!r}"
        )
    return Encoded(design, Rows(seen.y, seen.weight, offset, duration), jacobian, clusters)


_DEFAULT_POWER = 1.5
# A family whose own parameter is estimated appears at a stand-in value.
_FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        families.NormalFamily(),
        families.PoissonFamily(),
        families.QuasiPoissonFamily(),
        families.NegativeBinomialFamily(theta=1.0),
        families.BinomialFamily(),
        families.GammaFamily(),
        families.InverseGaussianFamily(),
        families.CompoundPoissonFamily(_DEFAULT_POWER),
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
