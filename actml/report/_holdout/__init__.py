"""The holdout report."""
