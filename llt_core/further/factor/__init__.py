"""The dynamic factor model: one moving ability behind several measures."""
