"""Time the multi-peril model and the penalty path beside glum, and print the table."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor, GeneralizedLinearRegressorCV, TweedieDistribution
from sklearn.model_selection import KFold

from actml import GLM, MultiPerilIV, PenaltyPathCV
from actml.datasets import simulate_homeowners
from actml.metrics import mean_deviance
from benchmarks.french_motor import FEATURES, NUMERIC, load_policies
from benchmarks.timing import race


def glum_two_stages(homes: pd.DataFrame, losses: pd.DataFrame, features: dict) -> list[Any]:
    """Make the 18 fits, and return the second stage's models with their columns."""
    years = homes["exposure"]

    def fit(peril: str, X: pd.DataFrame) -> tuple[Any, pd.DataFrame]:
        model = GeneralizedLinearRegressor(family=TweedieDistribution(1.5), drop_first=True)
        return model.fit(X, losses[peril] / years, sample_weight=years), X

    first = {peril: fit(peril, homes[names]) for peril, names in features.items()}
    logs = pd.DataFrame({peril: m.linear_predictor(X) for peril, (m, X) in first.items()})
    return [fit(p, homes[names].join(logs.drop(columns=p))) for p, names in features.items()]


def compare_perils() -> None:
    """Print nine perils on 400,000 simulated rows, both stages."""
    homes, losses, features = simulate_homeowners(400_000)
    model = MultiPerilIV(features, exposure="exposure")
    theirs = partial(glum_two_stages, homes, losses, features)
    seconds = race({"actml": partial(model.fit, homes, losses), "glum": theirs}, rounds=3)
    years = homes["exposure"].to_numpy()
    predicted = [model.predict(homes).T, [years * m.predict(X) for m, X in theirs()]]
    deviances = [
        sum(
            mean_deviance(losses[p], v, power=1.5, exposure=years)
            for p, v in zip(losses, each, strict=True)
        )
        for each in predicted
    ]
    _row("Nine perils, 400,000 simulated rows, both stages", seconds, deviances)


def compare_paths() -> None:
    """Print a 20-value ridge path with 5 folds, on the French claim counts."""
    policies = load_policies()
    X, years, claims = policies[FEATURES].copy(), policies["Exposure"], policies["ClaimNb"]
    # The same penalty for both: standardised numbers, the same bases, and matching strengths.
    X[NUMERIC] /= np.sqrt(np.diag(np.cov(X[NUMERIC].T, aweights=years, ddof=0)))
    bases = {name: X[name].cat.categories[0] for name in X.select_dtypes("category")}
    strengths, cv = np.geomspace(1, 1e-5, 20), KFold(5, shuffle=True, random_state=0)
    ours = PenaltyPathCV(GLM(exposure="years", base_levels=bases), strengths=strengths, cv=cv)
    alphas = strengths * claims.sum() / years.sum()
    theirs = GeneralizedLinearRegressorCV(
        family="poisson", l1_ratio=0, alphas=alphas, cv=cv, drop_first=True
    )
    contenders = {
        "actml": partial(ours.fit, X.assign(years=years), claims),
        "glum": partial(theirs.fit, X, claims / years, sample_weight=years),
    }
    seconds = race(contenders, rounds=2)
    predicted = ours.predict(X.assign(years=years)), years * theirs.predict(X)
    _row(
        "Ridge path, 20 values, 5 folds, French motor",
        seconds,
        [mean_deviance(claims, p) for p in predicted],
    )


def _row(work: str, seconds: dict[str, float], deviances: list[float]) -> None:
    ours, theirs = seconds.values()
    print(
        f"| {work} | {ours:.2f} | {theirs:.2f} | {theirs / ours:.1f} "
        f"| {deviances[0]:.8g} | {deviances[1]:.8g} |"
    )


if __name__ == "__main__":
    print("| Work | actml, seconds | glum, seconds | glum over actml | actml's deviance | glum's |")
    print("|---|--:|--:|--:|--:|--:|")
    compare_perils()
    compare_paths()
