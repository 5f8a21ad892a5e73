"""The models, as scikit-learn estimators."""

from actml.estimators.pricing._glm import GLM
from actml.estimators.pricing._tweedie_glm import TweedieGLM

__all__ = ["GLM", "TweedieGLM"]
