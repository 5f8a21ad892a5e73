"""Users' files, and the tables made from them."""

from actml.io._join import JoinedClaims, join_claims

__all__ = ["JoinedClaims", "join_claims"]
