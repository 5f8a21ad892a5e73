"""Restate each kind of tariff that a model can declare as a formula."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from scipy import special
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from actml.estimators._linear.part_year import PartYear
from actml.estimators._tariffs import (
    ByPeril,
    FrequencyTimesSeverity,
    Instrumented,
    Loaded,
    NestedCredibility,
)
from actml.io._tariff.credibility import tiers_part
from actml.io._tariff.formulas import (
    BASE,
    Cell,
    Checked,
    Formula,
    Heading,
    Named,
    Number,
    Row,
    SqlOperation,
    TableSum,
    clipped,
    function,
    infix,
)
from actml.io._tariff.functions import unary
from actml.io._tariff.plan import charged
from actml.io._tariff.terms import linear_part
from actml.metrics._estimators import active_steps

_DECLARATION = "__actml_tariff__"
_PRICES = {"predict", "predict_rate", "predict_total", "predict_frequency", "predict_severity"}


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
    # A subclass that predicts in its own way may charge anything, unless it declares that too.
    nearest = next((k for k in type(model).__mro__ if {*_PRICES, _DECLARATION} & {*vars(k)}), None)
    if nearest is None or _DECLARATION not in vars(nearest):
        raise ValueError(
            f"{role} is a {type(model).__name__}, whose predictions no tariff reproduces; use one "
            "of GLM, GLMMCredibility, FrequencySeverity, MultiPerilIV, BuhlmannStraub, or a search "
            "over one that refits"
        )
    return model


def covers_of(model: Any) -> dict[str | None, Cover]:
    """Return each peril's cover, or under None the only one."""
    match declared := model.__actml_tariff__():
        case ByPeril(perils):
            sources = (x for own in perils.values() for part in own.values() for x in part.sources)
            first = {
                label: linear_part(f"{peril} odds, stage 1", predictor, quiet=True)
                for label, peril, predictor in {x[0]: x for x in sources}.values()
            }
            return {peril: _peril(peril, own, first) for peril, own in perils.items()}
        case Loaded(inner, loadings):
            covers = covers_of(final_model(inner))
            premium = charged(total_of(covers, "loss cost"), loadings)
            exposure = loadings.exposures[0] if len(loadings.exposures) == 1 else None
            return {None: Cover(premium, premium, exposure)}
        case FrequencyTimesSeverity():
            return {None: _frequency_severity(declared)}
        case NestedCredibility():
            return {None: _nested_credibility(declared)}
    part = linear_part("odds" if declared.link.name == "logit" else "rate", declared)
    return {None: _pro_rata(_mean(part), declared.roles.get("exposure"))}


def total_of(covers: Mapping[str | None, Cover], word: str) -> Formula:
    """Return the sum of the covers' prices, each called by its peril and this word."""
    if None in covers:
        return covers[None].premium
    perils = tuple(Named(f"{peril} {word}", cover.premium) for peril, cover in covers.items())
    return SqlOperation(" + ".join(["{}"] * len(perils)), perils, binding=4)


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


def _frequency_severity(model: FrequencyTimesSeverity) -> Cover:
    parts = {
        role: linear_part("claim odds" if half.link.name == "logit" else role, half)
        for role, half in (("frequency", model.frequency), ("severity", model.severity))
    }
    frequency, severity, exposure = parts["frequency"], parts["severity"], model.exposure
    if model.part_year is not None:
        return _two_part("claim", frequency, _possible(severity), model.part_year, model.odds)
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


def _peril(peril: str, own: Mapping[str, Instrumented], first: dict[str, TableSum]) -> Cover:
    names = {"loss": "rate", "frequency": "odds", "severity": "severity"}
    parts = {kind: _instrumented(f"{peril} {names[kind]}", x, first) for kind, x in own.items()}
    if not parts:  # it had no claims
        return Cover(0.0, 0.0, None)
    if "loss" in parts:
        return _pro_rata(parts["loss"], own["loss"].predictor.roles.get("exposure"))
    timing = own["frequency"].predictor.part_year
    return _two_part(peril, parts["frequency"], parts["severity"], timing)


def _instrumented(name: str, model: Instrumented, first: dict[str, TableSum]) -> TableSum:
    """Return a second stage. The log of a log-link rate is linear, so it folds into the tables."""
    final, sources = model
    terms, n_sources = final.encoder.terms, len(sources)
    part = linear_part(name, final, terms[: len(terms) - n_sources])
    powers = final.coef[len(final.coef) - n_sources :]
    for (label, _, source), power in zip(sources, powers, strict=True):
        if first[label].link == "log":
            part.absorb(first[label], partial(_raised, float(power)))
        else:
            # Measured from its own base, or the power could take the base odds past any float.
            base = float(special.expit(source.coef[0]))
            log_ratio = function("-LN({} * (1 + 1 / {}))", base, first[label])
            per = Named(f"{label} over its base", log_ratio)
            part.add(Heading("instruments"), Cell(per=per), Row(float(power)))
            part.add(BASE, Cell(), Row(float(power) * math.log(base)))
    return part


def _raised(power: float, cell: Cell, row: Row) -> Row:
    return Row(power * row.effect)


def _nested_credibility(model: NestedCredibility) -> Cover:
    own, exposure = tiers_part(model), model.exposure
    if model.prior is None:
        return _pro_rata(own, exposure)
    if isinstance(model.prior, str):
        return _pro_rata(infix(_not_negative(model.prior), "*", own), exposure)
    cover = covers_of(final_model(model.prior, "the prior"))[None]
    prior = cover.premium if exposure is None else cover.rate
    if isinstance(prior, TableSum) and prior.link == "log":
        prior.absorb(own)
        return _pro_rata(prior, exposure)
    own.name = "credibility factor"
    return _pro_rata(infix(Checked(prior, infix(prior, ">=", 0.0)), "*", own), exposure)
