"""The general MESSM's likelihood given each subject's θᵢ, and its derivatives, from the steps in `recursions`.

Each row is one score. Before it the state makes the moves that are the set bits of `moves[row]`: bit 0 is a fixed move
that renews correlated noise held in the state, and bit b > 0 is 2^(b − 1) steps of the grid, so long gaps cost little.
"""

import math
from typing import NamedTuple

import numpy as np

from llt_core.arrays import Floats, Ints
from llt_core.kernels.compiled import inlined, kernel
from llt_core.kernels.recursions import LOG_TWO_PI, assign, factorise, multiply, sandwich, update


class Parts(NamedTuple):
    transition: Floats  # (1 + r, m, m): the known entries, then the slope in each parameter
    loading: Floats  # (1 + r, p, m), likewise
    renewal: Floats  # (m, m), the transition of bit 0
    covs: Floats  # (3, m, m): added by bit 0, added by one step, and at the start
    noise: Floats  # (p,)
    initial_mean: Floats  # (m,)


class Scores(NamedTuple):
    residual: Floats  # NaN where there is no score
    outcome: Ints
    moves: Ints
    starts: Ints


@kernel
def _evaluate(slopes: Floats, theta: Floats, target: Floats) -> None:
    for a in range(target.shape[0]):
        for b in range(target.shape[1]):
            target[a, b] = slopes[0, a, b]
            for k in range(theta.size):
                target[a, b] += slopes[k + 1, a, b] * theta[k]


@inlined
def _advance(steps: Floats, added: Floats, bit: int, mean: Floats, cov: Floats, work: Floats) -> None:
    """One move, fused: this is where a sampler spends its time."""
    m = len(cov)
    for a in range(m):
        for b in range(m + 1):
            total = 0.0
            for c in range(m):
                total += steps[bit, a, c] * (cov[c, b] if b < m else mean[c, 0])
            work[a, b] = total
    for a in range(m):
        mean[a, 0] = work[a, m]
        for b in range(a + 1):
            total = added[bit, a, b]
            for c in range(m):
                total += work[a, c] * steps[bit, b, c]
            cov[a, b] = cov[b, a] = total


@kernel
def _tables(renewal: Floats, covs: Floats, moves: Ints) -> tuple[Floats, Floats]:
    """Room for the transition and the added covariance of each bit."""
    bits, m = 2, len(renewal)
    for move in moves:
        while move >> bits:
            bits += 1
    steps, added = np.zeros((bits, m, m)), np.zeros((bits, m, m))
    assign(steps[0], renewal, False)
    assign(added[0], covs[0], False)
    assign(added[1], covs[1], False)
    return steps, added


@kernel
def _double(steps: Floats, added: Floats, work: Floats) -> None:
    for bit in range(2, len(steps)):
        assign(steps[bit], steps[bit - 1], False)
        multiply(steps[bit - 1], steps[bit], work)
        assign(added[bit], added[bit - 1], False)
        sandwich(steps[bit - 1], added[bit], work)
        assign(added[bit], added[bit - 1], True)


@kernel
def row_dynamics(parts: Parts, moves: Ints, starts: Ints, thetas: Floats) -> tuple[Floats, Floats]:
    """Each row's transition and added covariance since the row before."""
    m = len(parts.renewal)
    (steps, added), work = _tables(parts.renewal, parts.covs, moves), np.empty((m, m))
    transition, cov = np.zeros((moves.size, m, m)), np.zeros((moves.size, m, m))
    for i in range(len(thetas)):
        _evaluate(parts.transition, thetas[i], steps[1])
        _double(steps, added, work)
        for j in range(starts[i], starts[i + 1]):
            for a in range(m):
                transition[j, a, a] = 1.0
            for bit in range(len(steps)):
                if moves[j] >> bit & 1:
                    multiply(steps[bit], transition[j], work)
                    sandwich(steps[bit], cov[j], work)
                    assign(cov[j], added[bit], True)
    return transition, cov


@kernel
def logliks(
    parts: Parts, scores: Scores, subjects: Ints, thetas: Floats, weights: Floats, by: Parts, by_row: Floats
) -> Floats:
    """(nodes, 1 + r): the log-likelihood of `subjects[n]` at `thetas[n]` (−∞ on overflow), then room for its slope.

    Given `weights`, the slope is filled, and the weighted derivatives by the covariances, noise and starting mean are
    added to `by`, and those by each residual to `by_row`.
    """
    (residual, outcome, moves, starts), (_, p, m) = scores, parts.loading.shape
    (steps, added), result = _tables(parts.renewal, parts.covs, moves), np.zeros((len(thetas), len(parts.loading)))
    loading, mean, cov, work = np.empty((p, m)), np.empty((m, 1)), np.empty((m, m)), np.empty((m, m + 1))
    none, gain, error, noise, taping, longest = (
        np.empty((0, 0)),
        np.zeros((3, m)),
        np.empty(1),
        parts.noise,
        weights.size > 0,
        0,
    )
    for i in range(starts.size - 1 if taping else 0):
        longest = max(longest, starts[i + 1] - starts[i])
    tape = np.empty((longest * (len(steps) + 1), m + 3, max(m, 3)))
    for n, i in enumerate(subjects):
        _evaluate(parts.transition, thetas[n], steps[1])
        _evaluate(parts.loading, thetas[n], loading)
        _double(steps, added, work)
        assign(cov, parts.covs[2], False)
        for a in range(m):
            mean[a, 0] = parts.initial_mean[a]
        total, taped = 0.0, 0
        for j in range(starts[i], starts[i + 1]):
            for bit in range(len(steps)):
                if moves[j] >> bit & 1:
                    if taping:
                        taped = _record(tape, taped, mean, cov, gain, -1 - bit, 0.0, 0.0)
                    _advance(steps, added, bit, mean, cov, work)
            if not math.isnan(residual[j]):
                error[0] = residual[j]
                f, _ = update(loading[outcome[j]], noise[outcome[j]], error, mean, cov, none, 0, gain)
                total += LOG_TWO_PI + math.log(f) + error[0] ** 2 / f
                if taping:
                    taped = _record(tape, taped, mean, cov, gain, j, error[0], f)
        result[n, 0] = -0.5 * total if abs(total) < np.inf else -np.inf
        if taping and abs(total) < np.inf:
            by_step, by_loading = _unwind(tape[:taped], steps, added, loading, outcome, weights[n], by, by_row)
            for k in range(1, result.shape[1]):
                for b in range(m):
                    for a in range(m):
                        result[n, k] += by_step[a, b] * parts.transition[k, a, b]
                    for a in range(p):
                        result[n, k] += by_loading[a, b] * parts.loading[k, a, b]
    return result


@inlined
def _record(tape: Floats, at: int, mean: Floats, cov: Floats, gain: Floats, what: int, error: float, f: float) -> int:
    """The moments before a move (`what` is −1 − bit), or after a score (`what` is its row)."""
    m = len(cov)
    for a in range(m):
        tape[at, m, a], tape[at, m + 1, a] = mean[a, 0], gain[0, a]
        for b in range(m):
            tape[at, a, b] = cov[a, b]
    tape[at, m + 2, 0], tape[at, m + 2, 1], tape[at, m + 2, 2] = what, error, f
    return at + 1


@kernel
def _unwind(
    tape: Floats, steps: Floats, added: Floats, loading: Floats, outcome: Ints, weight: float, by: Parts, by_row: Floats
) -> tuple[Floats, Floats]:
    """The chain rule, run backward. The derivatives by the state's mean and covariance are r and (r r' − N)/2.

    Returns those by one step's transition and by the loading.
    """
    m = loading.shape[1]
    by_step, by_added, by_loading = np.zeros(steps.shape), np.zeros(steps.shape), np.zeros(loading.shape)
    pull, info, back, work, lean = np.zeros((m, 1)), np.zeros((m, m)), np.empty((m, m)), np.empty((m, m)), np.empty(m)
    for at in range(len(tape) - 1, -1, -1):
        what, error, f = int(tape[at, m + 2, 0]), tape[at, m + 2, 1], tape[at, m + 2, 2]
        if what < 0:
            bit = -1 - what
            for a in range(m):
                for b in range(m):
                    by_cov, back[a, b] = 0.5 * (pull[a, 0] * pull[b, 0] - info[a, b]), steps[bit, b, a]
                    by_added[bit, a, b] += by_cov
                    by_step[bit, a, b] += pull[a, 0] * tape[at, m, b]
                    for c in range(m):
                        for d in range(m):
                            by_step[bit, a, d] += 2 * by_cov * steps[bit, b, c] * tape[at, c, d]
            multiply(back, pull, work)
            sandwich(back, info, work)
            continue
        o, surprise, precision = outcome[what], error / f, 1 / f
        for a in range(m):
            lean[a] = 0.0
            for b in range(m):
                lean[a] += info[a, b] * tape[at, m + 1, b]
            surprise, precision = surprise - tape[at, m + 1, a] * pull[a, 0], precision + tape[at, m + 1, a] * lean[a]
        by_row[what] -= weight * surprise
        by.noise[o] += weight * 0.5 * (surprise * surprise - precision)
        for a in range(m):
            by_loading[o, a] += surprise * tape[at, m, a] - tape[at, m + 1, a]
            for b in range(m):
                by_loading[o, a] += tape[at, a, b] * (surprise * pull[b, 0] + lean[b])
                info[a, b] += (precision * loading[o, a] - lean[a]) * loading[o, b] - loading[o, a] * lean[b]
        for a in range(m):
            pull[a, 0] += loading[o, a] * surprise
    _undouble(steps, added, by_step, by_added)
    for a in range(m):
        by.initial_mean[a] += weight * pull[a, 0]
        for b in range(m):
            by.covs[0, a, b] += weight * by_added[0, a, b]
            by.covs[1, a, b] += weight * by_added[1, a, b]
            by.covs[2, a, b] += weight * 0.5 * (pull[a, 0] * pull[b, 0] - info[a, b])
    return by_step[1], by_loading


@kernel
def _undouble(steps: Floats, added: Floats, by_step: Floats, by_added: Floats) -> None:
    m = steps.shape[1]
    for low in range(len(steps) - 2, 0, -1):
        for a in range(m):
            for b in range(m):
                by_added[low, a, b] += by_added[low + 1, a, b]
                for c in range(m):
                    by_step[low, a, c] += by_step[low + 1, a, b] * steps[low, c, b]
                    by_step[low, c, b] += steps[low, a, c] * by_step[low + 1, a, b]
                    for d in range(m):
                        by_step[low, a, d] += 2 * by_added[low + 1, a, b] * steps[low, b, c] * added[low, c, d]
                        by_added[low, c, d] += steps[low, a, c] * by_added[low + 1, a, b] * steps[low, b, d]


@kernel
def normal_posteriors(theta: Floats, root: Floats, slope: Floats, curvature: Floats) -> tuple[Floats, Floats, Floats]:
    """The posterior of each zᵢ in θᵢ = θ + root @ zᵢ, were its log-likelihood slope[i]·θᵢ − θᵢ' curvature[i] θᵢ / 2.

    Returns its mean, an upper triangular root of its covariance, and that root's log-determinant.
    """
    n, (r, v) = len(slope), root.shape
    centre, spread, log_det = np.zeros((n, v)), np.zeros((n, v, v)), np.zeros(n)
    precision, pull = np.empty((v, v)), np.empty(v)
    for i in range(n):
        for a in range(v):
            pull[a] = 0.0
            for b in range(v):
                precision[a, b] = a == b
            for k in range(r):
                pull[a] += root[k, a] * slope[i, k]
                for other in range(r):
                    weight = root[k, a] * curvature[i, k, other]
                    pull[a] -= weight * theta[other]
                    for b in range(v):
                        precision[a, b] += weight * root[other, b]
        factorise(precision, v)
        for b in range(v):
            spread[i, b, b] = 1 / math.sqrt(precision[b, b])
            log_det[i] += math.log(spread[i, b, b])
            along = spread[i, b, b] * pull[b]
            for a in range(b - 1, -1, -1):
                for c in range(a + 1, b + 1):
                    spread[i, a, b] -= precision[c, a] * spread[i, c, b]
                along += spread[i, a, b] * pull[a]
            for a in range(b + 1):
                centre[i, a] += spread[i, a, b] * along
    return centre, spread, log_det


@kernel
def covariance_roots(x: Floats, index: Ints, unit: Floats, fixed: Floats) -> Floats:
    """For each row of x, a root of a covariance: `fixed`, plus rows built from the coordinates that `index` names.

    `index[a, a]` is that of a standard deviation in `unit[a]`, `index[a, b]` that of the arcsine of the partial
    correlation of a and b < a given those before b, and −1 means none.
    """
    roots = np.empty((len(x), len(unit), len(unit)))
    for n in range(len(x)):
        assign(roots[n], fixed, False)
        for a in range(len(unit)):
            if index[a, a] >= 0:
                left = unit[a] * x[n, index[a, a]]
                for b in range(a):
                    if index[a, b] >= 0:
                        angle = x[n, index[a, b]]
                        roots[n, a, b], left = left * math.sin(angle), left * abs(math.cos(angle))
                roots[n, a, a] = left
    return roots
