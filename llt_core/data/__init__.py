"""From a file to a table, a cohort and its design matrices."""
