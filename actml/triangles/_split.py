"""Hold out the latest diagonals of a triangle."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from actml._design.messages import check_count, count_of
from actml._design.table import Table
from actml._types import Column, Integers
from actml.triangles._cells import Calendar

_LEAST_TO_TRAIN = 2  # diagonals: one alone shows no development


class DiagonalSplit(BaseCrossValidator):
    """Folds that each test on late diagonals of a triangle and train on all before them.

    Parameters
    ----------
    origin, age : column
        Where X has each row's origin period and age. A cell may have many rows, in any order.
    n_splits : int, default=2
        The number of folds. The last one tests on the latest diagonals.
    n_diagonals : int, default=1
        How many diagonals each fold tests on.

    Examples
    --------
    >>> cells = {"origin": [1, 1, 1, 2, 2, 3], "age": [12, 24, 36, 12, 24, 12]}
    >>> for train, test in DiagonalSplit(n_splits=1).split(cells):
    ...     print(train, test)
    [0 1 3] [2 4 5]
    """

    def __init__(
        self,
        origin: Column = "origin",
        age: Column = "age",
        *,
        n_splits: int = 2,
        n_diagonals: int = 1,
    ) -> None:
        self.origin = origin
        self.age = age
        self.n_splits = n_splits
        self.n_diagonals = n_diagonals

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[Integers, Integers]]:
        """Yield the positions of each fold's training and test rows, earliest fold first.

        `y` and `groups` belong to scikit-learn's interface for splitters, and are not read.
        """
        check_count("n_diagonals", self.n_diagonals)
        held, table = self.get_n_splits() * self.n_diagonals, Table(X)
        cells = Calendar.learn(table, self.origin, self.age).place(table)
        diagonals, rank = np.unique(cells.diagonal, return_inverse=True)
        if len(diagonals) < held + _LEAST_TO_TRAIN:
            raise ValueError(
                f"the triangle has {count_of(len(diagonals), 'diagonal')}, and holding out {held} "
                f"would leave fewer than {_LEAST_TO_TRAIN}; lower n_splits or n_diagonals"
            )
        for start in range(len(diagonals) - held, len(diagonals), self.n_diagonals):
            tested = (rank >= start) & (rank < start + self.n_diagonals)
            yield np.flatnonzero(rank < start), np.flatnonzero(tested)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds."""
        check_count("n_splits", self.n_splits)
        return self.n_splits
