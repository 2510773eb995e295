"""Machinery that knows no model: optimiser, intervals, chain runner, diagnostics."""
