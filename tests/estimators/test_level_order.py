"""The order of a factor's levels under Monotone: the right one, or a refusal."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from actml import GLM
from actml._design.table import Table
from actml.estimators._linear.level_order import in_order_of_size
from actml.estimators._linear.rules import warn_of_broken_order
from actml.exceptions import DataWarning
from actml.rules import Bounded, Fuse, Monotone, Shrink


@pytest.mark.parametrize(
    "levels",
    [
        "(-inf, -5]|(-5, 0]|(0, 10]|(10, inf]",
        "(0.5,1.5]|(1.5,100]|(100,1e+03]",
        "B2|B10|B11",
        "A-2|A-10|A-11",
        "0 to 9|10 to 19|20 and over",
        "-10--5|-4-0|1-5",
        "-$10|-$5|$0",
        ".5|.75|1|2",
        "0,5|1|1,25",
        "1.125|2.375|3",
        "0|5%|10%",
        "0-0.5|0.5-0.75|0.75+",
        "$500|$1,000|$1,000,000",
        "500|1 000|2 500",
        "Q2 2023|Q3 2023|Q4 2023",
        "25/50|50/100|100/300",
        "2023-11|2023-12|2024-01",
    ],
)
def test_an_order_is_read_from_plain_labels(levels):
    levels = levels.split("|")
    y = np.r_[1, 4, 2, 5][: len(levels)]
    model = GLM(rules=[Monotone("band")]).fit({"band": levels[::-1]}, y[::-1])
    assert_allclose(model.predict({"band": levels}), [1, 3, 3, 5][: len(levels)])


@pytest.mark.parametrize(
    "levels",
    [
        "$500|$1,000|$2,500",
        "0-499|500-999|1.000-4.999",
        "500k|1m|2m",
        "<25|25-34|35+",
        "Q3 2023|Q4 2023|Q1 2024",
        "11/2023|12/2023|1/2024",
        "31.12.2023|01.01.2024|02.01.2024",
        "3/8|1/2|5/8",
        "1/4|1/3|1/2",
        "1%|0.02|3%",
        "(10)|0|5",
    ],
)
def test_an_order_is_never_guessed_from_doubtful_labels(levels):
    with pytest.raises(ValueError, match="not evident"):
        GLM(rules=[Monotone("band")]).fit({"band": levels.split("|")}, [1, 2, 3])


@settings(max_examples=150, derandomize=True)
@given(
    st.lists(st.integers(-3000, 3_000_000), min_size=3, max_size=6, unique=True).map(sorted),
    st.sampled_from([(0, 1), (2, 100), (3, 1000)]),
    st.sampled_from([",.", ".,", " ,", "'.", ("", "."), ("", ",")]),
    st.sampled_from(["{}-{}", "{} to {}", "€{} - €{}", "{}%-{}%", "zone {}", "{} km", "{}+"]),
)
def test_bands_in_any_style_are_put_in_order_or_refused(edges, digits, marks, style):
    def written(edge):
        text = f"{edge / digits[1]:,.{digits[0]}f}"
        return text.translate({ord(","): marks[0], ord("."): marks[1]})

    levels = [style.format(*map(written, edges[k : k + 2])) for k in range(len(edges) - 1)]
    assert in_order_of_size(sorted(levels)) in (levels, None)


SIZES = ["tiny", "small", "medium", "large", "huge", "vast"]
SEEN = pd.DataFrame({"size": ["small", "medium", "medium", "huge"], "y": [1, 3, 2, 6]})


@pytest.mark.parametrize("increasing", [True, False])
@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize(
    "others",
    [[], [Bounded(["size"], upper=2), Shrink(["size"], 0.1), Fuse("size", 0.01, order=SIZES)]],
)
def test_a_level_without_rows_keeps_a_known_order_and_moves_nothing(increasing, declared, others):
    order = SIZES if increasing else SIZES[::-1]
    X = SEEN.astype({"size": pd.CategoricalDtype(order, ordered=True)}) if declared else SEEN
    rule = Monotone("size", increasing=increasing, order=None if declared else order)
    options = {"features": ["size"], "rules": [rule, *others], "ridge": 0.01}
    with pytest.warns(DataWarning, match="no training row has"):
        model = GLM(**options).fit(X, X["y"])
    strict = GLM(unseen="error", **options).fit(X, X["y"])
    neighbours = ["small", "small", "medium", "medium", "huge", "huge"]
    assert_allclose(model.predict({"size": SIZES}), strict.predict({"size": neighbours}))
    assert model.aic_ == pytest.approx(strict.aic_)
    with pytest.raises(ValueError, match="unseen in training"):
        strict.predict({"size": ["vast"]})


def test_a_level_outside_the_known_order_is_said_to_break_it():
    model = GLM(categorical=["band"], rules=[Monotone("band")]).fit({"band": [1, 2, 3]}, [1, 2, 3])
    warn_of_broken_order(model._encoder, model.rules, Table({"band": [3, 1, None]}))
    with pytest.warns(DataWarning, match=r"order of 'band' is broken in 1 row \(first: row 1\)"):
        warn_of_broken_order(model._encoder, model.rules, Table({"band": [3, 4, None]}))


def test_a_level_without_rows_is_no_base():
    with pytest.raises(ValueError, match=r"base level 'vast' .* has no weight"):
        GLM(rules=[Monotone("size", order=SIZES)], base_levels={"size": "vast"}).fit(
            SEEN[["size"]], SEEN["y"]
        )


def test_last_years_bands_do_not_join_the_top_of_this_years_order():
    def rows(levels):
        return {"band": pd.Categorical(levels, levels, ordered=True)}

    last = GLM().fit(rows(["young", "mid", "old"]), [1, 2, 4])
    rules = [Monotone("band"), Shrink(["band"], 1e9, towards=last)]
    model = GLM(rules=rules).fit(rows(["mid", "old"]), [3, 3])
    assert_allclose(model.predict(rows(["mid", "old"])), [2, 4])
