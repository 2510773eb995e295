"""The sampler for ordered scores. Expectation propagation integrates the levels out of every step.

1. All parameters together, by an elliptical slice about a t distribution that is fitted at the mode and refitted in
   warm-up (Nishihara, Murray and Adams, 2014). It always moves, and moves far where the posterior is nearly normal.
2. Where that mixes slowly, as in a small cohort, a slice move for each variance, which carries the rest along.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from llt_core.arrays import Floats
from llt_core.estimators.maximum.sites import find_optimum, objective_of
from llt_core.inference.chains import FEWEST_DRAWS
from llt_core.inference.moves import Proposal, elliptical_slice, slice_moves, stickiness
from llt_core.inference.optimise import derivative, inverse_root
from llt_core.inference.priors import Priors
from llt_core.models.likelihoods.sites import SiteLikelihood
from llt_core.models.parameter_set import ParameterSet

_TAILS = 10  # degrees of freedom
_STICKY = 0.5  # the correlation between successive draws above which slice moves are worth their cost
_TOLERANCE = 3e-3  # of the sites; the log density's error is about its square


class _State(NamedTuple):
    record: Floats  # x, then the linear parameters
    log_density: float


@dataclass(frozen=True, eq=False)
class SiteSampler:
    likelihood: SiteLikelihood
    priors: Priors
    prior_products: Floats
    proposal: Proposal
    sites: Floats  # at the mode. Every evaluation starts from these, so that it depends on its point alone
    slicing: bool = False

    @property
    def rows(self) -> int:
        return 10 * len(self.sites)  # a row costs about ten of the normal filter's

    def start(self, rng: np.random.Generator) -> _State:
        point = self.proposal.spread_out(self.likelihood.space, self.log_density, rng)
        return _State(point, self.log_density(point))

    def step(self, state: _State, rng: np.random.Generator) -> _State:
        point, density = elliptical_slice(self.log_density, *state, replace(self.proposal, degrees=_TAILS), rng)
        if self.slicing:  # the root is lower triangular, so its first columns are those that move x
            directions = self.proposal.root[:, : len(self.likelihood.space)]
            point, density = slice_moves(self.log_density, point, density, directions, rng)
        return _State(point, density)

    def tuned(self, history: Floats) -> "SiteSampler":
        sticky = history.shape[1] < FEWEST_DRAWS or stickiness(history[..., : len(self.likelihood.space)]) > _STICKY
        return replace(self, proposal=self.proposal.refitted(history), slicing=self.slicing or sticky)

    def named(self, records: Floats) -> dict[str, Floats]:
        return self.likelihood.named(records)

    def log_density(self, point: Floats) -> float:
        if not self.likelihood.space.contains(point):
            return -math.inf
        params = ParameterSet(*np.split(point, [len(self.likelihood.space)]))
        loglik = self.likelihood.by_subject(params, self.sites.copy(), _TOLERANCE).sum()
        return float(loglik + _log_prior(self.likelihood, self.priors, self.prior_products, point))


def site_sampler(likelihood: SiteLikelihood, priors: Priors) -> SiteSampler:
    products, sites = likelihood.prior_products(priors), likelihood.copies.no_sites()

    def penalty(point: Floats) -> float:
        return -_log_prior(likelihood, priors, products, point)

    objective = objective_of(likelihood, lambda point: (penalty(point), derivative(penalty, point, 1e-5)))
    mode = find_optimum(likelihood, objective)
    likelihood.by_subject(ParameterSet(*np.split(mode.x, [len(likelihood.space)])), sites)
    root = inverse_root(mode.hessian, 0.05)
    return SiteSampler(likelihood, priors, products, Proposal(mode.x, linalg.cholesky(root @ root.T, True)), sites)


def _log_prior(likelihood: SiteLikelihood, priors: Priors, products: Floats, point: Floats) -> float:
    linear = np.append(point[len(likelihood.space) :], -1)
    return float(likelihood.space.log_prior(point, priors) - linear @ products @ linear / 2)
