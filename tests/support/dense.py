"""The Gaussian models by brute force: whole covariance matrices, and no code shared with llt_core.

Parameters are a mapping by the names in `fit.parameters`; a name that is absent is a part that the model lacks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg


def level_covariance(times, parameters, origin=0.0, visit=None):
    """Of one subject's true levels at sorted `times`. Given `visit` numbers, ρ is per visit, not per unit of time."""
    times, get = np.asarray(times, float), lambda name: parameters.get(name, 0.0)
    clock, steps = times - origin, times if visit is None else np.asarray(visit)
    return (
        get("intercept_var")
        + get("intercept_slope_cov") * np.add.outer(clock, clock)
        + get("slope_var") * np.outer(clock, clock)
        + get("walk_var") * (np.minimum.outer(times, times) - times[0])
        + get("ar_var") * get("rho") ** np.abs(np.subtract.outer(steps, steps))
    )


def visit_numbers(times):
    """Scores at one time belong to one visit."""
    return np.unique(times, return_inverse=True)[1]


def condition(mean, covariance, seen, values):
    """The mean and covariance of a Gaussian vector, given its entries `seen`."""
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen]).T
    return mean + gain @ (values - mean[seen]), covariance - gain @ covariance[seen]


class Gls(NamedTuple):
    beta: np.ndarray
    covariance: np.ndarray
    ml: float
    reml: float  # as nlme and lme4 define it


def gls(y, X, V):
    root = np.linalg.cholesky(V)
    white = linalg.solve_triangular(root, np.column_stack([X, y]), lower=True)
    information = white[:, :-1].T @ white[:, :-1]
    covariance = np.linalg.inv(information)
    beta = covariance @ white[:, :-1].T @ white[:, -1]
    squares = np.sum((white[:, -1] - white[:, :-1] @ beta) ** 2)
    ml = -(len(y) * np.log(2 * np.pi) + squares) / 2 - np.log(root.diagonal()).sum()
    return Gls(beta, covariance, ml, ml - (np.linalg.slogdet(information)[1] - len(beta) * np.log(2 * np.pi)) / 2)


@dataclass(frozen=True)
class Dense:
    """A cohort's complete rows, sorted by subject and time."""

    subject: np.ndarray
    times: np.ndarray
    X: np.ndarray
    y: np.ndarray
    by_visit: bool = False  # the "ar1_visit" correlation
    diffuse: bool = False  # each subject's starting level is free

    def rows(self):
        return [np.flatnonzero(self.subject == one) for one in dict.fromkeys(self.subject)]

    def covariance(self, parameters):
        """Of all the scores."""
        blocks = [self._own(self.times[rows], parameters) for rows in self.rows()]
        return linalg.block_diag(*blocks) + parameters.get("noise_var", 0.0) * np.eye(len(self.y))

    def fit(self, parameters):
        """Generalised least squares: on first differences if the starting levels are free."""
        V = self.covariance(parameters)
        if not self.diffuse:
            return gls(self.y, self.X, V)
        change = np.diff(np.eye(len(self.y)), axis=0)[self.subject[1:] == self.subject[:-1]]
        return gls(change @ self.y, change @ self.X, change @ V @ change.T)

    def levels(self, parameters, kind):
        """The mean and variance of the level at each row, with β's uncertainty."""
        fit, moments = self.fit(parameters), []
        for rows in self.rows():
            times = self.times[rows]
            own = self._own(times, parameters)
            for j, time in enumerate(times):
                seen = {"predicted": times < time, "filtered": times <= time, "smoothed": np.isfinite(times)}[kind]
                pair = np.append(np.flatnonzero(seen), j)
                moments.append(self._predict(rows[seen], self.X[rows[j]], own[np.ix_(pair, pair)], parameters, fit))
        return np.transpose(moments)

    def forecast(self, parameters, rows, time, x):
        """The mean and variance of the level at a later `time`, with terms `x`, of the subject who owns `rows`."""
        own = self._own(np.append(self.times[rows], time), parameters)
        return self._predict(rows, np.asarray(x), own, parameters, self.fit(parameters))

    def _own(self, times, parameters):
        return level_covariance(times, parameters, self.times.min(), visit_numbers(times) if self.by_visit else None)

    def _predict(self, seen, x, joint, parameters, fit):
        """`joint` covers the levels at the rows `seen`, then the one wanted."""
        V, cross = joint[:-1, :-1] + parameters.get("noise_var", 0.0) * np.eye(len(seen)), joint[:-1, -1]
        if self.diffuse and not len(seen):
            return np.nan, np.nan
        if self.diffuse:  # kriging: weights that add to 1 cancel the free level
            bordered = np.block([[V, np.ones((len(seen), 1))], [np.ones((1, len(seen))), 0]])
            weights = np.linalg.solve(bordered, np.append(cross, 1))[:-1]
        else:
            weights = np.linalg.solve(V, cross)
        slope = x - weights @ self.X[seen]
        error = joint[-1, -1] - 2 * weights @ cross + weights @ V @ weights
        return weights @ self.y[seen] + slope @ fit.beta, error + slope @ fit.covariance @ slope
