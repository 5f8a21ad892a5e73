"""Split losses into what a frequency model and a severity model are fitted to."""

from typing import Any, NamedTuple

import numpy as np

from actml._design.messages import count_of, faulty_rows, first_row
from actml._design.observations import NO_WEIGHT, Sample, observe, read_target, read_weights
from actml._design.table import Table
from actml._parts import Parts
from actml._solver import likelihood
from actml._types import Floats, Mask
from actml.distributions._deviance import power_deviance
from actml.estimators.pricing._frequency_severity.components import Component


class PolicyClaims(NamedTuple):
    """Some rows' losses, and the number of claims in each: without counts, 0 or 1."""

    table: Table
    losses: Floats
    weight: Floats
    counts: Floats
    years: Floats | float  # the exposure that a count is spread over
    nil: Mask  # the count column has claims, but there is no loss

    def frequency(self) -> Sample:
        """Return the counts for each unit of exposure."""
        return Sample(self.table, _share(self.counts, self.years), self.weight * self.years)

    def severity(self) -> Sample:
        """Return the mean claims, weighted by their counts."""
        return Sample(self.table, _share(self.losses, self.counts), self.weight * self.counts)


def read_claims(roles: dict[str, str], sample: Sample) -> PolicyClaims:
    """Read the losses, and any count and exposure columns."""
    table, exposure, name = sample.table, roles.get("exposure"), roles.get("count")
    losses, weight = read_losses(table, sample.y, exposure, sample.weight)
    if name is None:
        return PolicyClaims(
            table, losses, weight, np.sign(losses), 1.0, np.zeros(len(losses), bool)
        )
    counts = table.numbers(name, "count", signed=False)
    if (uncounted := (counts == 0) & (losses > 0)).any():
        rows = faulty_rows(uncounted, table.index, "with a loss")
        raise ValueError(f"count column {name!r} is 0 in {rows}; correct or drop them")
    nil = (counts > 0) & (losses == 0)
    years = 1.0 if exposure is None else table.numbers(exposure, "exposure")
    return PolicyClaims(table, losses, weight, np.where(nil, 0, counts), years, nil)


def read_losses(
    table: Table, y: Any, exposure: str | None, sample_weight: Any
) -> tuple[Floats, Floats]:
    """Return the losses, and sample weights that are 0 where there is no exposure."""
    losses, weight = read_target(y, table.n_rows), read_weights(sample_weight, table.n_rows)
    if (negative := losses < 0).any():
        rows = faulty_rows(negative, table.index)
        raise ValueError(
            f"y is negative in {rows}; net recoveries off their claims, or floor it at 0"
        )
    if exposure is not None and not (years := table.numbers(exposure, "exposure", False)).all():
        observe(table, losses, exposure, None, weight)  # refuses a loss without exposure
        weight = weight * (years > 0)
    return losses, weight


def survey_claims(claims: Parts[PolicyClaims], count: str | None) -> tuple[int, list[str]]:
    """Refuse rows that leave a half nothing to fit. Return those with weight, and any remark."""

    def survey(own: PolicyClaims) -> tuple[Any, ...]:
        sizes = map(np.count_nonzero, (own.weight, own.weight * own.losses, own.nil))
        return *sizes, [first_row(own.nil, own.table.index)] if own.nil.any() else []

    n_rows, n_losses, n_nil, places = claims.sum(survey) or (0, 0, 0, [])
    if n_rows == 0:
        raise ValueError(NO_WEIGHT)
    if n_losses == 0:
        raise ValueError("there are no claims, so there is no severity to fit; use more rows")
    if n_losses == n_rows and count is None:
        raise ValueError("every row has a loss, so there is no frequency to fit; use GLM('gamma')")
    return int(n_rows), [
        f"count column {count!r} has claims in {count_of(n_nil, 'row')} with no loss (first: "
        f"{place}); they count as no claim, so that frequency times severity is still the loss"
        for place in places[:1]
    ]


def claim_shape(severity: Component, sizes: Parts[Sample]) -> float:
    """Return the likeliest shape of gamma claims about a fitted severity model."""

    def fitted(sample: Sample) -> tuple[Floats, Floats, float] | None:
        if len(rows := np.flatnonzero(sample.weight)) == 0:
            return None
        y, weight = sample.y[rows], sample.weight[rows]
        mean = np.maximum(severity.predict(sample.table.take(rows)), 0)
        return y, weight, float(np.sum(weight * power_deviance(y, mean, 2)))

    found = sizes.map(fitted).keep()
    n_rows, deviance = found.sum(lambda own: (len(own[0]), own[2]))
    if not 0 < deviance < np.inf:
        return np.nan
    claims = likelihood.Losses(found.map(lambda own: own[:2]), n_rows)
    return 1 / likelihood.gamma_likelihood(claims, deviance).dispersion


def _share(total: Floats, parts: Any) -> Floats:
    return np.divide(total, parts, out=np.zeros(len(total)), where=parts != 0)
