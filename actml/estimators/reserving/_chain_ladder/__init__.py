"""The chain ladder, its errors and its ranges."""

from actml.estimators.reserving._chain_ladder.model import ChainLadder

__all__ = ["ChainLadder"]
