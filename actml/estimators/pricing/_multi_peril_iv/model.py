"""Multi-peril models with instrumental variables."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from actml._design.columns import read_groups
from actml._design.encoder import resolve_all
from actml._design.formula import has_dot, write_out_dot
from actml._design.inputs import Inputs
from actml._design.messages import Notice, check_choice, listing
from actml._design.observations import Sample, open_samples, open_targets, read_targets
from actml._design.table import Table
from actml._parallel import map_blocks
from actml._parts import Parts
from actml._types import Column, Floats
from actml.estimators._base import TableRegressor, read_exposure
from actml.estimators._lazy import by_partition, by_partition_and_peril
from actml.estimators._linear.effects import find_effect, given_rows, has_effect
from actml.estimators._linear.model import predictor_of
from actml.estimators._linear.part_year import FORMS, PartYear
from actml.estimators._linear.tables import BASIS
from actml.estimators._summary import coefficients_text, page
from actml.estimators._tariffs import ByPeril, Instrumented
from actml.estimators._wald import wald_table
from actml.estimators.pricing._auto_glm import AutoGLM
from actml.estimators.pricing._frequency_severity.claims import read_losses
from actml.estimators.pricing._glm import GLM
from actml.estimators.pricing._multi_peril_iv import stages as parts
from actml.estimators.pricing._multi_peril_iv.covariance import (
    Equations,
    Instrument,
    log_rate_slope,
    score_equations,
    two_stage_covariance,
)
from actml.estimators.pricing._multi_peril_iv.stages import PerilComponent, Stage

_INSTRUMENTS = {"pure_premium": ("all",), "frequency_severity": ("frequency", "severity", "all")}


class MultiPerilIV(TableRegressor):
    r"""A model for each peril, refitted with the other perils' fitted values as features.

    Stage 1 fits each peril alone. Stage 2 adds logs of stage 1's rates, the instruments. For pure
    premiums,

    .. math:: \log \mu_j = x_j'\beta_j + \sum_{k \ne j} \gamma_{jk} \log \hat\mu_k.

    Instruments carry one peril's features to another, so they need perils with different features.
    They do not always win: compare with ``instruments=None`` on a holdout.

    Parameters
    ----------
    features : dict, list, str or AutoGLM, optional
        By peril, a list of columns, a formula, or an `AutoGLM` to find one; or one of those for all
        perils. The default is every column but the exposures and those named as perils.
    method : {"pure_premium", "frequency_severity"}, default="pure_premium"
        A Tweedie GLM for each peril, or a logistic GLM of any loss times a gamma GLM of its size.
    instruments : {"all", "frequency", "severity"} or None, default="all"
        None gives the independence model. With "frequency_severity", "frequency" adds the other
        perils' probabilities to each frequency (the paper's A), "severity" adds a peril's own
        probability to its severity (B), and "all" adds both, and its severity to its frequency (C).
    power : float, "auto" or dict, default=1.5
        The Tweedie power of the pure premiums, for all perils or by peril.
    exposure : column or dict, optional
        For all perils or by peril. A row that did not buy a coverage has 0 for it, and needs finite
        features there all the same, since its instruments are rates.
    severity_features : dict, list, str or AutoGLM, optional
        For the severities, in place of `features`.
    part_year : str, default="balducci"
        How exposure enters the probabilities, as in `FrequencySeverity`.
    categorical, base_levels, unseen, ridge
        As in `GLM`, for every peril. The ridge shrinks the instruments too.

    Attributes
    ----------
    perils_ : list of str
        The columns of y and of `predict`.
    powers_ : dict
        The Tweedie power of each peril that has one.
    formulas_ : dict
        By peril and part, the formula that was given or found, if it has one.
    instruments_ : dict
        By peril, the instruments in use. Those that its own features already span are left out.
    warnings_ : list of str
        The warnings that fitting raised. A peril with no claim is priced at 0, and one with no more
        claims than unpenalised coefficients at one rate, so that a rare peril fails no fold.

    References
    ----------
    Frees, Meyers and Cummings, "Predictive Modeling of Multi-Peril Homeowners Insurance", CAS
    E-Forum, Winter 2011, section 3 and appendix C.

    Examples
    --------
    >>> from actml.datasets import simulate_homeowners
    >>> homes, losses, features = simulate_homeowners(40_000)
    >>> model = MultiPerilIV(features, exposure="exposure").fit(homes, losses)
    >>> model.predict(homes).shape, model.predict_total(homes).shape
    ((40000, 9), (40000,))
    """

    def __init__(
        self,
        features: Any = None,
        *,
        method: str = "pure_premium",
        instruments: str | None = "all",
        power: Any = 1.5,
        exposure: Column | Mapping[str, Column] | None = None,
        severity_features: Any = None,
        part_year: str = "balducci",
        categorical: Iterable[Column] | None = None,
        base_levels: Mapping[Any, Any] | None = None,
        unseen: str = "base",
        ridge: float = 0.0,
    ) -> None:
        self.features = features
        self.method = method
        self.instruments = instruments
        self.power = power
        self.exposure = exposure
        self.severity_features = severity_features
        self.part_year = part_year
        self.categorical = categorical
        self.base_levels = base_levels
        self.unseen = unseen
        self.ridge = ridge

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit both stages, the perils of each in parallel.

        Parameters
        ----------
        X : table
            One row a policy, with every peril's features and exposure.
        y : table or array of shape (rows, perils)
            Total losses. A table's columns are matched to the perils by name, and an array's to
            the keys of `features` by position.
        sample_weight : array-like, optional
            Precision weights, for all perils.

        Returns
        -------
        self
            The fitted model.
        """
        self._fit(X, y, sample_weight)
        self._announce()
        return self

    def _fit(
        self, X: Any, y: Any, sample_weight: Any, cluster: str | None = None
    ) -> Parts[dict[str, Sample]]:
        """Fit quietly, with the GLMs' errors by any cluster column. Return the perils' losses."""
        self._check_choices()
        samples = open_samples(X, y, sample_weight)
        header, perils = samples.header, self._name_perils(y)
        exposures = {
            peril: None if name is None else header.resolve(name, "exposure")
            for peril, name in _by_peril(self.exposure, "exposure", perils).items()
        }
        templates = self._templates(header, perils, exposures, {*exposures.values(), cluster})
        losses = samples.parts.map(partial(parts.read_perils, exposures))
        modelled, remarks = parts.parts_with_claims(losses, templates)
        if cluster is not None:
            remarks += parts.set_clusters({x: templates[x][0] for x in modelled}, losses, cluster)
        # Dask spreads each fit over its workers, which need then hold only one part at a time.
        for_each: Any = map if losses.is_lazy else map_blocks

        def fit_first(part: PerilComponent) -> Stage:
            own = losses.map(lambda each: parts.response(part, *each[part.peril]))
            years = exposures[part.peril] if part.kind == "frequency" else None
            part_year = None if years is None else PartYear(years, self.part_year)
            return parts.fit_first(part, *templates[part], part_year, samples.made_of(own))

        first = dict(zip(modelled, for_each(fit_first, modelled), strict=True))
        remarks += parts.leak_notices(first.values(), losses)
        wanted = self._choose_instruments(first, remarks)
        sources = {source: first[source].model for each in wanted.values() for source in each}
        rates = samples.parts.map(lambda sample: parts.log_rates(sources, sample.table))

        def fit_second(part: PerilComponent) -> GLM:
            return parts.fit_second(part, first[part], {s: first[s] for s in wanted[part]}, rates)

        refitted = [part for part in wanted if wanted[part]]
        second = dict(zip(refitted, for_each(fit_second, refitted), strict=True))

        self._remember_columns(header)
        self.perils_, self._exposures = perils, exposures
        self.n_rows_ = samples.parts.sum(lambda sample: sample.table.n_rows)
        self._first = {part: stage.model for part, stage in first.items()}
        self._final = self._first | second
        self._store_findings(remarks)
        return losses

    @property
    def formulas_(self) -> dict[tuple[str, str], str]:
        """Each part's formula."""
        check_is_fitted(self)
        return {(p.peril, p.kind): m.formula for p, m in self._first.items() if m.formula}

    @by_partition_and_peril
    def predict(self, X: Any) -> Floats:
        """Return expected losses, one column for each of `perils_`; 0 where there is no cover."""
        return self._predict(X, ("loss", "frequency", "severity"), totals=True)

    @by_partition
    def predict_total(self, X: Any) -> Floats:
        """Return each row's expected loss from all perils."""
        return self.predict(X).sum(axis=1)

    @by_partition_and_peril
    def predict_rate(self, X: Any) -> Floats:
        """Return expected losses for one unit of each peril's exposure."""
        return self._predict(X, ("loss", "frequency", "severity"), totals=False)

    @by_partition_and_peril
    def predict_frequency(self, X: Any) -> Floats:
        """Return each peril's chance of a loss, for `actml.metrics.dependence_ratios`."""
        check_is_fitted(self)
        if any(part.kind == "loss" for part in self._final):
            raise ValueError("chances of a loss need method='frequency_severity'")
        return self._predict(X, ("frequency",), totals=True)

    def coef_table(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return every coefficient, indexed by peril, part and label.

        The columns are those of `GLM.coef_table`. Where a part has instruments, its errors take
        them as known, and its notes say 'ignores stage 1'; `instrument_table` allows for it.
        """
        return self._tables(
            lambda model: model.coef_table(confidence=confidence), "ignores stage 1"
        )

    def relativities(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return each part's `GLM.relativities`, indexed by peril, part and label.

        Where a part has instruments, a feature also acts through them, so its own relativity is
        not its whole effect; the notes then say 'instruments held'. `actml.tariff` folds the two
        into one table.

        Examples
        --------
        >>> X, y = {"area": list("aaabb")}, {"fire": [1, 2, 3, 3, 5], "theft": [1, 3, 2, 1, 1]}
        >>> MultiPerilIV(instruments=None).fit(X, y).relativities()["relativity"].round(1).tolist()
        [1.0, 2.0, 1.0, 0.5]
        """
        return self._tables(lambda m: m.relativities(confidence=confidence), "instruments held")

    def effect(
        self,
        *columns: Column,
        confidence: float = 0.95,
        X: Any = None,
        y: Any = None,
        sample_weight: Any = None,
    ) -> pd.DataFrame:
        """Return `GLM.effect` for each part that has it, indexed by peril, part and value.

        As in `relativities`, the `note` 'instruments held' says that this is not the column's whole
        effect. Any y has a column for each peril.

        Examples
        --------
        >>> X, y = {"area": list("aaabb")}, {"fire": [1, 2, 3, 3, 5], "theft": [1, 3, 2, 1, 1]}
        >>> MultiPerilIV(instruments=None).fit(X, y).effect("area")["relativity"].round(1).tolist()
        [1.0, 2.0, 1.0, 0.5]
        """
        check_is_fitted(self)
        names = [str(self._column_name(column)) for column in columns]
        predictors = {part: predictor_of(model) for part, model in self._final.items()}
        wanted = {*find_effect([*predictors.values()], names)[0].columns}
        if sample := given_rows(self._instrumented, X, y, sample_weight):
            sample.table.check_row_order(y=y)
            given = read_targets(y, sample.table.n_rows)
            order = self.perils_ if {*given} == {*self.perils_} else given
            by_peril = {name: given[name] for name in order}
            losses = parts.read_perils(self._exposures, sample._replace(y=by_peril))
        tables = {}
        for part, predictor in predictors.items():
            if has_effect(predictor, names, wanted):
                rows = parts.response(part, *losses[part.peril]) if sample else (None,) * 3
                options = dict(zip(("X", "y", "sample_weight"), rows, strict=True))
                table = self._final[part].effect(*names, confidence=confidence, **options)
                tables[part] = table.assign(note="instruments held" if self._sources(part) else "")
        axes = next(iter(tables.values())).index.names
        return pd.concat(
            {tuple(k): x.reorder_levels(axes) if axes[1:] else x for k, x in tables.items()},
            names=["peril", "part"],
        )

    def summary(self) -> str:
        """Return a page of text with each peril's instruments and coefficients."""
        check_is_fitted(self)
        facts = {"Rows": f"{self.n_rows_:,}"}
        for peril, instruments in self.instruments_.items():
            power = f"power {self.powers_[peril]:.4g}; " if peril in self.powers_ else ""
            facts[f"{peril} "] = f"{power}instruments: {', '.join(instruments) or 'none'}"
        title = f"MultiPerilIV: {'pure premiums' if self.powers_ else 'frequencies and severities'}"
        return page(title, facts, [coefficients_text(self.coef_table())], self.warnings_)

    def instrument_table(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        cluster: Column | None = None,
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        """Return the instruments' elasticities, with standard errors that allow for stage 1.

        An estimate of 0.2 means that a 1% rise in the instrument's rate goes with a 0.2% rise in
        the peril's mean, or for a frequency in its odds. The errors are a sandwich over both
        stages' estimating equations together.

        Parameters
        ----------
        X, y, sample_weight
            The rows that the model was fitted on.
        cluster : column, optional
            A label, such as the policyholder, whose rows may be correlated.
        confidence : float, default=0.95
            The intervals' coverage.

        Returns
        -------
        DataFrame
            Indexed by peril, part and instrument, with the columns of `GLM.coef_table`.
        """
        table = self._instrumented(X)
        table.check_row_order(y=y)
        given = read_targets(y, table.n_rows)
        names = self.perils_ if set(given) == set(self.perils_) else list(given)
        losses = dict(zip(self.perils_, (given[name] for name in names), strict=True))
        groups = (
            None if cluster is None else read_groups(table.column(cluster, "cluster"), "cluster")
        )

        def equations(part: PerilComponent, model: GLM) -> Equations:
            read = read_losses(
                table, losses[part.peril], self._exposures[part.peril], sample_weight
            )
            return score_equations(model, *parts.response(part, table, *read))

        first = {part: equations(part, self._first[part]) for part in self._all_sources()}
        tables = {}
        for part, model in self._final.items():
            if sources := self._sources(part):
                estimates = model.coef_[-len(sources) :]
                instruments = [
                    Instrument(first[source], estimate, log_rate_slope(source, table))
                    for source, estimate in zip(sources, estimates, strict=True)
                ]
                covariance = two_stage_covariance(equations(part, model), instruments, groups)
                labels, notes = [source.label for source in sources], [""] * len(sources)
                tables[tuple(part)] = wald_table(
                    labels, estimates, covariance, notes, np.inf, confidence
                )
        if not tables:
            raise ValueError("this is the independence model, which has no instruments")
        return pd.concat(tables, names=["peril", "part", "instrument"]).drop(columns="note")

    def __actml_inputs__(self) -> Inputs:
        columns = [name for name in self._exposures.values() if name is not None]
        exposure = (
            self._exposures if isinstance(self.exposure, Mapping) else next(iter(columns), None)
        )
        inputs = Inputs(exposure=exposure, numbers=columns, outputs=self.perils_)
        return inputs.include(*(model.__actml_inputs__() for model in self._first.values()))

    def __actml_tariff__(self) -> ByPeril:
        perils: dict[str, dict[str, Instrumented]] = {peril: {} for peril in self.perils_}
        first = {s: (s.label, s.peril, predictor_of(self._first[s])) for s in self._all_sources()}
        for part, model in self._final.items():
            predictor = replace(predictor_of(model), unseen=self.unseen)
            sources = [first[source] for source in self._sources(part)]
            perils[part.peril][part.kind] = Instrumented(predictor, sources)
        return ByPeril(perils)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        return tags

    def _check_choices(self) -> None:
        check_choice("method", self.method, _INSTRUMENTS)
        check_choice("part_year", self.part_year, FORMS)
        if self.instruments is not None:
            check_choice("instruments", self.instruments, _INSTRUMENTS[self.method])
        if self.method == "pure_premium" and self.severity_features is not None:
            raise ValueError("severity_features needs method='frequency_severity'")

    def _name_perils(self, y: Any) -> list[str]:
        table = open_targets(y)
        if not isinstance(self.features, Mapping) or table.has_names:
            return table.names
        if len(self.features) != len(table.names):
            raise ValueError(
                f"y has {len(table.names)} columns for the {len(self.features)} perils in features"
            )
        return list(map(str, self.features))

    def _templates(
        self, table: Table, perils: list[str], exposures: dict[str, str | None], named: set[Any]
    ) -> dict[PerilComponent, tuple[GLM, AutoGLM | None]]:
        """Return each part's unfitted GLM, and any search for its formula."""
        own = _by_peril(self.features, "features", perils)
        for_severity = _by_peril(self.severity_features, "severity_features", perils)
        powers = _by_peril(self.power, "power", perils)
        factors = resolve_all(table, self.categorical, "categorical", "categorical")

        def glm(family: str, terms: Any, **options: Any) -> GLM:
            options |= {"base_levels": self.base_levels, "unseen": self.unseen, "ridge": self.ridge}
            if isinstance(terms, str) and has_dot(terms):
                terms = write_out_dot(terms, table, _default_features(table, perils, named))
            if isinstance(terms, str):
                used = [name for name in factors if name in terms]
                return GLM(family, formula=terms, categorical=used, **options)
            if terms is None:
                terms = _default_features(table, perils, named)
            names = resolve_all(table, terms, "features", "feature")
            return GLM(
                family, features=names, categorical=[n for n in factors if n in names], **options
            )

        def template(family: str, terms: Any, **options: Any) -> tuple[GLM, AutoGLM | None]:
            if not isinstance(terms, AutoGLM):
                return glm(family, terms, **options), None
            if (
                terms.family != "tweedie"
                or (terms.power, terms.exposure, terms.offset) != (None,) * 3
            ):
                raise ValueError(
                    "a peril's AutoGLM takes its family, power and exposure from MultiPerilIV, and "
                    "has no offset; leave them out of it"
                )
            search = clone(terms).set_params(family=family, **options)
            if search.features is None:
                search.features = _default_features(table, perils, named)
            search.categorical = factors + resolve_all(
                table, terms.categorical, "categorical", "categorical"
            )
            return glm(family, "1", **options), search

        templates = {}
        for peril, terms in own.items():
            if self.method == "pure_premium":
                tweedie = template("tweedie", terms, power=powers[peril], exposure=exposures[peril])
                templates[PerilComponent(peril, "loss")] = tweedie
                continue
            templates[PerilComponent(peril, "frequency")] = template("binomial", terms)
            sized = terms if for_severity[peril] is None else for_severity[peril]
            templates[PerilComponent(peril, "severity")] = template("gamma", sized)
        return templates

    def _choose_instruments(
        self, first: dict[PerilComponent, Stage], remarks: list[str]
    ) -> dict[PerilComponent, list[PerilComponent]]:
        wanted = {part: parts.sources_of(part, list(first), self.instruments) for part in first}
        encoders = {part: stage.training.encoder for part, stage in first.items()}
        terms = {part: {term.name for term in own.terms} for part, own in encoders.items()}
        wanted = {
            part: [s for s in each if not parts.is_reshaped(encoders[s], encoders[part])]
            for part, each in wanted.items()
        }
        if len({frozenset(terms[part]) for part in first if part.kind != "severity"}) == 1:
            # Under a logit they are not exactly aliased, but all that they add is its curvature.
            wanted = {
                part: [s for s in each if terms[s] != terms[part]] for part, each in wanted.items()
            }
        if curved := [
            part.peril
            for part, each in wanted.items()
            if part.kind == "severity" and each and terms[each[0]] <= terms[part]
        ]:
            remarks.append(
                f"the severity of {listing(curved)} has every feature of its frequency, so that "
                "instrument adds only the logit's curvature, and its elasticity means little; "
                "give severity_features, or use instruments='frequency'"
            )
        sources = dict.fromkeys(source for each in wanted.values() for source in each)
        if unsound := [source for source in sources if first[source].fit.unbounded.any()]:
            remarks.append(
                f"{listing(source.label for source in unsound)} cannot serve as an instrument, "
                "being minus infinity at a level without claims; merge such levels, or use a ridge"
            )
        return {part: [s for s in each if s not in unsound] for part, each in wanted.items()}

    def _store_findings(self, remarks: list[str]) -> None:
        self.powers_ = {p.peril: m.power_ for p, m in self._final.items() if p.kind == "loss"}
        self.instruments_: dict[str, list[str]] = {peril: [] for peril in self.perils_}
        for part in self._final:
            self.instruments_[part.peril] += [source.label for source in self._sources(part)]
        if self.instruments is not None and not any(self.instruments_.values()):
            remarks.append(
                "the instruments add nothing, so this is the independence model; they need perils "
                "with different features"
            )
        models = [*self._first.items(), *self._final.items()]
        found = (Notice.of(text, " ".join(part)) for part, m in models for text in m.warnings_)
        self.warnings_ = list(dict.fromkeys([*remarks, *found]))

    def _sources(self, part: PerilComponent) -> list[PerilComponent]:
        """Return the parts whose log rates are this one's last columns, in their order."""
        by_label = {source.label: source for source in self._first}
        n_own = len(self._first[part].coef_) + 1
        added = predictor_of(self._final[part]).encoder.labels[n_own:]
        return [by_label[label] for label in added]

    def _all_sources(self) -> list[PerilComponent]:
        return list(dict.fromkeys(source for part in self._final for source in self._sources(part)))

    def _instrumented(self, X: Any) -> Table:
        """Open rows, and add stage 1's log rates to them."""
        table = self._table(X)
        sources = {source: self._first[source] for source in self._all_sources()}
        return table.with_numbers(parts.log_rates(sources, table))

    def _predict(self, X: Any, kinds: tuple[str, ...], totals: bool) -> Floats:
        table = self._instrumented(X)
        modelled = {part.peril for part in self._final}
        product = np.tile([float(peril in modelled) for peril in self.perils_], (table.n_rows, 1))
        for part, model in self._final.items():
            if part.kind not in kinds:
                continue
            years = read_exposure(table, self._exposures[part.peril]) if totals else None
            covered = np.arange(table.n_rows) if years is None else np.flatnonzero(years)
            values, rows = np.zeros(table.n_rows), table.take(covered).read_by(" ".join(part))
            if len(covered):
                predictor = replace(predictor_of(model), unseen=self.unseen)
                with parts.naming(part):
                    values[covered] = predictor.rate(rows)
                    if totals and predictor.part_year is not None:
                        values[covered] = predictor.part_year.chance(values[covered], rows)
            if years is not None and part.kind == "loss":
                values *= years
            product[:, self.perils_.index(part.peril)] *= values
        return product

    def _tables(self, table_of: Callable[[GLM], pd.DataFrame], note: str) -> pd.DataFrame:
        """Stack the parts' tables, with a note on the plain rows of those with instruments."""
        check_is_fitted(self)
        tables = {}
        for part, model in self._final.items():
            table = tables[tuple(part)] = table_of(model)
            if self._sources(part):
                table["note"] = table["note"].replace({"": note, BASIS: f"{BASIS}; {note}"})
        return pd.concat(tables, names=["peril", "part", "label"])


def _by_peril(value: Any, argument: str, perils: Iterable[str]) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        return dict.fromkeys(perils, value)
    given = {str(peril): each for peril, each in value.items()}
    if given.keys() != set(perils):
        raise ValueError(
            f"{argument} has the perils {listing(given)}, but y has {listing(perils)}; "
            "make them agree"
        )
    return {peril: given[peril] for peril in perils}


def _default_features(table: Table, perils: list[str], named: set[Any]) -> list[str]:
    """Return the columns that are neither named by another argument nor a peril's own losses."""
    outcomes = [peril for peril in perils if table.has_names and peril in table]
    if outcomes and all(peril in (str(j), f"x{j}") for j, peril in enumerate(perils)):
        raise ValueError(
            f"y's columns are only numbered, so column {outcomes[0]!r} of X may be a feature or "
            "that peril's losses; name the columns of y, or give features"
        )
    return [name for name in table.names if name not in {*named, *outcomes}]
