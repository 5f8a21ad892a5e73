"""The tables of docs/mortality.md: ``python -m benchmarks.mortality``.

England and Wales needs mortality_ew_male.csv in the folder that ACTML_DATA names.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from actml import GeneralizedMakeham, LeeCarter
from actml.datasets import simulate_mortality

SIMULATED = {
    "Poisson": ({}, LeeCarter()),
    "Poisson, 2,000 lives": ({"lives": 2000}, LeeCarter()),
    "5% shocks, nb2": ({"shock_cv": 0.05}, LeeCarter(family="nb2")),
    "Cohorts, flat": ({"cohort_sd": 0.02}, LeeCarter(cohort="flat")),
    "5% shocks, Poisson": ({"shock_cv": 0.05}, LeeCarter()),
}


def backtest(cells: pd.DataFrame, model: LeeCarter) -> dict[str, float]:
    """Train to 1991, and compare the next twenty years with what happened."""
    past, later = cells[cells["year"] <= 1991], cells[cells["year"] > 1991]
    model.fit(past, past["deaths"])
    ends = np.quantile(model.simulate(later, 4000, random_state=0), [0.025, 0.975], axis=0)
    later = later.assign(expected=model.predict(later), inside=later["deaths"].between(*ends))
    found = {}
    for first, last in (1992, 1996), (1997, 2001), (2002, 2011):
        own = later[later["year"].between(first, last)]
        found[f"A/E to {last}"] = own["deaths"].sum() / own["expected"].sum()
        found[f"inside to {last}"] = own["inside"].mean()
    return found | {"above": (later["deaths"] > ends[1]).mean()}


def coverage(model: LeeCarter, n_tables: int = 120, **truth: float) -> dict[str, float]:
    """Train on 30 simulated years, and count the true rates and the deaths inside 95% intervals."""
    found = []
    for seed in range(n_tables):
        cells = simulate_mortality(**truth, random_state=seed)
        past = cells[cells["year"] <= 2010]
        cells = cells[cells["year"].isin([1995, 2011, 2020]) & (cells["age"] % 5 == 0)]
        model.fit(past, past["deaths"])
        ends = model.predict_interval(cells.assign(exposure=1))
        inside = cells["true_rate"].between(ends["lower"], ends["upper"]).groupby(cells["year"])
        cells = cells[cells["year"] == 2011]
        ends = np.quantile(model.simulate(cells, random_state=seed), [0.025, 0.975], axis=0)
        found.append([*inside.mean(), cells["deaths"].between(*ends).mean()])
    names = ["fitted rate", "rate +1", "rate +10", "deaths +1"]
    return dict(zip(names, np.mean(found, axis=0), strict=True))


def england_and_wales(path: Path) -> None:
    """Print the fits to all the years, the backtest and an annuity's."""
    cells = pd.read_csv(path).query("55 <= age <= 89")
    models = [LeeCarter(family=x) for x in ("poisson", "nb1", "nb2", "nb3", "nbp", "pig", "sichel")]
    models += [LeeCarter(cohort=x, family="nb2") for x in ("flat", True)]
    for model in *models, GeneralizedMakeham(family="nb2"):
        model.fit(cells, cells["deaths"])
        print(f"{model!r:45} {model.n_parameters_} parameters, BIC {model.criteria_['bic']:,.0f}")
    tried = {repr(model): model for model in (models[0], models[2], *models[-2:])}
    print(pd.DataFrame({k: backtest(cells, x) for k, x in tried.items()}).T.round(3).to_string())
    for name, model in tried.items():
        print(name, model.annuity(65, 0.03).round(2).to_dict("records"))
    lived = cells.query("year - age == 1992 - 65 and age >= 65")
    alive = np.exp(-np.cumsum(lived["deaths"] / lived["exposure"]))
    print("Paid to 2011, as it happened:", alive @ 1.03 ** -np.arange(1.0, 21))
    for name, model in tried.items():
        paid = np.exp(-model.simulate_rates(lived, 4000, random_state=0).cumsum(axis=1))
        print(name, np.quantile(paid @ 1.03 ** -np.arange(1.0, 21), [0.025, 0.5, 0.975]).round(2))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if (path := Path(os.environ.get("ACTML_DATA", ""), "mortality_ew_male.csv")).exists():
        england_and_wales(path)
    table = {name: coverage(model, **truth) for name, (truth, model) in SIMULATED.items()}
    print(pd.DataFrame(table).T.round(3).to_string())
