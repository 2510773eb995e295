"""Updating one equation's variances with its coefficients' paths integrated out.

Given the other equations' errors, an equation is a regression with random-walk coefficients and the conditional variance
ω of its shock. The precision's factor gives its likelihood, so its drift variances and ω can move in one Metropolis step.
The coordinates are the fourth roots of the drift variances, whose posteriors are then nearly symmetric, and log ω.
"""

import math
from dataclasses import dataclass

import numpy as np

from llt_core.arrays import Flags, Floats
from llt_core.inference.conditionals import VariancePriors
from llt_core.inference.moves import Shape, independence_move
from llt_core.kernels.precision import Banded, factorise

LEAST_DRIFT = 1e-12  # of a standardised coefficient's step: below this, rounding would swamp the data in the precision
_PROPOSALS = 3


@dataclass(frozen=True, eq=False)
class WalkPrior:
    """Of some coefficients: their first values, and the variances of their steps."""

    mean: Floats
    weight: Floats
    drifts: VariancePriors
    units: Floats

    def part(self, block: slice) -> "WalkPrior":
        drifts = VariancePriors(*(values[block] for values in self.drifts))
        return WalkPrior(self.mean[block], self.weight[block], drifts, self.units[block])

    def allows(self, drift: Floats) -> Flags:
        return drift > LEAST_DRIFT * self.units**2

    def combined(self, information: Floats, evidence: Floats, drift: Floats) -> tuple[Banded, Floats]:
        """The factor of the paths' precision, and its pull, from what each step's data say. Overwrites both."""
        steps, size = evidence.shape
        entries = information.reshape(steps, -1)[:, :: size + 1]
        entries += 2 / drift
        entries[0] += self.weight - 1 / drift
        entries[-1] -= 1 / drift
        evidence[0] += self.weight * self.mean
        return factorise(information, np.broadcast_to(-1 / drift, (steps - 1, size))), evidence.ravel()


def coordinates(drift: Floats, variance: Floats, units: Floats) -> Floats:
    return np.concatenate([(drift / units**2) ** 0.25, np.log(variance)[..., None]], axis=-1)


def update_equation(
    prior: WalkPrior,
    shape: Shape,
    x: Floats,
    y: Floats,
    shock_prior: tuple[float, float],
    current: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, float]:
    """New paths, drift variances and ω. `shock_prior` is ω's inverse-gamma shape, plus half the steps, and scale."""
    outer, cross, squares = x[:, :, None] * x[:, None, :], x * y[:, None], y @ y + 2 * shock_prior[1]
    factors = {}

    def log_density(point: Floats) -> float:
        drift = point[:-1] ** 4 * prior.units**2
        if point[:-1].min() <= 0 or not prior.allows(drift).all() or abs(point[-1] - shape.centre[-1]) > 20:
            return -math.inf
        weight = math.exp(-point[-1])
        factor, pull = prior.combined(outer * weight, cross * weight, drift)
        whitened = factor.whitened(pull)
        factors[point.tobytes()] = factor, whitened, drift, 1 / weight
        deviance = factor.log_det + (len(x) - 1) * np.log(drift).sum() + weight * squares - whitened @ whitened
        roots = prior.drifts.log_density_of_roots(np.sqrt(drift)) + np.log(point[:-1]).sum()
        return roots - shock_prior[0] * point[-1] - deviance / 2

    density = log_density(current)
    for _ in range(_PROPOSALS):
        current, density = independence_move(log_density, current, density, shape, rng)
    factor, whitened, drift, variance = factors[current.tobytes()]
    return factor.coloured(whitened + rng.standard_normal(len(whitened))).reshape(x.shape), drift, variance
