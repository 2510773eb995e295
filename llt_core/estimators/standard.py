"""The ways of fitting. A model lists those it offers, and each says which settings it reads."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from llt_core.inference.chains import advance, begin
from llt_core.inference.priors import Priors
from llt_core.results.fit import Fit
from llt_core.estimators.maximum.base import LikelihoodFit
from llt_core.results.posterior import Posterior
from llt_core.models.likelihoods.base import Process

if TYPE_CHECKING:
    from llt_core.models.specification import Model


@dataclass(frozen=True)
class Settings:
    """The keyword arguments of `Model.fit`, checked, with the defaults filled in."""

    draws: int
    warmup: int
    chains: int
    seed: int
    priors: Priors
    sampler: str
    partitions: int | None


@dataclass(frozen=True)
class Method:
    key: str
    name: str
    summary: str
    run: Callable[["Model", Process, Settings], Fit]
    settings: tuple[str, ...] = ()


def _by_reml(model: "Model", process: Process, settings: Settings) -> Fit:
    return LikelihoodFit(model, "reml", process, process.maximise(restricted=True))


def _by_ml(model: "Model", process: Process, settings: Settings) -> Fit:
    return LikelihoodFit(model, "ml", process, process.maximise(restricted=False))


def by_gibbs(kind: Callable[..., Any], model: "Model", process: Any, settings: Settings) -> Any:
    """`kind` is the class of the result."""
    sampler = process.sampler(settings.priors, settings.sampler)
    run = advance(begin(sampler, settings.chains, settings.warmup, settings.seed), settings.draws)
    return kind(model, "gibbs", process, settings.seed, settings.priors, settings.sampler, run)


REML = Method("reml", "REML", "Restricted maximum likelihood, which corrects variances for the fitted terms.", _by_reml)
ML = Method("ml", "maximum likelihood", "The fit whose likelihood can be compared across any terms.", _by_ml)
GIBBS = Method(
    "gibbs",
    "Gibbs sampling",
    "Bayesian: draws from the posterior, so that intervals carry the uncertainty of every parameter.",
    partial(by_gibbs, Posterior),
    ("draws", "warmup", "chains", "seed", "priors", "sampler"),
)
