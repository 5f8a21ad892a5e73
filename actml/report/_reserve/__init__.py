"""The reserve report."""
