"""The steps from raw columns to a formula: look them over, number the rows, and choose terms."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from actml._design.encoder import resolve_all
from actml._design.messages import count_of, listing
from actml._design.observations import Observations, Samples
from actml._design.table import Table
from actml._parallel import one_blas_thread
from actml._solver.shard import Encoded
from actml.estimators._linear.fitting import encode, lay_out
from actml.estimators._linear.training import Specification
from actml.estimators.pricing._auto_glm import columns as raw
from actml.estimators.pricing._auto_glm.drafts import Draft, NumberedRows
from actml.estimators.pricing._auto_glm.selection import CROWDED, KEPT, Selection
from actml.estimators.pricing._auto_glm.wishes import Wishes

_REMEDIES = {
    raw.DATE: "a price cannot rest on dates that will not recur, so derive an age or a year",
    raw.IDENTIFIER: "if it is a rating factor, write its term in keep",
    raw.OUTCOME: "it gives the answer away; if it is known at the sale, write its term in keep",
    raw.UNWRITABLE: "rename it",
    CROWDED: "group its levels, or give both credibility in GLMMCredibility",
}


class SearchResult(NamedTuple):
    """The formula, each term that was tried, and what the user must be told."""

    header: Table
    formula: str
    categorical: list[str]  # of the columns of the given terms
    table: pd.DataFrame
    notices: list[str]


def find_formula(
    samples: Samples, spec: Specification, wishes: Wishes, tell: Callable[[str], None]
) -> SearchResult:
    """Search the features of a specification. `tell` hears of the progress."""
    given = replace(spec, features=None, formula=" + ".join(wishes.given) or "1")
    training, header = encode(samples, given), samples.header
    problem, taken = lay_out(training), training.encoder.columns
    names = [name for name in header.names if name not in training.roles.values()]
    if spec.features is not None:
        names = resolve_all(header, spec.features, "features", "feature")
    categorical = resolve_all(header, spec.categorical, "categorical", "categorical")

    names = [name for name in names if name not in taken]
    columns, reasons = raw.survey_columns(
        header, training.observations, names, categorical, samples.target
    )
    rows = training.encoded.map(partial(_numbered, columns), training.observations).keep()
    _check_wishes(wishes, [column.name for column in columns], reasons)

    tell(f"{count_of(len(columns), 'column')} to try, on {count_of(problem.totals.n_rows, 'row')}")
    most_levels = max((x.n_codes for x in columns if not x.is_ordered), default=0)
    selection = Selection(draft := Draft(training, problem, rows, most_levels), columns, wishes)
    if columns:
        with one_blas_thread:  # as in `fit_glm`
            selection.run(tell)
    crowded = {min(names): CROWDED for names, x in selection.trials.items() if x.outcome == CROWDED}
    chosen = [trial.candidate.text(wishes.monotone) for trial in selection.kept]
    return SearchResult(
        header=header,
        formula=" + ".join([*wishes.given, *chosen]) or "1",
        categorical=[name for name in categorical if name in taken],
        table=_table(selection, wishes, reasons | crowded),
        notices=[*_notices(reasons | crowded), *([] if chosen else draft.notices)],
    )


def _numbered(
    columns: Sequence[raw.RatingColumn], encoded: Encoded, rows: Observations
) -> NumberedRows:
    return NumberedRows(encoded, {column.name: column.read(rows.table) for column in columns})


def _check_wishes(wishes: Wishes, usable: Sequence[str], reasons: Mapping[str, str]) -> None:
    paired = [name for names in wishes.tables for name in names]
    for name in (*paired, *wishes.monotone):
        if name not in usable and not (reasons.get(name) == raw.CONSTANT and name not in paired):
            why = reasons.get(name, "not among the features, or given in keep or by a rule")
            raise ValueError(
                f"interactions or a Monotone rule names {name!r}, which the search does not try "
                f"({why}); take it out, or write the whole term in keep"
            )
    if both := [name for name in paired if name in wishes.monotone]:
        raise ValueError(f"a table of {both[0]!r} could undo its monotone order; drop one of them")


def _table(selection: Selection, wishes: Wishes, reasons: Mapping[str, str]) -> pd.DataFrame:
    """List the model's terms, then the others from the best, then the columns left out."""
    others = [trial for trial in selection.trials.values() if trial.outcome not in (KEPT, CROWDED)]
    lines = [(text, "", np.nan, "given") for text in wishes.given]
    for trial in [*selection.kept, *sorted(others, key=lambda trial: -trial.gain)]:
        names = ", ".join(axis.column.name for axis in trial.candidate.axes)
        lines.append((trial.candidate.text(wishes.monotone), names, trial.gain, trial.outcome))
    lines += [(name, name, np.nan, f"left out: {why}") for name, why in reasons.items()]
    return pd.DataFrame(lines, columns=["term", "columns", "gain", "outcome"])


def _notices(reasons: Mapping[str, str]) -> Iterator[str]:
    for reason, remedy in _REMEDIES.items():
        if names := [name for name in reasons if reasons[name] == reason]:
            yield f"left out {listing(names)} ({reason}); {remedy}"
