"""Restate each kind of estimator's `predict` as a formula."""

import math
from functools import partial
from typing import Any, NamedTuple

from scipy import special
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from actml.estimators import GLM, BuhlmannStraub, FrequencySeverity, GLMMCredibility, MultiPerilIV
from actml.estimators._linear.part_year import PartYear
from actml.io._tariff.credibility import add_groupings, tiers_part
from actml.io._tariff.formulas import (
    BASE,
    Cell,
    Checked,
    Formula,
    Heading,
    Named,
    Number,
    Row,
    TableSum,
    clipped,
    function,
    infix,
)
from actml.io._tariff.functions import unary
from actml.io._tariff.terms import glm_part
from actml.metrics._estimators import active_steps

_KINDS = (GLM, GLMMCredibility, FrequencySeverity, MultiPerilIV, BuhlmannStraub)


class Cover(NamedTuple):
    """The price of one peril, or of the whole policy."""

    rate: Formula  # for one unit of exposure
    premium: Formula
    exposure: str | None


def final_model(model: Any, role: str = "the model") -> Any:
    """Return the estimator that predicts, if nothing stands between it and X or y."""
    if isinstance(model, FrozenEstimator):
        return final_model(model.estimator, role)
    if isinstance(model, Pipeline):
        if active_steps([step for _, step in model.steps[:-1]]):
            raise ValueError(
                f"{role} is a Pipeline, and a tariff cannot hold its transformers; write them in "
                "the formula, or take the tariff of pipeline[-1] and give it transformed columns"
            )
        return final_model(model[-1], role)
    if hasattr(model, "best_estimator_"):
        return final_model(model.best_estimator_, role)
    if hasattr(model, "fit"):
        check_is_fitted(model)
    # A subclass with a predict of its own may charge anything.
    if not any(isinstance(model, k) and type(model).predict is k.predict for k in _KINDS):
        raise ValueError(
            f"{role} is a {type(model).__name__}, whose predictions no tariff reproduces; use one "
            f"of {', '.join(kind.__name__ for kind in _KINDS)}, or a search over one that refits"
        )
    return model


def covers_of(model: Any) -> dict[str | None, Cover]:
    """Return each peril's cover, or under None the only one."""
    if isinstance(model, MultiPerilIV):
        first = {
            source: glm_part(f"{source.peril} odds, stage 1", model._first[source], "quiet")
            for source in model._all_sources()
        }
        return {peril: _peril(model, peril, first) for peril in model.perils_}
    if isinstance(model, FrequencySeverity):
        return {None: _frequency_severity(model)}
    if isinstance(model, BuhlmannStraub):
        return {None: _buhlmann_straub(model)}
    part = _linear("odds" if model._link.name == "logit" else "rate", model)
    return {None: _pro_rata(_mean(part), model._roles.get("exposure"))}


def _linear(name: str, model: GLM | GLMMCredibility) -> TableSum:
    part = glm_part(name, model, model.unseen)
    if isinstance(model, GLMMCredibility):
        add_groupings(part, model)
    return part


def _pro_rata(rate: Formula, exposure: str | None) -> Cover:
    premium = rate if exposure is None else infix(_not_negative(exposure), "*", rate)
    return Cover(rate, premium, exposure)


def _not_negative(column: str) -> Formula:
    return Checked(Number(column), infix(Number(column), ">=", 0.0))


def _mean(part: TableSum) -> Formula:
    match part.link:
        case "log" | "identity":
            return part
        case "logit":
            return infix(part, "/", infix(1.0, "+", part))
        case "cloglog":
            return infix(1.0, "-", unary("exp", infix(0.0, "-", unary("exp", part))))
        case "inverse":
            return infix(1.0, "/", part)
        case "sqrt" | "inverse_squared":
            exponent = 2.0 if part.link == "sqrt" else -0.5
            return function("CASE WHEN {0} > 0 THEN POWER({0}, {1}) END", part, exponent)
    raise ValueError(
        f"the {part.link} link has no exact form in tables or in SQL; fit with link='logit'"
    )


def _frequency_severity(model: FrequencySeverity) -> Cover:
    parts = {}
    for half in model._halves:
        if not half.is_linear:
            raise ValueError(
                f"the {half.role} model is a {type(half.estimator).__name__}, whose predictions no "
                "tariff reproduces; use a GLM or a GLMMCredibility for each half"
            )
        name = "claim odds" if half.estimator._link.name == "logit" else half.role
        parts[half.role] = _linear(name, half.estimator)
    frequency, severity = parts["frequency"], parts["severity"]
    exposure = model._roles.get("exposure")
    if model._timing is not None:
        odds = model._halves[0].odds
        return _two_part("claim", frequency, _possible(severity), model._timing, odds)
    if not frequency.link == severity.link == "log":
        return _pro_rata(infix(_possible(frequency), "*", _possible(severity)), exposure)
    rate = TableSum("rate")
    for role, part in parts.items():
        rate.absorb(part, partial(_as_half, role))
    return _pro_rata(rate, exposure)


def _as_half(role: str, cell: Cell, row: Row) -> Row:
    """Show a half's own figure beside the product. A severity's weight is no exposure."""
    facts = {name: x for name, x in row.facts.items() if (role, name) != ("severity", "weight")}
    figure = row.effect if cell.per else math.exp(min(row.effect, 700))
    return Row(row.effect, facts | {role: figure})


def _possible(part: TableSum, top: float | None = None) -> Formula:
    """Return a half's mean, moved into its range as `FrequencySeverity` moves it."""
    if part.link in ("logit", "cloglog") or (part.link == "log" and top is None):
        return _mean(part)
    return clipped(_mean(part), None if part.link == "log" else 0.0, top)


def _two_part(
    name: str,
    frequency: TableSum,
    severity: Formula,
    timing: PartYear | None,
    odds: float = 1.0,
) -> Cover:
    """Return a chance times a severity. The frequency's odds are those of a year times `odds`."""
    full_year = _possible(frequency, 1.0)
    if odds != 1:
        rest = infix(odds, "*", infix(1.0, "-", full_year))
        full_year = Named("full-year chance", infix(full_year, "/", infix(full_year, "+", rest)))
    rate = infix(full_year, "*", severity)
    if timing is None or timing.column is None:
        return Cover(rate, rate, None)
    years, none = _not_negative(timing.column), infix(1.0, "-", full_year)
    if timing.form == "uniform":
        chance = infix(Checked(years, infix(years, "<=", 1.0)), "*", full_year)
    elif timing.form == "constant_hazard":
        chance = infix(1.0, "-", function("POWER({}, {})", none, years))
    else:
        is_odds = frequency.link == "logit"
        exposed = infix(years, "*", frequency if is_odds else full_year)
        chance = infix(exposed, "/", infix(1.0 if is_odds else none, "+", exposed))
    return Cover(rate, infix(Named(f"{name} chance", chance), "*", severity), timing.column)


def _peril(model: MultiPerilIV, peril: str, first: dict[Any, TableSum]) -> Cover:
    own = {each.kind: each for each in model._final if each.peril == peril}
    parts = {kind: _instrumented(model, each, first) for kind, each in own.items()}
    if not parts:  # it had no claims
        return Cover(0.0, 0.0, None)
    if "loss" in parts:
        return _pro_rata(parts["loss"], model._exposures[peril])
    timing = model._final[own["frequency"]]._part_year
    return _two_part(peril, parts["frequency"], parts["severity"], timing)


def _instrumented(model: MultiPerilIV, own: Any, first: dict[Any, TableSum]) -> TableSum:
    """Return a second stage. The log of a log-link rate is linear, so it folds into the tables."""
    final, sources = model._final[own], model._sources(own)
    kind = {"loss": "rate", "frequency": "odds", "severity": "severity"}[own.kind]
    terms = final._encoder.terms[: len(model._first[own]._encoder.terms)]
    part = glm_part(f"{own.peril} {kind}", final, model.unseen, terms)
    for source, power in zip(sources, final.coef_[len(final.coef_) - len(sources) :], strict=True):
        if first[source].link == "log":
            part.absorb(first[source], partial(_raised, float(power)))
        else:
            # Measured from its own base, or the power could take the base odds past any float.
            base = float(special.expit(model._first[source].intercept_))
            log_ratio = function("-LN({} * (1 + 1 / {}))", base, first[source])
            per = Named(f"{source.label} over its base", log_ratio)
            part.add(Heading("instruments"), Cell(per=per), Row(float(power)))
            part.add(BASE, Cell(), Row(float(power) * math.log(base)))
    return part


def _raised(power: float, cell: Cell, row: Row) -> Row:
    return Row(power * row.effect)


def _buhlmann_straub(model: BuhlmannStraub) -> Cover:
    own, exposure = tiers_part(model), model._exposure
    if model.prior_ is None:
        return _pro_rata(own, exposure)
    if isinstance(model.prior_, str):
        return _pro_rata(infix(_not_negative(model.prior_), "*", own), exposure)
    cover = covers_of(final_model(model.prior_, "the prior"))[None]
    prior = cover.premium if exposure is None else cover.rate
    if isinstance(prior, TableSum) and prior.link == "log":
        prior.absorb(own)
        return _pro_rata(prior, exposure)
    own.name = "credibility factor"
    return _pro_rata(infix(Checked(prior, infix(prior, ">=", 0.0)), "*", own), exposure)
