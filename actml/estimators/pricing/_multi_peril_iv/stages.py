"""The GLMs inside a multi-peril model, and the instruments that pass between them."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import special
from sklearn.base import clone

from actml._design.encoder import Encoder
from actml._design.messages import count_of, listing
from actml._design.observations import Sample, Samples, read_targets
from actml._design.table import Table
from actml._design.terms import Term
from actml._design.variables import follows_weight
from actml._parallel import map_blocks
from actml._parts import Parts
from actml._solver.fit import Fit
from actml._solver.penalties import Penalties
from actml._types import Floats
from actml.estimators._linear.fitting import encode, fit_glm, lay_out
from actml.estimators._linear.model import predictor_of, with_result
from actml.estimators._linear.part_year import PartYear
from actml.estimators._linear.training import Specification, Training
from actml.estimators.pricing._auto_glm.model import AutoGLM, search_for_glm
from actml.estimators.pricing._frequency_severity.claims import read_losses
from actml.estimators.pricing._glm import GLM


class PerilComponent(NamedTuple):
    """One peril's 'loss', 'frequency' or 'severity'."""

    peril: str
    kind: str

    @property
    def label(self) -> str:
        """The name of its log as an instrument."""
        return f"log {self.kind}({self.peril})"


@dataclass(frozen=True)
class Stage:
    """A fitted GLM with what it was fitted on, for as long as fitting lasts."""

    model: GLM
    training: Training
    fit: Fit


def sources_of(
    part: PerilComponent, parts: list[PerilComponent], instruments: str | None
) -> list[PerilComponent]:
    """Return the parts whose first-stage fits the paper adds to this one."""
    others = [other for other in parts if other.kind == part.kind and other != part]
    if instruments is None:
        return []
    if part.kind == "severity":
        return [] if instruments == "frequency" else [PerilComponent(part.peril, "frequency")]
    if part.kind == "frequency" and instruments == "all":
        return [*others, PerilComponent(part.peril, "severity")]
    return [] if instruments == "severity" else others


def read_perils(exposures: Mapping[str, str | None], sample: Sample) -> dict[str, Sample]:
    """Return each peril's losses, and its weights, which are 0 where there is no cover."""
    table, read = sample.table, {}
    losses = read_targets(sample.y, table.n_rows).values()
    for (peril, exposure), loss in zip(exposures.items(), losses, strict=True):
        with naming(PerilComponent(peril, "loss")):
            read[peril] = Sample(table, *read_losses(table, loss, exposure, sample.weight))
    return read


def parts_with_claims(
    losses: Parts[dict[str, Sample]], parts: Collection[PerilComponent]
) -> tuple[list[PerilComponent], list[str]]:
    """Return the parts that can be fitted, and a remark on the perils that have no claims."""
    found = losses.gather(lambda own: [p for p, (_, y, w) in own.items() if (w * y).any()])
    claimed = {peril for each in found for peril in each}
    if not claimed:
        raise ValueError("there are no claims from any peril; check y, or use more rows")
    quiet = dict.fromkeys(part.peril for part in parts if part.peril not in claimed)
    remark = f"no claims from {listing(quiet)}, so it is priced at 0; merge it with another peril"
    return [part for part in parts if part.peril in claimed], [remark] if quiet else []


def response(part: PerilComponent, table: Table, loss: Floats, weight: Floats) -> Sample:
    """Return what a part is fitted to."""
    if part.kind == "frequency":
        return Sample(table, (loss > 0).astype(float), weight)
    return Sample(table, loss, weight * (loss > 0) if part.kind == "severity" else weight)


def set_clusters(
    templates: Mapping[PerilComponent, GLM], losses: Parts[dict[str, Sample]], cluster: str
) -> list[str]:
    """Cluster the errors of each part whose rows have two clusters or more, and name the others."""

    def labels(own: dict[str, Sample]) -> list[set[object]]:
        samples = (response(part, *own[part.peril]) for part in templates)
        return [{*x.table.column(cluster, "cluster")[x.weight > 0]} for x in samples]

    remarks = []
    for (part, template), *found in zip(templates.items(), *losses.gather(labels), strict=True):
        if len(set().union(*found)) > 1:
            template.set_params(cluster=cluster)
        else:
            remarks.append(
                f"{' '.join(part)}: its rows are all of one cluster, so its errors take them as "
                "independent and may be far too small; merge it with another peril"
            )
    return remarks


def log_rates(models: Mapping[PerilComponent, GLM], table: Table) -> dict[str, Floats]:
    """Return stage 1's log rates on every row, those without the coverage included."""

    def log_rate(part: PerilComponent) -> Floats:
        with naming(part):
            eta = predictor_of(models[part]).evaluate(table, quiet=True)
        return special.log_expit(eta) if part.kind == "frequency" else eta

    parts = list(models)
    return dict(zip((part.label for part in parts), map_blocks(log_rate, parts), strict=True))


def fit_first(
    part: PerilComponent,
    template: GLM,
    search: AutoGLM | None,
    part_year: PartYear | None,
    samples: Samples,
) -> Stage:
    """Fit a part on its own features or, if its claims are too few to settle them, on none."""
    model = clone(template)
    with naming(part):
        remarks: list[str] = []
        if search is not None:
            best, found = search_for_glm(search, samples, part_year)
            model.set_params(formula=best.formula, categorical=best.categorical, rules=best.rules)
            remarks = found.notices
        problem = lay_out(training := encode(samples, Specification.of(model, part_year=part_year)))
        training.notices.extend(remarks)
        claims, width = problem.totals.n_claims, _n_unpenalised(training.encoder)
        if claims <= width and width > 1 and not model.ridge:
            model.set_params(features=[], formula=None, categorical=None, base_levels=None)
            training = encode(samples, Specification.of(model, part_year=part_year))
            training.notices.append(
                f"{count_of(claims, 'claim')} cannot settle {width} coefficients, so every row "
                "gets one rate; use fewer features, or a ridge"
            )
            problem = lay_out(training)
        result = fit_glm(training, problem)
    return Stage(with_result(model, result), training, result.fit)


def fit_second(
    part: PerilComponent,
    first: Stage,
    sources: Mapping[PerilComponent, Stage],
    rates: Parts[Mapping[str, Floats]],
) -> GLM:
    """Refit a part with those instruments that add something, if the data can bear them."""
    encoder, instruments = first.training.encoder, [source.label for source in sources]
    problem = lay_out(training := first.training.with_numeric(instruments, rates))
    own = len(first.fit.coef)
    # A penalty leaves room for an instrument, as for a feature of the levels beside shrunk(town).
    # But instruments must differ by more than their own versions of a term that the part has.
    theirs = [term for stage in sources.values() for term in stage.training.encoder.terms]
    apart = [
        t for t in encoder.terms if not any(t.source_columns == x.source_columns for x in theirs)
    ]
    penalties = Penalties(blocks=[block for term in apart for block in term.penalty_blocks])
    every = np.ones(problem.width, dtype=bool)
    useful = problem.estimable(every, lambda: penalties.beside_moments(problem))[own:]
    if not (kept := list(compress(instruments, useful))):
        return first.model
    if problem.totals.n_claims <= _n_unpenalised(encoder) + len(kept) and not first.model.ridge:
        first.model.warnings_.append("too few claims for the instruments, so it goes without them")
        return first.model
    if len(kept) < len(instruments):
        problem = lay_out(training := first.training.with_numeric(kept, rates))
    with naming(part):
        result = fit_glm(training, problem, near=first.fit)
    if result.converged and not result.fit.unbounded[own:].any():
        return with_result(clone(first.model), result)
    first.model.warnings_.append(
        f"the data cannot settle the instruments {listing(kept)}, so it goes without them"
    )
    return first.model


def is_reshaped(source: Encoder, own: Encoder) -> bool:
    """Tell whether a source has only other smooths or bands of what a part has.

    Each peril places its own knots and cuts, so the part's columns need not span such an
    instrument. All that it would add is the gap between two approximations to one curve.
    """

    def is_flexible(term: Term) -> bool:
        return any(map(follows_weight, term.variables))

    def covers(wide: Term, term: Term) -> bool:
        if {v.name for v in term.variables} <= {v.name for v in wide.variables}:
            return True
        return (
            wide.is_penalised and is_flexible(wide) and term.source_columns <= wide.source_columns
        )

    if not any(t.is_penalised or is_flexible(t) for t in (*source.terms, *own.terms)):
        return False
    return all(any(covers(wide, term) for wide in own.terms) for term in source.terms)


def leak_notices(stages: Iterable[Stage], losses: Parts[dict[str, Sample]]) -> list[str]:
    """Name the features that are 0 wherever there is no loss, as losses and counts are."""
    encoders = [stage.training.encoder for stage in stages]
    names = sorted({x for e in encoders for x, is_factor in e.columns.items() if not is_factor})

    def count(own: dict[str, Sample]) -> tuple[int, Floats]:
        table = next(iter(own.values())).table
        clean = np.sum([sample.y for sample in own.values()], axis=0) == 0
        # Rows without the coverage may have no value, and text has none that is 0.
        columns = (table.column(name, "feature") for name in names)
        filled = ((column.notna() & (column != 0)).to_numpy(bool) for column in columns)
        return int(clean.sum()), np.array([[np.any(x & clean), np.any(x)] for x in filled], int)

    n_clean, counts = losses.sum(count)
    suspects = [x for x, (clean, ever) in zip(names, counts, strict=True) if ever and not clean]
    remark = (
        f"the features {listing(suspects)} are 0 in every row without a loss, so they "
        "give the answer away; name the features, or drop those columns from X"
    )
    return [remark] if suspects and n_clean > 20 else []


def _n_unpenalised(encoder: Encoder) -> int:
    """Count the coefficients that the rows alone must settle, such as a smooth's straight line."""
    blocks = [block for term in encoder.terms for block in term.penalty_blocks]
    return len(encoder.labels) - sum(int(block.proper.sum()) for block in blocks)


@contextmanager
def naming(part: PerilComponent) -> Iterator[None]:
    """Say in an error which peril it concerns."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"peril {part.peril!r}: {error}") from error
