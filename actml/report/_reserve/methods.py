"""The reserve's ranges, and the reserves that other choices and methods give."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from actml._types import Column, Floats
from actml.estimators import BornhuetterFerguson, ChainLadder
from actml.report._listening import listen
from actml.report._wording import amount

RANGES = {"calibrated": "Calibrated", "mack": "Mack", "bootstrap": "Bootstrap"}
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
METHODS = {
    "chain_ladder": "Chain ladder, as selected",
    "volume": "Volume-weighted averages",
    "simple": "Simple averages",
    "latest_origins": "The latest 3 ratios at each age",
    "without_extremes": "Without each age's highest and lowest ratio",
    "without_outliers": "Without the outlying ratios",
    "restated": "Restated for the shift",
    "berquist_sherman": "Berquist-Sherman",
    "bornhuetter_ferguson": "Bornhuetter-Ferguson",
    "benktander": "Benktander",
    "cape_cod": "Cape Cod",
}


def reserves_and_quantiles(ladder: ChainLadder) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each origin's reserve with its 90% ranges, and the total's quantiles."""
    reserves = ladder.reserves()
    quantiles = pd.DataFrame(np.nan, pd.Index(LEVELS, name="probability"), list(RANGES))
    for method in RANGES:
        try:
            found = ladder.reserve_quantile(LEVELS, method, by_origin=True)
        except ValueError:  # too few link ratios, which the verdict says
            found = pd.DataFrame(np.nan, reserves.index, LEVELS)
        prefix = "" if method == "calibrated" else f"{method}_"
        reserves[[f"{prefix}lower", f"{prefix}upper"]] = found[[0.05, 0.95]].to_numpy()
        quantiles[method] = found.iloc[-1].to_numpy()
    return reserves, quantiles


class Comparison:
    """Gathers each method's reserves, with a note of its basis or of why it has none."""

    def __init__(self, ladder: ChainLadder, X: Any, losses: Floats) -> None:
        self._ladder, self._X, self._losses = ladder, X, losses
        self._selected = ladder.reserves()
        self.reserves = pd.DataFrame({"chain_ladder": self._selected["reserve"]})
        self.notes: dict[str, str] = {}
        self.warnings: list[str] = []

    def add_averages(self, outliers: pd.DataFrame) -> None:
        """Change one choice at a time, and keep the others as they were selected."""
        ladder = self._ladder
        other = "simple" if ladder.average == "volume" else "volume"
        self._vary(other, average=other)
        if ladder.n_origins != 3 and ladder.factors()["n_ratios"].max() > 3:
            self._vary("latest_origins", n_origins=3)
        if not ladder.exclude_extremes:
            self._vary("without_extremes", exclude_extremes=True)
        if len(outliers):
            self._vary("without_outliers", exclude=[*(ladder.exclude or ()), *outliers.index])

    def add_triangle(self, name: str, values: Floats) -> None:
        """Develop an adjusted triangle in the same way."""
        self._add(name, clone(self._ladder), values)

    def add_expected_losses(self, exposure: Column, loss_ratio: float | None) -> None:
        """Add the methods that lean on exposure. With no loss ratio, the older origins give one."""
        model = BornhuetterFerguson(clone(self._ladder), exposure=exposure)
        if (cape_cod := self._add("cape_cod", model, self._losses)) is None:
            self.warnings.append(f"no method uses the exposure: {self.notes['cape_cod']}")
            return
        self.notes["cape_cod"] = f"a loss ratio of {amount(cape_cod.loss_ratio_)}, from all origins"
        source = "as given"
        if loss_ratio is None:
            older = slice(len(self._selected) // 2)
            expected = cape_cod.reserves()["expected"].iloc[older].sum()
            ultimate = self._selected["ultimate"].iloc[older].sum()
            if min(expected, ultimate) <= 0:
                self.notes["bornhuetter_ferguson"] = (
                    "the older origins have no loss ratio; give one"
                )
                return
            loss_ratio = float(cape_cod.loss_ratio_ * ultimate / expected)
            source = "from the older half of the origins"
        for name, steps in (("bornhuetter_ferguson", 1), ("benktander", 2)):
            own = clone(model).set_params(loss_ratio=loss_ratio, n_iterations=steps)
            if self._add(name, own, self._losses) is not None:
                self.notes[name] = f"a loss ratio of {amount(loss_ratio)}, {source}"
                self.warnings += own.warnings_ if source == "as given" else []

    def _vary(self, name: str, **choices: Any) -> None:
        self._add(name, clone(self._ladder).set_params(**choices), self._losses)

    def _add(self, name: str, model: Any, values: Floats) -> Any:
        try:
            with listen():  # the selected model has raised what matters
                model.fit(self._X, values)
        except ValueError as refusal:
            self.notes[name] = str(refusal)
            return None
        self.reserves[name] = model.reserves()["ultimate"].to_numpy() - self._selected["latest"]
        return model
