"""The precision sampler (Chan and Jeliazkov, 2009): all states at once, from one banded Cholesky factor.

Stacked over rows, the states of a `StateSpace` given the scores have a block tridiagonal precision

    P = H' S⁻¹ H + G' R⁻¹ G

where H differences the states, S holds their initial and step covariances, G the loadings and R the noise. With
P = L L', the mean solves P m = b, a draw is m + L'⁻¹ z, and log|P| gives the likelihood with the states integrated out.
S and R must be invertible, except that rows between which nothing moves share one state.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from llt_core.arrays import Flags, Floats, Ints
from llt_core.kernels.statespace import Expanded, StateSpace, expanded


class Banded(NamedTuple):
    """The lower Cholesky factor L of a banded precision P. Vectors are (size,) or (size, k)."""

    bands: Floats  # (bandwidth + 1, size), as LAPACK stores it

    @property
    def log_det(self) -> float:
        return 2 * float(np.log(self.bands[0]).sum())

    def whitened(self, pull: Floats) -> Floats:
        """L⁻¹ `pull`."""
        return lapack.dtbtrs(self.bands, pull, uplo="L")[0]

    def coloured(self, standard: Floats) -> Floats:
        """L'⁻¹ `standard`."""
        return lapack.dtbtrs(self.bands, standard, uplo="L", trans="T")[0]

    def draw(self, pull: Floats, rng: np.random.Generator) -> Floats:
        """From N(P⁻¹ `pull`, P⁻¹)."""
        return self.coloured(self.whitened(pull) + rng.standard_normal(pull.shape))


def factorise(diagonal: Floats, below: Floats) -> Banded:
    """`diagonal` is (rows, m, m). `below` is (rows − 1, m, m), or (rows − 1, m) if diagonal, which halves the band."""
    rows, m, _ = diagonal.shape
    bands = np.zeros((rows, m, m + 1 if below.ndim == 2 else 2 * m))
    for column in range(m):
        bands[:, column, : m - column] = diagonal[:, column, column:]
        if below.ndim == 3:
            bands[:-1, column, m - column : 2 * m - column] = below[:, :, column]
    if below.ndim == 2:
        bands[:-1, :, m] = below
    return factorise_bands(bands)


def factorise_bands(bands: Floats) -> Banded:
    """The last axis runs down each column of the precision from its diagonal. `bands` is overwritten."""
    factor, failed = lapack.dpbtrf(bands.reshape(-1, bands.shape[-1]).T, lower=1, overwrite_ab=1)
    if failed:
        raise np.linalg.LinAlgError("The states' precision is not positive definite.")
    return Banded(factor)


def draw_states(model: StateSpace, starts: Ints, scores: Floats, rng: np.random.Generator) -> Floats:
    """(rows, m) given the scores (rows, p)."""
    stacked = _stack(model, starts, scores)
    return stacked.by_row(stacked.factor.draw(stacked.pull, rng))


def state_means(model: StateSpace, starts: Ints, scores: Floats) -> Floats:
    stacked = _stack(model, starts, scores)
    return stacked.by_row(stacked.factor.coloured(stacked.factor.whitened(stacked.pull)))


def log_likelihood(model: StateSpace, starts: Ints, scores: Floats) -> float:
    """Of all subjects together; the exact diffuse one where states are diffuse."""
    stacked = _stack(model, starts, scores)
    explained = stacked.factor.whitened(stacked.pull)
    return -0.5 * float(stacked.deviance + stacked.factor.log_det - explained @ explained)


class _Stacked(NamedTuple):
    factor: Banded
    pull: Floats  # b
    deviance: float  # −2 log p(scores, states) at states of zero, less the states' 2π
    state_of: Ints  # by row

    def by_row(self, states: Floats) -> Floats:
        return states.reshape(self.state_of[-1] + 1, -1)[self.state_of]


def _stack(model: StateSpace, starts: Ints, scores: Floats) -> _Stacked:
    if np.ndim(scores) != 2:
        raise ValueError("The precision sampler takes scores of shape (rows, p).")
    full, rows = expanded(model, starts, scores), len(scores)
    if np.triu(full.diffuse, 1).any():
        raise ValueError("The precision sampler takes diffuse states, but not diffuse combinations of states.")
    m, occupied = full.loading.shape[2], np.diff(starts) > 0
    first = np.zeros(rows, bool)
    first[starts[:-1][occupied]] = True
    still = ~full.state_cov.any((1, 2)) & ~full.drift.any((1, 2)) & (full.transition == np.eye(m)).all((1, 2))
    moves = first | ~still
    kept = np.flatnonzero(moves)
    weight, mean, transition, prior_log_det = _steps(full, kept, first[kept], occupied)
    information, evidence, deviance = _measurements(full)
    carried, pushed = weight @ transition, weight @ mean
    diagonal, pull = weight + np.add.reduceat(information, kept), pushed + np.add.reduceat(evidence, kept)
    diagonal[:-1] += transition[1:].mT @ carried[1:]
    pull[:-1] -= transition[1:].mT @ pushed[1:]
    deviance += prior_log_det + float(np.sum(mean * pushed))
    return _Stacked(factorise(diagonal, -carried[1:]), pull.ravel(), deviance, np.cumsum(moves) - 1)


def _steps(full: Expanded, kept: Ints, first: Flags, occupied: Flags) -> tuple[Floats, Floats, Floats, float]:
    """Each state's precision, mean and transition given the state before, and log|S|."""

    def taken(array: Floats, chosen: Ints) -> Floats:
        return array[chosen if len(array) > 1 else 0 * chosen]

    cov, mean, transition = (taken(array, kept) for array in (full.state_cov, full.drift, full.transition))
    subjects = np.flatnonzero(occupied)
    cov[first], mean[first], transition[first] = (
        taken(full.initial_cov, subjects),
        taken(full.initial_mean, subjects),
        0,
    )
    diffuse = np.diag(full.diffuse) > 0 if full.diffuse.size else np.zeros(cov.shape[1], bool)
    weight, log_det = _inverse_among(cov, ~(first[:, None] & diffuse))
    return weight, mean, transition, log_det


def _measurements(full: Expanded) -> tuple[Floats, Floats, float]:
    """By row G'R⁻¹G and G'R⁻¹y, and the scores' share of the deviance."""
    seen, scores = ~np.isnan(full.scores[..., 0]), np.nan_to_num(full.scores)
    weight, log_det = _inverse_among(full.noise_cov, seen)
    weighted = full.loading.mT @ weight
    deviance = seen.sum() * math.log(2 * math.pi) + log_det + np.sum(scores * (weight @ scores))
    return weighted @ full.loading, weighted @ scores, float(deviance)


def _inverse_among(cov: Floats, used: Flags) -> tuple[Floats, float]:
    """The inverse of each covariance's `used` rows and columns, with zeros elsewhere, and the sum of log|cov|."""
    pairs = used[:, :, None] & used[:, None, :]
    padded = np.where(pairs, cov, np.eye(used.shape[1]))
    if used.shape[1] == 1 and (padded > 0).all():  # LAPACK's overhead would dwarf one division
        return pairs / padded, float(np.log(padded).sum())
    roots = np.linalg.cholesky(padded)
    return np.linalg.inv(padded) * pairs, 2 * float(np.log(roots.diagonal(axis1=1, axis2=2)).sum())
