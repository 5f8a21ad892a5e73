from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from scipy.special import expit, logit

from actml import DependenceRatioGLM, MultiPerilIV, holdout_report, load, save
from actml.datasets import simulate_homeowners
from actml.exceptions import DataWarning
from benchmarks.dependence import simulate

QUIET = pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")


def from_counts(counts, **options):
    """Fit no features to so many rows of each outcome, given as text such as '101'."""
    rows = [[int(x) for x in outcome] for outcome, n in counts.items() for _ in range(n)]
    y = pd.DataFrame(rows, columns=list("abcd")[: len(rows[0])])
    y = y.mul(1 + np.arange(len(y)) % 2, axis=0)
    return DependenceRatioGLM([], **options).fit(np.zeros((len(y), 1)), y)


def fit(X, y, weight=None, **options):
    return DependenceRatioGLM(["x"], **{"severity_features": []} | options).fit(X, y, weight)


def test_the_papers_ratio_for_fire_and_lightning():
    joint, fire, lightning, n = 11, 1254, 2134, 404_664
    counts = [joint, fire - joint, lightning - joint, n - fire - lightning + joint]
    y = np.array([[1, 2], [3, 0], [0, 4], [0, 0]])
    model = DependenceRatioGLM([]).fit(np.zeros((4, 1)), y, sample_weight=counts)
    assert round(model.ratios_.iloc[0, 1], 3) == 1.663


def test_a_two_by_two_table_has_the_delta_methods_error():
    model = from_counts({"11": 60, "10": 140, "01": 90, "00": 710})
    found = model.ratio_table().iloc[0]
    cells = np.array([0.06, 0.14, 0.09])
    slope = np.array([1 / 0.06 - 1 / 0.2 - 1 / 0.15, -1 / 0.2, -1 / 0.15])  # of the log ratio
    variance = (cells @ slope**2 - (cells @ slope) ** 2) / 999
    wanted = [60, 30, 60, 2, 2 * np.sqrt(variance)]
    assert_allclose(
        found[["joint", "expected", "fitted", "ratio", "std_error"]].tolist(), wanted, 1e-5
    )
    assert found["p_value"] < 1e-6
    edge = model.ratio_table(confidence=1 - found["p_value"])["lower"].item()
    assert edge == pytest.approx(1, rel=1e-4)
    assert_allclose(model.predict_any_claim([[0]]), 0.29, rtol=1e-6)


@pytest.mark.parametrize("part_year", ["balducci", "constant_hazard"])
def test_the_ratio_and_its_error_are_those_of_the_stacked_equations(part_year):
    """Everything is written out again here, and differentiated numerically."""
    X, y = simulate("five years each", 1.6, seed=1)
    random = np.random.default_rng(0)
    X, claimed = X.assign(years=random.uniform(0.7, 1, len(X)), full=1.0), y > 0
    X["some"] = np.where(random.uniform(size=len(X)) < 0.3, 0, X["years"])
    claimed[:, 2] &= X["some"] > 0
    weight, names = random.uniform(0.5, 2, len(X)), {"a": "years", "b": "full", "c": "some"}
    losses = pd.DataFrame(y * claimed, columns=list(names))
    model = fit(X, losses, weight, exposure=names, part_year=part_year, cluster="holder")
    years, design = X[list(names.values())].to_numpy(), np.c_[np.ones(len(X)), X["x"]]
    covered = years > 0

    def chances(coef):
        q, e = expit(design @ coef.reshape(3, 2).T), np.where(covered, years, 1)
        return e * q / (1 - q + e * q) if part_year == "balducci" else 1 - (1 - q) ** e

    def cells(theta):
        p = chances(theta[1:])
        for j, k in combinations(range(3), 2):
            both, a, b = theta[0] * p[:, j] * p[:, k], claimed[:, j], claimed[:, k]
            four = np.array([both, p[:, j] - both, p[:, k] - both, 1 - p[:, j] - p[:, k] + both])
            yield (
                four,
                np.array([a & b, a & ~b, ~a & b, ~a & ~b]),
                weight * covered[:, [j, k]].all(1),
            )

    def pairwise(theta):
        return sum(w * np.sum(seen * np.log(four), axis=0) for four, seen, w in cells(theta))

    def marginal(theta):
        p = chances(theta[1:])
        return weight * np.sum(covered * np.log(np.where(claimed, p, 1 - p)), axis=1)

    def slopes(function, at):
        return np.array([function(at + h) - function(at - h) for h in 1e-4 * np.eye(7)]) / 2e-4

    coef = model.coef_table().xs("frequency", level="part")["estimate"].to_numpy()
    best = optimize.minimize_scalar(lambda r: -pairwise(np.r_[r, coef]).sum(), bounds=(1, 2.5))
    theta = np.r_[best.x, coef]
    information = -slopes(lambda at: slopes(marginal, at).sum(axis=1), theta)
    for i, (four, _, w) in enumerate(cells(theta)):
        moves = slopes(lambda at, i=i: list(cells(at))[i][0], theta)
        information[0] += np.sum(w * moves[0] * moves / four, axis=(1, 2))
    scores = np.r_[slopes(pairwise, theta)[:1], slopes(marginal, theta)[1:]]
    totals = np.bincount(X["holder"], np.linalg.solve(information, scores)[0])
    wanted = [best.x, totals.std(ddof=1) * np.sqrt(len(totals))]
    assert_allclose(model.ratio_table()[["ratio", "std_error"]].iloc[0], wanted, rtol=1e-4)


@pytest.mark.parametrize("ratio", [1.0, 1.5])
@pytest.mark.slow
def test_a_planted_ratio_is_recovered_with_errors_of_the_right_size(ratio):
    found = pd.concat(fit(*simulate("common", ratio, seed)).ratio_table() for seed in range(50))
    errors = (found["ratio"] - ratio) / found["std_error"]
    assert abs(errors.mean()) < 3 / np.sqrt(50)
    assert 0.7 < errors.std() < 1.3
    assert np.sum((found["lower"] > ratio) | (found["upper"] < ratio)) <= 7


def test_perils_that_avoid_each_other_have_a_ratio_below_1():
    found = fit(*simulate("common", 0.6, seed=0)).ratio_table().iloc[0]
    assert found["lower"] < 0.6 < found["upper"] < 1


def test_each_pair_has_its_own_ratio_and_an_independent_peril_multiplies_in():
    pair = {"11": 6, "10": 14, "01": 9, "00": 71}
    counts = {ab + c: n * m for (ab, n), (c, m) in product(pair.items(), [("1", 1), ("0", 3)])}
    model = from_counts(counts, ratios="pairs")
    assert_allclose(model.ratios_, [[1, 2, 1], [2, 1, 1], [1, 1, 1]], rtol=1e-5)
    assert_allclose(model.predict_joint([[0]]).loc[0], [0.06, 0.05, 0.0375], rtol=1e-5)
    assert model.ratio_table().loc[("a", "b"), "joint"] == 24
    assert_allclose(model.predict_any_claim([[0]]), 1 - 0.71 * 0.75, rtol=1e-5)


def test_the_chance_of_any_claim_is_exact_where_the_third_moment_is_0():
    # Each of three chances is 0.05 or 0.25 together, so the ratio is 1 + (0.1 / 0.15) ** 2.
    outcomes = np.array(list(product([1, 0], repeat=3)))
    shares = sum(np.where(outcomes, p, 1 - p).prod(axis=1) for p in (0.05, 0.25))
    y = outcomes * np.arange(1, 9)[:, None]
    model = DependenceRatioGLM([]).fit(np.zeros((8, 1)), y, sample_weight=shares)
    assert model.ratios_.iloc[0, 1] == pytest.approx(13 / 9, rel=1e-5)
    assert_allclose(model.predict_any_claim([[0]]), 1 - (0.95**3 + 0.75**3) / 2, rtol=1e-5)


@pytest.fixture(scope="module")
def by_logit():
    """A model in which any chances can be asked for, with ratios far to both sides of 1."""
    random = np.random.default_rng(0)
    X = pd.DataFrame(random.normal(-2.5, 0.3, (4000, 4)), columns=["p", "q", "r", "s"])
    draws = random.uniform(size=X.shape)
    draws[:1500, 1], draws[:3000, 2] = draws[:1500, 0], 1 - draws[:3000, 0]
    y = (draws < expit(X.to_numpy())) * random.gamma(2, size=X.shape)
    features = {name: [column] for name, column in zip("abcd", X, strict=True)}
    return DependenceRatioGLM(features, ratios="pairs", severity_features=[]).fit(X, y)


@QUIET
@given(
    st.lists(
        st.sampled_from([1e-30, 0.001, 0.1, 0.4, 0.7, 0.99, 1 - 1e-16]), min_size=4, max_size=4
    )
)
def test_every_chance_is_within_its_frechet_bounds(by_logit, wanted):
    X = pd.DataFrame([logit(wanted)], columns=["p", "q", "r", "s"])
    chances, anything = by_logit.predict_frequency(X)[0], by_logit.predict_any_claim(X)[0]
    assert chances.max() <= anything <= min(chances.sum(), 1)
    for (p, q), both in zip(
        combinations(chances, 2), by_logit.predict_joint(X).loc[0], strict=True
    ):
        assert max(p + q - 1 - 1e-15, 0) <= both <= min(p, q)
        assert anything >= p + q - both - 1e-15


def test_no_joint_claim_gives_a_ratio_of_0_with_poissons_upper_limit():
    with pytest.warns(DataWarning, match="is 0, which rules out joint claims"):
        found = from_counts({"10": 50, "01": 60, "00": 2890}).ratio_table().iloc[0]
    assert (found["ratio"], found["lower"], found["expected"]) == (0, 0, pytest.approx(1))
    assert found["upper"] == pytest.approx(stats.chi2.ppf(0.975, 2) / 2, rel=1e-3)
    assert found["p_value"] == pytest.approx(2 * np.exp(-1), rel=1e-3)


@pytest.mark.parametrize("counts", [{"11": 20, "00": 80}, {"10": 50, "01": 50}])
def test_perils_that_repeat_or_exclude_each_other_get_no_interval(counts):
    with pytest.warns(DataWarning, match="at its limit and has no error"):
        model = from_counts(counts)
    assert model.ratio_table()[["std_error", "lower", "upper", "p_value"]].isna().all(axis=None)
    assert "at its limit" in model.summary()


def test_a_pair_without_claims_or_shared_rows_is_taken_as_independent():
    X, y = simulate("four perils", 1.5, seed=0)
    X = X.assign(odd=X.index % 2, even=1 - X.index % 2, all=1)
    exposure = {"a": "odd", "b": "even", "c": "all", "d": "all"}
    y = pd.DataFrame(y * X[list(exposure.values())].to_numpy() * [1, 1, 1, 0], columns=[*exposure])
    X["z"] = X["x"].where(X["odd"] == 1)  # a feature is needed only where there is cover
    features = {"a": ["z"], "b": ["x"], "c": ["x"], "d": ["x"]}
    with pytest.warns(DataWarning) as caught:
        model = DependenceRatioGLM(features, ratios="pairs", exposure=exposure).fit(X, y)
    assert [str(each.message) for each in caught] == model.warnings_
    assert "'a & b', 'a & d', 'b & d', 'c & d' is taken as 1" in model.warnings_[1]
    assert list(model.ratio_table()["note"] == "") == [False, True, False, True, False, False]
    assert model.ratios_.loc["a", "b"] == 1
    assert not model.predict_joint(X)["a", "b"].any()


def test_repeated_rows_add_nothing_once_they_are_clustered():
    X, y = simulate("common", 1.3, seed=0)
    again = pd.concat([X] * 4, ignore_index=True), np.tile(y, (4, 1))
    clustered = DependenceRatioGLM(cluster="holder").fit(*again)
    assert clustered.__actml_inputs__().names == ["x"]
    once, heavy, plain = (
        model.ratio_table()["std_error"].item()
        for model in (fit(X, y), fit(X, y, np.full(len(X), 1e4)), fit(*again))
    )
    assert_allclose([clustered.ratio_table()["std_error"].item(), 2 * plain], once, rtol=0.03)
    assert heavy == pytest.approx(once, rel=1e-4)
    with pytest.warns(DataWarning, match="cluster has under 30 values"):
        fit(X.assign(holder=X.index % 5), y, cluster="holder")


def test_the_coefficients_errors_are_clustered_too(tmp_path):
    X, y = simulate("five years each", 1.3, seed=0)
    save(fit(X, y, cluster="holder"), path := tmp_path / "model.json")
    model = load(path)
    logistic = sm.Logit(y[:, 0] > 0, sm.add_constant(X["x"]))
    wanted = logistic.fit(disp=0, cov_type="cluster", cov_kwds={"groups": X["holder"]}).bse
    assert_allclose(model.coef_table()["std_error"][:2], wanted, rtol=0.002)
    assert_array_equal(model.predict(X[["x"]]), model.predict(X))


@QUIET
def test_a_peril_whose_claims_are_one_holders_is_still_priced():
    X, y = simulate("five years each", 1.3, seed=0)
    y[:, 2] = (X["holder"] == 0) * (1.0 + X.index)
    model = fit(X, y, cluster="holder")
    assert any("x2 severity: its rows are all of one cluster" in x for x in model.warnings_)
    assert_allclose(model.predict(X), fit(X, y).predict(X))


@QUIET
@pytest.mark.parametrize("formula", ["s(x) + shrunk(town)", "x + shrunk(street)"])
def test_penalised_terms_and_very_large_factors_serve(formula):
    X, y = simulate("rare", 1.5, seed=0)
    X = X.assign(town=X.index % 9, street=X.index % 1100)
    model = DependenceRatioGLM(formula, severity_features=[]).fit(X, y)
    assert any("as known" in text for text in model.warnings_) == ("street" in formula)
    assert_allclose(model.ratio_table()["upper"], fit(X, y).ratio_table()["upper"], rtol=0.1)


@QUIET
def test_it_prices_as_the_independence_model_and_joins_the_report():
    homes, losses, features = simulate_homeowners(12_000)
    losses = losses[["wind", "water_other", "theft"]]
    features = {peril: features[peril] for peril in losses}
    options = {"exposure": "exposure", "ridge": 1e-4, "base_levels": {"deductible": "1000"}}
    options |= {"severity_features": ["year"], "categorical": ["year"], "part_year": "uniform"}
    two_part = MultiPerilIV(features, method="frequency_severity", **options)
    model, iv = (
        DependenceRatioGLM(features, **options).fit(homes, losses),
        two_part.fit(homes, losses),
    )
    report = holdout_report({"ratio": model, "iv": iv}, homes, losses, premium="premium")
    assert_allclose(
        report.perils.xs("ratio", level="model")["expected"], model.predict(homes).sum(0)
    )
    independent = two_part.set_params(instruments=None).fit(homes, losses)
    for method in ("predict", "predict_total", "predict_rate", "predict_frequency"):
        assert_array_equal(getattr(model, method)(homes), getattr(independent, method)(homes))
    assert model.relativities().equals(independent.relativities())
    assert model.effect("year").equals(independent.effect("year"))
    with pytest.raises(ValueError, match="1999"):
        model.set_params(unseen="error").predict(homes.assign(year=1999))


def test_the_property_funds_ratio_is_not_the_same_in_all_rows(public_file):
    X = pd.read_csv(public_file("lgpif_policy_multiline.csv"))
    names = ["BC", "IM", "PN", "PO", "CN", "CO"]
    for name in names:
        X[f"has{name}"] = 1.0 * (X[f"Coverage{name}"] > 0)
        X[f"log{name}"] = np.log(X[f"Coverage{name}"].where(X[f"has{name}"] > 0))
    y = pd.DataFrame({name: X[f"Claim{name}"] * X[f"has{name}"] for name in names})
    features, exposure = {n: [f"log{n}"] for n in names}, {n: f"has{n}" for n in names}
    with pytest.warns(DataWarning):
        model = DependenceRatioGLM(features, exposure=exposure, cluster="PolicyNum").fit(X, y)
    assert any("not the same in all rows" in text for text in model.warnings_)
    independent = 1 - np.prod(1 - model.predict_frequency(X), axis=1)
    assert y.any(axis=1).mean() < model.predict_any_claim(X).mean() < independent.mean()


def test_faulty_input_and_a_damaged_file_are_refused(tmp_path):
    X, y = simulate("common", 1.0, seed=0)
    with pytest.raises(ValueError, match="at least two perils"):
        fit(X, y[:, :1])
    with pytest.raises(ValueError, match="did you mean 'pairs'"):
        fit(X, y, ratios="pair")
    with pytest.raises(ValueError, match="did you mean 'holder'"):
        fit(X, y, cluster="holders")
    (model := fit(X, y))._estimates["ratio"] = -1.0
    with pytest.raises(ValueError, match="disagree about the ratios"):  # noqa: PT012
        save(model, path := tmp_path / "model.json")
        load(path)
