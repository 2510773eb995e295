"""The collapsed Gibbs sampler of the scalar MESSM. The filter integrates the states out of every step.

With θᵢ = θ + √D · zᵢ, a sweep draws
1. each zᵢ;
2. θ, D, Q, R and A, with the zᵢ moving along;
3. β and τ, exactly.

Holding θᵢ in step 2 mixes badly where subjects say little about it, and holding zᵢ where they say much. So what is held
is zᵢ standardised by a normal approximation to its posterior, which is nearly independent of θ and D. That is a change
of variables with its Jacobian: a poor approximation slows the chain, and does not bias it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from llt_core.arrays import Floats
from llt_core.estimators.maximum.scalar_messm import around_data, find_optimum
from llt_core.inference.chains import FEWEST_DRAWS
from llt_core.inference.conditionals import VariancePriors
from llt_core.inference.moves import LogDensity, Proposal, slice_moves, stickiness
from llt_core.inference.optimise import derivative, inverse_root
from llt_core.inference.priors import InverseGamma, InverseWishart, Prior, Priors
from llt_core.kernels.persistence_draws import LANES, Target, log_densities, persistences, sweep
from llt_core.models.likelihoods.scalar_messm import ScalarLikelihood
from llt_core.models.parameter_set import ParameterSet

_STICKY = 0.5  # the correlation between successive draws above which slice moves are worth their cost


class _State(NamedTuple):
    record: Floats  # x, the linear parameters, and the subjects' mean θᵢ, which is kept for the density of equation 23
    point: Floats  # x in the kernels' units
    linear: Floats
    thetas: Floats


@dataclass(frozen=True, eq=False)
class CollapsedSampler:
    likelihood: ScalarLikelihood
    priors: Priors
    prior_products: Floats
    proposal: Proposal
    typical_linear: Floats
    slicing: bool | None = None  # None until the first tuning, as the proposal may be poor till then

    @property
    def rows(self) -> int:
        return LANES * self.likelihood.visits.n_rows

    def start(self, rng: np.random.Generator) -> _State:
        likelihood, standard = self.likelihood, rng.standard_normal(self.likelihood.visits.n_subjects)
        density = self._density(self.typical_linear, standard)
        point = likelihood.units * self.proposal.spread_out(
            likelihood.space, lambda x: density(x * likelihood.units), rng
        )
        return self._state(point, self.typical_linear, persistences(point, self._target.quadratic, standard))

    def step(self, state: _State, rng: np.random.Generator) -> _State:
        points, log_proposals = self._in_kernel_units.with_proposals(state.point, LANES - 1, rng)
        standard, at, current, thetas = sweep(*self._given(state.linear), state.thetas, points, log_proposals, rng)
        point = points[at]
        if self.slicing in (None, True):
            point, _ = slice_moves(
                self._density(state.linear, standard), point, current, self._in_kernel_units.root, rng
            )
            thetas = persistences(point, self._target.quadratic, standard)
        regression = self.likelihood.regression(thetas, point[2:] ** 2, self.prior_products)
        # Whether there is one is a matter of the other parameters alone, so staying put keeps the posterior.
        linear = state.linear if regression is None else regression.coefficients(rng.standard_normal(len(state.linear)))
        return self._state(point, linear, thetas)

    def tuned(self, history: Floats) -> "CollapsedSampler":
        linear = history.mean(axis=(0, 1))[len(self.likelihood.space) : -1]
        too_short = history.shape[1] < FEWEST_DRAWS
        slicing = self.slicing or too_short or stickiness(history[..., : len(self.likelihood.space)]) > _STICKY
        return replace(self, proposal=self.proposal.refitted(history), typical_linear=linear, slicing=slicing)

    def named(self, records: Floats) -> dict[str, Floats]:
        return self.likelihood.named(records)

    def _quadratic(self) -> Floats:
        """The quadratic log-likelihood that would give each θᵢ its mean and variance at typical parameters."""
        typical = np.hypot(self.proposal.centre, np.linalg.norm(self.proposal.root, axis=1))
        params = ParameterSet(np.concatenate([self.proposal.centre[:1], typical[1:]]), self.typical_linear)
        theta, sd, _ = self.likelihood.unpack(params.x, params.linear)
        subject, weight, thetas, _ = self.likelihood.subject_parameters(params, self.likelihood.visits, None)["theta"]
        mean = np.bincount(subject, weight * thetas)
        variance = np.maximum(np.bincount(subject, weight * (thetas - mean[subject]) ** 2), 1e-8 * sd**2)
        curvature = np.maximum(1 / variance - 1 / sd**2, 0)
        return np.array([mean * curvature + (mean - theta) / sd**2, curvature])

    @cached_property
    def _target(self) -> Target:
        chosen: list[Any] = [self.priors.get(p.name) or p.default for p in self.likelihood.space]  # type: ignore[attr-defined]
        theta, (shape, scale, rate) = chosen[0], VariancePriors.of(chosen[1:])
        priors = np.column_stack([[0, 0, 0.5 / theta.sd**2, theta.mean - 1], [2 * shape + 1, scale, rate, 0 * rate]])
        return Target(self.likelihood.steps, self.likelihood.visits.starts, self._quadratic(), priors)

    @cached_property
    def _in_kernel_units(self) -> Proposal:
        return Proposal(
            self.likelihood.units * self.proposal.centre, self.likelihood.units[:, None] * self.proposal.root
        )

    def _given(self, linear: Floats) -> tuple[Target, Floats, float]:
        return (
            self._target,
            self.likelihood.residual_at(linear, self.likelihood.visits),
            self.likelihood.initial_state(linear),
        )

    def _density(self, linear: Floats, standard: Floats) -> LogDensity:
        given = self._given(linear)
        return lambda point: log_densities(*given, standard, point[None])[0]

    def _state(self, point: Floats, linear: Floats, thetas: Floats) -> _State:
        record = np.concatenate([point / self.likelihood.units, linear, [thetas.sum() / len(thetas)]])
        return _State(record, point, linear, thetas)


def collapsed_sampler(likelihood: ScalarLikelihood, priors: Priors) -> CollapsedSampler:
    priors = {name: _as_scalar(name, prior) for name, prior in priors.items()}
    integral, products, size = around_data(likelihood), likelihood.prior_products(priors), len(likelihood.space)

    def penalty(point: Floats) -> float:
        linear = np.append(integral.linear(point), -1)
        return linear @ products @ linear / 2 - likelihood.space.log_prior(point, priors)

    mode = find_optimum(integral, integral.objective(lambda point: (penalty(point), derivative(penalty, point, 1e-5))))
    root = inverse_root(mode.hessian, 1.0)[:size]
    proposal = Proposal(mode.x[:size], linalg.cholesky(root @ root.T, lower=True))
    return CollapsedSampler(likelihood, priors, products, proposal, integral.linear(mode.x))


def _as_scalar(name: str, prior: Prior) -> Prior:
    if isinstance(prior, InverseWishart):
        return InverseGamma(prior.df / 2, float(prior.scale_for(name, 1, 1)[0, 0]) / 2)
    return prior
