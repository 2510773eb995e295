"""Markov moves that leave a density unchanged, for samplers to combine."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from llt_core.arrays import Floats
from llt_core.inference.parameters import Space

LogDensity = Callable[[Floats], float]
_SLICE_WIDTH = 7.0  # in standard deviations


@dataclass(frozen=True, eq=False)
class Proposal:
    """A multivariate t proposal that is fitted to a posterior: its centre, and a root of its covariance."""

    centre: Floats
    root: Floats
    degrees: int = 4  # of the t proposal, whose tails must be heavier than the posterior's

    def refitted(self, history: Floats) -> "Proposal":
        """To draws (chain, step, coordinate). The old fit counts as a few draws, so a short history does no harm."""
        draws = history[..., : len(self.centre)].reshape(-1, len(self.centre))
        share = len(draws) / (len(draws) + 10 * len(self.centre))
        centre = share * draws.mean(axis=0) + (1 - share) * self.centre
        covariance = share * (draws - centre).T @ (draws - centre) / len(draws) + (1 - share) * self.root @ self.root.T
        return Proposal(centre, np.linalg.cholesky(covariance))

    def spread_out(self, space: Space, log_density: LogDensity, rng: np.random.Generator) -> Floats:
        """A start about twice as scattered as the posterior, so that agreement between chains means something."""
        for attempt in range(1000):
            x = space.folded(self.centre + 2 * 0.98**attempt * self.root @ rng.standard_normal(len(self.centre)))
            if math.isfinite(log_density(x)):
                break
        return x

    def propose(self, rng: np.random.Generator) -> Floats:
        scale = math.sqrt(self.degrees / rng.chisquare(self.degrees))
        return self.centre + scale * (self.root @ rng.standard_normal(len(self.centre)))

    def log_proposal(self, x: Floats) -> float:
        standard = self._inverse @ (x - self.centre)
        return -(self.degrees + len(x)) / 2 * math.log1p(standard @ standard / self.degrees)

    def with_proposals(self, x: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """`x` and then `count` proposals as rows, with the `log_proposal` of each."""
        standard = rng.standard_normal((1 + count, len(x)))
        standard *= np.sqrt(self.degrees / rng.chisquare(self.degrees, (1 + count, 1)))
        standard[0] = self._inverse @ (x - self.centre)
        points = self.centre + standard @ self.root.T
        points[0] = x
        return points, -(self.degrees + len(x)) / 2 * np.log1p((standard * standard).sum(axis=1) / self.degrees)

    @cached_property
    def _inverse(self) -> Floats:
        return linalg.inv(self.root)


def independence_move(
    log_density: LogDensity, x: Floats, current: float, proposal: Proposal, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Metropolis-Hastings with a t proposal. Returns the point and its log density; `x` itself if refused."""
    candidate = proposal.propose(rng)
    proposed = log_density(candidate)
    log_ratio = proposed - current + proposal.log_proposal(x) - proposal.log_proposal(candidate)
    return (candidate, proposed) if log_ratio > -rng.standard_exponential() else (x, current)


def independence_moves(
    log_density: LogDensity, x: Floats, current: float, proposal: Proposal, count: int, rng: np.random.Generator
) -> tuple[Floats, float, float]:
    """Several in a row. Also returns the share that were accepted."""
    accepted = 0
    for _ in range(count):
        moved, current = independence_move(log_density, x, current, proposal, rng)
        x, accepted = moved, accepted + (moved is not x)
    return x, current, accepted / count


def stickiness(draws: Floats) -> float:
    """The highest correlation between successive draws (chain, step, coordinate) of any coordinate."""
    spread = draws.std(axis=(0, 1)) + 1e-9
    return float(np.max(1 - np.mean((np.diff(draws, axis=1) / spread) ** 2, axis=(0, 1)) / 2))


def slice_moves(
    log_density: LogDensity, x: Floats, current: float, root: Floats, rng: np.random.Generator
) -> tuple[Floats, float]:
    """A shrinking slice (Neal, 2003) along each column of `root`. It adapts to any local scale."""
    for direction in root.T:
        floor = current - rng.standard_exponential()
        low = -_SLICE_WIDTH * rng.random()
        high = low + _SLICE_WIDTH
        while high - low > 1e-12:
            distance = low + (high - low) * rng.random()
            trial = x + distance * direction
            if (density := log_density(trial)) > floor:
                x, current = trial, density
                break
            low, high = (distance, high) if distance < 0 else (low, distance)
    return x, current


def elliptical_slice(
    log_density: LogDensity, x: Floats, current: float, proposal: Proposal, rng: np.random.Generator
) -> tuple[Floats, float]:
    """A slice along an ellipse through x, with the t proposal taken as a normal of random scale."""
    size, centred = len(x), x - proposal.centre
    squares = np.sum(linalg.solve(proposal.root, centred) ** 2)
    scale = math.sqrt((proposal.degrees + squares) / rng.chisquare(proposal.degrees + size))
    other = scale * proposal.root @ rng.standard_normal(size)
    floor, angle = current - proposal.log_proposal(x) - rng.standard_exponential(), 2 * math.pi * rng.random()
    low, high = angle - 2 * math.pi, angle
    while high - low > 1e-12:
        trial = proposal.centre + centred * math.cos(angle) + other * math.sin(angle)
        if (density := log_density(trial)) - proposal.log_proposal(trial) > floor:
            return trial, density
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = low + (high - low) * rng.random()
    return x, current
