"""The GLM that finds its own formula."""

from actml.estimators.pricing._auto_glm.model import AutoGLM

__all__ = ["AutoGLM"]
