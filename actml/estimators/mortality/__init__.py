"""Models of deaths by age and year."""
