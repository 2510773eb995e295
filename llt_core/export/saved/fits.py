"""Each fit's entry in a saved analysis: its model, its settings, and the estimate itself. Restoring runs no search."""

import math
from collections.abc import Mapping
from dataclasses import is_dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from llt_core.arrays import Floats
from llt_core.data.cohorts.cohort import Cohort
from llt_core.errors import InputError, require_choice
from llt_core.export.anonymous import shareable_model
from llt_core.export.saved.archive import Packer, Unpacker
from llt_core.export.saved.scales import scales_of
from llt_core.further.conjugate.dlm import ConjugateDLM, DLMFit
from llt_core.further.conjugate.regression import ConjugateFit, ConjugateRegression, Summary
from llt_core.further.dynamic.process import WaveProcess
from llt_core.further.factor.process import FactorProcess
from llt_core.inference.chains import FEWEST_DRAWS, DeferredSampler, check_settings, restored
from llt_core.inference.parameters import check_priors
from llt_core.inference.priors import HalfNormal, InverseGamma, InverseWishart, Normal
from llt_core.models.likelihoods.base import Likelihood
from llt_core.models.parameter_set import ParameterSet
from llt_core.registry import EVERY_MODEL
from llt_core.results.chains import Sample
from llt_core.results.estimate import PointEstimate
from llt_core.results.fit import Fit
from llt_core.results.posterior import Draws
from llt_core.results.recipe import options_of, settings_of
from llt_core.results.robust import with_errors
from llt_core.results.settings import Settings

_PRIORS = {kind.__name__: kind for kind in (HalfNormal, InverseGamma, InverseWishart, Normal)}
_INTERVAL = ["estimate", "lower", "upper"]


def fit_entry(fit: Any, packer: Packer, anonymous: bool) -> dict[str, Any]:
    model = shareable_model(fit) if anonymous and not isinstance(fit, ConjugateFit) else fit.model
    entry: dict[str, Any] = {"model": _specification(model)}
    if isinstance(fit, ConjugateFit):  # it may have been streamed, so it has sums in place of a cohort
        summary = fit.summary
        sums = {"triangle": packer.array(summary.triangle), "rows": summary.rows, "log_det": summary.log_det}
        return entry | sums | {"coding": packer.table(fit.coding), "notes": [] if anonymous else list(fit.notes)}
    settings = settings_of(fit)
    if "priors" in settings:
        settings["priors"] = {name: _specification(prior) for name, prior in settings["priors"].items()}
    entry |= {"method": fit.method, "settings": settings, "check": packer.array(_check_values(fit))}
    if isinstance(fit, DLMFit):
        return entry | {"drift": fit.drift, "ratio": fit.ratio}
    if isinstance(fit.estimate, PointEstimate):
        return entry | _point_entry(fit.estimate, packer)
    records, draws = fit.estimate.run.kept, fit.draws
    scales = scales_of(fit.likelihood if isinstance(fit, Fit) else fit.process, records.shape[2])
    fields = scales.values(records[..., : len(scales.names)])
    further = {name: own for name, own in fields.items() if not (name in draws and np.allclose(own, draws[name]))}
    return entry | {"fields": scales.names, "draws": packer.named(draws), "further": packer.named(further)}


def restored_fit(entry: dict[str, Any], cohort: Cohort | None, parts: Unpacker) -> Any:
    model = model_of(entry)
    if isinstance(model, ConjugateRegression):
        sums = Summary(parts.array(entry["triangle"]), int(entry["rows"]), float(entry["log_det"]))
        return ConjugateFit(model, tuple(map(str, entry["notes"])), parts.table(entry["coding"]), sums).checked()
    estimator, likelihood, settings = bound(model, entry, cohort)
    estimate: Any
    if isinstance(model, ConjugateDLM):
        estimate = float(entry["drift"]), float(entry["ratio"])
    elif estimator.sampler is None:
        estimate = with_errors(_restored_point(entry, likelihood, parts), settings)
    else:
        draws = parts.named(entry["draws"])
        records = scales_of(likelihood, len(entry["fields"])).coordinates(draws | parts.named(entry["further"]))
        estimate = restored_sample(estimator, likelihood, settings, records, draws)
    fit = estimator.result(model, estimator.key, likelihood, settings, estimate)
    # The allowance is for a later release's more exact integrals.
    if not np.allclose(_check_values(fit), parts.array(entry["check"]), rtol=1e-5, atol=0.2, equal_nan=True):
        raise InputError("Its saved numbers do not follow from the saved cohort; open another copy, or fit it again.")
    return fit


def model_of(entry: dict[str, Any]) -> Any:
    return EVERY_MODEL[entry["model"]["class"]](**entry["model"]["arguments"])


def arguments_of(entry: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments that the model's `fit` was given."""
    priors = entry["settings"].get("priors", {})
    return entry["settings"] | {"priors": {name: _PRIORS[p["class"]](**p["arguments"]) for name, p in priors.items()}}


def bound(model: Any, entry: dict[str, Any], cohort: Cohort | None) -> tuple[Any, Any, Settings]:
    """The estimator, likelihood and settings of a fit, checked as `Model.fit` checks them."""
    estimator, samplers = model.about.method(entry["method"]), tuple(model.about.samplers)
    unread = {"draws": FEWEST_DRAWS, "warmup": 0, "chains": 1, "seed": 0, "sampler": samplers[0], "partitions": None}
    settings, likelihood = Settings(**unread | arguments_of(entry)), model.bind(cohort)
    check_settings(settings.draws, settings.warmup, settings.chains, settings.seed)
    require_choice("sampler", settings.sampler, samplers)
    check_priors(settings.priors, likelihood.prior_kinds())
    return estimator, estimator.form(likelihood, settings), settings


def restored_sample(
    estimator: Any, likelihood: Any, settings: Settings, records: Floats, draws: dict[str, Floats]
) -> Sample:
    """From the `records` (chain, draw, field) in our coordinates, and the same `draws` by name."""
    if {records.shape[:2], *(own.shape for own in draws.values())} != {(settings.chains, settings.draws)}:
        raise ValueError("the draws have the wrong shape")
    sampler = DeferredSampler(partial(estimator.sampler, likelihood, settings), likelihood.named)
    run = restored(sampler, settings.warmup, settings.seed, records)
    if isinstance(likelihood, Likelihood):
        return Draws(run, likelihood, settings.priors, saved=draws)
    return Sample(run, saved=draws)


def _point_entry(estimate: PointEstimate, packer: Packer) -> dict[str, Any]:
    """The covariance is held as a root: with a term such as a calendar year's square, it would lose its digits."""
    space, sds = estimate.likelihood.space, np.sqrt(estimate.covariance.diagonal().clip(0))
    scales, units = scales_of(estimate.likelihood, len(sds)), np.where(sds > 0, sds, 1)
    spreads, directions = np.linalg.eigh(estimate.covariance / np.outer(units, units))
    root = sds[:, None] * directions * np.sqrt(spreads.clip(0))
    inverse, intervals = np.linalg.pinv(root[len(space) :]), estimate.parameters.loc[list(space.names), _INTERVAL]
    return {
        "estimates": packer.named(scales.values(estimate.centre.point)),
        "covariance_root": packer.named(dict(zip(scales.names, scales.matrix @ root, strict=True))),
        "sensitivities": packer.array(inverse @ estimate.sensitivities @ inverse.T),
        "parameters": packer.named(dict(zip(space.names, intervals.to_numpy(), strict=True))),
        "loglik": None if math.isnan(estimate.loglik) else estimate.loglik,
        "converged": bool(estimate.converged),
        "notes": estimate.notes,
        "details": {k: packer.named(v) if isinstance(v, Mapping) else v for k, v in estimate.details.items()},
    }


def _restored_point(entry: dict[str, Any], likelihood: Likelihood, parts: Unpacker) -> PointEstimate:
    space, scales = likelihood.space, scales_of(likelihood, likelihood.n_parameters)
    x, linear = np.split(scales.coordinates(parts.named(entry["estimates"])), [len(space)])
    for i, parameter in enumerate(space):  # rounding must not take an estimate off its boundary
        x[i] = next((edge for edge in parameter.edges if math.isclose(x[i], edge, rel_tol=1e-12)), x[i])
    rows, intervals = parts.named(entry["covariance_root"]), parts.named(entry["parameters"])
    root = np.linalg.solve(scales.matrix, np.array([rows[name] for name in scales.names]))
    of_linear = root[len(space) :]
    return PointEstimate(
        likelihood,
        ParameterSet(x, linear, of_linear @ of_linear.T),
        root @ root.T,
        of_linear @ parts.array(entry["sensitivities"]) @ of_linear.T,
        math.nan if entry["loglik"] is None else float(entry["loglik"]),
        bool(entry["converged"]),
        tuple(map(str, entry["notes"])),
        pd.DataFrame([intervals[name] for name in space.names], list(space.names), _INTERVAL).copy,
        {key: parts.named(value) if isinstance(value, dict) else value for key, value in entry["details"].items()},
    )


def _check_values(fit: Any) -> Floats:
    """What ties an estimate to its cohort, however it was found: the counts, and a log-likelihood or the like."""
    if isinstance(fit, Fit):
        return np.array(
            [fit.n_obs, fit.likelihood.visits.n_subjects, fit.likelihood.by_subject(fit.estimate.centre).sum()]
        )
    process = fit.process
    if isinstance(process, WaveProcess):
        sizes = [process.spread, *np.diff(process.times)]
    else:
        sizes = [*process.spreads, process.spacing.step if isinstance(process, FactorProcess) else process.step]
    return np.array([fit.n_obs, fit.n_subjects, *fit.n_obs * np.log(sizes)])


def _specification(value: Any) -> dict[str, Any]:
    """With its defaults written out, so that a later change of default cannot change it."""
    arguments = options_of(value, defaults=True)
    nested = {name: options_of(own, defaults=True) for name, own in arguments.items() if is_dataclass(own)}
    return {"class": type(value).__name__, "arguments": arguments | nested}
