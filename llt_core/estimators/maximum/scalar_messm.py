"""The scalar MESSM's likelihood with θᵢ integrated out, and its maximum over all parameters at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg

from llt_core.arrays import Floats
from llt_core.inference.optimise import Objective, Optimum, descend, minimise
from llt_core.inference.progress import Progress, report
from llt_core.kernels.quadrature import integrated_loglik
from llt_core.models.likelihoods.base import Maximum, Member

if TYPE_CHECKING:
    from llt_core.models.likelihoods.scalar_messm import ScalarMESSM

_SIZE = 5  # coordinates before those of the linear parameters
_CHECKING_SPACING = 0.15  # shares almost no node with the usual grid
_CHECKING_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Integrated:
    """A function of (x, u), where the linear parameters are `centre + root @ u` and u is about as well known as x."""

    process: "ScalarMESSM"
    centre: Floats
    root: Floats

    @classmethod
    def near(cls, process: "ScalarMESSM", x: Floats) -> "Integrated":
        theta, _, shared = process.unpack(x, np.zeros(1))
        regression = process.regression(np.full(process.visits.n_subjects, theta), shared, process.prior_products({}))
        assert regression is not None
        root = np.linalg.cholesky(regression.covariance) * math.sqrt(process.visits.n_rows)
        return cls(process, regression.coefficients(), root)

    def linear(self, point: Floats) -> Floats:
        return self.centre + self.root @ point[_SIZE:]

    def loss(self, point: Floats, spacing: float = 1.0) -> tuple[float, Floats]:
        process, linear = self.process, self.linear(point)
        residual, parameters = process.residual_at(linear, process.visits), process.unpack(point, linear)
        loglik, *derivatives = integrated_loglik(residual, process.steps, process.visits.starts, *parameters, spacing)
        with np.errstate(all="ignore"):
            by_x, by_linear = process.chain_rule(point, *derivatives)
            return -loglik, -np.concatenate([by_x, by_linear @ self.root])

    def objective(self, penalty: Callable[[Floats], tuple[float, Floats]] | None = None) -> Objective:
        def both(point: Floats) -> tuple[float, Floats]:
            (value, gradient), (extra, slope) = self.loss(point), penalty(point) if penalty else (0.0, 0.0)
            return value + extra, gradient + slope

        return Objective(lambda point: both(point)[0], self.process.visits.n_rows, both)


def find_optimum(likelihood: Integrated, objective: Objective) -> Optimum:
    """A persistent state under noise and a fleeting one with none can both be peaks, so both are tried."""
    process = likelihood.process
    level = math.sqrt(max(1 - process.change_var / process.total_var, 0.1))
    guesses = [(-0.05, 0.7, 0.8), (-0.5, 1.2, 0.3)]  # θ, Q and R
    starts = [np.concatenate([[t, 0.0, q, r, level], np.zeros(process.n_linear)]) for t, q, r in guesses]
    # With D = 0 there is no integral, so these searches cost a fortieth of the full one.
    root = np.diag(np.arange(len(starts[0])) != 1) / math.sqrt(objective.size)
    common = Objective(likelihood.objective().value, objective.size, likelihood.loss)
    peaks = sorted((descend(common, start, root, 1e-2) for start in starts), key=lambda peak: peak[1])
    distinct = peaks[:1] if peaks[1][1] - peaks[0][1] < 1e-2 else peaks
    starts = [_with_spread(point) for point, _ in distinct]
    if process.visits.n_rows < 5_000:
        starts.append(np.concatenate([[-0.3, 1.0, 1.0, 0.5, level], peaks[0][0][_SIZE:]]))
    return minimise(objective, process.space, starts)


def around_data(process: "ScalarMESSM") -> Integrated:
    return Integrated.near(process, np.array([-0.1, 0.0, 0.7, 0.8, 0.8]))


def maximise_integrated(process: "ScalarMESSM") -> Maximum:
    likelihood = around_data(process)
    objective = likelihood.objective()
    optimum = find_optimum(likelihood, objective)
    report(Progress("Checking the integral on a finer grid"))
    error = abs(likelihood.loss(optimum.x, _CHECKING_SPACING)[0] - optimum.value)
    note = f"A finer grid for the persistence changes the log-likelihood by {error:.2g}; treat it as that uncertain."
    to_linear = linalg.block_diag(np.eye(_SIZE), likelihood.root)
    joint = to_linear @ optimum.covariance @ to_linear.T
    member = Member(optimum.x[:_SIZE], likelihood.linear(optimum.x), joint[_SIZE:, _SIZE:])
    return Maximum(objective, optimum, member, joint, () if error < _CHECKING_TOLERANCE else (note,))


def _with_spread(point: Floats) -> Floats:
    """A variance that starts at zero would stay there."""
    return np.concatenate([point[:1], [0.3], np.maximum(np.abs(point[2:_SIZE]), 0.2), point[_SIZE:]])
