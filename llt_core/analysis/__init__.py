"""Questions asked of cohorts and fits."""
