"""Regression whose effects drift from wave to wave."""
