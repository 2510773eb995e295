"""What the scalar MESSM's sampler needs of its filter; see `persistence` for the model.

One filter is a chain of dependent divisions, which leaves most of the processor idle. So each subject is filtered under
several sets of parameters side by side, in lanes, for little more than the cost of one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from llt_core.arrays import Floats, Ints
from llt_core.kernels.compiled import inlined, kernel

LANES = 8
# Places in one work array. At fixed offsets the compiler can see that they do not overlap, and so vectorises.
_THETA, _Q, _R, _VAR, _MEAN, _POWER, _SPREAD, _BASE, _STRIDE, _SUM, _PRODUCT, _WORK = range(0, 12 * LANES, LANES)


class Target(NamedTuple):
    """What is fixed in a run. A point is θ − 1 and the roots of D, Q, R and A."""

    steps: Ints
    starts: Ints
    quadratic: Floats  # (2, subjects): θᵢ's log-likelihood is roughly quadratic[0]·θᵢ − quadratic[1]·θᵢ²/2
    priors: Floats  # (4, 5): the log prior is −Σ (p₀ log|v| + p₁ / v² + p₂ (v − p₃)²) over a point's entries v


@kernel
def _expected_deviations(point: Floats, quadratic: Floats) -> tuple[Floats, Floats]:
    """The mean and sd of each zᵢ in θᵢ = θ + √D · zᵢ, were the quadratic exact."""
    centre, spread = np.empty(quadratic.shape[1]), np.empty(quadratic.shape[1])
    for i in range(centre.size):
        centre[i], spread[i] = _expected(1 + point[0], point[1], quadratic[0, i], quadratic[1, i])
    return centre, spread


@kernel
def log_densities(target: Target, residual: Floats, tau: float, standard: Floats, points: Floats) -> Floats:
    """Of each of at most `LANES` points, jointly with the scores and each zᵢ standardised by the quadratic."""
    work, n, quadratic = np.zeros(_WORK), points.shape[0], target.quadratic
    for lane in range(n):
        work[_Q + lane], work[_R + lane], work[_PRODUCT + lane] = points[lane, 2] ** 2, points[lane, 3] ** 2, 1.0
    for i in range(standard.size):
        for lane in range(n):
            theta, sd = 1 + points[lane, 0], points[lane, 1]
            centre, spread = _expected(theta, sd, quadratic[0, i], quadratic[1, i])
            z = centre + spread * standard[i]
            work[_THETA + lane], work[_VAR + lane], work[_MEAN + lane] = theta + sd * z, points[lane, 4] ** 2, tau
            work[_SUM + lane] += z * z
            work[_PRODUCT + lane] /= spread * spread
        _add_deviances(work, n, residual, target.steps, target.starts[i], target.starts[i + 1])
    densities = np.empty(n)
    for lane in range(n):
        densities[lane] = _loglik(work, lane) + _log_prior(target.priors, points[lane])
    return densities


@kernel
def sweep(
    target: Target, residual: Floats, tau: float, thetas: Floats, points: Floats, log_proposals: Floats, rng: Generator
) -> tuple[Floats, int, float, Floats]:
    """Draws each zᵢ at `points[0]`, and then offers the other points in turn to a Metropolis-Hastings test.

    Returns each zᵢ standardised, the number of the point reached, its log density, and each θᵢ there.
    """
    centre, spread = _expected_deviations(points[0], target.quadratic)
    moved = np.empty(thetas.size)
    for i in range(thetas.size):
        z = _draw_deviation(target, residual, tau, i, points[0], (thetas[i] - 1 - points[0, 0]) / points[0, 1], rng)
        moved[i] = (z - centre[i]) / spread[i]
    densities, at = log_densities(target, residual, tau, moved, points), 0
    for lane in range(1, points.shape[0]):
        if densities[lane] - log_proposals[lane] + rng.standard_exponential() > densities[at] - log_proposals[at]:
            at = lane
    return moved, at, densities[at], persistences(points[at], target.quadratic, moved)


@kernel
def persistences(point: Floats, quadratic: Floats, standard: Floats) -> Floats:
    thetas, spread = _expected_deviations(point, quadratic)
    for i in range(thetas.size):
        thetas[i] = 1 + point[0] + point[1] * (thetas[i] + spread[i] * standard[i])
    return thetas


@kernel
def _draw_deviation(
    target: Target, residual: Floats, tau: float, i: int, point: Floats, z: float, rng: Generator
) -> float:
    """One elliptical slice step (Murray, Adams and MacKay, 2010).

    It needs no tuning, and its first try ranges over the whole prior, so it crosses between modes. Where the next try
    falls after a refusal does not depend on the likelihood, so a lane holds the present value and the rest hold tries.
    """
    work, tries = np.empty(_WORK), np.empty(LANES)
    slack, other, angle = rng.standard_exponential(), rng.standard_normal(), 2 * math.pi * rng.random()
    low, high, tries[0] = angle - 2 * math.pi, angle, z
    while high - low > 1e-12:
        for lane in range(1, LANES):
            tries[lane] = z * math.cos(angle) + other * math.sin(angle)
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = low + (high - low) * rng.random()
        for lane in range(LANES):
            work[_THETA + lane], work[_MEAN + lane] = 1 + point[0] + point[1] * tries[lane], tau
            work[_Q + lane], work[_R + lane], work[_VAR + lane] = point[2] ** 2, point[3] ** 2, point[4] ** 2
            work[_SUM + lane], work[_PRODUCT + lane] = 0.0, 1.0
        _add_deviances(work, tries.size, residual, target.steps, target.starts[i], target.starts[i + 1])
        floor = _loglik(work, 0) - slack
        for lane in range(1, LANES):
            if _loglik(work, lane) > floor:
                return tries[lane]
    return z


@inlined
def _log_prior(priors: Floats, point: Floats) -> float:
    total = -priors[2, 0] * (point[0] - priors[3, 0]) ** 2
    for at in range(1, point.size):
        root = point[at]
        if root < 1e-150:
            return -np.inf
        total -= priors[0, at] * math.log(root) + priors[1, at] / root**2 + priors[2, at] * root**2
    return total


@inlined
def _expected(theta: float, sd: float, pull: float, curvature: float) -> tuple[float, float]:
    variance = 1 / (1 + sd * sd * curvature)
    return sd * (pull - curvature * theta) * variance, math.sqrt(variance)


@inlined
def _loglik(work: Floats, lane: int) -> float:
    """−∞ where θ is so explosive that the variance overflows."""
    deviance = work[_SUM + lane] + math.log(work[_PRODUCT + lane])
    return -deviance / 2 if abs(deviance) < np.inf else -np.inf


@kernel
def _add_deviances(work: Floats, n: int, residual: Floats, steps: Ints, first: int, end: int) -> None:
    """A deviance is a lane's sum plus the logarithm of its product, which is taken only before it could overflow."""
    leapt = -1
    for j in range(first, end):
        if steps[j] != leapt:
            _leap(work, n, steps[j])
            leapt = steps[j]
        score, extreme = residual[j], 0
        for lane in range(n):
            power, noise_var = work[_POWER + lane], work[_R + lane]
            mean, variance = power * work[_MEAN + lane], power * power * work[_VAR + lane] + work[_SPREAD + lane]
            inverse, product = 1 / (variance + noise_var), work[_PRODUCT + lane] * (variance + noise_var)
            work[_SUM + lane] += (score - mean) * (score - mean) * inverse
            work[_MEAN + lane] = (noise_var * mean + variance * score) * inverse
            work[_VAR + lane], work[_PRODUCT + lane] = variance * noise_var * inverse, product
            extreme += (product < 1e-100) | (product > 1e100)
        for lane in range(n if extreme else 0):
            work[_SUM + lane], work[_PRODUCT + lane] = work[_SUM + lane] + math.log(work[_PRODUCT + lane]), 1.0


@inlined
def _leap(work: Floats, n: int, steps: int) -> None:
    """θᵏ and Q · (1 + θ² + … + θ^(2k − 2)), by doubling."""
    for lane in range(n):
        work[_POWER + lane], work[_SPREAD + lane] = 1.0, 0.0
        work[_BASE + lane], work[_STRIDE + lane] = work[_THETA + lane], work[_Q + lane]
    while steps:
        for lane in range(n if steps & 1 else 0):
            base = work[_BASE + lane]
            work[_SPREAD + lane] = work[_SPREAD + lane] * base * base + work[_STRIDE + lane]
            work[_POWER + lane] *= base
        steps >>= 1
        for lane in range(n if steps else 0):
            work[_BASE + lane] *= work[_BASE + lane]
            work[_STRIDE + lane] *= 1 + work[_BASE + lane]
