"""Saved analyses: a zip of JSON, Parquet and NumPy arrays. docs/saved-format.md describes it."""

from llt_core.export.saved.archive import is_saved_analysis
from llt_core.export.saved.reading import Analysis, load
from llt_core.export.saved.writing import save, saved_bytes

__all__ = ["Analysis", "is_saved_analysis", "load", "save", "saved_bytes"]
