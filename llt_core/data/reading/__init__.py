"""From a file, as people really save it, to a table."""

from llt_core.data.reading.formats import FORMATS
from llt_core.data.reading.limits import LIMITS
from llt_core.data.reading.options import SEPARATORS, Detected, detected
from llt_core.data.reading.table import read_table
from llt_core.data.reading.text.encodings import ENCODINGS
from llt_core.data.values import DATE_ORDERS, DECIMAL_MARKS, AmbiguousError

__all__ = [
    "DATE_ORDERS",
    "DECIMAL_MARKS",
    "ENCODINGS",
    "FORMATS",
    "LIMITS",
    "SEPARATORS",
    "AmbiguousError",
    "Detected",
    "detected",
    "read_table",
]
