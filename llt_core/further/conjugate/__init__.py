"""Regression and the dynamic linear model with one unknown scale, whose posteriors have a closed form."""
