"""Which model to believe."""

from llt_core.analysis.comparing.comparison import Comparison, compare, standard_models

__all__ = ["Comparison", "compare", "standard_models"]
