"""AutoGLM on simulated truth, on noise, on awkward columns, and inside larger models."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import d2_tweedie_score

from actml import GLM, AutoGLM, FrequencySeverity, MultiPerilIV, load, save, tariff
from actml.exceptions import DataWarning
from actml.rules import Fixed, Monotone
from benchmarks.auto_glm_truth import FEATURES, outcomes, policies, true_rate

X = policies(0, 30_000)
CLAIMS, LOSS = outcomes(0, X, true_rate(X), sigma=0.7)


def auto(family="poisson", **options):
    return AutoGLM(family, **{"exposure": "years", "features": FEATURES} | options)


def columns_with(model, outcome):
    return set(model.search_.loc[model.search_["outcome"] == outcome, "columns"])


@pytest.fixture(scope="module")
def found():
    return auto().fit(X, CLAIMS)


def test_it_finds_the_planted_curves_and_pairs_and_drops_the_noise(found):
    mains = {"age", "value", "sex", "region", "car_age", "fuel"}
    assert columns_with(found, "kept") == mains | {"age, sex", "car_age, fuel"}
    assert columns_with(found, "dropped") >= {"noise", "colour"}
    new = policies(1, 20_000)
    errors, plain = (
        np.log(model.predict_rate(new) / true_rate(new)).std()
        for model in (found, GLM(features=FEATURES, exposure="years").fit(X, CLAIMS))
    )
    assert errors < plain / 2


def test_a_glm_refits_the_same_model_from_the_formula(found):
    again = GLM(formula=found.formula_, exposure="years").fit(X, CLAIMS)
    assert_array_equal(again.predict(X), found.predict(X))
    assert_array_equal(again.predict_interval(X[:9]), found.predict_interval(X[:9]))
    assert_array_equal(again.effect("age", "sex"), found.effect("age", "sex"))


def test_the_tariff_is_lookup_tables(found):
    assert tariff(found).relativities["per"].isna().all()


@pytest.mark.filterwarnings("ignore:effects are shrunk")
@pytest.mark.parametrize("sigma", [None, 1.0, 2.5])
@pytest.mark.slow
def test_noise_gets_a_flat_rate(sigma):
    def spread(seed):
        rows = policies(seed, 5000)
        counts, loss = outcomes(seed, rows, 0.2, sigma or 1)
        model = auto("tweedie").fit(rows, loss) if sigma else auto().fit(rows, counts)
        return np.log(model.predict_rate(rows)).std()

    assert np.count_nonzero(np.array([spread(seed) for seed in range(8)]) > 1e-9) <= 1


def test_one_giant_claim_is_no_effect():
    rows = policies(2, 10_000)
    loss = outcomes(2, rows, 0.2, 1.0)[1]
    loss[rows["value"].argmax()] = loss.sum() / 3
    with pytest.warns(DataWarning, match="consider capping"):
        assert auto("tweedie").fit(rows, loss).formula_ == "1"


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_unit_of_counts_changes_no_term(found, unit):
    assert columns_with(auto().fit(X, CLAIMS * unit), "kept") == columns_with(found, "kept")


def test_a_summary_with_one_row_for_each_class_keeps_its_classes():
    claims = [100, 130, 160, 200]
    model = AutoGLM("poisson").fit(rows := {"class": list("abcd")}, claims)
    assert_allclose(model.predict(rows), claims, rtol=0.05)


@pytest.mark.parametrize("name", ["number_of_employees", "No claims bonus EUR", "np"])
def test_a_name_alone_makes_no_identifier(name):
    rng = np.random.default_rng(0)
    rows = {name: rng.integers(1, 3000, 8000)}
    model = AutoGLM("poisson").fit(rows, rng.poisson(rows[name] / 2000))
    assert columns_with(model, "kept") == {name}
    assert len(tariff(model).relativities) > 50


def test_of_two_vast_factors_the_better_stays_and_the_other_is_named():
    rng = np.random.default_rng(0)
    street, make = rng.integers(0, 2600, 40_000), rng.integers(0, 2700, 40_000)
    mean = np.exp(0.5 * rng.normal(size=2600)[street] + 0.3 * rng.normal(size=2700)[make])
    rows = {"make": make.astype(str), "street": street.astype(str)}
    with pytest.warns(DataWarning, match="left out 'make' .a second factor of thousands"):
        assert AutoGLM("poisson").fit(rows, rng.poisson(mean)).formula_ == "shrunk(street)"


def test_fifty_claims_get_a_flat_rate_and_a_summary_that_says_so():
    rows = policies(3, 400)
    counts, loss = outcomes(3, rows, 0.2, 1.0)
    model = auto("tweedie").fit(rows, loss)
    assert 35 < counts.sum() < 65
    assert_allclose(model.predict_rate(rows), loss.sum() / rows["years"].sum())
    assert "the rate is flat" in model.summary()


def test_a_pair_without_main_effects_is_found():
    rate = 0.3 * np.exp(0.5 * ((X["noise"] > 0) == (X["sex"] == "m")))
    assert "sex, noise" in columns_with(auto().fit(X, outcomes(0, X, rate, 1)[0]), "kept")


def test_of_two_copies_of_a_column_one_stays():
    rows = X[:3000].assign(again=X["value"], thrice=X["value"])
    counts = outcomes(0, rows, 0.3 * rows["value"] ** 0.25, 1)[0]
    model = auto(features=["value", "again", "thrice"]).fit(rows, counts)
    assert np.corrcoef(np.log(model.predict_rate(rows)), np.log(rows["value"]))[0, 1] > 0.9


def test_many_columns_are_screened_before_they_are_fitted():
    random = np.random.default_rng(0)
    rows = pd.DataFrame(random.normal(size=(4000, 40))).add_prefix("x")
    counts = random.poisson(np.exp(0.3 * rows["x37"] + 0.3 * np.abs(rows["x5"])))
    kept = columns_with(AutoGLM("poisson", interactions=None).fit(rows, counts), "kept")
    assert {"x37", "x5"} <= kept
    assert len(kept) <= 3


def test_a_factor_of_thousands_of_levels_is_shrunk():
    random = np.random.default_rng(0)
    street, effects = random.integers(3000, size=len(X)), random.normal(0, 0.6, 3000)
    counts = outcomes(0, X, true_rate(X) * np.exp(effects[street]), 1)[0]
    model = auto(features=["age", "street"], categorical=["street"])
    table = model.fit(X.assign(street=street), counts).effect("street")
    assert "shrunk(C(street))" in model.formula_
    assert np.corrcoef(np.log(table["relativity"]), effects[np.unique(street)])[0, 1] > 0.6


def test_identifiers_dates_constants_and_leaks_change_no_price(found):
    n = len(X)
    rows = X.assign(
        serial=np.argsort(np.argsort(CLAIMS, kind="stable")) + 1000,
        reference=[f"P{j}" for j in range(n)],
        start=pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(n) % 365, "D"),
        day=[f"2020-01-{1 + j % 28:02}" for j in range(n)],
        country="BE",
        empty=np.nan,
        paid=LOSS,
    )
    with pytest.warns(DataWarning) as raised:
        model = auto(features=None).fit(rows, CLAIMS)
    text = " ".join(str(each.message) for each in raised)
    assert all(f"'{name}'" in text for name in ("serial", "reference", "start", "day", "paid"))
    assert columns_with(model, "left out: constant") == {"country", "empty"}
    assert_array_equal(model.predict(rows), found.predict(X))


def test_a_missing_number_gets_its_own_relativity():
    is_missing = np.arange(len(X)) % 5 == 0
    counts = outcomes(0, X, 0.3 * np.where(is_missing, 2, 1), 1)[0]
    rows = X.assign(age=X["age"].mask(is_missing))
    rates = auto(features=["age"]).fit(rows, counts).predict_rate({"age": [np.nan, 40]})
    assert_allclose(rates, [0.6, 0.3], rtol=0.1)


def test_awkward_names_and_types_are_written_as_a_formula_takes_them(found):
    names = {"age": "driver's âge", "sex": "lambda", "value": "_v", "fuel": "np"}
    rows = X.assign(sex=X["sex"] == "m", age=X["age"].astype("Int64")).rename(columns=names)
    assert_allclose(
        auto(features=None).fit(rows, CLAIMS).predict(rows), found.predict(X), rtol=1e-9
    )


def test_units_and_the_order_of_rows_change_nothing():
    model, order = auto("tweedie").fit(X, LOSS), np.random.default_rng(0).permutation(len(X))
    rows = X.assign(years=X["years"] * 12, value=X["value"] * 1.1)
    other = auto("tweedie").fit(rows.iloc[order], LOSS[order] / 100)
    assert_allclose(other.predict(rows) * 100, model.predict(X), rtol=1e-6)


def test_a_dask_frame_gives_the_same_model(found):
    frame = dd.from_pandas(X.assign(y=CLAIMS), npartitions=3)
    model = auto().fit(frame, frame["y"])
    assert model.formula_ == found.formula_
    assert_allclose(model.predict(X), found.predict(X), rtol=1e-6)


def test_a_monotone_column_stays_in_order_and_out_of_tables():
    model = auto(rules=[Monotone("age", increasing=False)]).fit(X, CLAIMS)
    assert "monotone='decreasing'" in model.formula_
    for sex in "fm":
        rows = X[:1].merge(pd.Series(range(18, 90), name="at"), how="cross")
        rates = model.predict_rate(rows.assign(age=rows["at"], sex=sex))
        assert (np.diff(rates) <= 1e-12).all()
        assert rates[0] > 1.5 * rates[-1]


def test_fixed_relativities_hold_for_every_policy(found):
    model = auto(rules=[Fixed({"sex[f]": 1.0, "sex[m]": 1.1})]).fit(X, CLAIMS)
    assert_allclose(model.predict(X.assign(sex="m")) / model.predict(X.assign(sex="f")), 1.1)
    earlier = GLM(formula="C(car_age.clip(0, 5)) + s(age) + log(value)", exposure="years").fit(
        X[:9000], CLAIMS[:9000]
    )
    model = auto(rules=[Fixed(earlier)]).fit(X, CLAIMS)
    rows = X.assign(sex="m", region="r1", fuel="diesel", noise=0.0, colour="red")
    assert np.log(model.predict(rows) / earlier.predict(rows)).std() < 1e-9


def test_keep_and_interactions_are_obeyed():
    model = auto(keep="s(noise) + colour", interactions=[("value", "region")]).fit(X, CLAIMS)
    assert model.formula_.startswith("s(noise) + colour + ")
    assert {x for x in columns_with(model, "kept") if "," in x} == {"value, region"}
    for most in (0, 1):
        kept = columns_with(auto(interactions=most).fit(X, CLAIMS), "kept")
        assert sum("," in names for names in kept) == most


def test_an_offset_is_not_found_again_and_unseen_levels_can_be_refused():
    rows = X.assign(known=np.log(true_rate(X)))
    assert auto(offset="known").fit(rows, CLAIMS).formula_ == "1"
    with pytest.raises(ValueError, match="unseen"):
        auto(features=["region"], unseen="error").fit(X, CLAIMS).predict(X.assign(region="new"))


def test_progress_is_shown_only_if_asked(capsys):
    auto(features=["age"]).fit(X, CLAIMS)
    assert capsys.readouterr() == ("", "")
    auto(features=["age"], verbose=True).fit(X, CLAIMS)
    assert "round 1: 1 main effect and 0 tables" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interactions": "all"}, "interactions must be"),
        ({"interactions": ("age", "sex")}, "interactions must be"),
        ({"interactions": [("age", "years")]}, "does not try"),
        ({"interactions": [("age", "sex")], "rules": [Monotone("age")]}, "could undo"),
        ({"rules": [Monotone("aeg")]}, "'aeg', not a column"),
        ({"keep": ["age"]}, "keep must be a formula"),
    ],
)
def test_a_wish_that_cannot_be_met_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        auto(**options).fit(X[:500], CLAIMS[:500])


def test_it_serves_as_either_half(found, tmp_path):
    rows = X.assign(claims=CLAIMS)
    model = FrequencySeverity(
        AutoGLM("poisson"), AutoGLM("gamma"), count="claims", exposure="years"
    )
    model.fit(rows, LOSS * np.where(X["colour"] == "red", 1.5, 1))
    assert model.frequency_.formula_ == found.formula_
    assert_allclose(model.predict_frequency(rows), found.predict(X))
    assert model.severity_.formula_ == "shrunk(colour)"
    assert "colour" in set(tariff(model).relativities["table"])
    assert model.relativities().loc["colour[red]", "severity"] > 1.2
    save(model, tmp_path / "model.json")
    assert_array_equal(load(tmp_path / "model.json").predict(X), model.predict(X))


def test_it_serves_as_a_perils_model(tmp_path):
    losses = pd.DataFrame({"crash": LOSS, "theft": outcomes(5, X, 0.2 * X["value"] ** 0.5, 0.7)[1]})
    model = MultiPerilIV(AutoGLM(), instruments=None, exposure="years").fit(X, losses)
    alone = auto("tweedie").fit(X, losses["theft"])
    assert model.formulas_["theft", "loss"] == alone.formula_ != model.formulas_["crash", "loss"]
    assert_allclose(model.predict(X)[:, 1], alone.predict(X))
    save(model, tmp_path / "model.json")
    assert_array_equal(load(tmp_path / "model.json").predict(X), model.predict(X))
    with pytest.raises(ValueError, match="takes its family"):
        MultiPerilIV(AutoGLM("gamma")).fit(X, losses)


def test_it_beats_a_plain_glm_on_real_counts(public_file):
    rows = pd.read_csv(public_file("belgian_motor.csv.gz"))
    train, test = rows[rows["id"] % 5 != 0], rows[rows["id"] % 5 == 0]
    features = [x for x in rows if x not in ("id", "expo", "nclaims", "amount", "postcode")]
    model = AutoGLM("poisson", features=features, exposure="expo").fit(train, train["nclaims"])
    rates = test["nclaims"] / test["expo"], model.predict_rate(test)
    assert (
        d2_tweedie_score(*rates, sample_weight=test["expo"], power=1) > 0.0339
    )  # a GLM has 0.0256


@pytest.mark.filterwarnings("ignore:effects are shrunk", "ignore:the predictions add up")
def test_a_straight_line_is_not_lost_beside_a_giant_claim(public_file):
    rows = pd.read_csv(public_file("lgpif_policy_bc.csv")).query("Year != 2009")
    model = AutoGLM(features=["LnCoverage", "lnDeduct", *rows.columns[11:]]).fit(rows, rows["y"])
    assert "LnCoverage" in columns_with(model, "kept")
