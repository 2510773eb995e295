"""The LLT paper's Gibbs sampler (Algorithm 2), which draws every subject's levels at each step.

1. The states given β and the variances, by forward filtering and backward sampling or by the precision sampler.
2. Each variance given the states: inverse-gamma under the paper's priors, and by a slice move under any other.
3. β given the states and the noise. Its precision is the prior's plus a multiple of I, because the design's basis is
   orthogonal, so one eigendecomposition serves every step.

Levels and β are strongly correlated, so it mixes far more slowly than the blocked sampler.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from llt_core.arrays import Floats, Ints
from llt_core.errors import InputError
from llt_core.estimators.sampling.blocked import BlockedSampler
from llt_core.inference.moves import slice_moves
from llt_core.inference.parameters import Variance
from llt_core.inference.priors import InverseGamma, Priors
from llt_core.kernels import precision
from llt_core.kernels.statespace import StateSpace, draw_states
from llt_core.models.likelihoods.gaussian import GaussianLikelihood

StateDraw = Callable[[StateSpace, Ints, Floats, np.random.Generator], Floats]
# By sampler key. Another way of drawing the states needs a line here and one in the LLT's `About.samplers`.
STATE_DRAWS: dict[str, StateDraw] = {"paper": draw_states, "precision": precision.draw_states}


class _State(NamedTuple):
    record: Floats  # x, then γ


@dataclass(frozen=True, eq=False)
class PaperSampler:
    likelihood: GaussianLikelihood
    priors: Priors
    draw: StateDraw
    starter: BlockedSampler  # the paper's one start, at the prior's mode, could not show that chains agree

    def __post_init__(self) -> None:
        if self.draw is precision.draw_states and "slope_var" in self.likelihood.space.names:
            raise InputError(
                "The precision sampler needs every state to move, and a subject's own slope does not; choose another "
                "sampler, or leave out the slope."
            )

    @property
    def rows(self) -> int:
        return self.likelihood.visits.n_rows

    def start(self, rng: np.random.Generator) -> _State:
        return _State(self.starter.start(rng).record[: len(self.likelihood.space) + self.likelihood.n_linear])

    def step(self, state: _State, rng: np.random.Generator) -> _State:
        likelihood, visits = self.likelihood, self.likelihood.visits
        x, linear = state.record[: len(likelihood.space)].copy(), state.record[len(likelihood.space) :]
        system, unexplained = likelihood.system(x, visits), visits.residual - visits.basis @ linear
        model = system.state_space(visits.starts, likelihood.dynamics.diffuse_states)
        states = self.draw(model, visits.starts, unexplained[:, None], rng)
        signal, moved = np.einsum("ja,ja->j", system.loading, states), self._moved
        self._draw_variance(x, "walk_var", (states[moved, 0] - states[moved - 1, 0]) / np.sqrt(visits.gaps[moved]), rng)
        self._draw_variance(x, "noise_var", unexplained - signal, rng)
        self._draw_start(x, states[visits.first], rng)
        linear = self._draw_coefficients(visits.residual - signal, float(likelihood.space.values(x)["noise_var"]), rng)
        return _State(np.concatenate([x, linear]))

    def tuned(self, history: Floats) -> "PaperSampler":
        return self

    def named(self, records: Floats) -> dict[str, Floats]:
        return self.likelihood.named(records)

    @cached_property
    def _moved(self) -> Ints:
        return np.flatnonzero(self.likelihood.visits.gaps > 0)

    @cached_property
    def _prior(self) -> tuple[Floats, Floats, Floats]:
        """The eigenvalues and eigenvectors of γ's prior precision, and that precision times the prior's mean."""
        products = self.likelihood.prior_products(self.priors)
        values, vectors = np.linalg.eigh(products[:-1, :-1])
        return values.clip(0), vectors, products[:-1, -1]

    def _draw_coefficients(self, scores: Floats, noise_var: float, rng: np.random.Generator) -> Floats:
        values, vectors, pull = self._prior
        precision = values + self.rows / noise_var
        mean = (pull + scores @ self.likelihood.visits.basis / noise_var) @ vectors / precision
        return vectors @ (mean + rng.standard_normal(len(mean)) / np.sqrt(precision))

    def _draw_variance(self, x: Floats, name: str, shocks: Floats, rng: np.random.Generator) -> None:
        """Updates x, given `shocks` that are N(0, that variance)."""
        index, prior = self.likelihood.space.names.index(name), self.priors.get(name)
        variance, count, squares = self.likelihood.space.parameters[index], len(shocks), float(shocks @ shocks)
        assert isinstance(variance, Variance)
        if isinstance(prior, InverseGamma):
            x[index] = variance.coordinate((prior.scale + squares / 2) / rng.gamma(prior.shape + count / 2), x)
            return

        def log_density(logarithm: Floats) -> float:
            root = math.exp(logarithm[0])
            return variance.log_prior(root, prior) + (1 - count) * logarithm[0] - squares / variance.unit / root**2 / 2

        current, width = np.log(x[index : index + 1]), np.full((1, 1), 1 / math.sqrt(count))
        x[index] = math.exp(slice_moves(log_density, current, log_density(current), width, rng)[0][0])

    def _draw_start(self, x: Floats, first: Floats, rng: np.random.Generator) -> None:
        """The step that the paper lacks, as it takes the first state's variance to be known."""
        likelihood, slope = self.likelihood, "slope_var" in self.likelihood.space.names
        if slope and not likelihood.diffuse:
            x[:3] = self._level_and_slope(x, first.T @ first, len(first), rng)
        elif slope:
            self._draw_variance(x, "slope_var", first[:, 1], rng)
        elif not likelihood.diffuse:
            self._draw_variance(x, "intercept_var", first[:, 0], rng)

    def _level_and_slope(self, x: Floats, scatter: Floats, count: int, rng: np.random.Generator) -> Floats:
        """The coordinates of their two variances and their covariance. Roots move on the log scale."""
        space = self.likelihood.space

        def coordinates(point: Floats) -> Floats:
            return np.concatenate([np.exp(point[:2]), point[2:], x[3:]])

        def log_density(point: Floats) -> float:
            trial = coordinates(point)
            level, slope, shared = (float(space.parameters[i].value(trial, i)) for i in range(3))
            if not space.contains(trial) or (det := level * slope - shared**2) <= 0:
                return -math.inf
            squares = (slope * scatter[0, 0] - 2 * shared * scatter[0, 1] + level * scatter[1, 1]) / det
            return space.log_prior(trial, self.priors) + point[0] + point[1] - (count * math.log(det) + squares) / 2

        current = np.append(np.log(x[:2]), x[2])
        moved, _ = slice_moves(log_density, current, log_density(current), np.eye(3) / math.sqrt(count), rng)
        return coordinates(moved)[:3]
