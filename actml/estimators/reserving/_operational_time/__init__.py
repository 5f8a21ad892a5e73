"""Wright's reserving in operational time."""

from actml.estimators.reserving._operational_time.model import OperationalTimeGLM

__all__ = ["OperationalTimeGLM"]
