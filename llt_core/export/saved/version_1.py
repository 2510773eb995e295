"""The fits of version 1 of the format. Its cohorts, preparation, models and settings are written as today's are.

It holds a sampler's draws by name, and its records in that release's coordinates. Of an optimised fit it holds only
enough for a check, with no covariance, so that fit is found again.
"""

from typing import Any

import numpy as np

from llt_core.data.cohorts.cohort import Cohort
from llt_core.export.saved.archive import Unpacker
from llt_core.export.saved.fits import arguments_of, bound, model_of, restored_fit, restored_sample
from llt_core.wording.basics import quoted

_SAME = 0.02  # of an interval's width: far more than machines differ by, and far less than would change a finding
_WIDTH_OF_LOGLIK = 10.0


def migrated_fit(entry: dict[str, Any], cohort: Cohort | None, parts: Unpacker, notes: list[str]) -> Any:
    """The fit of this entry. If its numbers are no longer those that were saved, a sentence is added to `notes`."""
    if "triangle" in entry:  # a conjugate regression's entry has not changed
        return restored_fit(entry, cohort, parts)
    model = model_of(entry)
    if "draws" in entry:
        estimator, likelihood, settings = bound(model, entry, cohort)
        records, draws = parts.array(entry["records"]), parts.named({"names": entry["names"], "part": entry["draws"]})
        sample, ours = restored_sample(estimator, likelihood, settings, records, draws), likelihood.named(records)
        if ours.keys() == draws.keys() and all(
            np.allclose(ours[name], saved, rtol=1e-9, atol=1e-6 * np.ptp(saved)) for name, saved in draws.items()
        ):
            return estimator.result(model, estimator.key, likelihood, settings, sample)
    fit = model.fit(cohort, entry["method"], **arguments_of(entry))
    if "draws" in entry or not _is_as_saved(fit, entry, parts):
        notes.append(
            f"{quoted(entry['name'])} was fitted again from the saved cohort, and its numbers differ from those that "
            "were saved, because of a correction since then or an edit to the file; check any that you have reported."
        )
    return fit


def _is_as_saved(fit: Any, entry: dict[str, Any], parts: Unpacker) -> bool:
    """The file has each coefficient's estimate and the width of its interval, then the log-likelihood and a width."""
    table, saved = fit.coefficients, parts.array(entry["estimates"])
    ours = np.column_stack([table["estimate"], table["upper"] - table["lower"]])
    ours = np.vstack([ours, [getattr(fit, "loglik", np.nan), _WIDTH_OF_LOGLIK]])
    if list(table.index) != entry["names"]:
        return False
    return not (np.abs(ours - saved) > _SAME * saved[:, 1:] + 1e-9 * np.abs(saved)).any()
