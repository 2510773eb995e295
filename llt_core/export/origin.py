"""Where a cohort came from, which a report describes and a script repeats."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from llt_core.data.preparing import Preparation


@dataclass(frozen=True)
class Origin:
    name: str  # of the file or example
    preparation: Preparation
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)  # of `read_table`
    example: str | None = None  # its key, where it is not a file
    credit: str = ""
