"""From what a filter gives to coefficients, and to the moments of levels that allow for their uncertainty."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from llt_core.arrays import Floats, Ints, inverse_of_triangle
from llt_core.data.cohorts.visits import Visits
from llt_core.kernels.smoother import KINDS, Signal
from llt_core.models.parameter_set import ParameterSet


class Regression(NamedTuple):
    """Generalised least squares, from the Cholesky factor of [X y]'V⁻¹[X y]."""

    factor: Floats

    @classmethod
    def of(cls, products: Floats) -> "Regression | None":
        factor, failed = linalg.lapack.dpotrf(products, lower=True)
        return None if failed or not np.isfinite(factor[-1, -1]) else cls(factor)

    @property
    def squares(self) -> float:
        return self.factor[-1, -1] ** 2

    @property
    def log_det(self) -> float:
        return 2 * np.log(self.factor.diagonal()[:-1]).sum()

    @property
    def covariance(self) -> Floats:
        inverse = inverse_of_triangle(self.factor[:-1, :-1], lower=True)
        return inverse.T @ inverse

    def coefficients(self, shock: Floats | float = 0.0) -> Floats:
        """The estimate or, given standard normal `shock`, a draw from its distribution."""
        if len(self.factor) == 1:
            return np.empty(0)
        return linalg.lapack.dtrtrs(self.factor[:-1, :-1], self.factor[-1, :-1] + shock, lower=True, trans=True)[0]


def columns_to_smooth(regressors: Floats, residual: Floats, params: ParameterSet) -> Floats:
    """The columns to smooth: the regressors, if the coefficients' uncertainty must be carried, then the residual."""
    left = residual - regressors @ params.linear
    return left[:, None] if params.covariance is None else np.column_stack([regressors, left])


def level_moments(
    signal: Signal, visits: Visits, regressors: Floats, params: ParameterSet, kind: str
) -> tuple[Floats, Floats, Ints]:
    """The level's mean and variance at each row, and the row whose signal they rest on.

    The estimate is linear in the coefficients, with slope x − (the signal estimated from X), which gives their share
    of the variance. Scores at one time count as one visit: none predicts another, and all enter the filtered level.
    """
    which, (first, last) = KINDS.index(kind), visits.same_time()
    source = first if kind == "predicted" else last
    means, variance = signal.mean[which, source], signal.variance[which, source]
    if params.covariance is not None:
        slope = regressors - means[:, :-1]
        variance = variance + np.maximum(np.einsum("ja,ja->j", slope @ params.covariance, slope), 0)
    return visits.baseline + regressors @ params.linear + means[:, -1], variance, source


def evidence_for(loglik: Floats, visits: Visits, kind: str) -> tuple[Ints, Floats]:
    """For each row: the row whose state it rests on, and the log-likelihood of the scores that it may use.

    `loglik` is each subject's, up to and including each row.
    """
    first, last = visits.same_time()
    if kind != "predicted":
        return last, loglik[last if kind == "filtered" else visits.last[visits.owner]]
    earlier = np.roll(loglik, 1)
    earlier[visits.first] = 0
    return first, earlier[first]


def normalised(log_weight: Floats, groups: Ints) -> Floats:
    """Weights that add to 1 in each group."""
    log_weight = np.where(np.isfinite(log_weight), log_weight, -np.inf)
    top = np.full(groups.max() + 1, -1e300)
    np.maximum.at(top, groups, log_weight)
    weight = np.exp(log_weight - top[groups])
    return weight / np.maximum(np.bincount(groups, weight), 1)[groups]


def change_moments(
    signal: Signal, visits: Visits, regressors: Floats, params: ParameterSet, earlier: Ints, later: Ints
) -> tuple[Floats, Floats]:
    """As `level_moments`, for the change between two rows of each subject, from `smooth_change`."""
    step = regressors[later] - regressors[earlier]
    means, variance = signal.mean[-1, later], signal.variance[-1, later]
    if params.covariance is not None:
        slope = step - means[:, :-1]
        variance = variance + np.maximum(np.einsum("ja,ja->j", slope @ params.covariance, slope), 0)
    return visits.baseline[later] - visits.baseline[earlier] + step @ params.linear + means[:, -1], variance
