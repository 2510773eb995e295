"""The Kalman filter and smoother of a linear Gaussian system with one score a row.

    state[j] = transition[j] @ state[j − 1] + root[j] @ N(0, I),    y[j] = loading[j] @ state[j] + N(0, noise_var)

The state before a subject's first row is zero, so that row's `root` gives the starting covariance. The backward pass is
that of Durbin and Koopman (2012, section 4.4): it inverts no covariance, so any variance may be zero.
"""

import math
from typing import NamedTuple

import numpy as np

from llt_core.arrays import Floats, Ints
from llt_core.kernels.compiled import kernel

KINDS = ("predicted", "filtered", "smoothed")


class System(NamedTuple):
    loading: Floats  # (rows, m)
    transition: Floats  # (rows, m, m)
    root: Floats  # (rows, m, m)
    noise_var: float


class Signal(NamedTuple):
    """`loading @ state`, estimated from each column of scores. The first axis runs over `KINDS`."""

    mean: Floats  # (3, rows, k)
    variance: Floats  # (3, rows)
    loglik: Floats  # (rows,) of the last column, up to and including each row


def smooth(system: System, starts: Ints, columns: Floats) -> Signal:
    """`columns` is (rows, k). A row is unobserved where the last column is NaN."""
    columns = np.ascontiguousarray(columns)
    mean, variance = np.zeros((3, *columns.shape)), np.zeros((3, len(columns)))
    spread, precision, loglik = _forward(*system, starts, columns, mean, variance)
    _backward(system.loading, system.transition, starts, columns, spread, precision, mean, variance)
    return Signal(mean, np.maximum(variance, 0), loglik)


def simulate_signal(system: System, starts: Ints, rng: np.random.Generator) -> Floats:
    shocks = np.einsum("jab,jb->ja", system.root, rng.standard_normal(system.loading.shape))
    return np.einsum("ja,ja->j", system.loading, _accumulate(system.transition, starts, shocks))


@kernel
def _forward(
    loading: Floats,
    transition: Floats,
    root: Floats,
    noise_var: float,
    starts: Ints,
    columns: Floats,
    mean: Floats,
    variance: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Fills the predicted and filtered signal. Returns P·z, 1/F (0 where unobserved) and the running likelihood."""
    (rows, k), m = columns.shape, loading.shape[1]
    spread, precision, loglik = np.zeros((rows, m)), np.zeros(rows), np.zeros(rows)
    state, cov, work = np.empty((m, k)), np.empty((m, m)), np.empty((m, max(m, k)))
    for i in range(starts.size - 1):
        state[:], cov[:], total = 0.0, 0.0, 0.0
        for j in range(starts[i], starts[i + 1]):
            _multiply(transition[j], state, work)
            _multiply(transition[j], cov, work)
            _multiply(transition[j], cov.T, work)
            for a in range(m):
                for b in range(m):
                    for c in range(m):
                        cov[a, b] += root[j, a, c] * root[j, b, c]
                    spread[j, a] += cov[a, b] * loading[j, b]
                variance[0, j] += loading[j, a] * spread[j, a]
                for c in range(k):
                    mean[0, j, c] += loading[j, a] * state[a, c]
            f = variance[0, j] + noise_var
            variance[1, j] = variance[0, j]
            observed = f > 0 and not math.isnan(columns[j, k - 1])
            if observed:
                precision[j], variance[1, j] = 1 / f, variance[0, j] * noise_var / f
                total -= 0.5 * (math.log(2 * math.pi * f) + (columns[j, k - 1] - mean[0, j, k - 1]) ** 2 / f)
            for c in range(k):
                scaled_error = (columns[j, c] - mean[0, j, c]) / f if observed else 0.0
                mean[1, j, c] = mean[0, j, c] + variance[0, j] * scaled_error
                for a in range(m):
                    state[a, c] += spread[j, a] * scaled_error
            for a in range(m):
                for b in range(m):
                    cov[a, b] -= spread[j, a] * spread[j, b] * precision[j]
            loglik[j] = total
    return spread, precision, loglik


@kernel
def _backward(
    loading: Floats,
    transition: Floats,
    starts: Ints,
    columns: Floats,
    spread: Floats,
    precision: Floats,
    mean: Floats,
    variance: Floats,
) -> None:
    """Fills the smoothed signal. `pull` and `weight` are r and N: what later rows say of the filtered state."""
    k, m = columns.shape[1], loading.shape[1]
    pull, weight, keep, work = np.empty((m, k)), np.empty((m, m)), np.empty((m, m)), np.empty((m, max(m, k)))
    for i in range(starts.size - 1):
        pull[:], weight[:] = 0.0, 0.0
        for j in range(starts[i + 1] - 1, starts[i] - 1, -1):
            left = 1 - variance[0, j] * precision[j]  # the filtered state's P·z is `left` times the predicted one
            variance[2, j] = variance[1, j]
            for c in range(k):
                mean[2, j, c] = mean[1, j, c]
            for a in range(m):
                for c in range(k):
                    mean[2, j, c] += left * spread[j, a] * pull[a, c]
                for b in range(m):
                    variance[2, j] -= left * left * spread[j, a] * weight[a, b] * spread[j, b]
                    keep[a, b] = (a == b) - loading[j, a] * spread[j, b] * precision[j]
            if precision[j] > 0:
                _carry_back(keep, pull, weight, work)
                for a in range(m):
                    for c in range(k):
                        pull[a, c] += loading[j, a] * (columns[j, c] - mean[0, j, c]) * precision[j]
                    for b in range(m):
                        weight[a, b] += loading[j, a] * loading[j, b] * precision[j]
            _carry_back(transition[j].T, pull, weight, work)


@kernel
def _carry_back(matrix: Floats, pull: Floats, weight: Floats, work: Floats) -> None:
    _multiply(matrix, pull, work)
    _multiply(matrix, weight, work)
    _multiply(matrix, weight.T, work)


@kernel
def _multiply(matrix: Floats, target: Floats, work: Floats) -> None:
    """target ← matrix @ target. At these sizes a loop beats a BLAS call."""
    m, k = target.shape
    for a in range(m):
        for c in range(k):
            work[a, c] = 0.0
            for b in range(m):
                work[a, c] += matrix[a, b] * target[b, c]
    for a in range(m):
        for c in range(k):
            target[a, c] = work[a, c]


@kernel
def _accumulate(transition: Floats, starts: Ints, shocks: Floats) -> Floats:
    states = shocks.copy()
    for i in range(starts.size - 1):
        for j in range(starts[i] + 1, starts[i + 1]):
            for a in range(states.shape[1]):
                for b in range(states.shape[1]):
                    states[j, a] += transition[j, a, b] * states[j - 1, b]
    return states
