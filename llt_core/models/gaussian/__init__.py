"""The LLT and every LMEM: one likelihood, and the ways of fitting it."""

from llt_core.models.gaussian.process import SLOPE_OPTION, GaussianProcess

__all__ = ["SLOPE_OPTION", "GaussianProcess"]
