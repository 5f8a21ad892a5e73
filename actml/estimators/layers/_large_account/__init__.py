"""Marcus's experience rating of a large account."""

from actml.estimators.layers._large_account.model import LargeAccountCredibility

__all__ = ["LargeAccountCredibility"]
