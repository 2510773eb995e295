"""The signal of a linear Gaussian system with one score a row: a thin layer over `statespace`.

    state[j] = transition[j] @ state[j − 1] + root[j] @ N(0, I),    y[j] = loading[j] @ state[j] + N(0, noise_var)

The state before a subject's first row is zero, so that row's `root` gives the starting covariance.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from llt_core.arrays import Floats, Ints
from llt_core.kernels.recursions import accumulate
from llt_core.kernels.statespace import Moments, Smoothed, StateSpace, smooth_states

KINDS = ("predicted", "filtered", "smoothed")


class System(NamedTuple):
    loading: Floats  # (rows, m)
    transition: Floats  # (rows, m, m)
    root: Floats  # (rows, m, m)
    noise_var: Floats | float = 0.0  # one, or one for each row

    def state_space(self, starts: Ints, diffuse: ArrayLike | None = None) -> StateSpace:
        cov, noise = np.einsum("jac,jbc->jab", self.root, self.root), np.asarray(self.noise_var, float)[..., None, None]
        return StateSpace(self.loading[:, None], self.transition, cov, noise, cov[starts[:-1]], diffuse=diffuse)


class Signal(NamedTuple):
    """`loading @ state`, estimated from each column of scores. The first axis runs over `KINDS`."""

    mean: Floats  # (3, rows, k)
    variance: Floats  # (3, rows); infinite where it rests on a diffuse state that no score has yet pinned down
    loglik: Floats  # (rows,) of the last column, up to and including each row


def smooth(system: System, starts: Ints, columns: Floats, diffuse: ArrayLike | None = None) -> Signal:
    """`columns` is (rows, k). A row is unobserved where the last column is NaN. `diffuse` is as in `StateSpace`."""
    states = smooth_states(system.state_space(starts, diffuse), starts, columns[:, None, :])
    return signal_of(states, system.loading, starts)


def smooth_change(
    system: System, starts: Ints, columns: Floats, since: Ints, diffuse: ArrayLike | None = None
) -> Signal:
    """As `smooth`, for the signal's change from each subject's row `since`; it means nothing before that row.

    One more state holds the change, and takes up each step of the signal: Z[j]·state[j] − Z[j − 1]·state[j − 1].
    """
    (rows, m), loading = system.loading.shape, system.loading[:, None]
    after = np.arange(rows) > np.repeat(since, np.diff(starts))
    transition, root = (np.pad(matrix, ((0, 0), (0, 1), (0, 1))) for matrix in (system.transition, system.root))
    transition[after, m:, :m] = (loading @ system.transition - np.roll(loading, 1, axis=0))[after]
    transition[after, m, m], root[after, m:, :m] = 1, (loading @ system.root)[after]
    longer = System(np.pad(system.loading, ((0, 0), (0, 1))), transition, root, system.noise_var)
    model = longer.state_space(starts, None if diffuse is None else np.append(diffuse, False))
    return signal_of(smooth_states(model, starts, columns[:, None, :]), np.tile(np.eye(m + 1)[m], (rows, 1)), starts)


def signal_of(states: Smoothed, loading: Floats, starts: Ints) -> Signal:
    """Of states estimated from columns of scores; `loading` is (rows, m)."""
    stages = states.predicted, states.filtered, states.smoothed
    mean = np.stack([np.einsum("ja,jac->jc", loading, stage.mean) for stage in stages])
    variance, loglik = np.stack([_variance(stage, loading) for stage in stages]), states.innovations.loglik.copy()
    accumulate(np.ones((1, 1, 1)), np.require(starts, np.int64, ("C", "W")), loglik.reshape(-1, 1))
    return Signal(mean, variance, loglik)


def simulate_signal(system: System, starts: Ints, rng: np.random.Generator) -> Floats:
    states = np.ascontiguousarray(np.einsum("jab,jb->ja", system.root, rng.standard_normal(system.loading.shape)))
    accumulate(np.require(system.transition, float, ("C", "W")), np.require(starts, np.int64, ("C", "W")), states)
    return np.einsum("ja,ja->j", system.loading, states)


def _variance(stage: Moments, loading: Floats) -> Floats:
    variance = np.maximum(np.einsum("ja,jab,jb->j", loading, stage.cov, loading), 0)
    if stage.unknown.size:
        size = np.einsum("ja,jab,jb->j", abs(loading), abs(stage.unknown), abs(loading))
        variance[np.einsum("ja,jab,jb->j", loading, stage.unknown, loading) > 1e-9 * size] = np.inf
    return variance
