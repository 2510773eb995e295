"""Each fit's entry in a saved analysis.

Draws are restored as they were. An optimum is found again from the saved cohort and settings, which keeps the format
free of any optimiser's inner workings. Either way the result must reproduce the numbers that were saved.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from llt_core.arrays import Floats
from llt_core.data.cohorts.cohort import Cohort
from llt_core.errors import InputError
from llt_core.export.anonymous import naming_by_number
from llt_core.export.saved.archive import Packer, Unpacker
from llt_core.further.conjugate.regression import ConjugateFit, ConjugateRegression, Summary
from llt_core.inference.chains import FEWEST_DRAWS, check_settings, restored
from llt_core.inference.priors import HalfNormal, InverseGamma, InverseWishart, Normal
from llt_core.registry import EVERY_MODEL
from llt_core.results.recipe import options_of, settings_of
from llt_core.wording.basics import quoted

_PRIORS = {kind.__name__: kind for kind in (HalfNormal, InverseGamma, InverseWishart, Normal)}
_SAME = 0.02  # of an interval's width: far more than machines differ by, and far less than would change a finding


def fit_entry(fit: Any, packer: Packer, anonymous: bool) -> dict[str, Any]:
    model = naming_by_number(fit.model, fit.cohort) if anonymous and not isinstance(fit, ConjugateFit) else fit.model
    entry = {"model": _specification(model)}
    if isinstance(fit, ConjugateFit):  # it may have been streamed, so it has sums in place of a cohort
        summary = fit.summary
        sums = {"triangle": packer.array(summary.triangle), "rows": summary.rows, "log_det": summary.log_det}
        return entry | sums | {"coding": packer.table(fit.coding), "notes": [] if anonymous else list(fit.notes)}
    settings = settings_of(fit)
    if "priors" in settings:
        settings["priors"] = {name: _specification(prior) for name, prior in settings["priors"].items()}
    entry |= {"method": fit.method, "settings": settings}
    if "draws" not in settings:
        return entry | {"names": list(fit.coefficients.index), "estimates": packer.array(_estimates(fit))}
    draws = {"names": list(fit.draws), "draws": packer.array(np.stack(list(fit.draws.values())))}
    return entry | draws | {"records": packer.array(fit.estimate.run.kept)}


def restored_fit(name: str, entry: dict[str, Any], cohort: Cohort | None, parts: Unpacker) -> Any:
    model = EVERY_MODEL[entry["model"]["class"]](**entry["model"]["arguments"])
    if isinstance(model, ConjugateRegression):
        sums = parts.array(entry["triangle"]), int(entry["rows"]), float(entry["log_det"])
        return ConjugateFit(
            model, tuple(map(str, entry["notes"])), parts.table(entry["coding"]), Summary(*sums)
        ).checked()
    settings = dict(entry["settings"])
    if "priors" in settings:
        settings["priors"] = {key: _PRIORS[p["class"]](**p["arguments"]) for key, p in settings["priors"].items()}
    if "draws" in settings:
        fit = _with_draws(model, cohort, entry["method"], settings, parts.array(entry["records"]))
        ours, saved = np.stack(list(fit.draws.values())), parts.array(entry["draws"])
        names, scale = list(fit.draws), 1e-6 * np.ptp(saved, axis=(1, 2), keepdims=True)
    else:
        fit = model.fit(cohort, entry["method"], **settings)
        ours, saved = _estimates(fit), parts.array(entry["estimates"])
        names, scale = list(fit.coefficients.index), _SAME * saved[:, 1:]
    if (
        names != entry["names"]
        or ours.shape != saved.shape
        or (np.abs(ours - saved) > scale + 1e-9 * np.abs(saved)).any()
    ):
        raise InputError(
            f"The saved numbers of {quoted(name)} do not follow from the saved cohort, so the file was damaged or "
            "edited; open another copy."
        )
    return fit


def _with_draws(model: Any, cohort: Cohort | None, method: str, settings: dict[str, Any], records: Floats) -> Any:
    """The shortest run gives a result of the right kind, whose draws are then exchanged for the saved ones."""
    check_settings(settings["draws"], settings["warmup"], settings["chains"], settings["seed"])
    fit = model.fit(cohort, method, **settings | {"draws": FEWEST_DRAWS, "warmup": 0, "chains": 1})
    if records.shape != (settings["chains"], settings["draws"], fit.estimate.run.records.shape[2]):
        raise ValueError("the records have the wrong shape")
    return replace(
        fit,
        estimate=replace(
            fit.estimate, run=restored(fit.estimate.run.sampler, settings["warmup"], settings["seed"], records)
        ),
    )


def _estimates(fit: Any) -> Floats:
    """Each coefficient's estimate and the width of its interval, then the likelihood and a width for it."""
    table, loglik = fit.coefficients, getattr(fit, "loglik", np.nan)
    return np.vstack([np.column_stack([table["estimate"], table["upper"] - table["lower"]]), [loglik, 10.0]])


def _specification(value: Any) -> dict[str, Any]:
    """With its defaults written out, so that a later change of default cannot change it."""
    return {"class": type(value).__name__, "arguments": options_of(value, defaults=True)}
