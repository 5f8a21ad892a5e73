"""The models, as scikit-learn estimators."""

from actml.estimators.credibility._buhlmann_straub import BuhlmannStraub
from actml.estimators.credibility._glmm import GLMMCredibility
from actml.estimators.credibility._split_credibility_mod import SplitCredibilityMod
from actml.estimators.layers._large_account import LargeAccountCredibility
from actml.estimators.layers._layer_credibility import LayerCredibility
from actml.estimators.layers._severity_fitter import SeverityFitter
from actml.estimators.mortality._lee_carter import LeeCarter
from actml.estimators.mortality._makeham import GeneralizedMakeham
from actml.estimators.pricing._auto_glm import AutoGLM
from actml.estimators.pricing._dependence_ratio import DependenceRatioGLM
from actml.estimators.pricing._frequency_severity import FrequencySeverity
from actml.estimators.pricing._glm import GLM
from actml.estimators.pricing._multi_peril_iv import MultiPerilIV
from actml.estimators.pricing._penalty_path import PenaltyPathCV
from actml.estimators.pricing._rating_plan import RatingPlan
from actml.estimators.pricing._tobit import Tobit
from actml.estimators.pricing._tweedie_glm import TweedieGLM
from actml.estimators.reserving._bornhuetter_ferguson import BornhuetterFerguson
from actml.estimators.reserving._chain_ladder import ChainLadder
from actml.estimators.reserving._operational_time import OperationalTimeGLM
from actml.estimators.reserving._reserve_shift import ReserveShiftRegressor
from actml.estimators.reserving._structural import StructuralRiskModel
from actml.estimators.reserving._trend_development import TrendDevelopmentGLM
from actml.estimators.studies._difference_in_differences import DifferenceInDifferences
from actml.estimators.studies._matched_pairs import MatchedPairsRatio

__all__ = [
    "GLM",
    "AutoGLM",
    "BornhuetterFerguson",
    "BuhlmannStraub",
    "ChainLadder",
    "DependenceRatioGLM",
    "DifferenceInDifferences",
    "FrequencySeverity",
    "GLMMCredibility",
    "GeneralizedMakeham",
    "LargeAccountCredibility",
    "LayerCredibility",
    "LeeCarter",
    "MatchedPairsRatio",
    "MultiPerilIV",
    "OperationalTimeGLM",
    "PenaltyPathCV",
    "RatingPlan",
    "ReserveShiftRegressor",
    "SeverityFitter",
    "SplitCredibilityMod",
    "StructuralRiskModel",
    "Tobit",
    "TrendDevelopmentGLM",
    "TweedieGLM",
]
