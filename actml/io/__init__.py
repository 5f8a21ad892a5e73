"""Users' files, and the tables made from them."""

from actml.io._join import JoinedClaims, join_claims
from actml.io._model_files import load, save

__all__ = ["JoinedClaims", "join_claims", "load", "save"]
