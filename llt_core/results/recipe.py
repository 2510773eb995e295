"""What it takes to make a fit again: its specification, its method and its settings."""

from dataclasses import fields
from typing import Any


def options_of(specification: Any, defaults: bool = False) -> dict[str, Any]:
    """The arguments of a model, prior or step; those left at their default only if asked for."""
    given = {option: getattr(specification, option.name) for option in fields(specification) if option.init}
    return {option.name: value for option, value in given.items() if defaults or value != option.default}


def settings_of(fit: Any) -> dict[str, Any]:
    """The keyword arguments of `Model.fit`. A run that was stopped or continued gives the draws that it has."""
    found = {name: getattr(fit, name, None) for name in ("seed", "priors", "sampler", "partitions")}
    found["vcov"] = "robust" if getattr(fit, "vcov", None) == "robust" else None
    if (run := getattr(getattr(fit, "estimate", None), "run", None)) is not None:
        found |= {"draws": run.kept.shape[1], "warmup": run.warmup, "chains": len(run.kept)}
    return {
        name: found[name] for name in fit.model.about.method(fit.method).settings if found.get(name) not in (None, {})
    }
