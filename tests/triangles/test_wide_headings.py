import numpy as np
import pandas as pd
import pytest

from actml.datasets import load_medical_malpractice
from actml.exceptions import DataWarning
from actml.triangles import chain_ladder, from_increments, from_wide, to_wide

CELLS = load_medical_malpractice()
WIDE = to_wide(CELLS, CELLS["reported"])
NUMBERED = WIDE.set_axis(range(1, 9)).set_axis(range(1, 9), axis=1)


@pytest.mark.parametrize("form", ["X{}", "{} months", "Dev {}", "dev-{}", "X{}.months", " {}m"])
def test_words_round_the_ages_change_nothing(form):
    pd.testing.assert_frame_equal(from_wide(WIDE.rename(columns=form.format)), from_wide(WIDE))


def test_one_year_goes_with_two_years():
    cells = from_wide({"1 year": [1, 2], "2 years": [3, None]})
    assert cells["age"].tolist() == [1, 2, 1]


@pytest.mark.parametrize("form", [str, pd.Timestamp])
def test_valuation_dates_may_head_the_columns(form):
    wide = pd.DataFrame({form("2023-12-31"): [1, None], form("2024-12-31"): [3, 2]}, [2023, 2024])
    cells = from_wide(wide)
    assert to_wide(cells, cells["value"]).fillna(0).to_dict("list") == {12: [1, 2], 24: [3, 0]}


@pytest.mark.parametrize("odd", ["8 years", "premium 2020", "96+ months", "Unnamed: 8", "Ult"])
def test_a_heading_with_other_words_is_no_age(odd):
    wide = WIDE.rename(columns=lambda age: odd if age == 96 else f"{age} months")
    with pytest.raises(ValueError, match="headed by ages") as refusal:
        from_wide(wide)
    assert f"has {odd!r};" in str(refusal.value)


@pytest.mark.parametrize("age", ["{}", "{} months"])
@pytest.mark.parametrize(
    "origin",
    [int, "AY {}".format, "{}-01-01".format, lambda y: f"{y}/{y - 1899}", lambda y: y - 1968],
)
def test_a_turned_triangle_is_refused(origin, age):
    with pytest.raises(ValueError, match=r"seems to be turned.*transpose"):
        from_wide(WIDE.rename(index=origin, columns=age.format).T)


def test_so_are_swapped_columns():
    with pytest.raises(ValueError, match="swap the columns"):
        chain_ladder(CELLS, CELLS["reported"], origin="age", age="origin")


def test_with_numbers_both_ways_the_name_over_the_rows_is_a_warning():
    assert len(from_wide(NUMBERED.rename_axis("origin"))) == 36
    with pytest.warns(DataWarning, match="headed 'dev'"):
        from_wide(NUMBERED.T.rename_axis("dev"))


@pytest.mark.parametrize("age", ["{} months", "X{}", "Dev {}"])
@pytest.mark.parametrize("origin", ["AY {}", "AY{}", "Accident Year {}", "UWY_{}"])
def test_words_change_nothing_in_a_long_table_either(origin, age):
    cells = CELLS.assign(
        origin=CELLS["origin"].map(origin.format), age=CELLS["age"].map(age.format)
    )
    found = chain_ladder(cells, CELLS["reported"])
    assert found.index[0] == origin.format(1969)
    assert (found.to_numpy() == chain_ladder(CELLS, CELLS["reported"]).to_numpy()).all()


@pytest.mark.parametrize("label", ["1969 & Prior", "AY 1969 and earlier", "<=1969"])
def test_a_pooled_origin_is_the_oldest(label):
    cells = from_wide(WIDE.rename(index={1969: label}).iloc[::-1])
    assert cells["origin"][0] == label
    assert cells["value"].equals(from_wide(WIDE)["value"])


def test_a_months_name_is_not_taken_for_a_word():
    with pytest.raises(ValueError, match="'Jul 1969'"):
        from_wide(WIDE.rename(index="Jul {}".format))


@pytest.mark.parametrize("seed", range(5))
def test_quiet_periods_need_no_row(seed):
    quiet = (np.random.default_rng(seed).random(len(CELLS)) < 0.3) & (CELLS["origin"] > 1969)
    steps = CELLS.assign(step=CELLS["paid_in_period"].mask(quiet, 0))
    found = from_increments(steps[~quiet], steps["step"][~quiet])
    steps = steps[steps["origin"].isin(found["origin"])]
    assert found["age"].tolist() == steps["age"].tolist()
    assert found["value"].tolist() == steps.groupby("origin")["step"].cumsum().tolist()
