"""The built-in cohorts and series."""
