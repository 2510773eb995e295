"""State space models for longitudinal cognitive data. The names listed here are the public interface."""

from llt_core.analysis.comparing import compare
from llt_core.analysis.effects import adjusted_means, slopes
from llt_core.analysis.joint import joint_tests
from llt_core.data.cohort import Cohort
from llt_core.data.reading import read_table
from llt_core.errors import InputError, Stopped
from llt_core.inference.priors import HalfNormal, InverseGamma, Normal
from llt_core.inference.progress import Monitor
from llt_core.models.registry import LLT, LMEM, MESSM

__all__ = [
    "LLT",
    "LMEM",
    "MESSM",
    "Cohort",
    "HalfNormal",
    "InputError",
    "InverseGamma",
    "Monitor",
    "Normal",
    "Stopped",
    "adjusted_means",
    "compare",
    "joint_tests",
    "read_table",
    "slopes",
]
