"""State space models for longitudinal cognitive data."""

from llt_core.data.cohort import Cohort
from llt_core.errors import InputError

__all__ = ["Cohort", "InputError"]
