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
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import linalg

from llt_core.arrays import Floats
from llt_core.inference.chains import FEWEST_DRAWS
from llt_core.inference.conditionals import VariancePriors
from llt_core.inference.moves import LogDensity, Shape, slice_moves, stickiness
from llt_core.inference.optimise import derivative, inverse_root
from llt_core.inference.priors import Priors
from llt_core.kernels.persistence_draws import LANES, Target, log_densities, persistences, sweep
from llt_core.estimators.maximum.scalar_messm import around_data, find_optimum
from llt_core.models.likelihoods.base import Member

if TYPE_CHECKING:
    from llt_core.models.likelihoods.scalar_messm import ScalarMESSM

_STICKY = 0.5  # the correlation between successive draws above which slice moves are worth their cost


class _State(NamedTuple):
    record: Floats  # x, the linear parameters, and the subjects' mean θᵢ, which is kept for the density of equation 23
    point: Floats  # x in the kernels' units
    linear: Floats
    thetas: Floats


@dataclass(frozen=True, eq=False)
class CollapsedSampler:
    process: "ScalarMESSM"
    priors: Priors
    prior_products: Floats
    shape: Shape
    typical_linear: Floats
    slicing: bool | None = None  # None until the first tuning, as the shape may be poor till then

    @property
    def rows(self) -> int:
        return LANES * self.process.visits.n_rows

    def start(self, rng: np.random.Generator) -> _State:
        process, standard = self.process, rng.standard_normal(self.process.visits.n_subjects)
        density = self._density(self.typical_linear, standard)
        point = process.units * self.shape.spread_out(process.space, lambda x: density(x * process.units), rng)
        return self._state(point, self.typical_linear, persistences(point, self._target.guide, standard))

    def step(self, state: _State, rng: np.random.Generator) -> _State:
        points, log_proposals = self._proposal.with_proposals(state.point, LANES - 1, rng)
        standard, at, current, thetas = sweep(*self._given(state.linear), state.thetas, points, log_proposals, rng)
        point = points[at]
        if self.slicing in (None, True):
            point, _ = slice_moves(self._density(state.linear, standard), point, current, self._proposal.root, rng)
            thetas = persistences(point, self._target.guide, standard)
        regression = self.process.regression(thetas, point[2:] ** 2, self.prior_products)
        # Whether there is one is a matter of the other parameters alone, so staying put keeps the posterior.
        linear = state.linear if regression is None else regression.coefficients(rng.standard_normal(len(state.linear)))
        return self._state(point, linear, thetas)

    def tuned(self, history: Floats) -> "CollapsedSampler":
        linear = history.mean(axis=(0, 1))[len(self.process.space) : -1]
        too_short = history.shape[1] < FEWEST_DRAWS
        slicing = self.slicing or too_short or stickiness(history[..., : len(self.process.space)]) > _STICKY
        return replace(self, shape=self.shape.refitted(history), typical_linear=linear, slicing=slicing)

    def named(self, records: Floats) -> dict[str, Floats]:
        return self.process.named(records)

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

    @cached_property
    def _target(self) -> Target:
        chosen: list[Any] = [self.priors.get(p.name) or p.default for p in self.process.space]  # type: ignore[attr-defined]
        theta, (shape, scale, rate) = chosen[0], VariancePriors.of(chosen[1:])
        priors = np.column_stack([[0, 0, 0.5 / theta.sd**2, theta.mean - 1], [2 * shape + 1, scale, rate, 0 * rate]])
        return Target(self.process.steps, self.process.visits.starts, self._guide(), priors)

    @cached_property
    def _proposal(self) -> Shape:
        return Shape(self.process.units * self.shape.centre, self.process.units[:, None] * self.shape.root)

    def _given(self, linear: Floats) -> tuple[Target, Floats, float]:
        return self._target, self.process.residual_at(linear, self.process.visits), self.process.initial_state(linear)

    def _density(self, linear: Floats, standard: Floats) -> LogDensity:
        given = self._given(linear)
        return lambda point: log_densities(*given, standard, point[None])[0]

    def _state(self, point: Floats, linear: Floats, thetas: Floats) -> _State:
        record = np.concatenate([point / self.process.units, linear, [thetas.sum() / len(thetas)]])
        return _State(record, point, linear, thetas)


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
