"""Monte Carlo EM (section 4.2).

The E-step takes an importance sample of each θᵢ, and averages over the states exactly. By Fisher's identity the M-step
for a covariance Σ that governs n errors, equations 27 to 29, is then Σ + 2 Σ G Σ / n, where G is the likelihood's slope
in Σ. θ, β and τ take a Newton step on the likelihood itself (ECME), and pairs of steps are extrapolated (SQUAREM;
Varadhan and Roland, 2008), which changes the pace and not the destination.

It stops when a Newton step promises almost no gain under a fresh sample, and doubles the sample when only the one in
use is exhausted. Standard errors come from the Hessian at the last iterate.
"""

import math
from dataclasses import dataclass

import numpy as np

from llt_core.arrays import Floats
from llt_core.estimators.base import Estimator
from llt_core.estimators.maximum.base import point_estimate, wald_intervals
from llt_core.estimators.maximum.general_messm import Marginal, best_climb, first_guess, off_zero
from llt_core.inference.optimise import Objective, Optimum, derivative, inverse_root
from llt_core.inference.progress import Progress, report
from llt_core.models.dynamics import grid
from llt_core.models.dynamics.matrices.coordinates import Placed
from llt_core.models.glossary import label
from llt_core.models.likelihoods.general_messm import GeneralLikelihood
from llt_core.results.estimate import PointEstimate
from llt_core.results.settings import Settings
from llt_core.wording.basics import listed

_TOLERANCE = 0.002  # the gain in log-likelihood that is not worth pursuing
_FIRST_SAMPLE, _LARGEST_SAMPLE = 32, 1024
_CYCLES_A_ROUND, _MOST_ROUNDS = 8, 30


@dataclass(frozen=True, eq=False)
class _Steps:
    """EM with one sample held fixed."""

    integral: Marginal
    objective: Objective
    hessian: Floats

    @classmethod
    def at(cls, integral: Marginal, point: Floats) -> "_Steps":
        return cls(integral, integral.objective(), integral.objective().hessian(point))

    def gain(self, point: Floats) -> float:
        return float(np.sum((self.objective.with_gradient(point)[1] @ inverse_root(self.hessian, 1.0)) ** 2) / 2)

    def cycle(self, point: Floats) -> Floats:
        once = self.step(point)
        twice = self.step(once)
        first, bend, reached = once - point, twice - 2 * once + point, self.objective.value(twice)
        reach = min(math.hypot(*first) / max(math.hypot(*bend), 1e-300), 1000.0)
        while reach > 1.5:
            leap = self.integral.likelihood.space.folded(point + 2 * reach * first + reach**2 * bend)
            if math.isfinite(self.objective.value(leap)) and self.objective.value(leap := self.step(leap)) < reached:
                return leap
            reach /= 4
        return twice

    def step(self, point: Floats) -> Floats:
        likelihood, (value, slope) = self.integral.likelihood, self.objective.with_gradient(point)
        moved = point.copy()
        for placed in likelihood.coordinates.placed:
            moved[placed.positions] = _maximised(likelihood, point, placed, -slope)[placed.positions]
        means = np.r_[: len(likelihood.structure.names), len(likelihood.space) : len(point)]
        root = inverse_root(self.hessian[np.ix_(means, means)], 1.0)
        moved[means] -= root @ root.T @ (slope + self.hessian @ (moved - point))[means]
        for share in 0.5 ** np.arange(8):
            if self.objective.value(trial := point + share * (moved - point)) <= value:
                return trial
        return point


def _maximised(likelihood: GeneralLikelihood, point: Floats, placed: Placed, slope: Floats) -> Floats:
    """The M-step for one block. `slope` is the log-likelihood's, in the coordinates."""
    coordinates, x, n = likelihood.coordinates, point[: len(likelihood.space)], len(placed.rows)

    def block(own: Floats) -> Floats:
        return coordinates.block(np.r_[x[: placed.positions[0]], own, x[placed.positions[-1] + 1 :]], placed)

    cov = block(x[placed.positions])
    sds = coordinates.layout.unit[placed.rows]
    jacobian = (derivative(block, x[placed.positions], 1e-5) / np.outer(sds, sds)).reshape(-1, n * n)
    by_cov = np.linalg.lstsq(jacobian, slope[placed.positions])[0].reshape(n, n) / np.outer(sds, sds)
    change = 2 * cov @ by_cov @ cov / _errors_governed(likelihood, placed)
    for share in 0.5 ** np.arange(8):  # an error in the integral could otherwise take a variance below zero
        if np.linalg.eigvalsh(cov + share * change)[0] > 0:
            return coordinates.with_block(x, placed, cov + share * change)
    return x


def _errors_governed(likelihood: GeneralLikelihood, placed: Placed) -> int:
    visits, members = likelihood.visits, placed.block.members
    if placed.family == "noise_var":
        return int(np.isin(visits.outcome, members).sum() if placed.block.shared else visits.opens.sum())
    each = grid.steps_between(visits, likelihood.step).sum() if placed.family == "state_var" else visits.n_subjects
    return int(each) * (len(members) if placed.block.shared else 1)


def _by_mcem(likelihood: GeneralLikelihood, settings: Settings) -> PointEstimate:
    rng, (integral, starts) = np.random.default_rng(settings.seed), first_guess(likelihood)
    point = starts[0] if len(starts) == 1 else off_zero(likelihood, best_climb(integral, starts)[1], 0.3)
    iterates, count, converged = [np.concatenate(integral.params(point)[:2])], _FIRST_SAMPLE, False
    steps = _Steps.at(integral.adapted_to(point).sampled(count, rng), point)
    for _ in range(_MOST_ROUNDS):
        for _ in range(_CYCLES_A_ROUND):
            point = steps.cycle(point)
            iterates.append(np.concatenate(integral.params(point)[:2]))
            so_far = np.array(iterates)[None]
            report(Progress(f"Iterating with {count} draws a subject", None, lambda at=so_far: likelihood.named(at)))  # type: ignore[misc]
            if exhausted := steps.gain(point) < _TOLERANCE / 4:
                break
        largest = count >= min(_LARGEST_SAMPLE, integral.most_nodes)
        count *= 2 if exhausted and not largest else 1
        steps = _Steps.at(steps.integral.adapted_to(point).sampled(count, rng), point)
        if converged := steps.gain(point) < _TOLERANCE * (10 if largest and exhausted else 1):
            break
    optimum = Optimum(likelihood.space.folded(point), steps.objective.value(point), steps.hessian, converged)
    maximum = steps.integral.maximum(optimum, _crawling(likelihood, steps, point))
    return point_estimate(likelihood, maximum, wald_intervals, iterates=likelihood.named(np.array(iterates)[None]))


def _crawling(likelihood: GeneralLikelihood, steps: _Steps, point: Floats) -> tuple[str, ...]:
    """Variances that a Newton step would at least halve, or that could be zero at no cost."""
    value, slope = steps.objective.with_gradient(point)
    root = inverse_root(steps.hessian, 1.0)
    goal = point - root @ root.T @ slope
    sds = [i for placed in likelihood.coordinates.placed for i in placed.positions[: len(placed.rows)]]
    sinking = [
        label(likelihood.space.names[i])
        for i in sds
        if goal[i] < 0.7 * point[i]
        or steps.objective.value(np.where(np.arange(len(point)) == i, 0, point)) < value + _TOLERANCE
    ]
    if not sinking:
        return ()
    return (
        f"EM was still crawling toward zero for {listed(sinking)}, a boundary that it can never reach; "
        "fit by maximum likelihood to get there.",
    )


MCEM = Estimator(
    "mcem",
    "Monte Carlo EM",
    "The paper's route to the same maximum. Slower, and you can watch its estimates settle.",
    _by_mcem,
    ("seed",),
    form=lambda likelihood, settings: likelihood.general,
)
