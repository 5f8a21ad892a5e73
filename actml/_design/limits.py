"""Refuse a model that is too large, before its memory is taken."""

import math
from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from actml._design.terms import Variable, cell_count, has_margin
from actml._design.variables import Factor, Numeric

# The solver holds a few square matrices of this size, at 800 MB each.
MAX_COLUMNS = 10_000
# Past this many coefficients a fit takes over a gigabyte, which is wasted if rows are as few.
_MOST_THIN_COLUMNS = 4_000
_THIN_ROWS = 2
MOST_SHRUNK_COLUMNS = 1_000  # the largest shrunk factor, if it has more levels, gets none

_NARROWER = (
    "group its levels or give them credibility, drop it if it is an identifier, or convert it if "
    "it is a number held as text"
)


def check_level_count(name: str, column: pd.Series) -> None:
    """Stop at once if a sample has too many levels, before they are all labelled and sorted."""
    if len(getattr(column.dtype, "categories", column)) > MAX_COLUMNS:
        sample = column.iloc[:: max(len(column) // (2 * MAX_COLUMNS), 1)]
        if sample.nunique() > MAX_COLUMNS:
            raise ValueError(
                f"{name!r} alone has {column.nunique():,} levels, and the limit on a model's "
                f"coefficients is {MAX_COLUMNS:,}: {_NARROWER}"
            )


def check_widths(terms: Sequence[Sequence[str]], widths: Mapping[str, int]) -> None:
    """Refuse splines that have too many columns between them, before any row is read."""
    total = sum(math.prod(widths.get(name, 1) for name in term) for term in terms)
    if total > max(MAX_COLUMNS, len(terms)):
        raise ValueError(f"{_over(f'at least {total:,}')}; use smaller splines")


def check_size(
    terms: Sequence[Sequence[Variable]], model: Collection[frozenset[str]], n_rows: int
) -> None:
    """Refuse too many coefficients, or thousands with hardly a row for each."""
    cells = sum(map(cell_count, terms))  # the solver sums over those at a base level too
    # Plain numeric columns may outnumber the rows, as in a lasso.
    made = sum(_coefficient_count(term, model) for term in terms if not _is_one_number(term))
    if cells > MAX_COLUMNS:
        fault = _over(f"about {cells:,}")
    elif made > _MOST_THIN_COLUMNS and n_rows <= _THIN_ROWS * (made + 1):
        fault = (
            f"the model's factors and interactions would have {made:,} coefficients for {n_rows:,} "
            f"rows, and the limit with {_THIN_ROWS} rows or fewer each is {_MOST_THIN_COLUMNS:,}"
        )
    else:
        return
    widest = max(terms, key=cell_count)
    if 10 * cell_count(widest) < cells:
        raise ValueError(f"{fault}; use fewer features or interactions")
    name = ":".join(variable.name for variable in widest)
    raise ValueError(f"{fault}; {name!r} alone has {cell_count(widest):,}: {_NARROWER}")


def _over(count: str) -> str:
    return f"the model would have {count} coefficients, and the limit is {MAX_COLUMNS:,}"


def _is_one_number(term: Sequence[Variable]) -> bool:
    return len(term) == 1 and isinstance(term[0], Numeric)


def _coefficient_count(term: Sequence[Variable], model: Collection[frozenset[str]]) -> int:
    names = [variable.name for variable in term]
    return math.prod(
        len(v.levels) - (isinstance(v, Factor) and has_margin(v.name, names, model)) for v in term
    )
