"""What each AutoGLM among the models kept, and what it did not."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from actml.estimators import AutoGLM
from actml.metrics._estimators import unwrap


def find_searches(models: Mapping[str, Any]) -> dict[str, AutoGLM]:
    """Return each search, by its model's name and, for a half, as in 'split (frequency)'."""
    found = {}
    for name, model in models.items():
        inner = unwrap(model)[0]
        halves = {f" ({x})": getattr(inner, f"{x}_", None) for x in ("frequency", "severity")}
        for suffix, part in {"": model, **halves}.items():
            if isinstance(search := unwrap(part, until=AutoGLM)[0], AutoGLM):
                found[name + suffix] = search
    return found


def search_table(search: AutoGLM) -> pd.DataFrame:
    """Return `search_`, with each fitted term's degrees of freedom and range of relativities."""
    table = search.search_.assign(edf=search.search_["term"].map(search.edf_))
    try:
        cells = search.relativities()
    except ValueError:  # the effects add
        return table.assign(lowest=float("nan"), highest=float("nan"))
    by_term = cells[cells["weight"] > 0].groupby("term")["relativity"]
    terms = table["term"]
    return table.assign(lowest=terms.map(by_term.min()), highest=terms.map(by_term.max()))
