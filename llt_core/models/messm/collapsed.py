"""The collapsed Gibbs sampler of the scalar MESSM. The filter integrates the states out of every step.

With θᵢ = θ + √D · zᵢ, a sweep draws
1. each zᵢ;
2. θ, D, Q, R and A, with the zᵢ moving along;
3. β and τ, exactly.

Holding θᵢ in step 2 mixes badly where subjects say little about it, and holding zᵢ where they say much. So what is held
is zᵢ standardised by a normal approximation to its posterior, which is nearly independent of θ and D. That is a change
of variables with its Jacobian: a poor approximation slows the chain, and does not bias it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import linalg

from llt_core.arrays import Floats, Ints
from llt_core.inference.moves import LogDensity, Shape, independence_move, slice_moves
from llt_core.inference.optimise import derivative, inverse_root
from llt_core.inference.priors import Priors
from llt_core.kernels.persistence import draw_deviations, expected_deviations, guided_log_density
from llt_core.models.messm.integrated import around_data, find_optimum
from llt_core.models.process import Member

if TYPE_CHECKING:
    from llt_core.models.messm.scalar import ScalarMESSM

_JUMPS = 3  # each costs one likelihood, where the slices cost about twenty


class _State(NamedTuple):
    x: Floats
    linear: Floats
    deviations: Floats
    mean_theta: float  # of the subjects, which is kept for the density of equation 23

    @property
    def record(self) -> Floats:
        return np.concatenate([self.x, self.linear, [self.mean_theta]])


@dataclass(frozen=True, eq=False)
class CollapsedSampler:
    process: "ScalarMESSM"
    priors: Priors
    prior_products: Floats
    shape: Shape
    typical_linear: Floats

    @property
    def rows(self) -> int:
        return self.process.visits.n_rows

    def start(self, rng: np.random.Generator) -> _State:
        standard = rng.standard_normal(self.process.visits.n_subjects)
        x = self.shape.spread_out(self.process.space, self._density(self.typical_linear, standard), rng)
        return self._placed(x, self.typical_linear, standard)

    def step(self, state: _State, rng: np.random.Generator) -> _State:
        theta, sd, shared = self.process.unpack(state.x, state.linear)
        deviations = draw_deviations(*self._scores(state.linear), theta, sd, state.deviations, shared, rng)
        centre, spread = expected_deviations(theta, sd, self._guide)
        standard = (deviations - centre) / spread
        density = self._density(state.linear, standard)
        x, current = state.x, density(state.x)
        for _ in range(_JUMPS):
            x, current = independence_move(density, x, current, self.shape, rng)
        x, _ = slice_moves(density, x, current, self.shape.root, rng)
        return self._draw_linear(self._placed(x, state.linear, standard), rng)

    def tuned(self, history: Floats) -> "CollapsedSampler":
        linear = history.mean(axis=(0, 1))[len(self.process.space) : -1]
        return replace(self, shape=self.shape.refitted(history), typical_linear=linear)

    def named(self, records: Floats) -> dict[str, Floats]:
        return self.process.named(records)

    @cached_property
    def _guide(self) -> Floats:
        """The quadratic log-likelihood that would give each θᵢ its mean and variance at typical parameters."""
        typical = np.hypot(self.shape.centre, np.linalg.norm(self.shape.root, axis=1))
        member = Member(np.concatenate([self.shape.centre[:1], typical[1:]]), self.typical_linear)
        theta, sd, _ = self.process.unpack(member.x, member.linear)
        subject, weight, thetas, _ = self.process.subject_parameters(member, self.process.visits, None)["theta"]
        mean = np.bincount(subject, weight * thetas)
        variance = np.maximum(np.bincount(subject, weight * (thetas - mean[subject]) ** 2), 1e-8 * sd**2)
        curvature = np.maximum(1 / variance - 1 / sd**2, 0)
        return np.array([mean * curvature + (mean - theta) / sd**2, curvature])

    def _scores(self, linear: Floats) -> tuple[Floats, Ints, Ints]:
        process = self.process
        return process.residual_at(linear, process.visits), process.steps, process.visits.starts

    def _placed(self, x: Floats, linear: Floats, standard: Floats) -> _State:
        theta, sd, _ = self.process.unpack(x, linear)
        centre, spread = expected_deviations(theta, sd, self._guide)
        deviations = centre + spread * standard
        return _State(x, linear, deviations, theta + sd * deviations.mean())

    def _density(self, linear: Floats, standard: Floats) -> LogDensity:
        process, scores = self.process, self._scores(linear)

        def density(x: Floats) -> float:
            if not process.space.contains(x):
                return -math.inf
            fit = guided_log_density(*scores, *process.unpack(x, linear), self._guide, standard)
            return fit + process.space.log_prior(x, self.priors)

        return density

    def _draw_linear(self, state: _State, rng: np.random.Generator) -> _State:
        theta, sd, shared = self.process.unpack(state.x, state.linear)
        regression = self.process.regression(theta + sd * state.deviations, shared, self.prior_products)
        if regression is None:  # a matter of the other parameters alone, so staying put keeps the posterior
            return state
        return state._replace(linear=regression.coefficients(rng.standard_normal(len(state.linear))))


def collapsed_sampler(process: "ScalarMESSM", priors: Priors) -> CollapsedSampler:
    likelihood, products, size = around_data(process), process.prior_products(priors), len(process.space)

    def penalty(point: Floats) -> float:
        linear = np.append(likelihood.linear(point), -1)
        return linear @ products @ linear / 2 - process.space.log_prior(point, priors)

    mode = find_optimum(
        likelihood, likelihood.objective(lambda point: (penalty(point), derivative(penalty, point, 1e-5)))
    )
    root = inverse_root(mode.hessian, 1.0)[:size]
    shape = Shape(mode.x[:size], linalg.cholesky(root @ root.T, lower=True))
    return CollapsedSampler(process, priors, products, shape, likelihood.linear(mode.x))
