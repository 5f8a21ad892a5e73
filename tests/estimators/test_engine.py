"""What the estimators get from the one engine: terms' own penalties, and every table."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

import actml
from actml import GLM, FrequencySeverity, GLMMCredibility, PenaltyPathCV, Tobit, TweedieGLM
from actml._design.messages import LevelList, Notice, RowCount
from actml._design.table import Table
from actml.exceptions import DataWarning
from tests.estimators.examples import fitted
from tests.estimators.mixed_rows import ROWS


def test_the_terms_effects_add_up_to_the_linear_predictor(portfolio):
    model = TweedieGLM(formula="area * log_value + cr(bonus_level, df=3)")
    model.fit(portfolio, portfolio["loss"])
    coef, grid = np.r_[model.intercept_, model.coef_], portfolio[:20]
    effects = sum(term.effect(coef, Table(grid)) for term in model._encoder.terms)
    assert_allclose(np.exp(model.intercept_ + effects), model.predict(grid))


def test_a_notice_carries_its_category_count_and_levels():
    with pytest.warns(ConvergenceWarning):
        model = GLM(max_iter=1).fit({"a": list("xxyy")}, [1, 2, 30, 50])
    assert model.warnings_[0].category is ConvergenceWarning
    with pytest.warns(DataWarning) as raised:
        model.predict({"a": ["x", "new", "newer", "new"]})
    notice = raised[0].message.args[0]
    assert (notice.n_rows, notice.levels) == (3, ["new", "newer"])
    later = Notice(
        *(
            LevelList(["newest"])
            if isinstance(x, LevelList)
            else RowCount(4, "row 9")
            if isinstance(x, RowCount)
            else x
            for x in notice.pieces
        )
    )
    assert later.kind == notice.kind
    assert "'new', 'newer', 'newest', in 7 rows (first: row 1)" in notice.plus(later)
    sent = pickle.loads(pickle.dumps(later))  # as from a Dask worker
    assert notice.plus(sent) == notice.plus(later)


def test_a_path_says_how_many_of_its_fits_have_not_converged():
    X, y = {"a": list("xy") * 10}, [1, 9] * 10
    path = PenaltyPathCV(GLM(max_iter=1), strengths=[0.01], cv=2)
    with pytest.warns(ConvergenceWarning) as raised:
        path.fit(X, y)
    assert "has not converged in 3 of its fits" in str(raised[0].message)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_a_normal_mixed_models_term_test_is_the_wald_test_of_generalised_least_squares():
    model = GLMMCredibility(["town"], family="normal", method="pql", formula="x + C(make)")
    tests = model.fit(ROWS, ROWS["normal"]).drop_one(ROWS, ROWS["normal"])
    theirs = smf.mixedlm("normal ~ x + C(make)", ROWS, groups="town").fit(gtol=1e-8)
    coef, covariance = theirs.fe_params, theirs.cov_params()
    makes = coef.index[coef.index.str.startswith("C(make)")]
    wald = coef[makes] @ np.linalg.solve(covariance.loc[makes, makes], coef[makes])
    assert tests["df"].to_dict() == {"x": 1, "make": 7}
    assert_allclose(tests["statistic"], [theirs.tvalues["x"] ** 2, wald], rtol=2e-3)
    with pytest.raises(ValueError, match="that fit was given"):
        model.drop_one(ROWS, ROWS["gamma"])


def test_the_halves_tables_are_those_of_the_same_glms_fitted_alone(portfolio):
    options = {"features": ["area", "log_value"]}
    model = FrequencySeverity(count="claims", exposure="exposure", **options)
    model.fit(portfolio, portfolio["loss"])
    options["base_levels"] = model.frequency_._encoder.bases
    alone = {
        "frequency": (GLM("poisson", exposure="exposure", **options), portfolio["claims"]),
        "severity": (GLM("gamma", exposure="claims", **options), portfolio["loss"]),
    }
    for half, (glm, y) in alone.items():
        glm.fit(portfolio, y)
        pd.testing.assert_frame_equal(
            model.coef_table().loc[half], glm.coef_table(), check_names=False
        )
        found = model.drop_one(portfolio, portfolio["loss"]).loc[half]
        pd.testing.assert_frame_equal(found, glm.drop_one(portfolio, y), check_names=False)


@pytest.mark.filterwarnings("ignore:.*differ no more than chance")
def test_a_two_part_models_mixed_half_is_tested_on_its_part_years(portfolio):
    rows, options = (
        portfolio.assign(town=portfolio.index % 30),
        {"features": ["area"], "exposure": "exposure"},
    )
    halves = GLMMCredibility(["town"], family="binomial"), None
    mixed, plain = (FrequencySeverity(half, **options).fit(rows, rows["loss"]) for half in halves)
    found, expected = (m.drop_one(rows, rows["loss"])["statistic"] for m in (mixed, plain))
    assert_allclose(found, expected, rtol=0.01)


def test_a_path_reports_as_a_grid_search_does(portfolio):
    glm, y = TweedieGLM(features=["area", "vehicle"], exposure="exposure"), portfolio["loss"]
    path = PenaltyPathCV(glm, strengths=[1, 0.01, 1e-4], cv=3).fit(portfolio, y)
    search = GridSearchCV(glm, {"ridge": [1, 0.01, 1e-4]}, cv=3).fit(portfolio, y)
    assert (path.best_params_, path.cv_results_["params"]) == (
        search.best_params_,
        search.cv_results_["params"],
    )
    for name in ("mean_test_score", "std_test_score", "rank_test_score", "split2_test_score"):
        assert_allclose(path.cv_results_[name], search.cv_results_[name], rtol=1e-5)
    again = clone(glm).set_params(**path.best_params_).fit(portfolio, y)
    assert_allclose(path.predict_rate(portfolio), again.predict_rate(portfolio))
    pd.testing.assert_frame_equal(path.relativities(), again.relativities())


def test_a_tobits_relativities_are_what_each_level_adds():
    random = np.random.default_rng(0)
    area = random.choice(["a", "b"], 20_000, p=[0.6, 0.4])
    model = Tobit().fit({"area": area}, np.maximum(random.normal(2.0 * (area == "b") - 1), 0))
    assert_allclose(model.relativities()["relativity"], [0, 2], atol=0.05)


def test_a_perils_relativities_say_where_instruments_are_held():
    model = fitted("MultiPerilIV").estimator
    table, coefficients = model.relativities().query("note != 'base'"), model.coef_table()
    assert_allclose(np.log(table["relativity"]), coefficients.loc[table.index, "estimate"])
    assert "instruments held" in set(table["note"])


def test_tariff_is_beside_save():
    assert actml.tariff is actml.io.tariff
