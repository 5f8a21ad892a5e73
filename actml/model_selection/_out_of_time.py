"""Folds that never train on the future."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from actml._design.columns import read_numbers
from actml._design.messages import check_count, count_of
from actml._design.table import Table
from actml._types import Column, Floats, Integers


class OutOfTimeSplit(BaseCrossValidator):
    """Folds that each test on one policy year and train on the years before it.

    Parameters
    ----------
    period : column
        The column of X with the policy year, or any number that rises with time. Dates count by
        their calendar year. The rows may be in any order.
    n_splits : int, optional
        How many of the latest periods to test on. The default is all that have one to train on.
    gap : int, default=0
        How many periods to leave out before each test period, for the time that claims take to
        develop and rates to take effect.

    Examples
    --------
    >>> policies = {"year": [2021, 2022, 2023, 2021, 2023]}
    >>> for train, test in OutOfTimeSplit("year").split(policies):
    ...     print(train, test)
    [0 3] [1]
    [0 1 3] [2 4]
    """

    def __init__(self, period: Column, *, n_splits: int | None = None, gap: int = 0) -> None:
        self.period = period
        self.n_splits = n_splits
        self.gap = gap

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[Integers, Integers]]:
        """Yield the positions of each fold's training and test rows, earliest fold first.

        `y` and `groups` belong to scikit-learn's interface for splitters, and are not read.
        """
        periods, ranks = np.unique(self._read_periods(X), return_inverse=True)
        for tested in range(len(periods) - self._count_folds(len(periods)), len(periods)):
            yield np.flatnonzero(ranks < tested - self.gap), np.flatnonzero(ranks == tested)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds, which needs X unless `n_splits` is set."""
        if X is not None:
            return self._count_folds(len(np.unique(self._read_periods(X))))
        if self.n_splits is None:
            raise ValueError("the number of folds depends on the periods; pass X, or set n_splits")
        return self.n_splits

    def _read_periods(self, X: Any) -> Floats:
        column = Table(X).column(self.period, "period")
        if pd.api.types.infer_dtype(column, skipna=True) in ("datetime64", "datetime", "date"):
            column = pd.to_datetime(column).dt.year
        elif isinstance(column.dtype, pd.PeriodDtype):
            column = column.map(lambda period: period.ordinal, na_action="ignore")
        return read_numbers(column, f"period column {self.period!r}")

    def _count_folds(self, n_periods: int) -> int:
        check_count("gap", self.gap, least=0)
        if self.n_splits is not None:
            check_count("n_splits", self.n_splits)
        wanted, possible = self.n_splits or 1, n_periods - 1 - self.gap
        if wanted > possible:
            raise ValueError(
                f"period column {self.period!r} has {count_of(n_periods, 'period')}, and "
                f"{count_of(wanted, 'fold')} with a gap of {self.gap} would need "
                f"{wanted + 1 + self.gap}; lower n_splits or gap, or add earlier years"
            )
        return self.n_splits or possible
