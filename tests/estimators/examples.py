"""Small examples of every estimator, on simulated data or the papers' tables.

`EXAMPLES` has one for each public estimator, under its name. `VARIANTS` has further settings that
leave a fitted model with something else inside it. Each is a function that returns a new `Example`.
"""

import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

import actml
from actml import (
    GLM,
    AutoGLM,
    BornhuetterFerguson,
    BuhlmannStraub,
    ChainLadder,
    DependenceRatioGLM,
    DifferenceInDifferences,
    FrequencySeverity,
    GeneralizedMakeham,
    GLMMCredibility,
    LargeAccountCredibility,
    LayerCredibility,
    LeeCarter,
    MatchedPairsRatio,
    MultiPerilIV,
    OperationalTimeGLM,
    PenaltyPathCV,
    RatingPlan,
    ReserveShiftRegressor,
    SeverityFitter,
    SplitCredibilityMod,
    StructuralRiskModel,
    Tobit,
    TrendDevelopmentGLM,
    TweedieGLM,
    rules,
)
from actml.credibility import CredibilityCurve, SplitPlan
from actml.datasets import load_medical_malpractice, load_medina_portfolio, simulate_mortality
from actml.distributions import Lognormal, Lomax, Pareto
from actml.endorsements import CoverageRatio
from actml.exceptions import DataWarning
from actml.metrics import gini_scorer, spearman_scorer
from actml.model_selection import OutOfTimeSplit

ESTIMATORS = {
    name: cls
    for name in actml.__all__
    if isinstance(cls := getattr(actml, name), type) and issubclass(cls, BaseEstimator)
} | {"CoverageRatio": CoverageRatio}


class Example(NamedTuple):
    estimator: Any
    X: pd.DataFrame
    y: Any

    def fit(self):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            return self.estimator.fit(self.X, self.y)


def policies(n_rows=600):
    """Return simulated policies with two perils, whose levels do not depend on `n_rows`."""
    random = np.random.default_rng(0)
    town, age = np.arange(n_rows) % 12, random.integers(18, 80, n_rows)
    X = pd.DataFrame(
        {
            "year": random.integers(2021, 2025, n_rows),
            "area": random.choice(["rural", "urban", "Zürich"], n_rows),
            "size": pd.Categorical(random.choice([*"SML"], n_rows), [*"SML"], ordered=True),
            "region": np.where(town < 6, "north", "south"),
            "town": town,
            "age": age,
            "cover": random.integers(50, 500, n_rows),
            "art": random.choice([0, 20, 40], n_rows),
            "exposure": random.choice([0.5, 1.0], n_rows),
        }
    )
    rate = X["exposure"] * np.exp(0.6 * np.sin(town) + 0.4 * (X["area"] == "urban") - age / 80)
    counts = random.poisson(rate, (2, n_rows))
    X["fire"], X["theft"] = random.gamma(2 * counts, 400).round(2)
    return X.assign(claims=counts.sum(axis=0), loss=X["fire"] + X["theft"])


def _on_policies(make, target="loss"):
    def example(n_rows=600):
        X = policies(n_rows)
        return Example(make(), X, None if target is None else X[target])

    return example


def _on_cells(make, load, target):
    def example():
        cells = load()
        return Example(make(), cells, cells[target])

    return example


def _on_layers(make):
    def example(n_rows=6):
        row = np.arange(n_rows)
        X = pd.DataFrame({"premium": 4e6 + 1e6 * (row % 3), "cedant": row % 2, "ldf": 1.25})
        return Example(make(), X, np.outer(1 + row % 4, [1.1e6, 5e5]))

    return example


def _on_risks(make):
    def example(n_rows=60):
        random = np.random.default_rng(0)
        expected, quality = random.integers(100, 5000, n_rows), random.gamma(6, 1 / 6, n_rows)
        primary, excess, later = random.gamma([[8], [2], [9]], quality / [[8], [2], [9]])
        X = pd.DataFrame({"expected": expected, "expected_primary": 0.4 * expected})
        X["actual_primary"], X["actual_excess"] = 0.4 * expected * primary, 0.6 * expected * excess
        return Example(make(), X.round(), (expected * later).round())

    return example


def _on_claims(make):
    def example(n_rows=150):
        sizes = 1000 + Lomax(alpha=2.5, scale=3000).rvs(n_rows, random_state=0)
        return Example(make(), pd.DataFrame({"loss": sizes.round()}), None)

    return example


def _on_study(make):
    def example(n_rows=600):
        X = policies(n_rows)
        X = X.assign(urban=X["area"] == "urban", late=X["year"] > 2022, old=X["age"] > 50)
        return Example(make(), X, X["loss"])

    return example


def _on_large_factor(n_rows=600):
    X = policies(n_rows)
    X["street"] = pd.Categorical(X["town"] * 90 + np.arange(n_rows) % 5, range(1001), ordered=True)
    return Example(GLM(formula="area + shrunk(street)", exposure="exposure"), X, X["claims"])


def _deaths():
    cells = simulate_mortality(cohort_sd=0.02, shock_cv=0.05, random_state=0)
    return cells.query("year > 2014 and 74 < age < 83").drop(columns="true_rate")


def _tweedie(**options):
    return TweedieGLM(features=["area", "size", "age"], exposure="exposure", **options)


def _fit_on_policies(estimator):
    return _on_policies(lambda: estimator)().fit()


_PERILS = ["fire", "theft"]
_TOWER = {"retentions": [5e5, 1e6], "limits": [5e5, 1e6], "volume": "premium"}
_RULES = [
    rules.Shrink(["area"], 0.01, towards=pd.Series({"area[urban]": 1.3})),
    rules.Restrict({"area[urban]": 1.0, "age": -2.0}, 0.1),
    rules.Fuse("size", 0.001),
    rules.Monotone("size", order=("S", "M", "L")),
    rules.Bounded(["age"], upper=1.0),
    rules.Fixed({"area[island]": 2.0}),
]
_FORMULA = (
    "area * scale(age) + bs(cover, df=4) + cr(age, df=2):I(size >= 'M') + cc(town, df=2) "
    "+ poly(art, 2) + C(year.clip(upper=2023)) + I(region.str[:1] == 'n')"
)

EXAMPLES = {
    "GLM": _on_policies(
        lambda: GLM("negative_binomial", formula=_FORMULA, exposure="exposure"), "claims"
    ),
    "TweedieGLM": _on_policies(lambda: _tweedie(power="auto", base_levels={"area": "rural"})),
    "AutoGLM": _on_policies(
        lambda: AutoGLM(
            features=["area", "size", "town"], exposure="exposure", interactions=[("size", "area")]
        )
    ),
    "Tobit": _on_policies(lambda: Tobit(features=["area", "age"])),
    "PenaltyPathCV": _on_policies(
        lambda: PenaltyPathCV(
            _tweedie(), strengths=[1, 0.01], cv=OutOfTimeSplit("year"), scoring=gini_scorer()
        )
    ),
    "FrequencySeverity": _on_policies(
        lambda: FrequencySeverity(count="claims", exposure="exposure", features=["area", "age"])
    ),
    "MultiPerilIV": _on_policies(
        lambda: MultiPerilIV(
            {"fire": ["area", "cover"], "theft": "np.log(age)"}, exposure="exposure"
        ),
        _PERILS,
    ),
    "DependenceRatioGLM": _on_policies(
        lambda: DependenceRatioGLM(
            {"fire": ["area"], "theft": "np.log(age)"}, ratios="pairs", exposure="exposure"
        ),
        _PERILS,
    ),
    "RatingPlan": _on_policies(
        lambda: RatingPlan(
            _fit_on_policies(_tweedie()),
            large_loss_factor="auto",
            fixed_expense=20,
            variable_expense=0.2,
            minimum=100,
            current="cover",
            max_change=(-0.1, 2),
            base_policy={"area": "urban", "size": "M", "age": 40},
        )
    ),
    "CoverageRatio": _on_policies(lambda: CoverageRatio("cover", ["art"]), None),
    "GLMMCredibility": _on_policies(
        lambda: GLMMCredibility(["town"], features=["area"], exposure="exposure")
    ),
    "BuhlmannStraub": _on_policies(lambda: BuhlmannStraub(["region", "town"], exposure="exposure")),
    "SplitCredibilityMod": _on_risks(
        lambda: SplitCredibilityMod(exposure="expected", form="constant")
    ),
    "ChainLadder": _on_cells(
        lambda: ChainLadder(exclude=[(1970, 12)], overrides={84: 1.1}, tail=1.05),
        load_medical_malpractice,
        "paid",
    ),
    "BornhuetterFerguson": _on_cells(
        lambda: BornhuetterFerguson(ChainLadder(n_origins=5), exposure="claims"),
        load_medical_malpractice,
        "paid",
    ),
    "ReserveShiftRegressor": _on_cells(
        lambda: ReserveShiftRegressor(exposure="claims", n_recent=2, branch_age=4, n_resamples=99),
        load_medical_malpractice,
        "reported",
    ),
    "StructuralRiskModel": _on_cells(
        lambda: StructuralRiskModel(premium="claims", reported="reported", index="index"),
        lambda: load_medical_malpractice().eval("index = (origin + age / 12 - 1950) ** 2"),
        "paid",
    ),
    "OperationalTimeGLM": _on_cells(
        lambda: OperationalTimeGLM(power=1.5, ultimate_claims_error="ultimate_claims_error"),
        load_medical_malpractice,
        "paid_in_period",
    ),
    "TrendDevelopmentGLM": _on_cells(
        lambda: TrendDevelopmentGLM(features=["territory", "driver_class"], exposure="exposure"),
        load_medina_portfolio,
        "claims",
    ),
    "LayerCredibility": _on_layers(
        lambda: LayerCredibility(
            **_TOWER,
            frequency=2.5e-6,
            frequency_cv=0.3,
            severity=Pareto(alpha=1.5, threshold=5e5, alpha_variance=0.05),
            account="cedant",
            development="ldf",
        )
    ),
    "LargeAccountCredibility": _on_layers(
        lambda: LargeAccountCredibility(
            **_TOWER, severity=Lognormal(12, 1.5), manual_rate=0.5, manual_cv=0.25, ilf_cv=0.2
        )
    ),
    "DifferenceInDifferences": _on_study(
        lambda: DifferenceInDifferences("urban", "late", n_resamples=99)
    ),
    "MatchedPairsRatio": _on_study(
        lambda: MatchedPairsRatio(
            "urban", exact=["size"], nearest="age", sigmoid=(45, 0.12), maturity="year", n_draws=3
        )
    ),
    "SeverityFitter": _on_claims(
        lambda: SeverityFitter(["pareto", "lomax"], loss="loss", threshold=1000)
    ),
    "LeeCarter": _on_cells(lambda: LeeCarter(cohort="flat", family="pig"), _deaths, "deaths"),
    "GeneralizedMakeham": _on_cells(GeneralizedMakeham, _deaths, "deaths"),
}

VARIANTS = {
    "dispersed_layers": lambda: Example(
        LayerCredibility(**_TOWER, frequency=2.5e-6, frequency_cv=0.3, severity=Pareto(1.5, 5e5)),
        pd.DataFrame({"premium": [4e6, 5e6, 6e6, 5e6]}),
        np.outer([1, 7, 2, 0.5], [1.1e6, 5e5]),
    ),
    "rules": _on_policies(
        lambda: _tweedie(rules=_RULES, cluster="town", base_levels={"area": "rural"})
    ),
    "typed_expression": _on_policies(lambda: GLM(formula="np.log(cover.fillna(90))"), "claims"),
    "intercept_only": _on_policies(lambda: GLM("normal", features=[], std_errors="sandwich")),
    "two_part": _on_policies(
        lambda: FrequencySeverity(
            GLM("binomial", link="probit"),
            TweedieGLM(2.5, formula="area + center(cover)"),
            exposure="exposure",
            features=["area", "age"],
            part_year="uniform",
            sampling_rates=(1, 0.5),
        )
    ),
    "perils_in_two_parts": _on_policies(
        lambda: MultiPerilIV(
            {"fire": ["area"], "theft": ["age"]},
            method="frequency_severity",
            severity_features=["cover"],
            exposure="exposure",
            ridge=0.001,
        ),
        _PERILS,
    ),
    "nested_levels": _on_policies(
        lambda: GLMMCredibility(
            ["region/town"], family="poisson", method="pql", formula="age", balance=True
        ),
        "claims",
    ),
    "aliased": _on_policies(lambda: GLM(formula="age + I(2 * age)", exposure="exposure"), "claims"),
    "aliased_tobit": _on_policies(lambda: Tobit(formula="age + I(2 * age)")),
    "aliased_mixed": _on_policies(lambda: GLMMCredibility(["town"], formula="age + I(2 * age)")),
    "aliased_tweedie": _on_policies(lambda: TweedieGLM(formula="age + I(2 * age)")),
    "smooths": _on_policies(
        lambda: TweedieGLM(
            formula="shrunk(town) + shrunk(band(age, n=3), monotone='increasing')",
            exposure="exposure",
        )
    ),
    "smooth_counts": _on_policies(
        lambda: GLM(formula="s(age, k=4, by=area) + te(cover, art, k=3)", exposure="exposure"),
        "claims",
    ),
    "smooth_credibility": _on_policies(
        lambda: GLMMCredibility(
            ["town"], method="quasi", formula="s(age, k=4) + shrunk(area)", exposure="exposure"
        )
    ),
    "large_factor": _on_large_factor,
    "quasi_credibility": _on_policies(
        lambda: GLMMCredibility(
            ["town"], method="quasi", features=["age"], exposure="exposure", balance=True
        )
    ),
    "prior": _on_policies(
        lambda: BuhlmannStraub(
            ["town"], exposure="exposure", prior=FrozenEstimator(_fit_on_policies(_tweedie()))
        )
    ),
    "pipeline": _on_policies(
        lambda: make_pipeline(
            CoverageRatio("cover", ["art"]).set_output(transform="pandas"),
            PenaltyPathCV(TweedieGLM(features=["area", "art_ratio"]), strengths=[0.1], cv=KFold(2)),
        )
    ),
    "tuned_by_ranks": _on_policies(
        lambda: PenaltyPathCV(
            _tweedie(), strengths=[0.1], cv=2, scoring=spearman_scorer(exposure="exposure")
        )
    ),
    "every_curve": _on_claims(lambda: SeverityFitter(threshold=1000)),
    "given_plan": _on_risks(
        lambda: SplitCredibilityMod(
            SplitPlan(CredibilityCurve(0.1, 900), CredibilityCurve(0.7, 9e3), caps=[(500, 1.6)]),
            exposure="expected",
            form=None,
        )
    ),
}


@cache
def fitted(name):
    """Return an example whose estimator is fitted. Tests share it, so they must not change it."""
    example = (EXAMPLES | VARIANTS)[name]()
    example.fit()
    return example
