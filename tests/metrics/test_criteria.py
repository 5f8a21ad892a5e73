"""The penalties that Venter prints, which are half the usual ones."""

import numpy as np
import pytest

from actml.metrics import information_criteria


def penalty(name, n_parameters, n_cells):
    return information_criteria(0, n_parameters, n_cells)[name] / 2


def test_venters_penalties_on_1260_cells():
    assert round(penalty("bic", 1, 1260), 3) == 3.569
    assert round(penalty("bic", 103, 1260)) == 368
    assert round(penalty("hqic", 1, 1260), 5) == 1.96555
    assert [round(penalty("hqic", k, 1260)) for k in (40, 63, 103)] == [79, 124, 202]


def test_venters_penalties_on_1855_cells():
    assert round(penalty("bic", 1, 1855), 3) == 3.763
    assert round(penalty("bic", 103, 1855)) == 388
    assert round(penalty("hqic", 1, 1855), 1) == 2.0
    assert round(penalty("aicc", 243, 1855) - penalty("aicc", 242, 1855), 2) == 1.32


def test_the_likelihood_counts_twice_and_the_edges_are_guarded():
    assert information_criteria(-10, 4, 5)[["aic", "aicc"]].tolist() == [28, np.inf]
    with pytest.raises(ValueError, match="n_rows must be a whole number of at least 3"):
        information_criteria(-10, 1, 2)
