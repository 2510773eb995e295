"""The estimators that every main model offers: maximum likelihood, plain or restricted, and Gibbs sampling.

Each kind of likelihood has a search and a sampler that suit it, and they are chosen here.
"""

from llt_core.estimators.base import Estimator
from llt_core.estimators.maximum.base import point_estimate, profile_intervals, wald_intervals
from llt_core.estimators.maximum.gaussian import maximise_gaussian
from llt_core.estimators.maximum.general_messm import maximise_marginal
from llt_core.estimators.maximum.scalar_messm import maximise_integrated
from llt_core.estimators.maximum.sites import maximise_with_sites
from llt_core.estimators.papers import llt_sampler, messm_sampler
from llt_core.estimators.sampling.blocked import blocked_sampler
from llt_core.estimators.sampling.general_messm import noncentred_sampler
from llt_core.estimators.sampling.scalar_messm import collapsed_sampler
from llt_core.estimators.sampling.sites import site_sampler
from llt_core.inference.chains import Run, Sampler, advance, begin
from llt_core.inference.priors import Priors
from llt_core.models.likelihoods.base import Likelihood
from llt_core.models.likelihoods.gaussian import GaussianLikelihood
from llt_core.models.likelihoods.general_messm import GeneralLikelihood
from llt_core.models.likelihoods.scalar_messm import ScalarLikelihood
from llt_core.models.likelihoods.sites import SiteLikelihood
from llt_core.results.estimate import PointEstimate
from llt_core.results.posterior import Draws, Posterior
from llt_core.results.robust import with_errors
from llt_core.results.settings import Settings


def maximise(likelihood: Likelihood, restricted: bool = False) -> PointEstimate:
    if isinstance(likelihood, ScalarLikelihood):
        return point_estimate(likelihood, maximise_integrated(likelihood))
    if isinstance(likelihood, GeneralLikelihood):  # profiling an integral in several dimensions is too slow
        return point_estimate(likelihood, maximise_marginal(likelihood), wald_intervals)
    if isinstance(likelihood, SiteLikelihood):
        intervals = wald_intervals if likelihood.grid_step or likelihood.hazard else profile_intervals
        return point_estimate(likelihood, maximise_with_sites(likelihood), intervals)
    assert isinstance(likelihood, GaussianLikelihood)
    return point_estimate(likelihood, maximise_gaussian(likelihood, restricted))


def sampler_for(likelihood: Likelihood, priors: Priors, kind: str) -> Sampler:
    """The sampler that `kind` names in `About.samplers`. Its records start with x and then the linear parameters."""
    if isinstance(likelihood, ScalarLikelihood):
        return collapsed_sampler(likelihood, priors)
    if isinstance(likelihood, GeneralLikelihood):
        return (messm_sampler.paper_sampler if kind == "paper" else noncentred_sampler)(likelihood, priors)
    if isinstance(likelihood, SiteLikelihood):
        return site_sampler(likelihood, priors)
    assert isinstance(likelihood, GaussianLikelihood)
    blocked, draw = blocked_sampler(likelihood, priors), llt_sampler.STATE_DRAWS.get(kind)
    return llt_sampler.PaperSampler(likelihood, priors, draw, blocked) if draw else blocked


def run_chains(sampler: Sampler, settings: Settings) -> Run:
    return advance(begin(sampler, settings.chains, settings.warmup, settings.seed), settings.draws)


def _sampler(likelihood: Likelihood, settings: Settings) -> Sampler:
    return sampler_for(likelihood, settings.priors, settings.sampler)


def _sample(likelihood: Likelihood, settings: Settings) -> Draws:
    return Draws(run_chains(_sampler(likelihood, settings), settings), likelihood, settings.priors)


def _form_to_sample(likelihood: Likelihood, settings: Settings) -> Likelihood:
    """The MESSM paper's sampler is written for the general form alone."""
    return (
        likelihood.general if isinstance(likelihood, ScalarLikelihood) and settings.sampler == "paper" else likelihood
    )


REML = Estimator(
    "reml",
    "REML",
    "Restricted maximum likelihood, which corrects variances for the fitted terms.",
    lambda likelihood, settings: with_errors(maximise(likelihood, restricted=True), settings),
    ("vcov",),
)
ML = Estimator(
    "ml",
    "maximum likelihood",
    "The fit whose likelihood can be compared across any terms.",
    lambda likelihood, settings: with_errors(maximise(likelihood), settings),
    ("vcov",),
)
GIBBS = Estimator(
    "gibbs",
    "Gibbs sampling",
    "Bayesian: draws from the posterior, so that intervals carry the uncertainty of every parameter.",
    _sample,
    ("draws", "warmup", "chains", "seed", "priors", "sampler"),
    Posterior,
    _form_to_sample,
    _sampler,
)
