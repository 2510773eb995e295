"""The general linear Gaussian model: filter, likelihood, smoothers and state draws, for many subjects in one call.

    state[first] ~ N(initial_mean, initial_cov), with infinite variance for the `diffuse` states
    state[j] = transition[j] @ state[j − 1] + drift[j] + N(0, state_cov[j])
    scores[j] = loading[j] @ state[j] + offset[j] + N(0, noise_cov[j])

Subject i owns rows `starts[i]:starts[i + 1]`. There are m states and p scores a row, and a missing score is NaN.
Any covariance may be singular. Covariates with known coefficients enter as `drift` and `offset`; for unknown ones, see
`with_covariates`.

`scores` is (rows, p), or (rows, p, k) to treat k columns with shared gains. Then every mean in or out has that last
axis too, and the last column says which scores are missing and gives the likelihood.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from llt_core.arrays import Floats, Ints
from llt_core.kernels import recursions


class StateSpace(NamedTuple):
    """Leave out an array's first axis where it does not vary. Dynamics at a subject's first row are ignored."""

    loading: Floats  # (rows, p, m)
    transition: Floats  # (rows, m, m)
    state_cov: Floats  # (rows, m, m)
    noise_cov: Floats  # (rows, p, p)
    initial_cov: Floats  # (subjects, m, m)
    initial_mean: Floats | None = None  # (subjects, m)
    drift: Floats | None = None  # (rows, m)
    offset: Floats | None = None  # (rows, p)
    diffuse: ArrayLike | None = None  # (m,), true for each state that starts wholly unknown; or (m, m), as `unknown`


class Moments(NamedTuple):
    mean: Floats  # (rows, m)
    cov: Floats  # (rows, m, m)
    unknown: Floats  # (rows, m, m), non-zero where the covariance is still infinite; (rows, 0, 0) if nothing is diffuse


class Innovations(NamedTuple):
    """Each score's error of prediction from all earlier scores, those before it in its row included."""

    standardised: Floats  # (rows, p); 0 where the score is missing, already known, or spent on a diffuse state
    log_variance: Floats  # (rows, p); of the diffuse part where there is one, and 0 where missing or already known
    loglik: Floats  # (rows,), each row's term of the exact (diffuse) log-likelihood


class Filtered(NamedTuple):
    predicted: Moments
    filtered: Moments
    innovations: Innovations


class Smoothed(NamedTuple):
    predicted: Moments
    filtered: Moments
    smoothed: Moments
    innovations: Innovations


def whiten(model: StateSpace, starts: Ints, scores: Floats) -> Innovations:
    """The likelihood alone, without the memory for the states' moments."""
    return _Pass(model, starts, scores, keep=False).innovations()


def filter_states(model: StateSpace, starts: Ints, scores: Floats) -> Filtered:
    run = _Pass(model, starts, scores)
    return Filtered(run.moments(0), run.moments(1), run.innovations())


def smooth_states(model: StateSpace, starts: Ints, scores: Floats) -> Smoothed:
    """The fixed-interval smoother: each state given all of its subject's scores."""
    run = _Pass(model, starts, scores)
    mean, cov, unknown = run.means[1].copy(), run.covs[1].copy(), run.unknowns[1].copy()
    recursions.backward(run.full.transition, run.starts, run.tape, run.errors, run.variances, mean, cov, unknown)
    unknown[np.abs(unknown) <= 1e-8 * np.abs(run.unknowns[1]).max(axis=(1, 2), keepdims=True, initial=0)] = 0
    return Smoothed(run.moments(0), run.moments(1), Moments(run.shaped(mean), cov, unknown), run.innovations())


def smooth_fixed_point(model: StateSpace, starts: Ints, scores: Floats, points: Ints) -> Moments:
    """At each row, the state at row `points[i]` of its subject given the scores so far; NaN before that row."""
    m, early = np.shape(model.loading)[-1], np.arange(len(scores)) < np.repeat(points, np.diff(starts))
    mean, cov, unknown = filter_states(with_copies(model, starts, scores, [points]), starts, scores).filtered
    mean[early] = cov[early] = np.nan
    return Moments(mean[:, m:], cov[:, m:, m:], unknown[:, m:, m:])


def with_copies(model: StateSpace, starts: Ints, scores: Floats, points: Sequence[Ints]) -> StateSpace:
    """The same model with further copies of the state, each frozen once its subject reaches that row of `points`."""
    full, m = expanded(model, starts, scores), np.shape(model.loading)[-1]
    moving = np.column_stack(
        [np.arange(len(scores)) <= np.repeat(rows, np.diff(starts)) for rows in (starts[1:], *points)]
    )
    copy, moving = np.tile(np.eye(m), (moving.shape[1], 1)), moving.repeat(m, axis=1)[..., None]
    spread, first = moving * copy, np.eye(m, len(copy))
    drift, mean = (
        means if np.ndim(scores) == 3 else means[..., 0] for means in (spread @ full.drift, copy @ full.initial_mean)
    )
    return StateSpace(
        full.loading @ first,
        spread @ full.transition @ first + ~moving * np.eye(len(copy)),
        spread @ full.state_cov @ spread.transpose(0, 2, 1),
        full.noise_cov,
        copy @ full.initial_cov @ copy.T,
        mean,
        drift,
        model.offset,
        copy @ full.diffuse @ copy.T if full.diffuse.size else None,
    )


def draw_states(model: StateSpace, starts: Ints, scores: Floats, rng: np.random.Generator) -> Floats:
    """(rows, m) given the scores, by forward filtering and backward sampling. Columns get independent draws.

    A diffuse state that the scores never pin down is NaN.
    """
    run = _Pass(model, starts, scores)
    states, full = rng.standard_normal(run.means[1].shape), run.full
    filtered = run.means[1], run.covs[1], run.unknowns[1]
    recursions.sample_backward(full.transition, full.state_cov, full.drift, run.starts, *filtered, states)
    return run.shaped(states)


def simulate(model: StateSpace, starts: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """New states (rows, m) and scores (rows, p). Diffuse states start from their finite part."""
    rows, (p, m) = starts[-1], np.shape(model.loading)[-2:]
    full = expanded(model, starts, np.zeros((rows, p)))
    states = full.drift[..., 0] + _normal(full.state_cov, (rows, m), rng)
    states[starts[:-1]] = full.initial_mean[..., 0] + _normal(full.initial_cov, (len(starts) - 1, m), rng)
    recursions.accumulate(full.transition, np.asarray(starts, np.int64), states)
    signal = (full.loading @ states[..., None] - full.scores)[..., 0]
    return states, signal + _normal(full.noise_cov, (rows, p), rng)


def with_covariates(
    model: StateSpace, scores: Floats, regressors: Floats, state_regressors: Floats | None = None
) -> tuple[StateSpace, Floats]:
    """A model and columns whose standardised innovations are the whitened [X y], for generalised least squares.

    The scores gain `regressors @ β` (rows, p, q), and the states gain `state_regressors @ β` (rows, m, q).
    """
    q, m = regressors.shape[-1], np.shape(model.loading)[-1]
    last = np.eye(q + 1)[-1]
    mean, drift, offset = (None if a is None else np.multiply.outer(a, last) for a in model[5:8])
    if state_regressors is not None:
        pushed = -np.concatenate([state_regressors, np.zeros((len(scores), m, 1))], axis=-1)
        drift = pushed if drift is None else pushed + drift
    columns = np.concatenate([regressors, scores[..., None]], axis=-1)
    return model._replace(initial_mean=mean, drift=drift, offset=offset), columns


def square_root(cov: Floats) -> Floats:
    """A root of each covariance, singular or not."""
    values, vectors = np.linalg.eigh(cov)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def _normal(cov: Floats, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    return (square_root(cov) @ rng.standard_normal((*shape, 1)))[..., 0]


class Expanded(NamedTuple):
    """The kernels' arguments: three axes each, except `diffuse`, and the offset taken from the scores."""

    loading: Floats
    transition: Floats
    state_cov: Floats
    noise_cov: Floats
    drift: Floats
    initial_mean: Floats
    initial_cov: Floats
    diffuse: Floats
    scores: Floats


def expanded(model: StateSpace, starts: Ints, scores: Floats) -> Expanded:
    """Kernels do not check their indices, so every shape is checked here."""
    (p, m), rows, subjects = np.shape(model.loading)[-2:], int(starts[-1]), len(starts) - 1
    tail = np.shape(scores)[2:]
    if np.shape(scores)[:2] != (rows, p) or starts[0] != 0 or (np.diff(starts) < 0).any():
        raise ValueError(f"scores has shape {np.shape(scores)}, but starts and loading imply {(rows, p)}.")

    def checked(name: str, count: int, *shape: int) -> Floats:
        array = np.zeros(shape) if (given := getattr(model, name)) is None else np.asarray(given, float)
        if array.shape not in (shape, (1, *shape), (count, *shape)):
            raise ValueError(f"{name} has shape {array.shape}; expected {shape} or {(count, *shape)}.")
        return _plain(array.reshape(-1, shape[0], *(shape[1:] or (1,))))

    unknown = (
        checked("diffuse", 1, m, m)[0]
        if np.asarray(model.diffuse).ndim == 2
        else np.diag(checked("diffuse", 1, m).ravel())
    )
    return Expanded(
        checked("loading", rows, p, m),
        checked("transition", rows, m, m),
        checked("state_cov", rows, m, m),
        checked("noise_cov", rows, p, p),
        checked("drift", rows, m, *tail),
        checked("initial_mean", subjects, m, *tail),
        checked("initial_cov", subjects, m, m),
        unknown if unknown.any() else np.zeros((0, 0)),
        _plain(np.reshape(scores, (rows, p, *(tail or (1,)))) - checked("offset", rows, p, *tail)),
    )


def _plain(array: Floats) -> Floats:
    """Each other memory layout would be compiled afresh."""
    return np.require(array, float, ("C", "W"))


class _Pass:
    """One run of the filter."""

    def __init__(self, model: StateSpace, starts: Ints, scores: Floats, keep: bool = True) -> None:
        self.full = full = expanded(model, starts, scores)
        self.starts, self.columns = np.require(starts, np.int64, ("C", "W")), np.ndim(scores) == 3
        (rows, p, k), m, d = full.scores.shape, full.loading.shape[2], len(full.diffuse)
        kept = rows if keep else 0
        self.means, self.covs, self.unknowns = (np.zeros((2, kept, *shape)) for shape in ((m, k), (m, m), (d, d)))
        self.tape, self.errors, self.variances = (
            np.zeros((kept, p, 3, m)),
            np.zeros((rows, p, k)),
            np.zeros((rows, p, 2)),
        )
        results = self.means, self.covs, self.unknowns, self.tape, self.errors, self.variances
        recursions.forward(*full[:-1], self.starts, full.scores, *results)

    def shaped(self, means: Floats) -> Floats:
        return means if self.columns else means[..., 0]

    def moments(self, stage: int) -> Moments:
        return Moments(self.shaped(self.means[stage]), self.covs[stage], self.unknowns[stage])

    def innovations(self) -> Innovations:
        finite, diffuse = self.variances[..., 0], self.variances[..., 1]
        variance = np.where(diffuse > 0, diffuse, np.where(finite > 0, finite, 1.0))
        standardised = self.errors * ((diffuse == 0) / np.sqrt(variance))[..., None]
        log_variance, used = np.log(variance), (finite > 0) | (diffuse > 0)
        loglik = -0.5 * (used * recursions.LOG_TWO_PI + log_variance + standardised[..., -1] ** 2).sum(axis=1)
        overflowed = np.isnan(finite).any(axis=1)
        return Innovations(self.shaped(standardised), log_variance, np.where(overflowed, -np.inf, loglik))
