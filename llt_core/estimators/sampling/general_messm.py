"""The collapsed Gibbs sampler of the general MESSM, by the scheme that `scalar_messm` describes for the scalar one.

Each zᵢ is held as uᵢ, standardised by a normal approximation to its posterior. A sweep draws the uᵢ, then x and the
linear parameters together with the uᵢ held, then the linear parameters exactly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from llt_core.arrays import Floats, Ints
from llt_core.estimators.maximum.general_messm import best_climb, first_guess
from llt_core.inference.moves import LogDensity, Proposal, independence_move, slice_moves
from llt_core.inference.optimise import inverse_root
from llt_core.inference.priors import Priors
from llt_core.inference.quadrature import Quadratic
from llt_core.kernels.mixed import normal_posteriors
from llt_core.models.likelihoods.general_messm import GeneralLikelihood
from llt_core.models.parameter_set import ParameterSet

_JUMPS = 3
_WIDENING = 1.5  # of the ellipses, to reach a posterior's tails


class ChainState(NamedTuple):
    x: Floats
    linear: Floats
    thetas: Floats  # (subjects, r)

    @property
    def record(self) -> Floats:
        """The subjects' mean is kept for the density of equation 23."""
        return np.concatenate([self.x, self.linear, self.thetas.mean(axis=0)])


@dataclass(frozen=True, eq=False)
class NoncentredSampler:
    likelihood: GeneralLikelihood
    priors: Priors
    proposal: Proposal  # of (x, linear)

    @property
    def rows(self) -> int:
        return self.likelihood.visits.n_rows

    def start(self, rng: np.random.Generator) -> ChainState:
        standard = rng.standard_normal((self.likelihood.visits.n_subjects, len(self.likelihood.varying)))
        return self._placed(self.proposal.spread_out(self.likelihood.space, self._density(standard), rng), standard)

    def step(self, state: ChainState, rng: np.random.Generator) -> ChainState:
        standard, point = self._draw_subjects(state, rng), np.concatenate(state[:2])
        density = self._density(standard)
        current = density(point)
        for _ in range(_JUMPS):
            point, current = independence_move(density, point, current, self.proposal, rng)
        # The root is lower triangular, so these directions move x and carry the linear parameters along.
        point, _ = slice_moves(density, point, current, self.proposal.root[:, : len(state.x)], rng)
        return self.draw_linear(self._placed(point, standard), rng)

    def tuned(self, history: Floats) -> "NoncentredSampler":
        return replace(self, proposal=self.proposal.refitted(history))

    def named(self, records: Floats) -> dict[str, Floats]:
        return self.likelihood.named(records)

    def draw_linear(self, state: ChainState, rng: np.random.Generator) -> ChainState:
        if not state.linear.size:
            return state
        regression = self.likelihood.regression(
            self.likelihood.unpack(*state[:2]).parts, state.thetas, self.prior_products
        )
        if regression is None:  # a matter of the other parameters alone, so staying put keeps the posterior
            return state
        return state._replace(linear=regression.coefficients(rng.standard_normal(len(state.linear))))

    @cached_property
    def prior_products(self) -> Floats:
        return self.likelihood.prior_products(self.priors)

    @cached_property
    def log_prior(self) -> Callable[[Floats], float]:
        return self.likelihood.coordinates.log_prior(self.priors)

    @cached_property
    def _quadratic(self) -> Quadratic:
        x, spread = self.proposal.centre.copy(), np.linalg.norm(self.proposal.root, axis=1)
        for placed in self.likelihood.coordinates.placed:
            sds = placed.positions[: len(placed.rows)]
            x[sds] = np.hypot(x[sds], spread[sds])
        return self.likelihood.quadratic(
            ParameterSet(*np.split(x, [len(self.likelihood.space)])), self.likelihood.visits
        )

    def _placed(self, point: Floats, standard: Floats) -> ChainState:
        x, linear = np.split(point, [len(self.likelihood.space)])
        theta, root, _, _ = self.likelihood.unpack(x, linear)
        centre, spread, _ = normal_posteriors(theta, root, *self._quadratic)
        return ChainState(x, linear, theta + (centre + np.einsum("iab,ib->ia", spread, standard)) @ root.T)

    def _density(self, standard: Floats) -> LogDensity:
        likelihood, everyone, size = self.likelihood, np.arange(len(standard)), len(self.likelihood.space)

        def density(point: Floats) -> float:
            x, linear = point[:size], point[size:]
            if not likelihood.space.contains(x):
                return -math.inf
            theta, root, _, parts = likelihood.unpack(x, linear)
            centre, spread, log_det = normal_posteriors(theta, root, *self._quadratic)
            z = centre + np.einsum("iab,ib->ia", spread, standard)
            fit = likelihood.logliks(parts, likelihood.scores(linear, likelihood.visits))(
                everyone, (theta + z @ root.T)[:, None]
            )
            prior = self.log_prior(x) - _squares(linear, self.prior_products) / 2
            return float((fit[:, 0] + log_det).sum() - np.vdot(z, z) / 2 + prior)

        return density

    def _draw_subjects(self, state: ChainState, rng: np.random.Generator) -> Floats:
        """A proposal from the prior, which crosses between modes, then an elliptical slice about the approximation."""
        likelihood, everyone = self.likelihood, np.arange(len(state.thetas))
        theta, root, _, parts = likelihood.unpack(state.x, state.linear)
        if not root.size:
            return np.empty((len(everyone), 0))
        logliks = likelihood.logliks(parts, likelihood.scores(state.linear, likelihood.visits))
        centre, spread, _ = normal_posteriors(theta, root, *self._quadratic)
        z, fresh = (state.thetas - theta) @ np.linalg.pinv(root).T, rng.standard_normal(centre.shape)
        now, proposed = logliks(everyone, theta + np.stack([z, fresh], axis=1) @ root.T).T
        z = np.where((proposed > now - rng.standard_exponential(len(z)))[:, None], fresh, z)

        def height(subjects: Ints, standard: Floats) -> Floats:
            z = centre[subjects] + np.einsum("iab,ib->ia", spread[subjects], standard)
            fit = logliks(subjects, (theta + z @ root.T)[:, None])[:, 0]
            return fit + ((standard / _WIDENING) ** 2 - z**2).sum(axis=1) / 2

        return _elliptical_slices(height, np.linalg.solve(spread, (z - centre)[..., None])[..., 0], rng)


def _elliptical_slices(height: Callable[[Ints, Floats], Floats], points: Floats, rng: np.random.Generator) -> Floats:
    """For every subject at once (Murray, Adams and MacKay, 2010)."""
    n, waiting = len(points), np.arange(len(points))
    floor, other = height(waiting, points) - rng.standard_exponential(n), _WIDENING * rng.standard_normal(points.shape)
    angle = 2 * math.pi * rng.random(n)
    low, high = angle - 2 * math.pi, angle
    while waiting.size:
        trial = points[waiting] * np.cos(angle)[:, None] + other[waiting] * np.sin(angle)[:, None]
        found = height(waiting, trial) > floor[waiting]
        points[waiting[found]] = trial[found]
        low, high = np.where(angle < 0, angle, low), np.where(angle < 0, high, angle)
        going = ~found & (high - low > 1e-12)
        waiting, low, high = waiting[going], low[going], high[going]
        angle = low + (high - low) * rng.random(len(waiting))
    return points


def noncentred_sampler(likelihood: GeneralLikelihood, priors: Priors) -> NoncentredSampler:
    log_prior, products, size = (
        likelihood.coordinates.log_prior(priors),
        likelihood.prior_products(priors),
        len(likelihood.space),
    )
    common, starts = first_guess(likelihood)

    def penalty(point: Floats) -> float:
        x, linear, _ = common.params(point)
        return _squares(linear, products) / 2 - log_prior(x)

    integral, mode = best_climb(common, starts[:1], penalty)
    mode = likelihood.space.folded(mode)
    root = linalg.block_diag(np.eye(size), common.root) @ inverse_root(integral.objective(penalty).hessian(mode), 1.0)
    proposal = Proposal(np.concatenate(common.params(mode)[:2]), linalg.cholesky(root @ root.T, lower=True))
    return NoncentredSampler(likelihood, priors, proposal)


def _squares(linear: Floats, products: Floats) -> float:
    """Of the linear parameters' prior, up to a constant."""
    return float(linear @ (products[:-1, :-1] @ linear - 2 * products[-1, :-1]))
