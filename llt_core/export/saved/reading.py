"""Opening a saved analysis, which may be damaged or hostile."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from llt_core.data.cohorts.cohort import Cohort
from llt_core.data.cohorts.score_range import Ends
from llt_core.data.preparing import Preparation, Step
from llt_core.data.reading.table import Source, bytes_of, read_table
from llt_core.errors import InputError, Stopped
from llt_core.export.origin import Origin
from llt_core.export.saved.archive import MANIFEST, Unpacker, is_saved_analysis
from llt_core.export.saved.fits import restored_fit
from llt_core.inference.progress import Progress, report

_MOST_ENTRIES = 1000


@dataclass(frozen=True, eq=False)
class Analysis(Mapping[str, Any]):
    """The fits by name, with the `cohort` and its `preparation` where the file has them, and tests' `ranges`."""

    _fits: dict[str, Any]
    cohort: Cohort | None
    ranges: dict[str, Ends]
    origin: Origin | None = field(repr=False)
    choices: dict[str, Any] = field(repr=False)

    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def preparation(self) -> Preparation | None:
        return None if self.origin is None else self.origin.preparation

    def __getitem__(self, name: str) -> Any:
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)


def load(source: Source) -> Analysis:
    """From a path, bytes or a binary file."""
    content = bytes_of(source)
    try:
        return _analysis(Unpacker(content))
    except (InputError, Stopped):
        raise
    except Exception as error:  # a damaged file can fail in any parser, in any way
        if is_saved_analysis(content) or MANIFEST.encode() in content:
            raise InputError("The saved analysis is damaged or cut off; open another copy of it.") from error
        raise InputError("This file is not a saved analysis; choose one that ends in .llt.") from error


def _analysis(parts: Unpacker) -> Analysis:
    manifest, fits = parts.manifest, {}
    if max(len(manifest["cohorts"]), len(manifest["fits"])) > _MOST_ENTRIES:
        raise InputError(f"A saved analysis may hold at most {_MOST_ENTRIES:,} fits; ask for a copy with fewer.")
    cohorts = [_cohort(entry, parts) for entry in manifest["cohorts"]]
    origin = manifest["origin"] and _origin(manifest["origin"], parts)
    for done, entry in enumerate(manifest["fits"]):
        report(Progress("Opening each fit", done / len(manifest["fits"])))
        name, cohort = str(entry["name"]), None if entry["cohort"] is None else cohorts[entry["cohort"]]
        fits[name] = restored_fit(name, entry, cohort, parts)
    choices = dict(manifest["choices"])
    ranges = {name: (_end(low), _end(high)) for name, (low, high) in choices.get("ranges", {}).items()}
    return Analysis(fits, next(iter(cohorts), None), ranges, origin or None, choices)


def _end(value: Any) -> float | None:
    return None if value is None else float(value)


def _cohort(entry: dict[str, Any], parts: Unpacker) -> Cohort:
    cohort = Cohort(parts.table(entry["table"]), entry["subject"], entry["time"], entry["unit"])
    object.__setattr__(cohort, "notes", tuple(map(str, entry["notes"])))
    return cohort


def _origin(entry: dict[str, Any], parts: Unpacker) -> Origin:
    # The names of the options are written into scripts as they stand.
    if (
        not set(entry["options"]) <= set(inspect.signature(read_table).parameters)
        or len(entry["steps"]) > _MOST_ENTRIES
    ):
        raise ValueError("unknown options, or too many steps")
    preparation = Preparation(parts.table(entry["table"]), tuple(map(Step.from_dict, entry["steps"])))
    example = entry["example"] and str(entry["example"])
    return Origin(str(entry["name"]), preparation, dict(entry["options"]), example, str(entry["credit"]))
