"""The compiled loops behind `statespace`, which states the model and is the module to call.

Scores enter one at a time, after their noise is decorrelated (Durbin and Koopman, 2012, section 6.4), so no matrix is
inverted and any covariance may be singular. A diffuse state has covariance `cov` + κ · `unknown`, with κ → ∞ (their
chapter 5). Means are (m, k): k columns of scores share one set of gains. An array with one row serves every row.
"""

import math

import numpy as np

from llt_core.arrays import Floats, Ints
from llt_core.kernels.compiled import inlined, kernel

LOG_TWO_PI = math.log(2 * math.pi)
_ROUNDING = 1e-13  # a variance this far below the ones it was computed from is zero
_DIFFUSE_ROUNDING = 1e-11


@inlined
def multiply(matrix: Floats, target: Floats, work: Floats) -> None:
    """target ← matrix @ target. At these sizes a loop beats a BLAS call, and it can skip zeros."""
    m, k = target.shape
    for a in range(m):
        for c in range(k):
            work[a, c] = 0.0
        for b in range(m):
            if matrix[a, b] != 0:
                for c in range(k):
                    work[a, c] += matrix[a, b] * target[b, c]
    for a in range(m):
        for c in range(k):
            target[a, c] = work[a, c]


@inlined
def sandwich(matrix: Floats, target: Floats, work: Floats) -> None:
    """target ← matrix @ target @ matrix', for a symmetric target."""
    multiply(matrix, target, work)
    _transpose(target)
    multiply(matrix, target, work)


@inlined
def _transpose(square: Floats) -> None:
    for a in range(len(square)):
        for b in range(a):
            square[a, b], square[b, a] = square[b, a], square[a, b]


@inlined
def assign(target: Floats, source: Floats, keep: bool) -> None:
    """Copies `source` into a matrix, or with `keep` adds it. A slice assignment takes far longer to compile."""
    for a in range(target.shape[0]):
        for c in range(target.shape[1]):
            target[a, c] = target[a, c] + source[a, c] if keep else source[a, c]


@inlined
def factorise(matrix: Floats, n: int) -> None:
    """In place, the leading n × n block as L D L': D on the diagonal and the unit triangle L below it."""
    for a in range(n):
        before = matrix[a, a]
        for b in range(a + 1):
            for c in range(b):
                matrix[a, b] -= matrix[a, c] * matrix[b, c] * matrix[c, c]
            if b < a:
                matrix[a, b] = matrix[a, b] / matrix[b, b] if matrix[b, b] > 0 else 0.0
        if matrix[a, a] <= _ROUNDING * abs(before):
            matrix[a, a] = 0.0


@inlined
def decorrelate(loading: Floats, noise: Floats, scores: Floats, z: Floats, h: Floats, y: Floats, seen: Ints) -> int:
    """Leaves the observed scores in `y`, recombined to have loadings `z` and independent noise `h[n, n]`.

    Returns their count, and leaves their positions in `seen`.
    """
    count = 0
    for n in range(len(scores)):
        if not math.isnan(scores[n, -1]):
            seen[count], count = n, count + 1
    for n in range(count):
        for other in range(n + 1):
            h[n, other] = noise[seen[n], seen[other]]
    factorise(h, count)
    for n in range(count):
        for a in range(z.shape[1]):
            z[n, a] = loading[seen[n], a]
            for other in range(n):
                z[n, a] -= h[n, other] * z[other, a]
        for c in range(y.shape[1]):
            y[n, c] = scores[seen[n], c]
            for other in range(n):
                y[n, c] -= h[n, other] * y[other, c]
    return count


@inlined
def _project(cov: Floats, z: Floats, spread: Floats) -> float:
    """Leaves cov @ z in `spread` and returns z' cov z."""
    total = 0.0
    for a in range(z.size):
        spread[a] = 0.0
        for b in range(z.size):
            spread[a] += cov[a, b] * z[b]
        total += z[a] * spread[a]
    return total


@inlined
def _magnitude(cov: Floats, z: Floats) -> float:
    """What z' cov z would be without cancellation, which sets the size of its rounding error."""
    total = 0.0
    for a in range(z.size):
        total += abs(z[a]) * math.sqrt(abs(cov[a, a]))
    return total * total


@inlined
def _shrink(cov: Floats, spread: Floats, f: float, rounding: float) -> None:
    """cov ← cov − spread spread' / f. A state left with only rounding error is known exactly."""
    for a in range(spread.size):
        gain = spread[a] / f
        if cov[a, a] - gain * spread[a] <= rounding * cov[a, a]:
            spread[a] = 0.0
            for b in range(spread.size):
                cov[a, b] = cov[b, a] = 0.0
        else:
            for b in range(a + 1):
                cov[a, b] = cov[b, a] = cov[a, b] - gain * spread[b]


@inlined
def update(
    z: Floats, h: float, error: Floats, mean: Floats, cov: Floats, unknown: Floats, rank: int, gain: Floats
) -> tuple[float, float]:
    """Takes in one score, given in `error` and replaced by its prediction error. `rank` bounds that of `unknown`.

    Returns the finite and the diffuse part of the error's variance: both are 0 if the score was already known.
    Leaves the gain in `gain[0]`, and its term in 1/κ in `gain[1]`; `gain[2]` is working space.
    """
    m, spread = z.size, gain[2]
    f_diffuse = _project(unknown, z, spread) if rank else 0.0
    if rank and f_diffuse > _DIFFUSE_ROUNDING * _magnitude(unknown, z):
        f = _project(cov, z, gain[1]) + h
        for a in range(m):
            gain[0, a] = spread[a] / f_diffuse
        for a in range(m):
            for b in range(m):
                cov[a, b] += gain[0, a] * gain[0, b] * f - gain[0, a] * gain[1, b] - gain[1, a] * gain[0, b]
        for a in range(m):
            gain[1, a] = (gain[1, a] - gain[0, a] * f) / f_diffuse
        _shrink(unknown, spread, f_diffuse, _DIFFUSE_ROUNDING)
        if rank == 1:
            unknown.fill(0.0)
    else:
        f, f_diffuse = max(_project(cov, z, spread), 0.0) + h, 0.0
        if h == 0 and f <= _ROUNDING * _magnitude(cov, z):
            return 0.0, 0.0
        for a in range(m):
            gain[0, a], gain[1, a] = spread[a] / f, 0.0
        _shrink(cov, spread, f, _ROUNDING if h == 0 else 0.0)
    for c in range(error.size):
        for a in range(m):
            error[c] -= z[a] * mean[a, c]
        for a in range(m):
            mean[a, c] += gain[0, a] * error[c]
    return f, f_diffuse


@kernel
def forward(
    loading: Floats,
    transition: Floats,
    state_cov: Floats,
    noise_cov: Floats,
    drift: Floats,
    initial_mean: Floats,
    initial_cov: Floats,
    diffuse: Floats,
    starts: Ints,
    scores: Floats,
    means: Floats,
    covs: Floats,
    unknowns: Floats,
    tape: Floats,
    errors: Floats,
    variances: Floats,
) -> None:
    """Fills each score's `errors` (rows, p, k) and `variances` (rows, p, 2).

    Unless they have no rows, also fills the predicted and filtered moments (2, rows, …) and `tape` (rows, p, 3, m),
    which holds each score's two gains and its loading. `diffuse` is the first `unknown`, or is empty.
    """
    (_, p, k), m, d, keep = scores.shape, loading.shape[2], len(diffuse), len(tape) > 0
    mean, cov, unknown, work = np.empty((m, k)), np.empty((m, m)), np.empty((d, d)), np.empty((m, max(m, k)))
    z, h, y, seen, gain = np.empty((p, m)), np.empty((p, p)), np.empty((p, k)), np.empty(p, np.int64), np.empty((3, m))
    for i in range(starts.size - 1):
        assign(mean, initial_mean[i % len(initial_mean)], False)
        assign(cov, initial_cov[i % len(initial_cov)], False)
        assign(unknown, diffuse, False)
        rank = 0
        for a in range(d):
            rank += int(diffuse[a, a] > 0)
        for j in range(starts[i], starts[i + 1]):
            if j > starts[i]:
                step = transition[j % len(transition)]
                multiply(step, mean, work)
                assign(mean, drift[j % len(drift)], True)
                sandwich(step, cov, work)
                assign(cov, state_cov[j % len(state_cov)], True)
                if rank:
                    sandwich(step, unknown, work)
            for stage in range(2):
                if keep:
                    assign(means[stage, j], mean, False)
                    assign(covs[stage, j], cov, False)
                    if rank:
                        assign(unknowns[stage, j], unknown, False)
                if stage:
                    break
                count = decorrelate(loading[j % len(loading)], noise_cov[j % len(noise_cov)], scores[j], z, h, y, seen)
                for n in range(count):
                    f, f_diffuse = update(z[n], h[n, n], y[n], mean, cov, unknown, rank, gain)
                    if f != 0 or f_diffuse > 0:
                        at, rank = seen[n], rank - (f_diffuse > 0)
                        variances[j, at, 0], variances[j, at, 1] = f, f_diffuse
                        for c in range(k):
                            errors[j, at, c] = y[n, c]
                        for a in range(m if keep else 0):
                            tape[j, at, 0, a], tape[j, at, 1, a], tape[j, at, 2, a] = gain[0, a], gain[1, a], z[n, a]


@inlined
def _pass_score(taped: Floats, target: Floats) -> None:
    """target ← L' target, where L = I − gain z'. Rows past m hold the terms in 1/κ."""
    m = taped.shape[1]
    for c in range(target.shape[1]):
        plain = diffuse = 0.0
        for a in range(m):
            plain += taped[0, a] * target[a, c]
        for a in range(len(target) - m):
            diffuse += taped[1, a] * target[a, c] + taped[0, a] * target[m + a, c]
        for a in range(len(target)):
            target[a, c] -= taped[2, a] * plain if a < m else taped[2, a - m] * diffuse


@kernel
def backward(
    transition: Floats,
    starts: Ints,
    tape: Floats,
    errors: Floats,
    variances: Floats,
    mean: Floats,
    cov: Floats,
    unknown: Floats,
) -> None:
    """Turns filtered moments into smoothed ones. `pull` and `weight` are r and N: what later scores say of the state.

    With a diffuse start they are stacked, as (r⁰, r¹) and [[N⁰, N¹'], [N¹, N²]], which lets one recursion serve.
    """
    (_, m, k), d = mean.shape, unknown.shape[1]
    pull, weight, back = np.empty((m + d, k)), np.empty((m + d, m + d)), np.zeros((m + d, m + d))
    both, work = np.empty((m, m + d)), np.empty((m + d, max(m + d, k)))
    for i in range(starts.size - 1):
        pull.fill(0.0)
        weight.fill(0.0)
        for j in range(starts[i + 1] - 1, starts[i] - 1, -1):
            for a in range(m):
                for b in range(m + d):
                    both[a, b] = cov[j, a, b] if b < m else unknown[j, a, b - m]
            for a in range(m):
                for b in range(m + d):
                    for c in range(k):
                        mean[j, a, c] += both[a, b] * pull[b, c]
                    weighted = crossed = 0.0
                    for c in range(m + d):
                        weighted += both[a, c] * weight[c, b]
                    for c in range(m):
                        cov[j, a, c] -= weighted * both[c, b]
                    if d and b < m:
                        for c in range(m):
                            crossed += both[a, m + c] * weight[m + c, b]
                        for c in range(m):
                            unknown[j, a, c] -= crossed * both[c, m + b]
            for n in range(tape.shape[1] - 1, -1, -1):
                f, f_diffuse, taped = variances[j, n, 0], variances[j, n, 1], tape[j, n]
                if f > 0 or f_diffuse > 0:
                    _pass_score(taped, pull)
                    _pass_score(taped, weight)
                    _transpose(weight)
                    _pass_score(taped, weight)
                    shift, inverse = (m, 1 / f_diffuse) if f_diffuse > 0 else (0, 1 / f)
                    for a in range(m):
                        for c in range(k):
                            pull[shift + a, c] += taped[2, a] * errors[j, n, c] * inverse
                        for b in range(m):
                            term = taped[2, a] * taped[2, b] * inverse
                            weight[shift + a, b] += term
                            if shift:
                                weight[a, m + b] += term
                                weight[m + a, m + b] -= term * f * inverse
            if j > starts[i]:
                for a in range(m):
                    for b in range(m):
                        back[a, b] = back[d + a, d + b] = transition[j % len(transition), b, a]
                multiply(back, pull, work)
                sandwich(back, weight, work)


@kernel
def sample_backward(
    transition: Floats,
    state_cov: Floats,
    drift: Floats,
    starts: Ints,
    means: Floats,
    covs: Floats,
    unknowns: Floats,
    states: Floats,
) -> None:
    """Turns standard normal `states` into a draw, given the filtered moments: the next state is one more score."""
    (_, m, k), d = means.shape, unknowns.shape[1]
    mean, cov, unknown, following = np.empty((m, k)), np.empty((m, m)), np.empty((d, d)), np.empty((m, k))
    z, h, y, seen, gain = np.empty((m, m)), np.empty((m, m)), np.empty((m, k)), np.empty(m, np.int64), np.empty((3, m))
    for i in range(starts.size - 1):
        for j in range(starts[i + 1] - 1, starts[i] - 1, -1):
            assign(mean, means[j], False)
            assign(cov, covs[j], False)
            assign(unknown, unknowns[j], False)
            if j + 1 < starts[i + 1]:
                for a in range(m):
                    for c in range(k):
                        following[a, c] = states[j + 1, a, c] - drift[(j + 1) % len(drift), a, c]
                step, shock = transition[(j + 1) % len(transition)], state_cov[(j + 1) % len(state_cov)]
                for n in range(decorrelate(step, shock, following, z, h, y, seen)):
                    update(z[n], h[n, n], y[n], mean, cov, unknown, 2 * d, gain)
            factorise(cov, m)
            for a in range(m):
                for c in range(k):
                    shock_size = math.sqrt(cov[a, a]) * states[j, a, c]
                    states[j, a, c] = mean[a, c] + shock_size if d == 0 or unknown[a, a] == 0 else np.nan
                    for b in range(a + 1, m):
                        mean[b, c] += cov[b, a] * shock_size


@kernel
def accumulate(transition: Floats, starts: Ints, states: Floats) -> None:
    """Turns each row's shock (rows, m) into its state."""
    for i in range(starts.size - 1):
        for j in range(starts[i] + 1, starts[i + 1]):
            for a in range(states.shape[1]):
                for b in range(states.shape[1]):
                    states[j, a] += transition[j % len(transition), a, b] * states[j - 1, b]
