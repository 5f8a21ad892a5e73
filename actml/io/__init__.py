"""Users' files, and the tables made from them."""

from actml.io._join import JoinedClaims, join_claims
from actml.io._model_files import load, save
from actml.io._read.table import read_table
from actml.io._tariff.tariff import Tariff, tariff

__all__ = ["JoinedClaims", "Tariff", "join_claims", "load", "read_table", "save", "tariff"]
