from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import cross_val_score

import actml
from actml import GLM, BornhuetterFerguson, ChainLadder
from actml.datasets import load_medical_malpractice, load_medina_portfolio
from actml.estimators.reserving._chain_ladder.bootstrap import fit_increments
from actml.exceptions import DataWarning
from actml.model_selection import DiagonalSplit
from actml.triangles import chain_ladder, increments

quiet = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
METHODS = ["calibrated", "mack", "bootstrap"]


def table(rows):
    rows = [row.split() for row in rows.split("/")] if isinstance(rows, str) else rows
    cells = [(i + 1, k + 1, float(x)) for i, row in enumerate(rows) for k, x in enumerate(row)]
    return pd.DataFrame(cells, columns=["origin", "age", "y"])


def fit(cells, **settings):
    return ChainLadder(**settings).fit(cells, cells["y"])


def total(model, column="reserve"):
    return model.reserves().loc["total", column]


# Taylor and Ashe (1983), and the Reinsurance Association of America (1991), as Mack uses them.
TAYLOR_ASHE = table("""
    357848 1124788 1735330 2218270 2745596 3319994 3466336 3606286 3833515 3901463 /
    352118 1236139 2170033 3353322 3799067 4120063 4647867 4914039 5339085 /
    290507 1292306 2218525 3235179 3985995 4132918 4628910 4909315 /
    310608 1418858 2195047 3757447 4029929 4381982 4588268 /
    443160 1136350 2128333 2897821 3402672 3873311 /
    396132 1333217 2180715 2985752 3691712 /
    440832 1288463 2419861 3483130 /
    359480 1421128 2864498 /
    376686 1363294 /
    344014
""")
RAA = table("""
    5012 8269 10907 11805 13539 16181 18009 18608 18662 18834 /
    106 4285 5396 10666 13782 15599 15496 16169 16704 /
    3410 8992 13873 16141 18735 22214 22863 23466 /
    5655 11555 15766 21266 23425 26083 27067 /
    1092 9565 15836 22169 25955 26180 /
    1513 6445 11702 12935 15852 /
    557 4020 10946 12314 /
    1351 6947 13112 /
    3133 5395 /
    2063
""")


def test_macks_errors_on_taylor_and_ashe():
    model = fit(TAYLOR_ASHE)
    errors = [0, 75535, 121699, 133549, 261406, 411010, 558317, 875328, 971258, 1363155, 2447095]
    assert_allclose(model.reserves()["rmse"], errors, atol=0.5)
    assert total(model) == pytest.approx(18680855.61, abs=0.01)
    sigma = [400.350, 194.260, 204.854, 123.219, 117.181, 90.475, 21.133, 33.873, 21.133, 0]
    assert_allclose(model.factors()["sigma"], sigma, atol=5e-4)
    spread = np.sqrt(np.log1p((2447095 / 18680856) ** 2))
    law = stats.lognorm(spread, scale=18680856 * np.exp(-(spread**2) / 2))
    assert_allclose(model.reserve_quantile([0.05, 0.995], "mack"), law.ppf([0.05, 0.995]), 1e-6)


@quiet
@pytest.mark.parametrize(
    ("settings", "taylor_ashe", "raa"),
    [  # chainladder 0.10.1
        ({}, 18680855.61, 52135.23),
        ({"average": "simple"}, 18883073.35, 93643.03),
        ({"n_origins": 3}, 17897559.35, 55891.53),
        ({"n_origins": 5}, 18518168.47, 61792.21),
        ({"exclude_extremes": True}, 18666210.7, 52449.76),
        ({"tail": "exponential"}, 20245460.54, 54146.2),
        ({"tail": "inverse_power"}, 34191051.0, 73763.32),
    ],
)
def test_selections_agree_with_chainladder(settings, taylor_ashe, raa):
    found = [total(fit(cells, **settings)) for cells in (TAYLOR_ASHE, RAA)]
    assert_allclose(found, [taylor_ashe, raa], atol=0.01)


def test_raas_error_and_its_outlier():
    model = fit(RAA)
    assert total(model, "rmse") == pytest.approx(26909.01, abs=0.01)
    assert model.outliers()["link_ratio"].round().to_dict() == {(2, 1): 40}
    without, first = fit(RAA, exclude=model.outliers().index), RAA.query("origin not in (2, 10)")
    sums = first.groupby("age")["y"].sum()
    assert without.factors().loc[1, "link_ratio"] == pytest.approx(sums[2] / sums[1])
    assert without.outliers().empty


@quiet
@pytest.mark.parametrize(
    "settings", [{}, {"average": "simple"}, {"tail": 1.2, "overrides": {2: 2}}]
)
def test_an_outliers_effect_is_that_of_a_fit_without_it(settings):
    model = fit(RAA, **settings)
    listed = model.outliers(least_effect=0)["effect"]
    refitted = [total(fit(RAA, exclude=[key], **settings)) - total(model) for key in listed.index]
    assert_allclose(listed, refitted)
    assert (2, 1) in listed.index


def test_a_ratio_is_listed_only_if_it_moves_the_reserve_enough():
    cells = TAYLOR_ASHE.assign(y=TAYLOR_ASHE.eval("y * (1 + 0.6 * (origin == 3) * (age > 5))"))
    assert fit(cells).outliers().index.tolist() == [(3, 5)]
    assert fit(cells).outliers(least_effect=0.5).empty


def test_a_calm_triangle_has_no_outlier_and_a_future_that_repeats_the_past_is_noticed():
    assert fit(TAYLOR_ASHE).outliers().empty
    wide = TAYLOR_ASHE.pivot(index="origin", columns="age", values="y")
    with pytest.warns(DataWarning, match="no value moves on the latest diagonals"):
        fit(wide.ffill(axis=1).stack().rename("y").reset_index())


@pytest.mark.parametrize("settings", [{"tail": 0.05}, {"tail": 105}, {"overrides": {9: 102}}])
def test_a_factor_written_as_a_percentage_is_noticed(settings):
    with pytest.warns(DataWarning, match="write 5% of growth as 1.05"):
        fit(TAYLOR_ASHE, **settings)


def test_an_origin_that_is_not_over_is_noticed():
    years = TAYLOR_ASHE.assign(origin=TAYLOR_ASHE["origin"] + 2000, age=12 * TAYLOR_ASHE["age"])
    assert fit(years).warnings_ == fit(years.eval("age = age - 12")).warnings_ == []
    with pytest.warns(DataWarning, match=r"not over at 1 cell \(origin 2010 at age 9\)"):
        fit(years.eval("age = age - 3"))


def test_increments_that_fall_slowly_are_noticed():
    with pytest.warns(DataWarning, match="as if y were incremental"):
        fit(TAYLOR_ASHE.assign(y=100 * 0.92 ** TAYLOR_ASHE["age"]))


def test_cape_cod_with_an_exposure_that_is_unknown_or_in_another_unit():
    cells = table("50 100 / 40 80 / 30").assign(exposure=[0, 0, 100, 100, 100])
    model = BornhuetterFerguson().fit(cells, cells["y"])
    assert model.loss_ratio_ == pytest.approx((80 + 30) / (100 + 50))
    with pytest.warns(DataWarning, match="exposure of origin '1' is over 100 times"):
        model.fit(cells.replace({"exposure": {0: 1e5}}), cells["y"])


@pytest.mark.parametrize(
    ("settings", "doubt"),
    [
        ({"loss_ratio": 75}, "write 75% as 0.75"),
        ({"reported": "case"}, "is below the paid losses"),
        ({"index": "rate"}, "as if it held each period's rate"),
    ],
)
def test_the_structural_model_doubts_inputs_of_another_kind(settings, doubt):
    cells = TAYLOR_ASHE.eval("premium = 1e7\ncase = y / 2\nrate = 1.03 + sin(origin + age) / 100")
    with pytest.warns(DataWarning, match=doubt):
        actml.StructuralRiskModel(**settings).fit(cells, cells["y"])


def test_overrides_and_a_given_tail():
    model = fit(table("40 100 110 / 60 100 / 50"), overrides={1: 3}, tail=1.5)
    assert_allclose(model.reserves()["ultimate"], [165, 165, 247.5, 577.5])
    assert model.factors()["source"].tolist() == ["given", "average", "given"]
    assert_allclose(model.predict({"origin": [3] * 4, "age": [1, 2, 3, 4]}), [50, 150, 165, 247.5])
    plain, tailed = fit(TAYLOR_ASHE), fit(TAYLOR_ASHE, tail=1.1)
    assert total(tailed, "rmse") > 1.1 * total(plain, "rmse")
    for method in METHODS:
        lower, upper = tailed.reserve_quantile([0.05, 0.95], method, by_origin=True).loc[1]
        assert lower < 390146 < upper


@pytest.mark.parametrize("average", ["volume", "simple"])
def test_macks_error_is_the_true_one_under_his_model(average):
    rng, power = np.random.default_rng(1), 0.5 if average == "volume" else 1
    squares = np.empty((3000, 8, 4))
    squares[..., 0] = np.linspace(100, 400, 8)
    for k, factor in enumerate([2, 1.3, 1.1]):
        noise = 0.1 * 200 ** (1 - power) * squares[..., k] ** power * rng.normal(size=(3000, 8))
        squares[..., k + 1] = factor * squares[..., k] + noise
    s, i, k = np.nonzero(np.add.outer(range(8), range(4)) + np.zeros((3000, 1, 1)) < 8)
    cells = pd.DataFrame({"s": s, "origin": i, "age": k, "y": squares[s, i, k]})
    found = fit(cells, segment="s", average=average).reserves().xs("total", level=-1)
    misses = found["ultimate"] - squares[..., -1].sum(axis=1)
    assert np.mean(found["rmse"] ** 2) == pytest.approx(np.mean(misses**2), rel=0.08)


def test_fitted_cells_are_those_of_a_poisson_glm():
    paid = increments(TAYLOR_ASHE, TAYLOR_ASHE["y"])
    glm = GLM("quasi_poisson", features=["origin", "age"], categorical=["origin", "age"])
    square = table(np.zeros((10, 10)))
    expected = glm.fit(TAYLOR_ASHE, paid).predict(square).reshape(10, 10).cumsum(axis=1)
    assert_allclose(fit(TAYLOR_ASHE).predict(square), expected.ravel(), rtol=1e-7)


@pytest.mark.parametrize(
    ("cells", "dispersion", "mean", "deviation", "upper"),
    [  # chainladder 0.10.1, from 5,000 draws
        (TAYLOR_ASHE, 52601.3615, 18881124, 2944205, 20745778),
        (RAA, 983.635027, 53808, 18557, 65088),
    ],
)
def test_the_bootstrap_agrees_with_chainladder(cells, dispersion, mean, deviation, upper):
    model = fit(cells)
    draws = model.bootstrap(20_000)
    assert fit_increments(model._stack)[-1] == pytest.approx(dispersion)
    assert_allclose(draws["total"], draws.drop(columns="total").sum(axis=1))
    assert draws["total"].mean() == pytest.approx(mean, rel=0.015)
    assert draws["total"].std() == pytest.approx(deviation, rel=0.04)
    assert model.reserve_quantile(0.75, "bootstrap") == pytest.approx(upper, rel=0.015)


def test_the_bootstrap_follows_the_selected_factors_and_its_seed():
    model = fit(TAYLOR_ASHE, n_origins=3, overrides={3: 2.0}, tail=1.05)
    assert model.bootstrap()["total"].mean() == pytest.approx(total(model), rel=0.02)
    first, again, other = (model.bootstrap(5, random_state=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("rows", "ultimate", "message"),
    [
        ("1 1 0 / 500 800 / 600", 0, "the factor from age 2 to 3 is 0"),
        ("0 0 0 / 100 150 / 120", 330, r"no factor from age 2 to 3.*overrides=\{2"),
    ],
)
def test_a_doubtful_factor_is_named_and_can_be_supplied(rows, ultimate, message, recwarn):
    cells = table(rows)
    with pytest.warns(DataWarning, match=message):
        assert total(fit(cells), "ultimate") == ultimate
    with pytest.warns(DataWarning, match=message):
        assert chain_ladder(cells, cells["y"])["ultimate"].sum() == ultimate
    model = fit(cells, overrides={2: 1.1})
    assert model.warnings_ == []
    assert model.reserves().loc[2, "ultimate"] == pytest.approx(1.1 * cells["y"][4])


@quiet
@pytest.mark.parametrize(
    ("cells", "settings", "message"),
    [
        (RAA.assign(y=increments(RAA, RAA["y"])), {}, "as if y were incremental"),
        (table("1 1 2 / 500 800 / 600"), {}, "from age 2 to 3, 2, comes from losses of 1"),
        (table("1 2 3 / 1 2 / 0"), {}, "zero or negative in 1 cell"),
        (table("-1 2 3 / 4 5 / 6"), {}, "from a negative value"),
        (table("0 2 3 / 4 5 / 6"), {"average": "simple"}, "simple average leaves it out"),
        (RAA.drop(index=18), {}, "stops short"),
        (TAYLOR_ASHE, {"tail": "inverse_power"}, "fitted tail after age 10 is 1.29"),
    ],
)
def test_the_first_warning(cells, settings, message):
    assert message in fit(cells, **settings).warnings_[0]


@pytest.mark.parametrize(
    ("cells", "settings", "message"),
    [
        (table("0 2 3 / 0 2 / 1"), {}, "no factor from age 1 to 2"),
        (table("0 0 / 0"), {}, "every value is zero"),
        (table("1 2 3 / 1 2 0 / 1 0 0"), {}, "filled with 0"),
        (table("1 / 2"), {}, "one age"),
        (pd.concat([RAA, RAA.tail(1)]), {}, "more than one row for 1 cell"),
        (table("10 11 14 20 / 10 11 14 / 10 11 / 10"), {"tail": "exponential"}, "do not die"),
        (RAA, {"tail": "weibull"}, "not known"),
        (RAA, {"tail": -1}, "above 0"),
        (RAA, {"n_origins": 0}, "at least 1"),
        (RAA, {"exclude": [(11, 1)]}, "no origin 11"),
        (RAA, {"exclude": [(10, 1)]}, "no link ratio starts"),
        (RAA, {"exclude": [2]}, "give the origin and the age"),
        (RAA, {"overrides": {10: 1.1}}, "set tail"),
        (RAA, {"overrides": [1.1]}, "map ages"),
        (RAA, {"overrides": {1: np.nan}}, "above 0"),
        (RAA, {"segment": "age"}, "take it out"),
    ],
)
def test_refusals(cells, settings, message):
    with pytest.raises(ValueError, match=message):
        fit(cells, **settings)


@quiet
@pytest.mark.parametrize("settings", [{}, {"n_origins": 3, "tail": "exponential"}])
def test_each_segment_is_fitted_as_if_alone_and_a_bad_one_loses_nothing(settings, tmp_path):
    good = {
        "whole": RAA,
        "short": TAYLOR_ASHE.query("age <= 6"),
        "young": TAYLOR_ASHE.query("origin >= 4"),
        "older": RAA.query("origin + age <= 9"),
        "recent": RAA.query("origin + age >= 8"),
    }
    bad = {
        "every value is zero": RAA.assign(y=0),
        "more than one row": pd.concat([RAA, RAA.head(1)]),
        "y is missing": RAA.assign(y=RAA["y"].where(RAA.index != 3)),
        "no origin has both": RAA.query("age != 3"),
    }
    cells = pd.concat(good | bad, names=["line"]).reset_index("line").reset_index(drop=True)
    model = fit(cells.sample(frac=1, random_state=0), segment="line", **settings)
    assert "no reserve for 4 segments" in model.warnings_[0]
    actml.save(model, tmp_path / "model.json")
    model = actml.load(tmp_path / "model.json")
    for cause in bad:
        assert cause in model.segments_.loc[cause, "refusal"]
        assert model.reserves().loc[cause, "reserve"].isna().all()
        assert np.isnan(model.predict(cells[cells["line"] == cause])).all()
        assert model.reserve_quantile([0.5], "bootstrap", n_draws=2).loc[cause].isna().all()
    ranges = model.reserve_quantile([0.1, 0.9], by_origin=True)
    for line, own in good.items():
        alone = fit(own, **settings)
        assert_allclose(model.reserves().loc[line], alone.reserves(), atol=1e-6)
        assert_allclose(model.predict(own.assign(line=line)), alone.predict(own))
        assert_allclose(ranges.loc[line], alone.reserve_quantile([0.1, 0.9], by_origin=True))
    with pytest.raises(ValueError, match="segment 'marine' was not in"):
        model.predict(RAA.assign(line="marine"))


def test_a_selection_can_be_for_one_segment():
    cells = pd.concat([RAA.assign(line=line, firm=7) for line in "ab"], ignore_index=True)
    chosen = {"exclude": [("a", 7, 2, 1)], "overrides": {("b", 7, 2): 2.0}}
    found = fit(cells, segment=["line", "firm"], **chosen).reserves()["reserve"]
    assert found["a", 7, "total"] == pytest.approx(total(fit(RAA, exclude=[(2, 1)])))
    assert found["b", 7, "total"] == pytest.approx(total(fit(RAA, overrides={2: 2.0})))


def test_quarterly_valuations_of_yearly_origins():
    places = [(year, age) for year in range(2015, 2021) for age in range(3, 12 * (2021 - year), 3)]
    cells = pd.DataFrame(places, columns=["origin", "age"])
    cells["y"] = (cells["origin"] - 2000) * np.log(cells["age"])
    with pytest.warns(DataWarning, match="not over at 1 cell"):
        model = fit(cells)
    assert_allclose(model.reserves()["ultimate"].iloc[:-1], np.arange(15, 21) * np.log(69))
    assert len(model.warnings_) == 1
    for method in METHODS:
        assert model.reserve_quantile(0.5, method) == pytest.approx(total(model))


@quiet
@given(st.lists(st.integers(-30, 100) | st.just(0), min_size=15, max_size=15), st.booleans())
def test_any_triangle_gets_ordered_ranges_in_any_unit_or_a_refusal(paid, simple):
    cells = table([np.cumsum(row) for row in np.split(paid, [5, 9, 12, 14])])
    settings, levels = {"average": "simple" if simple else "volume"}, [0.01, 0.3, 0.5, 0.9]
    try:
        model = fit(cells, **settings)
        ranges = model.reserve_quantile(levels, by_origin=True)
    except ValueError as error:
        assert "; " in str(error)  # noqa: PT017 - a cause, and then a remedy
        return
    assert np.isfinite(model.predict(cells)).all()
    assert (np.diff(ranges) >= 0).all()
    assert_allclose(ranges[0.5], model.reserves()["reserve"], atol=1e-9)
    scaled = fit(cells.assign(y=cells["y"] * 1024), **settings)
    assert_allclose(scaled.reserve_quantile(levels, by_origin=True) / 1024, ranges, atol=1e-9)


@quiet
def test_the_calibrated_range_sees_what_mack_cannot():
    empty = fit(TAYLOR_ASHE.assign(y=TAYLOR_ASHE["y"].where(TAYLOR_ASHE["origin"] < 10, 0)))
    assert empty.reserve_quantile(0.95, "mack", by_origin=True).loc[10].item() == 0
    assert empty.reserve_quantile(0.95, by_origin=True).loc[10].item() > 4e6

    def width(strays):  # the same departures, along diagonals or scattered
        paid = 100 * 0.8 ** RAA["age"] * (1 + 0.3 * strays)
        model = fit(RAA.assign(y=paid.groupby(RAA["origin"]).cumsum()))
        return np.ptp(model.reserve_quantile([0.05, 0.95])) / total(model, "rmse")

    by_year = np.array([1, -1, -1, 1] * 3)[RAA["origin"] + RAA["age"]]
    assert width(by_year) > 1.3 * width(np.random.default_rng(0).permutation(by_year))


def test_a_small_triangles_range_is_doubted_or_refused():
    with pytest.warns(DataWarning, match="fewer than 10 link ratios"):
        fit(table("40 100 110 / 60 100 / 50")).reserve_quantile(0.9)
    for method in METHODS:
        with pytest.raises(ValueError, match="too few link ratios"):
            fit(table("40 100 / 60")).reserve_quantile(0.9, method)


@quiet
def test_schedule_p_gets_reserves_and_ranges_that_hold(public_file):
    raw, keys = pd.read_csv(public_file("triangle_clrd2025.csv.gz")), ["LOB", "GRCODE"]
    raw = raw[raw.groupby(keys)["LOB"].transform("size") == 100].rename(
        columns={"AccidentYear": "origin", "DevelopmentLag": "age", "CumPaidLoss": "y"}
    )
    known = raw.query("DevelopmentYear <= 2007")
    model, groups = fit(known, segment=keys), known.groupby(keys)
    totals = model.reserves().xs("total", level=-1)
    assert totals["reserve"][groups["y"].any()].notna().mean() > 0.98
    assert totals["reserve"].isna().equals(model.segments_["refusal"] != "")

    usual = (groups[["y", "EarnedPremNet"]].min().min(axis=1) > 0) & (totals["reserve"] > 0)
    outcome = (raw.query("age == 10").groupby(keys)["y"].sum() - totals["latest"])[usual]
    found = {}
    for method in ("mack", "calibrated"):
        lower, upper = model.reserve_quantile([0.05, 0.95], method)[usual].to_numpy().T
        miss = np.maximum(lower - outcome, 0) + np.maximum(outcome - upper, 0)
        found[method] = (
            (miss == 0).mean(),
            ((upper - lower + 20 * miss) / totals["ultimate"]).mean(),
        )
    assert len(outcome) == 332
    assert_allclose(found["mack"], [0.69, 0.696], atol=0.005)
    assert 0.86 < found["calibrated"][0] < 0.94
    assert found["calibrated"][1] < 0.9 * found["mack"][1]


def test_diagonals_can_be_held_out():
    with pytest.warns(DataWarning, match="origin was not in the training rows in 1 row"):
        scores = cross_val_score(ChainLadder(), TAYLOR_ASHE, TAYLOR_ASHE["y"], cv=DiagonalSplit())
    assert (scores > 0.9).all()


SMALL = table("40 80 100 / 60 120 / 90").assign(exposure=[200, 200, 200, 250, 250, 500])


@pytest.mark.parametrize(
    ("settings", "reserves"),
    [  # by hand: the shares emerged are 1, 0.8 and 0.4
        ({"loss_ratio": 0.6}, [0, 30, 180]),
        ({"loss_ratio": "plan"}, [0, 25, 210]),
        ({"loss_ratio": 0.6, "n_iterations": 2}, [0, 30, 162]),
        ({"loss_ratio": 0.6, "n_iterations": 99}, [0, 30, 135]),
        ({}, np.array([0, 50, 300]) * 310 / 600),
    ],
)
def test_bornhuetter_ferguson_benktander_and_cape_cod(settings, reserves):
    cells = SMALL.assign(plan=[0.5] * 5 + [0.7])
    model = BornhuetterFerguson(**settings).fit(cells, cells["y"])
    assert_allclose(model.reserves()["reserve"], [*reserves, sum(reserves)], atol=1e-9)
    latest = cells.groupby("origin").tail(1)
    assert_allclose(model.predict(latest.assign(age=3)), latest["y"] + reserves)
    new = {"origin": [4], "age": [2], "exposure": [100], "plan": [model.loss_ratio_]}
    assert_allclose(model.predict(new), 80 * model.loss_ratio_)


def test_exposure_methods_agree_with_chainladder():
    if not (package := find_spec("chainladder")):
        pytest.skip("needs the chainladder package, for its data")
    raw = pd.read_csv(Path(package.origin).parent / "utils/data/clrd.csv").query("LOB == 'wkcomp'")
    periods = ["AccidentYear", "DevelopmentLag"]
    cells = raw.groupby(periods, as_index=False).sum(numeric_only=True)
    ladder, found = ChainLadder(*periods), []
    for settings in ({"loss_ratio": 0.75}, {"loss_ratio": 0.75, "n_iterations": 2}, {}):
        model = BornhuetterFerguson(ladder, exposure="EarnedPremNet", **settings)
        found.append(total(model.fit(cells, cells["CumPaidLoss"])))
    assert_allclose(found, [3544852.8, 3103182.57, 3027276.14], atol=0.01)


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        ([1, 2, 2, 2, 2, 2], "changes with age"),
        ([2] * 5 + [-1], "negative"),
        ([2] * 5 + [0], "is 0"),
    ],
)
def test_a_bad_exposure_refuses_only_its_segment(exposure, message):
    bad = SMALL.assign(exposure=exposure)
    with pytest.raises(ValueError, match=message):
        BornhuetterFerguson().fit(bad, bad["y"])
    both = pd.concat([bad.assign(line="a"), SMALL.assign(line="b")], ignore_index=True)
    with pytest.warns(DataWarning, match=rf"1 segment \(first: a\).*{message}"):
        model = BornhuetterFerguson(ChainLadder(segment="line")).fit(both, both["y"])
    assert_allclose(model.loss_ratio_, [np.nan, 310 / 600])


def test_a_loss_ratio_in_percent_is_noticed_and_an_empty_origin_is_not():
    with pytest.warns(DataWarning, match="write 75% as 0.75"):
        BornhuetterFerguson(loss_ratio=60).fit(SMALL, SMALL["y"])
    model = BornhuetterFerguson(loss_ratio=0.6).fit(SMALL, [40, 80, 100, 60, 120, 0])
    assert (model.warnings_, total(model)) == ([], pytest.approx(210))


@quiet
def test_every_reserving_model_gives_one_shape():
    cells, book = load_medical_malpractice(), load_medina_portfolio()
    book["claims"] = 0.1 * book["exposure"] * book["age"].map({12: 0.5, 24: 0.8, 36: 1})
    shift = actml.ReserveShiftRegressor(exposure="claims", n_recent=2, branch_age=4, n_resamples=19)
    shift.fit(cells, reported := cells["reported"])
    trend = actml.TrendDevelopmentGLM(features=["territory", "driver_class"], exposure="exposure")
    tables = [
        ChainLadder().fit(cells, cells["paid"]).reserves(),
        BornhuetterFerguson(exposure="claims").fit(cells, cells["paid"]).reserves(),
        actml.OperationalTimeGLM(curve="log").fit(cells, cells["paid_in_period"]).reserves(),
        shift.reserves(cells, reported, average="simple"),
        trend.fit(book, book["claims"]).reserves(book, book["claims"]),
    ]
    for found in tables:
        assert (found.index.name, found.index[-1]) == ("origin", "total")
        amounts = found[["latest", "ultimate", "reserve"]]
        assert "rmse" in found
        assert_allclose(amounts.iloc[:-1].sum(), amounts.loc["total"])
        assert_allclose(found["latest"] + found["reserve"], found["ultimate"])
    assert_allclose(tables[2]["latest"], tables[0]["latest"])
    assert_allclose(tables[3]["ultimate"].iloc[:-1], shift.ultimates(cells, reported)["after"])
    counts = book.groupby(["origin", "age"], as_index=False)["claims"].sum()  # they have no noise
    assert_allclose(
        tables[4].iloc[:, :3],
        fit(counts.rename(columns={"claims": "y"})).reserves().iloc[:, :3],
        1e-4,
        1e-6,
    )
