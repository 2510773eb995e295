"""The source papers' own estimators, kept for teaching and as cross-checks."""
