"""What the kinds of all estimators have in common."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

from actml._design.formula import check_formula, needs_format_2
from actml.io._model_files.schema import Field, Kind, Words, anything

COLUMNS = {"n_features_in_": int, "feature_names_in_": Field("feature_names_in_", Words, True)}
FITTED = {"n_rows_": int, **COLUMNS, "warnings_": list[str]}
# The same, for a model that remembers whether y may be negative.
FITTED_SIGNED = {
    "n_rows_": int,
    **COLUMNS,
    "allows_negative_y": Field("_allows_negative_y", bool),
    "warnings_": list[str],
}


def estimator(
    name: str,
    cls: type,
    parameters: str,
    fitted: Mapping[str, Any],
    check: Callable[[Any], None] | None = None,
    marks: Mapping[str, Any] | None = None,
    added_arguments: Mapping[str, Field] | None = None,
    since: int = 1,
) -> Kind:
    """Return the kind of an estimator. `check` gets a fitted one's fields, by their file names."""

    def check_whole(model: Any) -> None:
        for formula in _formulas(model):
            check_formula(formula)
        if hasattr(model, "feature_names_in_"):
            agree("the features", model.n_features_in_, len(model.feature_names_in_))
        if check is not None and hasattr(model, "n_features_in_"):
            stored = {n: getattr(model, f.attribute, None) for n, f in kind.fields.items()}
            check(SimpleNamespace(**stored))

    def needs(model: Any) -> int:
        return 2 if any(map(needs_format_2, _formulas(model))) else 1

    arguments = {**anything(parameters), **(added_arguments or {})}
    kind = Kind(
        name,
        cls,
        arguments,
        fitted,
        marks or {},
        check_whole,
        is_shared=True,
        since=since,
        needs=needs,
    )
    return kind


def agree(what: str, first: Any, *others: Any) -> None:
    """Refuse lengths or labels that should be the same and are not."""
    if any(other != first for other in others):
        raise ValueError(f"its fields disagree about {what}")


def _formulas(model: Any) -> list[str]:
    """Return the formulas that a refit would read. Perils take them as their features."""
    given = [getattr(model, name, None) for name in ("formula", "keep")]
    if hasattr(model, "instruments") or hasattr(model, "ratios"):
        for terms in (model.features, model.severity_features):
            given += terms.values() if isinstance(terms, Mapping) else [terms]
    return [text for text in given if isinstance(text, str)]
