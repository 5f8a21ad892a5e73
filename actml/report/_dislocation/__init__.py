"""The report on a change of prices."""
