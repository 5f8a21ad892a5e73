"""The GLMs inside a multi-peril model, and the instruments that pass between them."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special
from sklearn.base import clone

from actml._design.messages import count_of, listing
from actml._design.table import Table
from actml._solver.fit import Fit
from actml._types import Floats
from actml.estimators.pricing._glm import GLM
from actml.estimators.pricing._training import Training


class Part(NamedTuple):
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


def sources_of(part: Part, parts: list[Part], instruments: str | None) -> list[Part]:
    """Return the parts whose first-stage fits the paper adds to this one."""
    others = [other for other in parts if other.kind == part.kind and other != part]
    if instruments is None:
        return []
    if part.kind == "severity":
        return [] if instruments == "frequency" else [Part(part.peril, "frequency")]
    if part.kind == "frequency" and instruments == "all":
        return [*others, Part(part.peril, "severity")]
    return [] if instruments == "severity" else others


def response(part: Part, loss: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Return the y and the sample weights that a part is fitted to."""
    if part.kind == "frequency":
        return (loss > 0).astype(float), weight
    return loss, weight * (loss > 0) if part.kind == "severity" else weight


def log_rate(part: Part, eta: Floats) -> Floats:
    """Turn a part's linear predictor into the log of its fitted rate."""
    return special.log_expit(eta) if part.kind == "frequency" else eta


def fit_first(part: Part, template: GLM, table: Table, y: Floats, weight: Floats) -> Stage:
    """Fit a part on its own features or, if its claims are too few to settle them, on none."""
    model = _copy(template)
    with naming(part):
        training = model._prepare(table, y, weight)
        claims, width = int(np.count_nonzero(training.rows.y)), training.rows.design.width
        if claims <= width and width > 1 and not model.ridge:
            model.set_params(features=[], formula=None, categorical=None, base_levels=None)
            training = model._prepare(table, y, weight)
            training.remarks.append(
                f"{count_of(claims, 'claim')} cannot settle {width} coefficients, so every row "
                "gets one rate; use fewer features, or a ridge"
            )
        return Stage(model, training, model._fit(training))


def fit_second(part: Part, first: Stage, instruments: Mapping[str, Floats]) -> GLM:
    """Refit a part with those instruments that add something, if the data can bear them."""
    training, own = first.training.with_numeric(instruments), first.training.rows.design.width
    useful = training.problem.estimable(np.ones(training.rows.design.width, dtype=bool))[own:]
    kept = {name: instruments[name] for name, new in zip(instruments, useful, strict=True) if new}
    if not kept:
        return first.model
    if np.count_nonzero(training.rows.y) <= own + len(kept) and not first.model.ridge:
        first.model.warnings_.append("too few claims for the instruments, so it goes without them")
        return first.model
    if len(kept) < len(instruments):
        training = first.training.with_numeric(kept)

    model = _copy(first.model)
    with naming(part):
        fit = model._fit(training, near=first.fit)
    if fit.converged and not fit.unbounded[own:].any():
        return model
    first.model.warnings_.append(
        f"the data cannot settle the instruments {listing(kept)}, so it goes without them"
    )
    return first.model


def leak_notices(stages: Iterable[Stage], losses: Iterable[Floats]) -> list[str]:
    """Name the features that are 0 wherever there is no loss, as losses and counts are."""
    clean, suspects = np.sum(list(losses), axis=0) == 0, set()
    for stage in stages:
        design, kept = stage.training.rows.design, stage.training.observations.positions
        rows = np.flatnonzero(clean if kept is None else clean[kept])
        for column, x in design.numeric.items():
            if len(rows) > 20 and not x[rows[:100]].any() and not x[rows].any() and x.any():
                suspects.add(design.labels[column])
    remark = (
        f"the features {listing(sorted(suspects))} are 0 in every row without a loss, so they "
        "give the answer away; name the features, or drop those columns from X"
    )
    return [remark] if suspects else []


@contextmanager
def naming(part: Part) -> Iterator[None]:
    """Say in an error which peril it concerns."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"peril {part.peril!r}: {error}") from error


def _copy(model: GLM) -> GLM:
    copy = clone(model)
    copy._part_year = model._part_year
    return copy
