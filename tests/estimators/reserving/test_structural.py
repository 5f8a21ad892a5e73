import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from actml import ChainLadder, StructuralRiskModel
from actml.triangles import chain_ladder, to_wide

ORIGIN, AGE = np.nonzero(np.add.outer(np.arange(8), np.arange(8)) < 8)
PATTERN = np.array([0.3, 0.25, 0.15, 0.1, 0.08, 0.06, 0.04, 0.02])
INDEX = np.cumprod([1, 1.01, 1.09, 1.12, 1.02, 1.0, 1.06, 1.03])


def book(seed=0, noise=0.1, cost=1):
    """Return simulated payments with a loss ratio of 70%, times any cost by cell."""
    steps = 700 * PATTERN[AGE] * cost * np.random.default_rng(seed).lognormal(0, noise, len(AGE))
    cells = pd.DataFrame({"origin": 2000 + ORIGIN, "age": 12 + 12 * AGE, "premium": 1000.0})
    paid = pd.Series(steps).groupby(ORIGIN).cumsum()
    return cells.assign(index=INDEX[ORIGIN + AGE], paid=paid)


CELLS = book()


def fit(cells=CELLS, *development, **arguments):
    return StructuralRiskModel(*development, **arguments).fit(cells, cells["paid"])


@pytest.mark.parametrize("horizon", ["runoff", "one_year"])
def test_steady_inflation_and_no_noise_give_the_plain_chain_ladder(horizon):
    model = fit(CELLS.assign(index=1.04 ** (ORIGIN + AGE)), index="index")
    plain = chain_ladder(CELLS, CELLS["paid"]).eval("ultimate - latest")
    assert_allclose(model.reserves()["reserve"], [*plain, plain.sum()], atol=1e-8)
    assert_allclose(model.simulate(3, horizon=horizon, noise="inflation")["reserve"], plain.sum())


@pytest.mark.parametrize("alpha", [0, 0.3, 1])
def test_planted_inflation_is_taken_out_and_put_back(alpha):
    index = np.r_[INDEX, INDEX[-1] * 1.07 ** np.arange(1, 9)]
    cells = book(noise=0, cost=index[ORIGIN] ** alpha * index[ORIGIN + AGE] ** (1 - alpha))
    model = fit(cells, index="index", alpha=alpha, expected_inflation=0.02)
    origin, age = np.indices((8, 8))
    square = 700 * PATTERN * index[origin] ** alpha * index[origin + age] ** (1 - alpha)
    ahead = origin + age - 7
    drawn = model.simulate(2, inflation_paths=[0.07], discount=0.05)["reserve"]
    assert_allclose(drawn, (square * 1.05 ** (0.5 - ahead))[ahead > 0].sum())
    assert_allclose(model.predict(cells), cells["paid"])


def test_the_papers_payment_of_755_becomes_745():
    index = np.array([0.9, 0.91, 0.92, 0.93, 0.95, 0.964, 0.98, 1])[ORIGIN + AGE]
    cells = CELLS.assign(index=index, paid=755.0 * (1 + AGE))
    model = fit(cells, index="index", alpha=0, expected_inflation=0.025)
    assert model.development_._stack.values[0, 5, 0] == pytest.approx(745.5, abs=0.1)


def test_the_next_loss_ratio_follows_the_two_before():
    cells = book(noise=0, cost=np.where(ORIGIN == 6, 0.65 / 0.7, 1))
    model = fit(cells, loss_ratio=0.66, next_premium=3000)
    assert model.estimate()["pricing"] == pytest.approx(3000 * 0.698)
    assert_allclose(model.predict({"origin": [2008] * 2, "age": [12, 96]}), [628.2, 2094])
    assert fit(cells, mean_reversion=0, momentum=1).estimate()["pricing"] == pytest.approx(750)


def test_the_methods_blend_by_the_share_emerged():
    cells = book(noise=0, cost=np.where(ORIGIN == 7, 2, 1))
    for method, unpaid in [
        ("chain_ladder", 980),
        ("bornhuetter_ferguson", 490),
        ("loss_ratio", 280),
    ]:
        reserves = fit(cells, methods=[method], loss_ratio=0.7).reserves()
        assert reserves.loc[2007, "reserve"] == pytest.approx(unpaid)


def test_reported_losses_give_the_ultimates_and_payments_the_timing():
    cells = CELLS.assign(reported=CELLS["paid"] + 300 / (1 + AGE))
    model = fit(cells, ChainLadder(tail=1.02), reported="reported")
    ultimate = 1.02 * chain_ladder(cells, cells["reported"])["ultimate"]
    assert_allclose(model.reserves()["ultimate"][:-1], ultimate)
    assert_allclose(model.predict({"origin": ultimate.index, "age": [120] * 8}), ultimate)


def test_an_origins_error_is_that_of_a_product_of_lognormals():
    wide = to_wide(CELLS, CELLS["paid"]).to_numpy()
    mean, square = wide[7, 0], wide[7, 0] ** 2
    for k in range(6):
        start, ratio = wide[: 7 - k, k], wide[: 7 - k, k + 1] / wide[: 7 - k, k]
        f = np.average(ratio, weights=start)
        parameter = start @ (ratio - f) ** 2 / (6 - k) / start.sum()
        mean *= f
        square *= (f**2 + parameter) * (1 + (7 - k) * parameter / f**2)
    expected = np.sqrt(square - mean**2) * wide[0, 7] / wide[0, 6]  # the last link adds little
    assert fit().reserves().loc[2007, "rmse"] == pytest.approx(expected, rel=0.03)


def test_draws_centre_on_the_estimate_and_each_source_adds_risk():
    model = fit(index="index")

    def spread(**options):
        draws = model.simulate(4000, **options)
        assert_allclose(draws.mean(), model.estimate(), rtol=0.01)
        return draws["reserve"].std()

    both = spread()
    assert np.hypot(spread(noise="development"), spread(noise="inflation")) == pytest.approx(
        both, rel=0.05
    )
    assert spread(horizon="one_year", credibility=0) < spread(horizon="one_year") < both
    assert spread(horizon="one_year") < spread(horizon="one_year", beta=0)
    assert spread(calendar_correlation=0.9) > both
    assert model.simulate(4000).corr().loc["reserve", "pricing"] > 0.3


def test_one_year_revises_the_expected_inflation():
    model = fit(expected_inflation=0.02)
    options = {"n_draws": 1, "noise": "inflation"}
    revised = model.simulate(horizon="one_year", inflation_paths=[0.12, 0.5], beta=0.7, **options)
    assert_allclose(revised, model.simulate(inflation_paths=[0.12, 0.05], **options))


def test_lines_are_tied_by_their_past_ratios():
    books = {"a": CELLS, "twin": CELLS.assign(paid=2 * CELLS["paid"]), "other": book(1)}
    cells = pd.concat(books, names=["line"]).reset_index("line")
    premiums = {"a": 1000, "twin": 1000, "other": 500}
    model = fit(cells, ChainLadder(segment="line"), next_premium=premiums)
    draws = model.simulate(4000)
    assert_allclose(draws["twin"], 2 * draws["a"], rtol=1e-5)
    assert_allclose(draws["total"], draws["a"] + draws["twin"] + draws["other"])
    assert_allclose(model.estimate()["other"], fit(book(1), next_premium=500).estimate())

    def scores(cells):
        wide = to_wide(cells, cells["paid"])
        ratios = wide.shift(-1, axis=1) / wide
        return np.nan_to_num(stats.norm.ppf(ratios.rank() / (ratios.count() + 1))).ravel()

    past = np.corrcoef(scores(CELLS), scores(book(1)))[0, 1]
    assert model.correlation_.loc["a", "other"] == pytest.approx(past)
    assert draws["a", "reserve"].corr(draws["other", "reserve"]) == pytest.approx(past, abs=0.06)


def test_the_summary_says_that_the_range_is_too_narrow():
    assert "too narrow" in (page := fit(index="index").summary())
    assert "inflation alone" in page


@pytest.mark.parametrize(
    ("cells", "arguments", "message"),
    [
        (CELLS.drop(2), {}, r"lacks 1 cell \(origin 2000 at age 36"),
        (CELLS[CELLS["origin"] != 2003], {}, "a whole origin"),
        (CELLS[CELLS["origin"] < 2007], {}, "next one has begun"),
        (CELLS.assign(premium=0), {}, "'premium' is not above 0"),
        (CELLS.assign(index=INDEX[ORIGIN]), {"index": "index"}, "differs within a diagonal"),
        (CELLS.assign(index=(INDEX - 0.999)[ORIGIN + AGE]), {"index": "index"}, "not rates"),
        (CELLS, {"methods": ["loss_ratio"] * 6}, "three oldest"),
        (CELLS, {"methods": ["bf"]}, "not known"),
        (CELLS, {"expected_inflation": 3}, "fraction"),
        (CELLS, {"loss_ratio": {"a": 1}}, "one entry for each line"),
    ],
)
def test_refusals(cells, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(cells, **arguments)


def test_paths_need_a_rate_to_count_from_and_the_right_shape():
    with pytest.raises(ValueError, match="already has"):
        fit().simulate(inflation_paths=[0.05])
    with pytest.raises(ValueError, match="n_draws=10 rows"):
        fit(index="index").simulate(10, inflation_paths=np.zeros((3, 8)))
