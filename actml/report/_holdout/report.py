"""The report on a holdout, and the function that makes it."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from actml import metrics
from actml._design.messages import check_choice
from actml._types import Column
from actml.estimators import GLMMCredibility
from actml.metrics import GiniComparison
from actml.metrics._estimators import unwrap
from actml.report import _credibility
from actml.report._base import Report, render, to_plain
from actml.report._drawing import axes, plain
from actml.report._effect_plot import draw_effect
from actml.report._experience_plot import plot_experience
from actml.report._holdout import plots
from actml.report._holdout.cautions import cautions, factor_notes
from actml.report._holdout.deviances import Deviances
from actml.report._holdout.effects import by_cell, drawn_effects
from actml.report._holdout.experience import WHOLE, experience_tables, strongest_pairs
from actml.report._holdout.factors import by_factor, read_claims
from actml.report._holdout.lifts import double_lifts, lift, local_lift
from actml.report._holdout.perils import peril_cautions, peril_scores
from actml.report._holdout.rows import PREMIUM, Holdout, read_holdout
from actml.report._holdout.searches import find_searches, search_table
from actml.report._holdout.tails import exceedances, tail_notes
from actml.report._holdout.verdict import judge, rank_models
from actml.report._listening import keeps_own_warnings
from actml.report._models import factors_to_show

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LORENZ_POINTS = 250

# By model and label, a mixed model and its own name for the grouping.
_Groupings = dict[tuple[str, str], tuple[GLMMCredibility, str]]


@dataclass(repr=False, eq=False, kw_only=True)
class HoldoutReport(Report):
    """What `holdout_report` found. It holds totals and curves, and no policy rows.

    Each ``plot_`` method draws on the matplotlib axes `ax`, or on new ones, and returns them. Its
    `model` defaults to the leader: the one with the lowest deviance, of the winners if any.

    Attributes
    ----------
    title, description : str
        The head of the page.
    base : str
        What the models are measured against: 'premium' or 'flat rate'.
    rows : dict
        The numbers of 'holdout' and 'train' rows; the latter is None if the models do not say.
    verdict : list of str
        A headline, and the sentences behind it.
    warnings : list of str
        What in the data or the fits qualifies the verdict.
    notes : list of str
        Findings that do not bear on the verdict, such as a tail that is too light.
    power : float
        The power of the deviance.
    deviance : DataFrame
        By `price`, that is each model, the premium and a flat rate, scaled to the total loss: its
        mean `deviance`, the share of the flat rate's that is `explained`, and the `slope` of log
        loss rate on log price rate, with its `slope_std_error`. Above 1 the relativities are too
        flat, and below 1 too steep. The deviance is blank if a loss is outside the power's range.
    deviance_tests : DataFrame
        `deviance_difference_test` for each pair of those prices, as `model` and `other`.
    scores : DataFrame
        One row a model, the leader first: `gini`, `gini_std_error`, `p_value`, `normalized_gini`,
        `actual`, `expected`, their `ratio`, `ratio_std_error` and `spearman`.
    differences : DataFrame
        The paired test of the Gini index for each `model` and `other`.
    comparison : GiniComparison
        Each model and the base in turn as the premium.
    lorenz, lift, local_lift : dict of DataFrame
        By model, as the functions in `actml.metrics` give them. The curves are thinned. Here and
        in the next two, each `std_error` has the floor of `experience_table`.
    double_lift : dict of DataFrame
        By the pair of the leader and a rival, in bins of equal `exposure`.
    actual_expected : dict of DataFrame
        By factor, indexed by model and level, with any `premium`.
    frequency_severity : dict of DataFrame
        By factor, if there is a count or a `FrequencySeverity` model: each level's `claims`, its
        `frequency` and `severity` with their errors, and the models', as in 'severity: name'.
    formulas, searches : dict
        By `AutoGLM`, or half that is one: its formula; and its `search_`, with each fitted term's
        `edf` and its `lowest` and `highest` relativity.
    relativities : dict of DataFrame
        By model, for each that has them.
    effects : dict of DataFrame
        By model and columns, such as ``("glm", "age and sex")``: the `effect` of each curve, shrunk
        term and large table, which the page draws in place of their relativities.
    variances : DataFrame
        By mixed model and grouping: `variance`, its `std_error`, `k` and `off_balance`. In a half
        of a frequency-severity model, a grouping is called as in 'town (frequency)'.
    credibility : dict of DataFrame
        By the same pair, the credibility table.
    perils : DataFrame
        By peril and model, if y has perils: `claims`, the number of rows with a loss; `actual`,
        `expected`, `ratio` and `ratio_std_error`; and the `gini` with its `gini_std_error` against
        a flat rate on that peril's exposure. Premiums by peril add the model 'premium', whose
        `ratio` is the loss ratio, and each model's `premium_gini` against it, with its error.
    exceedances : dict of DataFrame
        By model, for each that predicts a distribution: the rows `expected` and `observed` above
        each quantile of `probability_integral`, with the `lower` and `upper` that chance allows.
    facts : dict
        By label, the caller's lines of text.
    refitted : list of str
        The models whose relativities, effects and credibilities are those of a refit.
    experience : dict of DataFrame
        If asked for, the `experience_table` of the whole book, '(all)', of each column, and of the
        pairs with the strongest effects, such as 'age and sex'.

    Examples
    --------
    >>> from actml import holdout_report
    >>> from actml.datasets import simulate_portfolio
    >>> test = simulate_portfolio(20_000)
    >>> report = holdout_report({"truth": test["true_mean"]}, test, test["loss"], premium="premium")
    >>> report.to_dict()["rows"]
    {'train': None, 'holdout': 20000}
    """

    base: str
    rows: dict[str, int | None]
    scores: pd.DataFrame
    differences: pd.DataFrame
    comparison: GiniComparison
    lorenz: dict[str, pd.DataFrame]
    lift: dict[str, pd.DataFrame]
    double_lift: dict[tuple[str, str], pd.DataFrame]
    local_lift: dict[str, pd.DataFrame]
    actual_expected: dict[str, pd.DataFrame]
    relativities: dict[str, pd.DataFrame]
    variances: pd.DataFrame
    credibility: dict[tuple[str, str], pd.DataFrame]
    perils: pd.DataFrame
    exceedances: dict[str, pd.DataFrame]
    _has_exposure: bool
    notes: list[str] = field(default_factory=list)
    _about_rivals: list[str] = field(default_factory=list)  # warnings that the verdict only links
    power: float = 1.0
    deviance: pd.DataFrame = field(default_factory=pd.DataFrame)
    deviance_tests: pd.DataFrame = field(default_factory=pd.DataFrame)
    effects: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)
    _drawn_terms: dict[str, list[str]] = field(default_factory=dict)  # by model, in `effects`
    frequency_severity: dict[str, pd.DataFrame] = field(default_factory=dict)
    _claims_are_counted: bool = True  # or else they are the rows with a loss
    formulas: dict[str, str] = field(default_factory=dict)
    searches: dict[str, pd.DataFrame] = field(default_factory=dict)
    facts: dict[str, list[str]] = field(default_factory=dict)
    experience: dict[str, pd.DataFrame] = field(default_factory=dict)
    refitted: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain data, with None for a blank and no timings."""
        comparison = {
            "gini": self.comparison.gini.to_dict("index"),
            "std_error": self.comparison.std_error.to_dict("index"),
            "minimax": self.comparison.minimax,
        }
        figures = {
            "rows": self.rows,
            "base": self.base,
            "verdict": self.verdict,
            "warnings": self.warnings,
            "notes": self.notes,
            "power": self.power,
            "deviance": self.deviance.to_dict("index"),
            "deviance_tests": self.deviance_tests,
            "models": self.scores.to_dict("index"),
            "differences": self.differences,
            "comparison": comparison,
            "lift": self.lift,
            "double_lift": [
                {"model": model, "other": other, "bins": table}
                for (model, other), table in self.double_lift.items()
            ],
            "local_lift": self.local_lift,
            "actual_expected": self.actual_expected,
            "relativities": self.relativities,
            "effects": [
                {"model": model, "columns": columns, "cells": by_cell(table)}
                for (model, columns), table in self.effects.items()
            ],
            "variances": self.variances,
            "credibility": [
                {"model": model, "grouping": grouping, "levels": table.rename_axis("level")}
                for (model, grouping), table in self.credibility.items()
            ],
            "perils": self.perils,
            "exceedances": self.exceedances,
            "frequency_severity": self.frequency_severity,
            "formulas": self.formulas,
            "searches": self.searches,
            "facts": self.facts,
            "refitted": self.refitted,
            "experience": [
                {"columns": columns, "cells": by_cell(table)}
                for columns, table in self.experience.items()
            ],
        }
        return to_plain(figures)

    def plot_lorenz(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw every model's ordered Lorenz curve."""
        return plots.lorenz(self, axes(ax))

    def plot_lift(self, model: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw one model's predicted and actual loss ratios, by bin."""
        return plots.lift(self, _pick("model", model, self.lift), axes(ax))

    def plot_double_lift(self, other: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the leader against another model or, by default, against the base."""
        pairs = {pair[1]: pair for pair in self.double_lift}
        return plots.double_lift(self, pairs[_pick("other", other, pairs)], axes(ax))

    def plot_local_lift(self, model: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw one model's local loss ratio against its relativity."""
        return plots.local_lift(self, _pick("model", model, self.local_lift), axes(ax))

    def plot_actual_expected(self, factor: str, *, ax: "Axes | None" = None) -> "Axes":
        """Draw actual and expected loss by one factor, and any premium, over bars of exposure."""
        factor = _pick("factor", factor, self.actual_expected)
        return plots.actual_expected(self, factor, axes(ax))

    def plot_frequency(self, factor: str, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the actual frequency by one factor, and that of each model that predicts it."""
        factor = _pick("factor", factor, self.frequency_severity)
        return plots.half(self, factor, "frequency", axes(ax))

    def plot_severity(self, factor: str, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the actual severity by one factor, and that of each model that predicts it."""
        factor = _pick("factor", factor, self.frequency_severity)
        return plots.half(self, factor, "severity", axes(ax))

    def plot_relativities(self, model: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw one GLM's relativities with their intervals."""
        model = _pick("model", model, self.relativities)
        table = self._listed(model)
        return plots.relativities(
            self, model, table if len(table) else self.relativities[model], axes(ax)
        )

    def plot_effect(
        self, columns: str, model: str | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw one of `effects`, such as 'age and sex'."""
        model = _pick("model", model, dict.fromkeys(name for name, _ in self.effects))
        own = {key: table for (name, key), table in self.effects.items() if name == model}
        table = own[_pick("columns", columns, own)]
        part = columns.removeprefix(" and ".join(table.index.names))
        return draw_effect(table, axes(ax), remark=plain(part) if part else "")

    def plot_perils(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each peril's Gini index under each model that predicts it."""
        _pick("peril", None, dict.fromkeys(self.perils.index.get_level_values("peril")))
        return plots.perils(self, axes(ax))

    def plot_exceedances(self, model: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw one model's probability-integral check."""
        return plots.exceedances(self, _pick("model", model, self.exceedances), axes(ax))

    def _listed(self, model: str) -> pd.DataFrame:
        """Return the relativities that no effect stands for."""
        table = self.relativities[model]
        return table[~table["term"].isin(self._drawn_terms.get(model, []))]

    def _page(self) -> str:
        return render(
            "holdout.html",
            report=self,
            asides=self._about_rivals,
            relativities=[
                (name, own) for name in self.relativities for own in _by_part(self._listed(name))
            ],
            plot_relativities=plots.relativities,
            by_cell=by_cell,
            whole=WHOLE,
            plot_experience=plot_experience,
            drawable=plots.drawable_relativities,
            draw=_credibility,
        )


def _by_part(table: pd.DataFrame) -> list[pd.DataFrame]:
    """Split relativities by peril and part, where they have those."""
    if table.index.nlevels == 1:
        return [table] if len(table) else []
    return [own for _, own in table.groupby(level=[0, 1], sort=False)]


def _pick(argument: str, name: str | None, choices: Mapping[str, Any]) -> str:
    if not choices:
        raise ValueError(
            f"no {argument} in this report has that table, so there is nothing to draw"
        )
    name = next(iter(choices)) if name is None else name
    check_choice(argument, name, choices)
    return name


@keeps_own_warnings
def holdout_report(
    models: Mapping[str, Any],
    X: Any,
    y: Any,
    *,
    premium: Column | Mapping[str, Column] | None = None,
    exposure: Column | None = None,
    sample_weight: Any = None,
    cluster: Column | None = None,
    factors: Iterable[Column] | None = None,
    n_bins: int = 10,
    title: str = "Holdout report",
    description: str = "",
    rates: Iterable[str] | None = None,
    power: float = 1.0,
    count: Column | None = None,
    experience: tuple[Any, ...] | None = None,
    experience_by: Iterable[Column] | None = None,
    facts: Mapping[str, str | Iterable[str]] | None = None,
    refits: Mapping[str, Any] | None = None,
) -> HoldoutReport:
    """Judge fitted models on rows that they have not seen, against the premium and each other.

    A model wins if `deviance_difference_test` puts it ahead of both the premium and a flat rate.

    Parameters
    ----------
    models : dict
        By name: any fitted regressor, pipeline or search, or a vector of predictions. Each must
        predict in the unit of y, or be named in `rates`. A regressor gets the columns of X that it
        was fitted on.
    X : table
        The holdout rows.
    y : array-like or table
        Their losses. With one column a peril, the report is on the total, and also shows each peril
        for the models that predict them.
    premium : column or dict, optional
        The premium now charged, in the unit of y. The default base is a flat rate on the exposure.
        If y has perils, a dict can name each one's premium; the whole premium is their sum.
    exposure : column, optional
        The rows' exposure, where y holds totals. The default is the first model's that has one.
    sample_weight : array-like, optional
        Multiplies each row's loss, premium and exposure; where y is a rate, it is the exposure.
    cluster : column, optional
        A label, such as the policyholder, whose rows the tests allow to be correlated.
    factors : list of columns, optional
        Those by which to show actual against expected. The default is the models' features.
    n_bins : int, default=10
        The most bins for lift, and the most bands for a numeric factor.
    title, description : str
        Plain text for the head of the page.
    rates : list of str, optional
        The models that predict for one unit of exposure. Their predictions are multiplied by it.
    power : float, default=1.0
        The power of the deviance, the same for every model; see `mean_deviance`.
    count : column, optional
        Each row's number of claims, with which frequency and severity are shown too. The default
        for the holdout's is that of the first `FrequencySeverity` model.
    experience : tuple, optional
        Rows and their losses, as ``(X, y)`` or ``(X, y, sample_weight)``: usually the whole book.
        Their one-way tables follow the verdict, with two-ways for the models' strongest pairs.
    experience_by : list of columns, optional
        The columns of those tables. The default is the models' features.
    facts : dict, optional
        Plain text to list under the verdict: by label, such as 'Rows', a line or a list of lines.
    refits : dict, optional
        By name, a model as refitted for use, usually with the holdout included. It takes no part in
        any test, but the relativities, effects and credibilities that are shown are its own.
        If another model leads, the verdict says how this name fared too.

    Returns
    -------
    HoldoutReport
        The verdict, tables and plots, with `to_html` and `to_json`.

    References
    ----------
    Frees, Meyers and Cummings, "Predictive Modeling of Multi-Peril Homeowners Insurance", CAS
    E-Forum, Winter 2011, sections 4 to 6.

    Examples
    --------
    >>> from actml import TweedieGLM
    >>> from actml.datasets import simulate_portfolio
    >>> policies = simulate_portfolio()
    >>> train, test = policies[policies["year"] < 2025], policies[policies["year"] == 2025]
    >>> features = ["area", "driver_age", "vehicle", "bonus_level", "log_value"]
    >>> model = TweedieGLM(features=features, exposure="exposure").fit(train, train["loss"])
    >>> report = holdout_report({"tweedie": model}, test, test["loss"], premium="premium")
    >>> report.verdict[0]
    'The model “tweedie” beats the premium.'
    """
    if not isinstance(models, Mapping) or not models or not all(isinstance(n, str) for n in models):
        raise ValueError("models must be a dict of at least one name, such as {'tweedie': model}")
    columns: dict[str, Any] = {"premium": premium, "exposure": exposure}
    columns |= {"cluster": cluster, "count": count}
    if experience is None and experience_by is not None:
        raise ValueError("experience_by needs rows; pass them too, as experience=(X, y)")
    if sample_weight is not None and isinstance(experience, tuple) and len(experience) == 2:
        raise ValueError("the holdout has weights, so pass experience=(X, y, sample_weight)")
    lines, refits = _read_facts(facts), dict(refits or {})
    for name in refits:
        check_choice("a name in refits", name, models)
    holdout = read_holdout(models, X, y, columns, sample_weight, rates)
    inner = {name: unwrap(model)[0] for name, model in models.items()}

    scores, comparison = _scores(holdout), _comparison(holdout)
    deviances = Deviances.of(holdout, power)
    ranked = rank_models(list(models), deviances)
    scores, by_price = scores.loc[ranked], deviances.table(holdout, ranked)
    in_use = {name: refits.get(name, models[name]) for name in ranked}
    described = {name: unwrap(model)[0] for name, model in in_use.items()}
    perils, mixed = peril_scores(holdout, ranked), _mixed_models(described)
    tails = exceedances(holdout, {name: models[name] for name in ranked}, X)
    shown = factors_to_show(holdout.table, models.values(), factors, columns.values())
    train_rows = set(holdout.n_train.values())
    central, about_rivals = cautions(holdout, scores, deviances, by_price, inner)
    relativities = {n: t for n in ranked if (t := _relativities(described[n])) is not None}
    drawn = {name: drawn_effects(described[name], table) for name, table in relativities.items()}
    effects = {(n, key): t for n, (own, _) in drawn.items() for key, t in own.items()}
    notes = tail_notes(tails) + ([] if shown or factors is not None else factor_notes(inner))
    book: dict[str, pd.DataFrame] = {}
    if experience is not None:
        pairs = strongest_pairs(effects.values())
        book, odd = experience_tables(experience, experience_by, models, columns, pairs, n_bins)
        notes += odd

    ordered = {name: models[name] for name in ranked}
    claims, searches = read_claims(holdout, ordered, X, count), find_searches(in_use)
    factored = {
        name: by_factor(holdout, ranked, name, None if coded else n_bins, claims)
        for name, coded in shown.items()
    }

    return HoldoutReport(
        title=title,
        description=description,
        base=holdout.base_name,
        rows={
            "train": train_rows.pop() if len(train_rows) == 1 else None,
            "holdout": len(holdout.y),
        },
        verdict=judge(holdout, scores, deviances, comparison, list(refits)),
        warnings=[*central, *peril_cautions(perils), *about_rivals],
        notes=notes,
        facts=lines,
        refitted=[name for name, model in refits.items() if model is not models[name]],
        experience=book,
        power=float(power),
        deviance=by_price,
        deviance_tests=deviances.tests(ranked),
        scores=scores,
        differences=_differences(holdout, scores),
        comparison=comparison,
        lorenz={name: _lorenz(holdout, name) for name in ranked},
        lift={name: lift(holdout, name, n_bins) for name in ranked},
        double_lift=double_lifts(holdout, ranked, n_bins),
        local_lift={name: local_lift(holdout, name) for name in ranked},
        actual_expected={name: losses for name, (losses, _) in factored.items()},
        frequency_severity={name: own for name, (_, own) in factored.items() if own is not None},
        _claims_are_counted=claims is None or claims.are_counted,
        formulas={name: search.formula_ for name, search in searches.items()},
        searches={name: search_table(search) for name, search in searches.items()},
        relativities=relativities,
        effects=effects,
        _drawn_terms={name: terms for name, (_, terms) in drawn.items()},
        credibility={key: m.credibility_table(grouping) for key, (m, grouping) in mixed.items()},
        variances=_variances(mixed),
        perils=perils,
        exceedances=tails,
        _about_rivals=about_rivals,
        _has_exposure=holdout.has_exposure,
    )


def _read_facts(facts: Mapping[str, Any] | None) -> dict[str, list[str]]:
    if not isinstance(facts, Mapping | None):
        raise ValueError("facts must be a dict of labels and text, such as {'Rows': 'All of 2024'}")
    return {
        str(label): [*map(str, x)]
        if isinstance(x, Iterable) and not isinstance(x, str)
        else [str(x)]
        for label, x in (facts or {}).items()
    }


def _scores(holdout: Holdout) -> pd.DataFrame:
    y, base, weight = holdout.y, holdout.base, holdout.weight
    rows = {}
    for name, predicted in holdout.predictions.items():
        test = metrics.gini_test(y, predicted, base, weight, cluster=holdout.cluster)
        ratio, std_error = holdout.ratio(y, predicted)
        rows[name] = {
            "gini": test.gini,
            "gini_std_error": test.std_error,
            "p_value": test.p_value,
            "normalized_gini": metrics.normalized_gini(y, predicted, base, weight),
            "actual": np.sum(weight * y),
            "expected": np.sum(weight * predicted),
            "ratio": ratio,
            "ratio_std_error": std_error,
            "spearman": metrics.spearman_correlation(y, predicted, sample_weight=weight),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def _differences(holdout: Holdout, scores: pd.DataFrame) -> pd.DataFrame:
    tests = []
    for model, other in combinations(scores.index, 2):
        pair = holdout.predictions[model], holdout.predictions[other]
        test = metrics.gini_difference_test(
            holdout.y, *pair, holdout.base, holdout.weight, cluster=holdout.cluster
        )
        tests.append({"model": model, "other": other, **asdict(test)})
    return pd.DataFrame(tests, columns=["model", "other", "gini", "std_error", "p_value"])


def _comparison(holdout: Holdout) -> metrics.GiniComparison:
    """Take each model as the premium, which cannot go below 0."""
    usable = {name: np.maximum(values, 0) for name, values in holdout.predictions.items()}
    result = metrics.compare_gini(
        holdout.y, usable, holdout.base, holdout.weight, cluster=holdout.cluster
    )
    names = {PREMIUM: holdout.base_name}
    return metrics.GiniComparison(
        result.gini.rename(index=names, columns=names),
        result.std_error.rename(index=names, columns=names),
        result.worst.rename(names),
        names.get(result.minimax, result.minimax),
    )


def _relativities(model: Any) -> pd.DataFrame | None:
    """Return the relativities of a model whose effects multiply."""
    try:
        return model.relativities() if hasattr(model, "relativities") else None
    except ValueError:
        return None


def _mixed_models(models: Mapping[str, Any]) -> _Groupings:
    """Find each credibility factor, in a model or in one of its halves."""
    found: _Groupings = {}
    for name, model in models.items():
        halves = {f" ({x})": getattr(model, f"{x}_", None) for x in ("frequency", "severity")}
        for suffix, part in {"": model, **halves}.items():
            if isinstance(mixed := unwrap(part)[0], GLMMCredibility):
                found |= {(name, f"{each}{suffix}"): (mixed, each) for each in mixed.variance_}
    return found


def _variances(groupings: _Groupings) -> pd.DataFrame:
    rows = {
        key: [
            model.variance_[grouping],
            model.variance_std_error_[grouping],
            model.buhlmann_k_[grouping],
            model.off_balance_,
        ]
        for key, (model, grouping) in groupings.items()
    }
    index = pd.MultiIndex.from_tuples(list(rows), names=["model", "grouping"])
    return pd.DataFrame(list(rows.values()), index, ["variance", "std_error", "k", "off_balance"])


def _lorenz(holdout: Holdout, name: str) -> pd.DataFrame:
    """Keep points evenly spaced along the curve, and both ends of any jump."""
    curve = metrics.lorenz_curve(holdout.y, holdout.predictions[name], holdout.base, holdout.weight)
    travelled = curve[["premium_share", "loss_share"]].diff().abs().sum(axis=1).cumsum().to_numpy()
    marks = np.searchsorted(travelled, np.linspace(0, travelled[-1], _LORENZ_POINTS))
    kept = np.unique(np.r_[marks, marks - 1, len(curve) - 1].clip(0, len(curve) - 1))
    return curve.iloc[kept].reset_index(drop=True)
