"""Loss triangles as plain tables, with one row a cell."""

from actml.triangles._berquist_sherman import berquist_sherman
from actml.triangles._chain_ladder import chain_ladder, development_factors, link_ratios
from actml.triangles._convert import (
    cumulate,
    from_chainladder,
    from_increments,
    from_wide,
    increments,
    to_wide,
)
from actml.triangles._listing import from_claims

__all__ = [
    "berquist_sherman",
    "chain_ladder",
    "cumulate",
    "development_factors",
    "from_chainladder",
    "from_claims",
    "from_increments",
    "from_wide",
    "increments",
    "link_ratios",
    "to_wide",
]
