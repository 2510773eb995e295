"""The general MESSM's likelihood with θᵢ integrated out, and its maximum.

With the quadrature's approximations and rule held fixed, the integral is a smooth function with an exact gradient. The
search alternates between climbing it and adapting the quadrature, and ends by measuring the integral's error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from llt_core.arrays import Floats
from llt_core.errors import InputError
from llt_core.estimators.maximum.base import Maximum
from llt_core.inference import quadrature as nodes
from llt_core.inference.optimise import Objective, Optimum, derivative, descend, inverse_root, minimise
from llt_core.inference.progress import Progress, report
from llt_core.inference.quadrature import Quadratic, Rule
from llt_core.kernels import mixed
from llt_core.models.likelihoods.general_messm import GeneralLikelihood
from llt_core.models.parameter_set import ParameterSet

Penalty = Callable[[Floats], float]
_ORDERS = {0: (1, 1), 1: (15, 41, 101), 2: (7, 13, 25)}  # of Gauss-Hermite rules, by the number of parameters that vary
_SAMPLES = (64, 256, 1024)
_REPEATS = 4
_GOOD_ENOUGH = 0.02  # in log-likelihood
_MOST_NODES = 4_000_000  # over all subjects


class Accuracy(NamedTuple):
    loglik: float
    error: float
    sentence: str


@dataclass(frozen=True, eq=False)
class Marginal:
    """A function of (x, u), where the linear parameters are `centre + root @ u` and u is about as well known as x."""

    likelihood: GeneralLikelihood
    centre: Floats
    root: Floats
    quadratic: Quadratic
    rule: Rule

    def params(self, point: Floats) -> ParameterSet:
        size = len(self.likelihood.space)
        return ParameterSet(point[:size], self.centre + self.root @ point[size:])

    def by_subject(self, point: Floats) -> Floats:
        return self._weigh(point)[0]

    def loss(self, point: Floats) -> tuple[float, Floats]:
        likelihood, (x, linear, _) = self.likelihood, self.params(point)
        each, weight, z, (theta, root, _, parts), scores = self._weigh(point)
        if not np.isfinite(each).all():
            return math.inf, np.zeros(len(point))
        used, slope = weight > 1e-10, np.zeros((*weight.shape, len(theta)))
        by, by_row = mixed.Parts(*map(np.zeros_like, parts)), np.zeros(len(scores.residual))
        thetas = theta + z[used] @ root.T
        slope[used] = mixed.logliks(parts, scores, np.nonzero(used)[0].copy(), thetas, weight[used], by, by_row)[:, 1:]
        slope *= weight[..., None]
        by_z = slope @ root - weight[..., None] * z
        by_theta, by_root = slope.sum(axis=(0, 1)), np.einsum("ina,inb->ab", slope, z)
        by_centre, by_spread = by_z.sum(axis=1), by_z.transpose(0, 2, 1) @ self.rule.points

        def tangent(x: Floats) -> float:
            """Linear in everything that x sets, with the likelihood's slopes. The nodes move with θ and D."""
            theta, root, _, parts = likelihood.unpack(x, linear)
            centre, spread, log_det = mixed.normal_posteriors(theta, root, *self.quadratic)
            pairs = (by_theta, theta), (by_root, root), (by_centre, centre), (by_spread, spread), (by.covs, parts.covs)
            return sum(np.vdot(*pair) for pair in pairs) + by.noise @ parts.noise + log_det.sum()

        by_linear = np.concatenate([-by_row @ likelihood.visits.basis, by.initial_mean[: len(likelihood.linear_names)]])
        return -float(each.sum()), -np.concatenate([derivative(tangent, x, 1e-5), by_linear @ self.root])

    def objective(self, penalty: Penalty | None = None) -> Objective:
        def value(point: Floats) -> float:
            return -float(self.by_subject(point).sum()) + (penalty(point) if penalty else 0.0)

        def both(point: Floats) -> tuple[float, Floats]:
            with np.errstate(all="ignore"):
                loss, slope = self.loss(point)
                return (loss + penalty(point), slope + derivative(penalty, point, 1e-5)) if penalty else (loss, slope)

        return Objective(value, self.likelihood.visits.n_rows, both)

    def adapted_to(self, point: Floats) -> "Marginal":
        """A spread of zero reveals nothing of the subjects' likelihoods, so the quadratic is fitted with a little."""
        params = self.params(off_zero(self.likelihood, point, 0.1, "theta_var"))
        return replace(self, quadratic=self.likelihood.quadratic(params, self.likelihood.visits, self.quadratic))

    def at_level(self, level: int, seed: int = 0) -> "Marginal":
        v = len(self.likelihood.varying)
        if v in _ORDERS:
            return replace(self, rule=nodes.gauss_hermite(v, _ORDERS[v][min(level, len(_ORDERS[v]) - 1)]))
        return self.sampled(_SAMPLES[level], np.random.default_rng([level, seed]))

    def sampled(self, count: int, rng: np.random.Generator) -> "Marginal":
        v, subjects = len(self.likelihood.varying), self.likelihood.visits.n_subjects
        return replace(self, rule=nodes.importance_rule(v, min(count, self.most_nodes), subjects, rng))

    @property
    def most_nodes(self) -> int:
        return 2 ** max(4, int(math.log2(_MOST_NODES / self.likelihood.visits.n_subjects)))

    def accuracy(self, point: Floats) -> Accuracy:
        """The log-likelihood by nodes that the search did not use, and so could not have flattered."""
        fresh, v = self.adapted_to(point), len(self.likelihood.varying)
        if v in _ORDERS:
            coarse, fine = (float(fresh.at_level(level).by_subject(point).sum()) for level in (1, 2))
            error = abs(fine - coarse)
            sentence = f"A finer quadrature rule changes the log-likelihood by {error:.2g}; treat it as that uncertain."
            return Accuracy(fine, error, sentence if error > _GOOD_ENOUGH else "")
        repeats = np.array([fresh.at_level(2, seed + 1).by_subject(point) for seed in range(_REPEATS)])
        error = math.sqrt(repeats.var(axis=0, ddof=1).sum() / _REPEATS)
        sentence = f"The log-likelihood is found by importance sampling, with a standard error of {error:.2g}."
        return Accuracy(float((np.logaddexp.reduce(repeats) - math.log(_REPEATS)).sum()), error, sentence)

    def maximum(self, optimum: Optimum, notes: tuple[str, ...] = ()) -> Maximum:
        report(Progress("Checking the integral on finer nodes"))
        size, (loglik, _, sentence) = len(self.likelihood.space), self.accuracy(optimum.x)
        to_linear = linalg.block_diag(np.eye(size), self.root)
        joint = to_linear @ optimum.covariance @ to_linear.T
        params = self.params(optimum.x)._replace(covariance=joint[size:, size:])
        notes = (*notes, sentence) if sentence else notes
        return Maximum(self.objective(), replace(optimum, value=-loglik), params, joint, notes=notes)

    def _weigh(self, point: Floats) -> tuple:
        likelihood, (x, linear, _) = self.likelihood, self.params(point)
        with np.errstate(all="ignore"):
            unpacked, scores = likelihood.unpack(x, linear), likelihood.scores(linear, likelihood.visits)
            z, prior = nodes.place(self.rule, unpacked.theta, unpacked.root, self.quadratic)
            logliks = likelihood.logliks(unpacked.parts, scores)(
                np.arange(len(z)), unpacked.theta + z @ unpacked.root.T
            )
            weight, each = nodes.shares(logliks + prior)
        return np.nan_to_num(each, nan=-np.inf, neginf=-np.inf), weight, z, unpacked, scores


def off_zero(likelihood: GeneralLikelihood, point: Floats, least: float, family: str = "") -> Floats:
    """A variance that starts at zero would stay there, and so would a correlation of 1."""
    point = likelihood.space.folded(point)
    for placed in likelihood.coordinates.placed:
        if family in ("", placed.family):
            sds, angles = np.split(placed.positions, [len(placed.rows)])
            point[sds], point[angles] = np.maximum(point[sds], least), point[angles].clip(-1.3, 1.3)
    return point


def first_guess(likelihood: GeneralLikelihood) -> tuple[Marginal, list[Floats]]:
    """The distinct peaks with every θᵢ at θ, which need no integral, best first."""
    coordinates, subjects, r = likelihood.coordinates, likelihood.visits.n_subjects, len(likelihood.structure.names)
    starts = []
    for theta, sizes in zip(likelihood.scales.guesses, ((0.7, 0.8), (1.2, 0.3), (0.9, 0.6)), strict=True):
        x = coordinates.with_theta(np.zeros(len(likelihood.space)), theta)
        for placed in coordinates.placed:
            size = {"theta_var": 0.0, "state_var": sizes[0], "noise_var": sizes[1], "initial_var": 0.8}[placed.family]
            x[placed.positions[: len(placed.rows)]] = size
        starts.append(np.concatenate([x, np.zeros(likelihood.n_linear)]))
    theta, _, _, parts = likelihood.unpack(starts[0], np.zeros(likelihood.n_linear))
    regression = likelihood.regression(parts, np.tile(theta, (subjects, 1)), likelihood.prior_products({}))
    common, rule = None, Rule(np.zeros((1, len(likelihood.varying))), np.zeros(1))
    if regression is not None:
        root = np.linalg.cholesky(regression.covariance) * math.sqrt(likelihood.visits.n_rows)
        common = Marginal(likelihood, regression.coefficients(), root, Quadratic.flat(subjects, r), rule)
    if common is None or not np.isfinite(common.by_subject(starts[0])).all():
        raise InputError(
            "Under these matrices some scores could not have occurred, or the state grows too fast to compute; "
            "estimate a variance that is now fixed at zero, or use smaller entries in transition."
        )
    objective, scale = common.objective(), np.eye(len(starts[0])) / math.sqrt(likelihood.visits.n_rows)
    peaks = sorted((descend(objective, start, scale, 1e-2) for start in starts), key=lambda peak: peak[1])
    distinct = [point for n, (point, value) in enumerate(peaks) if n == 0 or 0.05 < value - peaks[n - 1][1] < math.inf]
    return common, [off_zero(likelihood, off_zero(likelihood, point, 0.2), 0.4, "theta_var") for point in distinct]


def climb(integral: Marginal, point: Floats, penalty: Penalty | None = None) -> tuple[Marginal, Floats, float]:
    """Until refitting the quadratic leaves little to gain."""
    scale = np.eye(len(point)) / math.sqrt(integral.likelihood.visits.n_rows)
    for _ in range(6):
        integral = integral.adapted_to(point)
        objective = integral.objective(penalty)
        before = objective.value(point)
        point, after = descend(objective, point, scale, 2e-2)
        if before - after < 0.3:
            break
    return integral, point, after


def best_climb(common: Marginal, starts: list[Floats], penalty: Penalty | None = None) -> tuple[Marginal, Floats]:
    climbs = []
    for done, start in enumerate(starts):
        report(Progress("Finding the best fit", done / (len(starts) + 1)))
        climbs.append(climb(common.at_level(0), start, penalty))
    return min(climbs, key=lambda result: result[2])[:2]


def maximise_marginal(likelihood: GeneralLikelihood) -> Maximum:
    integral, point = best_climb(*first_guess(likelihood))
    report(Progress("Refining the integral"))
    integral = integral.adapted_to(point)
    rough, finer = (integral.at_level(level).by_subject(point).sum() for level in (0, 1))
    if abs(finer - rough) > _GOOD_ENOUGH / 4 or len(likelihood.varying) not in _ORDERS:
        root = inverse_root(integral.objective().hessian(point), 1.0)
        integral = integral.at_level(1)
        point = descend(integral.objective(), point, root, 1e-3)[0]
    return integral.maximum(minimise(integral.objective(), likelihood.space, [point]))
