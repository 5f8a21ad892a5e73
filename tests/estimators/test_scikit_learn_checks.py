"""scikit-learn's own checks, and the one list of those that cannot apply.

The checks make up their data: arrays of random numbers, which are no triangle, claim listing or
treaty. `test_contract.py` tests the same properties on data that each estimator can take.
"""

from typing import NamedTuple

import pytest
from sklearn.utils.estimator_checks import check_estimator

import actml
from actml.distributions import Pareto
from actml.endorsements import CoverageRatio
from tests.estimators.examples import ESTIMATORS


class Excuse(NamedTuple):
    reason: str
    checks: str  # their names, without "check_"


# The checks that get no further than a first fit on made-up data.
FITTING = """
    dict_unchanged dont_overwrite_parameters dtype_object estimator_sparse_array
    estimator_sparse_matrix estimator_sparse_tag estimators_dtypes estimators_fit_returns_self
    estimators_nan_inf estimators_overwrite_params estimators_pickle f_contiguous_array_estimator
    fit2d_1feature fit2d_1sample fit2d_predict1d fit_check_is_fitted fit_idempotent
    fit_score_takes_y methods_sample_order_invariance methods_subset_invariance n_features_in
    n_features_in_after_fitting pipeline_consistency positive_only_tag_during_fit
    readonly_memmap_input regressor_data_not_an_array regressor_multioutput regressors_int
    regressors_no_decision_function regressors_train sample_weight_equivalence_on_dense_data
    sample_weight_equivalence_on_sparse_data sample_weights_list supervised_y_2d
"""
# The same, on a few small whole numbers, which can pass for origins and ages.
WEIGHING = """
    sample_weights_not_an_array sample_weights_not_overwritten sample_weights_pandas_series
    sample_weights_shape
"""
NO_TRIANGLE = Excuse(
    "random fractions are no origins or ages, and those are read before y and the weights",
    f"{FITTING} requires_y_none all_zero_sample_weights_error",
)
NO_FLAG = Excuse("random numbers are not 1 or 0", FITTING)
NO_LIFE_TABLE = Excuse("random numbers are no table of ages and years", FITTING + WEIGHING)
CANNOT_APPLY = {
    "AutoGLM": [
        Excuse(
            "weights are precisions, and repeated rows are more evidence than one heavy row",
            "sample_weight_equivalence_on_dense_data sample_weight_equivalence_on_sparse_data",
        )
    ],
    "Tobit": [Excuse("y is a column of X, so no error is left", "regressors_no_decision_function")],
    "FrequencySeverity": [
        Excuse("every y is above 0, so there is no frequency", FITTING + WEIGHING)
    ],
    "DependenceRatioGLM": [
        Excuse("y has one peril, so no pair", f"{FITTING} {WEIGHING} all_zero_sample_weights_error")
    ],
    "MultiPerilIV": [
        Excuse("some losses are negative", "regressor_multioutput"),
        Excuse(
            "a column of X has the number of a peril",
            "regressor_data_not_an_array sample_weights_pandas_series",
        ),
        Excuse("the refusal speaks of claims, not of weights", "all_zero_sample_weights_error"),
    ],
    "RatingPlan": [
        Excuse(
            "its model was fitted on other columns",
            FITTING.replace("fit2d_1feature", "")
            + WEIGHING.replace("sample_weights_pandas_series", "")
            + "all_zero_sample_weights_error",
        )
    ],
    "CoverageRatio": [
        Excuse(
            "some covers are negative, or have no base",
            """estimators_dtypes estimators_pickle pipeline_consistency transformer_general
            transformer_data_not_an_array""",
        ),
        Excuse("one column cannot be both covers", "fit2d_1feature"),
        Excuse("fit reads only the names; transform refuses a blank cover", "estimators_nan_inf"),
    ],
    "GLMMCredibility": [Excuse("the NaN is in the grouping, as a level", "estimators_nan_inf")],
    "SplitCredibilityMod": [Excuse("X lacks the named columns of experience", FITTING + WEIGHING)],
    "ReserveShiftRegressor": [NO_TRIANGLE],
    "ChainLadder": [NO_TRIANGLE],
    "BornhuetterFerguson": [NO_TRIANGLE],
    "StructuralRiskModel": [NO_TRIANGLE],
    "OperationalTimeGLM": [NO_TRIANGLE],
    "TrendDevelopmentGLM": [NO_TRIANGLE],
    "LeeCarter": [NO_LIFE_TABLE],
    "GeneralizedMakeham": [NO_LIFE_TABLE],
    "LayerCredibility": [
        Excuse(
            "some volumes are negative, or 0 with a loss",
            """all_zero_sample_weights_error estimator_sparse_array estimator_sparse_matrix
            estimator_sparse_tag estimators_dtypes estimators_fit_returns_self
            estimators_overwrite_params estimators_pickle n_features_in_after_fitting
            pipeline_consistency readonly_memmap_input regressor_data_not_an_array regressors_int
            regressors_train""",
        ),
        Excuse("y has five columns for one layer", "regressor_multioutput"),
    ],
    "LargeAccountCredibility": [
        Excuse(
            "y never has two columns, one a layer",
            f"{FITTING} {WEIGHING} all_zero_sample_weights_error",
        )
    ],
    "DifferenceInDifferences": [NO_FLAG],
    "MatchedPairsRatio": [NO_FLAG],
    "SeverityFitter": [
        Excuse("a y is passed, and refused lest it be taken for the losses", FITTING)
    ],
}

CURVE = {"volume": 0, "severity": Pareto(alpha=1.5, threshold=1)}
CHECKED = [
    actml.GLM(),
    actml.GLM("normal"),
    actml.GLM("gamma"),
    actml.TweedieGLM(),
    actml.TweedieGLM(ridge=0.01),
    actml.TweedieGLM(lasso=0.001),
    actml.AutoGLM(),
    actml.Tobit(),
    actml.PenaltyPathCV(actml.GLM(), strengths=[0.01], cv=2),
    actml.FrequencySeverity(),
    actml.MultiPerilIV(instruments=None),
    actml.DependenceRatioGLM(),
    actml.RatingPlan(actml.GLM(features=[]).fit({"x": [0, 1]}, [1, 2])),
    CoverageRatio(0, [1]),
    actml.GLMMCredibility([0], family="poisson"),
    actml.BuhlmannStraub([0], variance={0: 1.0}, dispersion=1.0),
    actml.SplitCredibilityMod(),
    actml.ReserveShiftRegressor(0, 1),
    actml.ChainLadder(0, 1),
    actml.BornhuetterFerguson(actml.ChainLadder(0, 1), exposure=2),
    actml.StructuralRiskModel(actml.ChainLadder(0, 1), premium=2),
    actml.OperationalTimeGLM(0, 1),
    actml.TrendDevelopmentGLM(0, 1),
    actml.LeeCarter(0, 1, exposure=None),
    actml.GeneralizedMakeham(0, 1, exposure=None),
    actml.LayerCredibility([1], [1], frequency=1.0, frequency_cv=0.3, **CURVE),
    actml.LargeAccountCredibility(
        [1, 2], [1, 2], manual_rate=1, manual_cv=0.2, ilf_cv=0.2, **CURVE
    ),
    actml.DifferenceInDifferences(0, 1),
    actml.MatchedPairsRatio(0),
    actml.SeverityFitter(["lognormal"], loss=0),
]


def test_every_estimator_is_checked():
    assert {type(estimator) for estimator in CHECKED} == set(ESTIMATORS.values())
    assert set(CANNOT_APPLY) <= set(ESTIMATORS)


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@pytest.mark.parametrize("estimator", CHECKED, ids=lambda estimator: type(estimator).__name__)
def test_the_checks_pass_but_for_those_that_cannot_apply(estimator):
    excuses = CANNOT_APPLY.get(type(estimator).__name__, [])
    excused = {f"check_{name}" for excuse in excuses for name in excuse.checks.split()}
    outcomes = check_estimator(estimator, on_fail=None, on_skip=None)
    failed = {x["check_name"]: x["exception"] for x in outcomes if x["status"] == "failed"}
    passed = {x["check_name"] for x in outcomes if x["status"] == "passed"} - set(failed)
    assert {name: error for name, error in failed.items() if name not in excused} == {}
    assert passed & excused == set(), "these now pass; take them off the list"
