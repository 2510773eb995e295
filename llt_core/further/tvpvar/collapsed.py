"""The precision of random-walk coefficients, and an update of one equation with its paths integrated out.

Given the other equations' errors, an equation is a regression with random-walk coefficients, constant ones b on those
errors, and a shock of conditional variance ω. The precision's factor integrates out both kinds of coefficient, so the
drift variances and ω can move in one Metropolis step. Its coordinates are the fourth roots of the drift variances,
whose posteriors are then nearly symmetric, and log ω.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from llt_core.arrays import Flags, Floats, Ints
from llt_core.inference.conditionals import VariancePriors, cholesky, draw_normal
from llt_core.inference.moves import Proposal, independence_moves
from llt_core.kernels.precision import Banded, factorise_bands

LEAST_DRIFT = 1e-12  # of a standardised coefficient's step: below this, rounding would swamp the data in the precision
_PROPOSALS = 2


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

    def factor(self, bands: Floats, drift: Floats) -> Banded:
        """Of the paths' precision, given the data's `information`, which is overwritten."""
        bands[:, :, 0] += 2 / drift
        bands[0, :, 0] += self.weight - 1 / drift
        bands[-1, :, 0] -= 1 / drift
        bands[:-1, :, -1] = -1 / drift
        return factorise_bands(bands)


def information(x: Floats, weight: Floats) -> Floats:
    """At each step, `weight` ⊗ x x', laid out as bands."""
    equations, terms, inside = _band_places(len(weight), x.shape[1])
    bands = (x[:, :, None] * x[:, None, :]).reshape(len(x), -1).take(terms, axis=1)
    bands *= weight.take(equations) * inside
    return bands


@cache
def _band_places(equations: int, terms: int) -> tuple[Ints, Ints, Flags]:
    size = equations * terms
    column, offset = np.indices((size, size + 1))
    row = (column + offset) % size
    return column // terms * equations + row // terms, column % terms * terms + row % terms, column + offset < size


def coordinates(drift: Floats, variance: Floats, units: Floats) -> Floats:
    return np.concatenate([(drift / units**2) ** 0.25, np.log(variance)[..., None]], axis=-1)


class Equation(NamedTuple):
    prior: WalkPrior
    x: Floats
    columns: Floats  # the other equations' errors, then this one's responses
    squares: Floats  # their cross-products, plus the scale of Ω's prior
    shape: float  # of ω's inverse-gamma conditional


def update_equation(
    equation: Equation, proposal: Proposal, current: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats, float]:
    """New paths, drift variances, b and ω."""
    prior, x, columns = equation[:3]
    bands, cross = information(x, np.eye(1)), (columns.T[:, :, None] * x).reshape(columns.shape[1], -1).T
    found = {}

    def log_density(point: Floats) -> float:
        drift = point[:-1] ** 4 * prior.units**2
        if point[:-1].min() <= 0 or not prior.allows(drift).all() or abs(point[-1] - proposal.centre[-1]) > 10:
            return -math.inf
        weight = math.exp(-point[-1])
        pulls, products = cross * weight, equation.squares * weight
        pulls[: len(drift), -1] += prior.weight * prior.mean
        products[-1, -1] += prior.weight @ prior.mean**2
        try:
            factor = prior.factor(bands * weight, drift)
            whitened = factor.whitened(pulls)
            products -= whitened.T @ whitened
            roots = cholesky(products).diagonal()
        except np.linalg.LinAlgError:
            return -math.inf
        found[point.tobytes()] = factor, whitened, products, drift
        deviance = factor.log_det + (len(x) - 1) * np.log(drift).sum() + 2 * np.log(roots[:-1]).sum() + roots[-1] ** 2
        log_prior = prior.drifts.log_density_of_roots(np.sqrt(drift)) + np.log(point[:-1]).sum()
        return log_prior - equation.shape * point[-1] - deviance / 2

    current = independence_moves(log_density, current, log_density(current), proposal, _PROPOSALS, rng)[0]
    factor, whitened, products, drift = found[current.tobytes()]
    slopes = draw_normal(products[:-1, :-1], products[:-1, -1], rng)
    paths = factor.coloured(whitened @ np.append(-slopes, 1.0) + rng.standard_normal(len(whitened)))
    return paths.reshape(x.shape), drift, slopes, math.exp(current[-1])
