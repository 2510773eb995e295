"""Saving an analysis."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from llt_core.data.cohorts.cohort import Cohort
from llt_core.data.preparing import Preparation
from llt_core.errors import InputError
from llt_core.export.anonymous import shareable
from llt_core.export.origin import Origin
from llt_core.export.saved.archive import Packer
from llt_core.export.saved.fits import fit_entry
from llt_core.registry import EVERY_MODEL
from llt_core.results.outcome import whole
from llt_core.versions import version
from llt_core.wording.basics import quoted


def save(
    path: str | os.PathLike[str],
    fits: Mapping[str, Any],
    *,
    preparation: Preparation | None = None,
    anonymous: bool = False,
) -> None:
    """Writes fits by name, with their cohorts. A file already at `path` is replaced whole, or not at all.

    `anonymous` numbers the subjects, and leaves out the preparation and every column that no fit uses.
    """
    target = Path(path).expanduser()
    origin = None if preparation is None else Origin(target.name, preparation)
    content = saved_bytes(fits, origin=origin, anonymous=anonymous)
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".saving") as folder:
            with (draft := Path(folder, "draft")).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
    except OSError as error:
        cause = (error.strerror or "unknown cause").lower()
        raise InputError(f"{quoted(target.name)} cannot be written ({cause}); choose another folder.") from error


def saved_bytes(
    fits: Mapping[str, Any],
    cohort: Cohort | None = None,
    origin: Origin | None = None,
    choices: Mapping[str, Any] | None = None,
    anonymous: bool = False,
) -> bytes:
    """`cohort` is the one that `origin` prepares, by default the first fit's. `choices` are the dashboard's own."""
    named = isinstance(fits, Mapping) and all(isinstance(name, str) for name in fits)
    if not (
        named and all(isinstance(getattr(fit, "model", None), tuple(EVERY_MODEL.values())) for fit in fits.values())
    ):
        raise InputError('Give the fits to save by name, as in llt.save("study.llt", {"LLT": fit}).')
    fits, packer = {name: whole(fit) for name, fit in fits.items()}, Packer()
    owners = {name: getattr(fit, "cohort", None) for name, fit in fits.items()}
    cohorts = [one for one in dict.fromkeys([cohort, *owners.values()]) if one is not None]
    formulas = [fit.model.formula for fit in fits.values()]
    entries = {one: _cohort_entry(shareable(one, formulas) if anonymous else one, packer) for one in cohorts}
    distinct = [entry for at, entry in enumerate(entries.values()) if entry not in list(entries.values())[:at]]
    places = {name: owner and distinct.index(entries[owner]) for name, owner in owners.items()}
    return packer.packed(
        {
            "written_by": version(),
            "cohorts": distinct,
            "fits": [
                {"name": name, "cohort": places[name], **fit_entry(fit, packer, anonymous)}
                for name, fit in fits.items()
            ],
            "origin": None if origin is None or anonymous else _origin_entry(origin, packer),
            "choices": dict(choices or {}),
        }
    )


def _cohort_entry(cohort: Cohort, packer: Packer) -> dict[str, Any]:
    roles = {"subject": cohort.subject, "time": cohort.time, "unit": cohort.unit}
    return {"table": packer.table(cohort.table), **roles, "notes": list(cohort.notes)}


def _origin_entry(origin: Origin, packer: Packer) -> dict[str, Any]:
    preparation = origin.preparation
    described = {
        "name": origin.name,
        "options": dict(origin.options),
        "example": origin.example,
        "credit": origin.credit,
    }
    return described | {"table": packer.table(preparation.original), "steps": [s.to_dict() for s in preparation.steps]}
