"""Dynamics and measurement bound to a cohort: how probable its scores are, and where its levels lie given them."""
