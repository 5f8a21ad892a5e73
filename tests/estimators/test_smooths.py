"""The terms s, te and shrunk against mgcv, a dense REML, and simulated truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.interpolate import CubicSpline

from actml import GLM, FrequencySeverity, GLMMCredibility, PenaltyPathCV, TweedieGLM, tariff
from actml._design.design import Design, FactorCodes
from actml._solver.matrix import ModelMatrix
from actml._solver.strength_errors import _excess
from actml.exceptions import DataWarning
from actml.rules import Bounded, Fixed

# R's mgcv, by REML on natural cubic splines with these knots.
MOTORCYCLES = {
    "formula": f"s(agarald, knots={[0, *(6 + 82 / 9 * np.arange(1, 9)).tolist(), 92]})"
    f" + s(fordald, knots={[*(28 / 3 * np.arange(9)).tolist(), 99]}) + C(zon)",
    "at": {"agarald": [18, 22, 30, 45, 60, 70], "fordald": [0, 2, 5, 10, 20, 30], "zon": [4] * 6},
    "edf": [5.21679318, 2.25916053, 6],
    "deviance": 5824.26027493,
    "link": [-3.13323872, -3.23257413, -4.15012145, -5.68110789, -6.25844733, -7.03288041],
    "errors": [0.16136133, 0.10163249, 0.10400434, 0.10911068, 0.17416167, 0.42410923],
}
LONG = [2.57778676, 3.78008251, 4.3575724, 4.78215619, 5.36576056, 6.30554326]
LAT = [49.53624602, 50.45704787, 50.69583992, 50.87887485, 51.06807851, 51.44981597]
BELGIUM = {
    "formula": f"s(ageph, knots={np.linspace(18, 95, 10).tolist()})"
    f" + s(bm, knots={np.linspace(0, 22, 10).tolist()}) + te(long, lat, knots={[LONG, LAT]})",
    "at": {
        "ageph": [20, 30, 45, 60, 75, 85],
        "bm": [11, 5, 0, 0, 1, 20],
        "long": [4.36, 4.4, 5.57, 3.22, 5.8, 3.95],
        "lat": [50.85, 51.22, 50.63, 51.21, 49.7, 50.45],
    },
    "edf": [6.05934201, 5.63132751, 23.83544698],
    "deviance": 87068.23514979,
    "link": [-0.87160173, -1.78173256, -2.11125136, -2.43384088, -2.57164187, -1.37963741],
    "errors": [0.04598619, 0.03163239, 0.02892649, 0.04072608, 0.07819455, 0.1361322],
}


@pytest.mark.parametrize(
    ("file", "target", "exposure", "mgcv"),
    [
        ("swedish_motorcycle.csv.gz", "antskad", "duration", MOTORCYCLES),
        ("belgian_motor.csv.gz", "nclaims", "expo", BELGIUM),
    ],
)
def test_mgcvs_fits_are_reproduced(public_file, file, target, exposure, mgcv):
    rows = pd.read_csv(public_file(file)).query(f"{exposure} > 0")
    model = GLM(formula=mgcv["formula"], exposure=exposure).fit(rows, rows[target])
    at = pd.DataFrame(mgcv["at"]).assign(**{exposure: 1.0})
    lower, upper = np.log(model.predict_interval(at)).to_numpy().T
    # The working likelihood leaves out how the weights move with the strengths, and mgcv does not.
    assert_allclose(model.edf_, mgcv["edf"], atol=0.1)
    assert model.deviance_ == pytest.approx(mgcv["deviance"], abs=0.2)
    assert_allclose((np.log(model.predict(at)) - mgcv["link"]) / mgcv["errors"], 0, atol=0.06)
    assert_allclose((upper - lower) / (2 * stats.norm.ppf(0.975)), mgcv["errors"], rtol=0.01)


def book(n_rows=6000, seed=0):
    """Return simulated policies, whose `mean` has a curve in age and an effect for each make."""
    random = np.random.default_rng(seed)
    make = random.integers(30, size=n_rows)
    X = pd.DataFrame(
        {
            "age": random.uniform(18, 80, n_rows),
            "sex": random.choice(["f", "m"], n_rows),
            "make": make.astype(str),
            "years": random.uniform(0.2, 1, n_rows),
        }
    )
    X["mean"] = X["years"] * np.exp(0.6 * np.sin(X["age"] / 8) + random.normal(0, 0.3, 30)[make])
    X["claims"] = random.poisson(X["mean"])
    return X.assign(loss=random.gamma(X["claims"], 500))


def test_a_normal_fit_has_the_strengths_of_a_dense_reml():
    X = book(400)
    errors = np.random.default_rng(1).normal(0, 0.4, 400)
    y = np.log(X["mean"] / X["years"]).to_numpy() + errors
    knots, grid = np.linspace(18, 80, 8), np.linspace(18, 80, 20_001)
    spline = CubicSpline(knots, np.eye(8), bc_type="natural")
    basis, rough = spline(X["age"]), spline(grid, 2).T @ spline(grid, 2)
    curve, makes = basis @ np.linalg.pinv(rough, 1e-9) @ basis.T, pd.get_dummies(X["make"]) * 1.0
    fixed, groups = np.c_[np.ones(400), X["age"]], (makes @ makes.T).to_numpy()
    model = GLM("normal", formula=f"s(age, knots={knots.tolist()}) + shrunk(make)").fit(X, y)

    def marginal(logs):
        covariance = np.exp(logs[0]) * curve + np.exp(logs[1]) * groups
        inverse = np.linalg.inv(whole := covariance + model.dispersion_ * np.eye(400))
        gram = fixed.T @ inverse @ fixed
        residual = y - fixed @ np.linalg.solve(gram, fixed.T @ inverse @ y)
        value = np.linalg.slogdet(whole)[1] + np.linalg.slogdet(gram)[1]
        return value + residual @ inverse @ residual, y - model.dispersion_ * inverse @ residual

    best = optimize.minimize(lambda x: marginal(x)[0], [-3.0, -2.0], method="Nelder-Mead")
    assert_allclose(model.predict(X), marginal(best.x)[1], atol=3e-3)
    assert model.dispersion_ == pytest.approx(errors.var(), rel=0.05)


def test_units_change_nothing():
    X, formula = book(), "s(age, by=sex) + shrunk(make) + shrunk(band(years, n=6))"
    model = TweedieGLM(formula=formula, exposure="years").fit(X, X["loss"])
    other = X.assign(age=X["age"] * 12 + 3, years=X["years"] * 365)
    scaled = TweedieGLM(formula=formula, exposure="years").fit(other, X["loss"] / 7)
    assert_allclose(scaled.predict(other) * 7, model.predict(X), rtol=1e-6)
    assert_allclose(scaled.edf_, model.edf_, atol=1e-5)


@pytest.mark.parametrize(
    "term", ["s(age, monotone={!r})", "shrunk(band(age, n=20), monotone={!r})"]
)
@pytest.mark.parametrize(("direction", "sign"), [("increasing", 1), ("decreasing", -1)])
def test_a_monotone_term_keeps_its_direction_between_and_beyond_its_knots(term, direction, sign):
    X = book()
    model = GLM(formula=term.format(direction), exposure="years").fit(X, X["claims"])
    steps = sign * np.diff(np.log(model.predict_rate({"age": np.linspace(10, 90, 2001)})))
    assert steps.min() > -1e-12
    assert steps.sum() > 0.1  # the wave has stretches that go each way


def test_an_estimated_power_and_theta_come_with_the_strengths():
    X, formula = book(20_000), "s(age) + shrunk(make)"
    model = TweedieGLM("auto", formula=formula, exposure="years").fit(X, X["loss"])
    assert model.power_ == pytest.approx(1.5, abs=0.03)  # exponential claims
    fixed = TweedieGLM(model.power_, formula=formula, exposure="years").fit(X, X["loss"])
    assert_allclose(model.predict(X), fixed.predict(X), rtol=0.01)
    size = 2 * X["years"]
    counts = np.random.default_rng(0).negative_binomial(size, size / (size + X["mean"]))
    model = GLM("negative_binomial", formula=formula, exposure="years").fit(X, counts)
    assert model.theta_ == pytest.approx(2, rel=0.1)


def test_a_table_leaves_the_main_effects_to_their_own_terms():
    X = book(30_000)
    is_young, is_male = X["age"] < 49, X["sex"] == "m"
    y = np.random.default_rng(0).poisson(np.exp(0.3 * is_male + 0.4 * (is_young == is_male)))
    model = GLM(formula="shrunk(sex) + shrunk(band(age, [49])) + shrunk(band(age, [49]), sex)")
    by_sex = np.log(model.fit(X, y).effect("sex")["relativity"])
    assert by_sex["m"] - by_sex["f"] == pytest.approx(0.3, abs=0.03)


def test_a_factor_that_is_shrunk_to_nothing_still_has_an_interval():
    X = pd.DataFrame({"make": list("abcd") * 200})
    table = GLM(formula="shrunk(make)").fit(X, np.repeat([0, 1], 400)).relativities()
    assert_allclose(table["relativity"], 1)
    assert (table["upper"] > 1.05).all()  # 100 claims each leave a standard error of 10%


def test_factors_that_share_a_column_are_joined_without_changing_a_sum():
    random = np.random.default_rng(0)
    a, b, c = random.integers(6, size=(3, n_rows := 20_000))
    codes = [a * 6 + b, a * 6 + c, b * 6 + c, b * 6 + a, c * 6 + a, c * 6 + b, (a + b) * 3, a * 7]
    factors = [FactorCodes(own, 1 + 36 * j + np.arange(36)) for j, own in enumerate(codes)]
    matrix = ModelMatrix(Design(n_rows, [""] * 289, factors=factors), np.zeros(289))
    dense, weight = np.hstack([np.ones((n_rows, 1)), *np.eye(36)[codes]]), random.random(n_rows)
    assert len(matrix._packing.starts) - 1 < len(codes)
    assert_allclose(matrix.gram(weight), dense.T * weight @ dense)


@pytest.fixture(scope="module")
def streets():
    random = np.random.default_rng(0)
    street, age = random.integers(12_000, size=120_000), random.integers(18, 80, 120_000)
    X = pd.DataFrame({"street": np.char.add("s", street.astype(str)), "age": age})
    X["mean"] = 0.6 * np.exp(random.normal(0, 0.4, 12_000)[street] - age / 100)
    X["claims"] = random.poisson(X["mean"])
    return X, GLM(formula="age + shrunk(street)").fit(X, X["claims"])


def test_a_large_factor_is_shrunk_as_a_mixed_model_would(streets):
    X, model = streets
    mixed = GLMMCredibility(
        ["street"], family="poisson", features=["age"], method="quasi", balance=True
    )
    ratios = model.predict(X) / mixed.fit(X, X["claims"]).predict(X)
    assert np.log(ratios).std() < 0.01
    assert model.predict(X).sum() == pytest.approx(X["claims"].sum())
    assert model.edf_["shrunk(street)"] == pytest.approx(
        mixed.credibility_table()["z"].sum(), rel=0.05
    )
    assert model.null_deviance_ == pytest.approx(GLM(formula="1").fit(X, X["claims"]).deviance_)


def test_a_large_factors_tables_and_intervals_hold(streets):
    X, model = streets
    interval = model.predict_interval(X)
    assert X["mean"].between(interval["lower"], interval["upper"]).mean() == pytest.approx(
        0.95, abs=0.02
    )
    levels = tariff(model).relativities.dropna(subset="level_1").set_index("level_1")["relativity"]
    rates = np.exp(model.intercept_ + model.coef_[0] * X["age"]) * X["street"].map(levels)
    assert_allclose(rates, model.predict(X))
    assert_allclose(model.effect("street")["relativity"], levels)
    assert_allclose(model.relativities()["relativity"].iloc[1:], levels)
    with pytest.warns(DataWarning, match="take the relativity 1"):
        assert model.predict({"age": [0], "street": ["new"]}) == pytest.approx(
            np.exp(model.intercept_)
        )


def test_a_large_factor_serves_in_a_half(streets):
    X, model = streets
    both = FrequencySeverity(GLM(formula=model.formula), count="claims", severity_features=[])
    loss = np.random.default_rng(0).gamma(X["claims"], 100)
    assert_allclose(both.fit(X, loss).predict_frequency(X), model.predict(X))
    assert_allclose(both.relativities()["upper"], model.relativities()["upper"])


def test_what_needs_coefficients_refuses_a_large_factor(streets):
    X, model = streets
    rows, formula = X.head(6000).assign(town=np.arange(6000) % 7), model.formula
    for other in (
        GLMMCredibility(["town"], formula=formula),
        PenaltyPathCV(GLM(formula=formula)),
        GLM(formula=formula, rules=[Fixed(model)]),
        GLM(formula=formula, rules=[Bounded(["shrunk(street)"], upper=2)]),
    ):
        with pytest.raises(ValueError, match="too many to be coefficients"):
            other.fit(rows, rows["claims"])
    with pytest.raises(ValueError, match="too many to be coefficients"):
        model.drop_one(X, X["claims"])
    with pytest.raises(ValueError, match="sandwich errors"):
        GLM(formula=formula, std_errors="sandwich").fit(rows, rows["claims"])


@pytest.mark.parametrize("family", ["poisson", "gamma"])
def test_a_large_factor_is_fitted_as_it_would_be_with_columns(monkeypatch, family):
    rng = np.random.default_rng(0)
    street = rng.integers(0, 120, 3000)
    X = pd.DataFrame({"street": street.astype(str), "density": rng.normal(size=120)[street]})
    mean = np.exp(1.5 * rng.normal(size=120)[street] + 0.3 * X["density"])
    y = rng.poisson(mean) if family == "poisson" else rng.gamma(2, mean / 2)
    with_columns = GLM(family, formula="density + shrunk(street)").fit(X, y)
    monkeypatch.setattr("actml._design.learning.MOST_SHRUNK_COLUMNS", 100)
    without = GLM(family, formula=with_columns.formula).fit(X, y)
    assert len(without.coef_) == 1
    assert_allclose(without.predict(X), with_columns.predict(X), rtol=0.02)
    errors = [m.coef_table().loc["density", "std_error"] for m in (without, with_columns)]
    assert errors[0] == pytest.approx(errors[1], rel=0.05)
    assert_allclose(
        without.effect("density")["observed"], with_columns.effect("density")["observed"], rtol=0.05
    )


def test_a_range_of_a_million_to_one_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    age = rng.integers(18, 80, 4000)
    mean = np.exp(14 * np.exp(-(age - 18) / 12))
    model = GLM("gamma", formula="shrunk(band(age, n=64))").fit(
        {"age": age}, rng.gamma(2, mean / 2)
    )
    assert model.dispersion_ == pytest.approx(0.5, rel=0.1)
    assert np.log(model.predict({"age": age}) / mean).std() < 0.1


def test_thin_levels_of_noise_take_no_claims_and_real_ones_own_up_to_the_lost_total():
    rng = np.random.default_rng(0)
    X = {"street": (street := rng.integers(0, 2500, 12_000)).astype(str)}
    model = TweedieGLM(formula="shrunk(street)")
    loss = rng.gamma(rng.poisson(0.1, len(street)), 1000)
    assert model.fit(X, loss).predict(X).sum() == pytest.approx(loss.sum(), rel=0.05)
    loss = rng.gamma(rng.poisson(0.1 * rng.lognormal(0, 0.8, 2500)[street]), 1000)
    with pytest.warns(DataWarning, match="the predictions add up to") as caught:
        model.fit(X, loss)
    assert str(caught[0].message).endswith(f"{loss.sum() / model.predict(X).sum():.3f}")


def test_rounding_in_a_direction_without_information_widens_no_interval():
    shrinkage, estimates = np.array([1, 1 - 4e-8, 1 - 2e-7, 0.03]), np.array([0, 1e-4, 3e-4, 5.0])
    exact = _excess(estimates, shrinkage, 4, 1.0)
    rounded = _excess(estimates + np.array([4e-5, 0, 0, 0]), shrinkage, 4, 1.0)
    assert_allclose(rounded @ rounded.T, exact @ exact.T)
