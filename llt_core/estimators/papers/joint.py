"""The LLT paper's full estimator (Algorithm 1): one filter whose state holds every subject's level, and β.

    state = (levels, slopes if any, β),    scores at visit j = [I  diag(clock)  Xⱼ] @ state + noise

β starts diffuse, which makes this filter's likelihood the restricted one, and L-BFGS maximises it. The answer is that
of the default fit, at a cost that grows as the cube of the number of subjects.

Early visits often say almost nothing of some term, such as a spline's last piece, and a filter that starts from
infinite variance then loses its digits. So β starts from an ordinary normal prior, which is later divided out exactly.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from llt_core.arrays import Floats, Ints
from llt_core.errors import InputError
from llt_core.estimators.base import Estimator
from llt_core.estimators.maximum.base import point_estimate
from llt_core.estimators.maximum.gaussian import maximum_at
from llt_core.inference.optimise import Objective, judged
from llt_core.inference.progress import Progress, report, stop_if_asked
from llt_core.kernels.statespace import StateSpace, filter_states
from llt_core.models.likelihoods.gaussian import GaussianLikelihood
from llt_core.models.parameter_set import ParameterSet
from llt_core.results.estimate import PointEstimate
from llt_core.results.settings import Settings

MOST_SUBJECTS = 200  # half as many where each has a slope
MOST_VISITS = 50
MOST_TERMS = 50


@dataclass(frozen=True, eq=False)
class JointFilter:
    """Its rows are visit numbers, and its scores are the subjects."""

    likelihood: GaussianLikelihood

    def run(self, x: Floats) -> tuple[float, ParameterSet]:
        """The restricted log-likelihood, and β: it does not move, so its last filtered value is its smoothed one."""
        stop_if_asked()
        likelihood, prior_var = self.likelihood, self.likelihood.total_var
        _, (means, covs, _), innovations = filter_states(self._model(x), self._starts, self._scores)
        begin = means.shape[1] - likelihood.n_linear
        mean, precision = means[-1, begin:], np.linalg.inv(covs[-1, begin:, begin:])
        covariance = np.linalg.inv(precision - np.eye(len(mean)) / prior_var)
        pull = precision @ mean
        estimate = covariance @ pull
        prior_share = np.linalg.slogdet(prior_var * precision @ covariance)[1] + pull @ (estimate - mean)
        free_levels = likelihood.visits.n_rows - likelihood.n_informative
        constants = free_levels * math.log(2 * math.pi) - likelihood.reml_constant
        return float(innovations.loglik.sum() + (prior_share + constants) / 2), ParameterSet(x, estimate, covariance)

    def loss(self, x: Floats) -> float:
        try:
            return -self.run(x)[0]
        except np.linalg.LinAlgError:  # variances at which the scores would fix β exactly
            return math.inf

    def _model(self, x: Floats) -> StateSpace:
        likelihood, visits = self.likelihood, self.likelihood.visits
        own, identity = likelihood.system(x, visits).state_space(visits.starts), np.eye(visits.n_subjects)
        blocks = np.moveaxis(self._by_visit(own.loading[:, 0], 0.0), 2, 0)
        loading = np.concatenate([*(b[:, None] * identity for b in blocks), self._by_visit(visits.basis, 0.0)], axis=2)
        size, levels, terms = loading.shape[2], np.arange(visits.n_subjects), likelihood.n_linear
        state_cov = np.zeros((len(loading), size, size))
        state_cov[:, levels, levels] = self._by_visit(own.state_cov[:, 0, 0], 0.0)
        initial_cov = linalg.block_diag(np.kron(own.initial_cov[0], identity), likelihood.total_var * np.eye(terms))
        diffuse = np.append(
            np.repeat(np.asarray(likelihood.dynamics.diffuse_states), visits.n_subjects), np.zeros(terms)
        )
        return StateSpace(loading, np.eye(size), state_cov, own.noise_cov * identity, initial_cov, diffuse=diffuse)

    def _by_visit(self, values: Floats, absent: float) -> Floats:
        """From (rows, …) to (visit number, subject, …)."""
        visits = self.likelihood.visits
        number = np.arange(visits.n_rows) - visits.first[visits.owner]
        table = np.full((number.max() + 1, visits.n_subjects, *values.shape[1:]), absent)
        table[number, visits.owner] = values
        return table

    @cached_property
    def _scores(self) -> Floats:
        return self._by_visit(self.likelihood.visits.residual, np.nan)

    @property
    def _starts(self) -> Ints:
        return np.array([0, len(self._scores)])


def _by_joint_filter(likelihood: GaussianLikelihood, settings: Settings) -> PointEstimate:
    _check_size(likelihood)
    joint, linear_time = JointFilter(likelihood), likelihood.objective(restricted=True)
    # The default fit has the same likelihood, so the curvature and profiles come from its quicker filter.
    optimum = judged(linear_time, likelihood.space, _search(joint))
    loglik, params = joint.run(optimum.x)
    maximum = maximum_at(likelihood, linear_time, replace(optimum, value=-loglik))
    covariance = linalg.block_diag(optimum.covariance, params.covariance)
    return point_estimate(likelihood, maximum._replace(params=params, covariance=covariance))


def _search(joint: JointFilter) -> Floats:
    objective, steps = Objective(joint.loss, joint.likelihood.visits.n_rows), 0
    scale = 1 / math.sqrt(objective.size)

    def rescaled(point: Floats) -> tuple[float, Floats]:
        nonlocal steps
        report(Progress(f"Filtering the whole cohort at once (step {(steps := steps + 1)})"))
        value, gradient = objective.with_gradient(scale * point)
        return min(value, 1e100), scale * gradient

    options = {"gtol": 1e-5, "ftol": 1e-12, "maxfun": 200}
    start = joint.likelihood.starts()[0] / scale
    return scale * optimize.minimize(rescaled, start, jac=True, method="L-BFGS-B", options=options).x


def _check_size(likelihood: GaussianLikelihood) -> None:
    sizes = {
        "subjects": (likelihood.visits.n_subjects, MOST_SUBJECTS // (1 + ("slope_var" in likelihood.space.names))),
        "visits of one subject": (np.diff(likelihood.visits.starts).max(), MOST_VISITS),
        "coefficients": (likelihood.n_linear, MOST_TERMS),
    }
    for what, (count, most) in sizes.items():
        if count > most:
            raise InputError(
                f"The joint filter takes at most {most} {what} with this model, and there are {count:,}; "
                "use REML, the default, which gives the same answer at any size."
            )


JOINT = Estimator(
    "joint",
    "the paper's joint filter",
    f"Filters all subjects at once. It gives REML's answer, slowly, for up to {MOST_SUBJECTS} subjects.",
    _by_joint_filter,
)
