import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from actml.reinsurance import layer_losses

TERMS = {"retentions": [100, 200], "limits": [100, np.inf], "loss": "amount", "period": "year"}
CLAIMS = {"year": [2021, 2021, 2023], "amount": [95, 400, 120], "cedant": ["a", "b", "a"]}
YEARS = {"year": [2023, 2022, 2021]}


def test_trend_comes_before_the_layers_and_clean_years_stay(frame):
    y = layer_losses(frame(CLAIMS), frame(YEARS), trend=0.1, to_period=2024, threshold=70, **TERMS)
    assert_allclose(y, [[32, 0], [0, 0], [95 * 1.331 - 100 + 100, 400 * 1.331 - 200]])


def test_accounts_are_kept_apart_and_rows_keep_their_labels():
    periods = pd.DataFrame({"year": ["2021", "2021", "2023"], "cedant": list("baa")}, [7, 8, 9])
    y = layer_losses(CLAIMS, periods, account="cedant", **TERMS)
    assert y.to_dict("index") == {
        7: {"layer_1": 100, "layer_2": 200},
        8: {"layer_1": 0, "layer_2": 0},
        9: {"layer_1": 20, "layer_2": 0},
    }


@given(st.lists(st.tuples(st.integers(2021, 2023), st.floats(0, 1e4)), max_size=20))
def test_layers_that_cover_everything_add_to_each_years_losses(claims):
    listing = pd.DataFrame(claims, columns=["year", "amount"])
    y = layer_losses(listing, YEARS, **TERMS | {"retentions": [0, 100]})
    wanted = [sum(amount for when, amount in claims if when == year) for year in YEARS["year"]]
    assert_allclose(y.sum(axis=1), wanted)


def test_a_lazy_listing_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match=r"lazy frame.*collect"):
        layer_losses(pl.LazyFrame(CLAIMS), YEARS, **TERMS)


def test_an_empty_listing_of_any_kind_is_no_loss(frame):
    for claims in ([], {}, frame({"year": [], "amount": []})):
        assert_allclose(layer_losses(claims, YEARS, **TERMS), np.zeros((3, 2)))


@pytest.mark.parametrize(
    ("periods", "changes", "message"),
    [
        ({"year": [2021, 2022]}, {}, "whose period is not in periods, such as 2023"),
        ({"year": [2021, 2021, 2023]}, {}, "repeats the same period"),
        (YEARS, {"trend": 0.1}, "needs to_period"),
        (YEARS, {"trend": 5, "to_period": 2024}, "trend is a fraction"),
        (YEARS, {"trend": 0.1, "to_period": 2024, "threshold": 90}, "119.79.* in 2 rows"),
        (YEARS, {"loss": "cedant"}, "must hold numbers"),
    ],
)
def test_bad_input_is_named(periods, changes, message):
    with pytest.raises(ValueError, match=message):
        layer_losses(CLAIMS, periods, **TERMS | changes)
