"""Estimates and fits: what every later question reads."""
