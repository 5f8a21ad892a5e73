"""The models, as scikit-learn estimators."""

from actml.estimators.credibility._glmm import GLMMCredibility
from actml.estimators.pricing._frequency_severity import FrequencySeverity
from actml.estimators.pricing._glm import GLM
from actml.estimators.pricing._multi_peril_iv import MultiPerilIV
from actml.estimators.pricing._penalty_path import PenaltyPathCV
from actml.estimators.pricing._tobit import Tobit
from actml.estimators.pricing._tweedie_glm import TweedieGLM

__all__ = [
    "GLM",
    "FrequencySeverity",
    "GLMMCredibility",
    "MultiPerilIV",
    "PenaltyPathCV",
    "Tobit",
    "TweedieGLM",
]
