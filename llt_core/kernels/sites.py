"""Expectation propagation on the Kalman smoother (Minka, 2001; Heskes and Zoeter, 2002), in linear time.

    state[j] = transition[j] @ state[j − 1] + root[j] @ N(0, I),    level[j] = loading[j] @ state[j]

Each row has a factor, a function of its level that is not normal. It is replaced by a site exp(ν·level − τ·level²/2).
A row's cavity N(m, v) is its level given every other site. With Z the factor's expectation under the cavity,
g = ∂log Z/∂m and h = −∂²log Z/∂m², the site that matches the factor's mean and variance has

    τ = h / (1 − vh),    ν = (g + mh) / (1 − vh)

A sweep passes information backward, and then updates the sites one by one going forward. Where they stand still, the
log-likelihood is the normal model's with the sites, plus Σ (log Z − log ∫ cavity × site), and its derivatives may be
taken with the sites held.

A factor is its kind and two numbers, a and b:

    NORMAL      the level plus N(0, b) is a
    INTERVAL    the level plus N(0, noise_var) lies between a and b
    STAYED      exp(−eˢ), where s = a + b · level: no event in a stretch whose cumulative hazard is eˢ
    EVENT       exp(s − eˢ): an event at the end of that stretch, times its length
    LEFT        1 − exp(−eˢ): an event somewhere in it
"""

import math

import numpy as np

from llt_core.arrays import Floats, Ints
from llt_core.kernels.compiled import inlined, kernel

NOTHING, NORMAL, INTERVAL, STAYED, EVENT, LEFT = range(6)
_MOST_SWEEPS, _MOST_TERMS = 60, 14
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_FAR = -30.0  # beyond this the normal tail underflows, and its series takes over


@kernel
def propagate(
    loading: Floats,  # (rows, m)
    transition: Floats,  # (rows, m, m)
    root: Floats,  # (rows, m, m)
    starts: Ints,
    factors: Floats,  # (rows, 3): the kind, a and b
    noise_var: float,
    sites: Floats,  # (rows, 2): τ and ν, from which the sweeps start; updated in place
    tolerance: float,  # of a site's change, in standard deviations of its level
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each subject's log-likelihood, and its derivatives by each row's a and b, transition and root."""
    rows, m = loading.shape
    logliks, by_factor = np.empty(starts.size - 1), np.zeros((rows, 2))
    by_transition, by_root = np.zeros((rows, m, m)), np.zeros((rows, m, m))
    later = np.empty((np.diff(starts).max(), m, m + 1))  # what later sites say of each row's state: [Λ λ]
    vectors, matrices = np.empty((4, m)), np.empty((5, m, m + 1))
    for subject in range(starts.size - 1):
        first, end = starts[subject], starts[subject + 1]
        for sweep in range(_MOST_SWEEPS):
            if m == 1:
                loglik, change = _scalar_sweep(
                    transition, root, first, end, factors, noise_var, sites, later, by_factor, by_transition, by_root
                )
            else:
                _pass_backward(loading, transition, root, first, end, sites, later, vectors, matrices)
                loglik, change = _pass_forward(
                    (loading, transition, root),
                    first,
                    end,
                    factors,
                    noise_var,
                    sites,
                    later,
                    (vectors, matrices),
                    (by_factor, by_transition, by_root),
                )
            if not abs(loglik) < np.inf:  # as where an explosive state overflows
                loglik, sites[first:end], by_factor[first:end] = -np.inf, 0.0, 0.0
                by_transition[first:end], by_root[first:end] = 0.0, 0.0
                break
            if change < tolerance or (end - first == 1 and sweep == 0):
                break
        logliks[subject] = loglik
    return logliks, by_factor, by_transition, by_root


@inlined
def _interval(low: float, high: float, mean: float, variance: float) -> tuple[float, float, float, float]:
    """For N(mean, variance): the log probability of the interval, its derivatives by the two ends, and h."""
    sd = math.sqrt(variance)
    a, b = (low - mean) / sd, (high - mean) / sd
    near, far = (-a, -b) if a + b > 0 else (b, a)  # mirrored into the lower tail, where Φ keeps its digits
    if near > _FAR:
        log_z = math.log(0.5 * (math.erfc(-near / math.sqrt(2.0)) - math.erfc(-far / math.sqrt(2.0))))
    else:
        tail = -near * near / 2 - _LOG_ROOT_TWO_PI + math.log((1 - 1 / near**2 + 3 / near**4 - 15 / near**6) / -near)
        log_z = tail + math.log1p(-math.exp((near * near - far * far) / 2) * near / far)
    at_a, at_b = math.exp(-a * a / 2 - _LOG_ROOT_TWO_PI - log_z), math.exp(-b * b / 2 - _LOG_ROOT_TWO_PI - log_z)
    bend = (at_a - at_b) ** 2 + (b * at_b if at_b else 0.0) - (a * at_a if at_a else 0.0)
    return log_z, -at_a / sd, at_b / sd, min(max(bend, 0.0), 1 - 1e-10) / variance


@inlined
def _hazard(kind: float, mean: float, variance: float) -> tuple[float, float, float]:
    """For s ~ N(mean, variance): the log of the factor's expectation, and its first two derivatives by the mean."""
    # The expectation of eˢ f(s) is that of eˢ, times that of f(s + variance).
    centre = mean + variance if kind == EVENT else mean
    total, first, second = _by_series(kind, centre, variance)
    if math.isnan(total):
        total, first, second = _by_quadrature(kind, centre, variance)
    first, second = (-first / total, -second / total) if kind == LEFT else (first / total, second / total)
    log_z, bend = math.log(total), second - first * first
    return (log_z + mean + variance / 2, first + 1, bend) if kind == EVENT else (log_z, first, bend)


@inlined
def _by_series(kind: float, mean: float, variance: float) -> tuple[float, float, float]:
    """The expectation of exp(−eˢ), or for LEFT 1 less that; and the two derivatives of the former.

    The series of the moments of eˢ alternates, so its error is below the next term. In the end it diverges: where it
    has not become small enough by then, the answer is NaN. It serves at most nodes, and is several times quicker.
    """
    ratio, growth = math.exp(mean + variance / 2), math.exp(variance)
    term, small, total, first, second = 1.0, 1e-8 * ratio, 0.0, 0.0, 0.0
    for k in range(1, _MOST_TERMS if ratio < 1 else 0):
        term, ratio = -term * ratio / k, ratio * growth
        total, first, second = total + term, first + k * term, second + k * k * term
        if abs(k * k * term) < small:
            return -total if kind == LEFT else 1 + total, first, second
    return math.nan, 0.0, 0.0


@inlined
def _by_quadrature(kind: float, mean: float, variance: float) -> tuple[float, float, float]:
    """The same for any hazard, by the trapezoid rule. Gauss-Hermite's would miss the factor's edge in a wide normal."""
    sd = math.sqrt(variance) if variance > 0 else 0.0
    step = min(0.7, max(0.4 / sd, 0.02))
    half = int((7 + min(5.0, sd * math.exp(max(mean, 0.0)))) / step)  # the factor may pull the mass aside
    hazard, growth = math.exp(mean - half * step * sd), math.exp(step * sd)
    weight = step * math.exp(-((half * step) ** 2) / 2 - _LOG_ROOT_TWO_PI)
    rise, bend = math.exp((half - 0.5) * step * step), math.exp(-step * step)  # from one weight to the next
    total = first = second = 0.0
    for _ in range(2 * half + 1):
        stays = weight * math.exp(-hazard)
        total += -weight * math.expm1(-hazard) if kind == LEFT else stays
        first, second = first - hazard * stays, second + hazard * (hazard - 1) * stays
        hazard, weight, rise = min(hazard * growth, 1e100), weight * rise, rise * bend
    return total, first, second


@inlined
def _update_site(
    j: int,
    cavity: tuple[float, float],
    predicted: tuple[float, float],
    factors: Floats,
    noise_var: float,
    sites: Floats,
    by_factor: Floats,
) -> tuple[float, float, float, float]:
    """Given two means and variances of row j's level: its term of the log-likelihood, g, h, and its site's move.

    This is the only place that tells the kinds of factor apart.
    """
    (mean, variance), kind, a, b = cavity, factors[j, 0], factors[j, 1], factors[j, 2]
    if kind == NOTHING:
        return 0.0, 0.0, 0.0, 0.0
    if kind == NORMAL:
        h = 1 / (variance + b)
        g = (a - mean) * h
        log_z, by_a, by_b = (math.log(h) - g * (a - mean)) / 2 - _LOG_ROOT_TWO_PI, -g, (g * g - h) / 2
    elif kind == INTERVAL:
        log_z, by_a, by_b, h = _interval(a, b, mean, variance + noise_var)
        g = -by_a - by_b
    else:
        log_z, by_a, bend = _hazard(kind, a + b * mean, b * b * variance)
        by_b = mean * by_a + b * variance * (bend + by_a * by_a)
        g, h = b * by_a, min(max(-b * b * bend, 0.0), (1 - 1e-10) / variance)
    kept, centre = b * h if kind == NORMAL else 1 - variance * h, mean + variance * g
    tau, spread = h / kept, variance * kept
    by_tau, by_nu = tau - sites[j, 0], g + tau * centre - sites[j, 1]
    sites[j, 0], sites[j, 1], by_factor[j, 0], by_factor[j, 1] = tau, g + tau * centre, by_a, by_b
    # About the level's mean the site's slope is g, so nothing large cancels even where τ is huge.
    term = log_z + _log_site(tau, g, predicted[0] - centre, predicted[1]) - _log_site(tau, g, mean - centre, variance)
    return term, g, h, abs(by_tau) * spread + abs(by_nu - by_tau * centre) * math.sqrt(spread)


@inlined
def _log_site(tau: float, nu: float, mean: float, variance: float) -> float:
    """The log of a site's expectation under N(mean, variance)."""
    scale = 1 + tau * variance
    return ((2 * nu - tau * mean) * mean + nu * nu * variance) / (2 * scale) - 0.5 * math.log(scale)


@inlined
def _scalar_sweep(
    transition: Floats,
    root: Floats,
    first: int,
    end: int,
    factors: Floats,
    noise_var: float,
    sites: Floats,
    later: Floats,
    by_factor: Floats,
    by_transition: Floats,
    by_root: Floats,
) -> tuple[float, float]:
    """The two passes below where the state is the level itself, which is several times quicker."""
    precision = pull = 0.0
    for j in range(end - 1, first - 1, -1):
        later[j - first, 0, 0], later[j - first, 0, 1] = precision, pull
        precision, pull = precision + sites[j, 0], pull + sites[j, 1]
        carried = transition[j, 0, 0] / (1 + precision * root[j, 0, 0] ** 2)
        precision, pull = precision * carried * transition[j, 0, 0], pull * carried
    loglik = change = earlier_mean = earlier_var = 0.0
    for j in range(first, end):
        step, precision, pull = transition[j, 0, 0], later[j - first, 0, 0], later[j - first, 0, 1]
        mean, variance = step * earlier_mean, step * step * earlier_var + root[j, 0, 0] ** 2
        u = 1 / (1 + precision * variance)
        r = u * (pull - precision * mean)
        cavity = mean + variance * r, variance * u
        term, g, h, moved = _update_site(j, cavity, (mean, variance), factors, noise_var, sites, by_factor)
        loglik, change = loglik + term, max(change, moved)
        r += u * g
        by_variance = r * r - u * precision - u * u * h
        by_root[j, 0, 0] = by_variance * root[j, 0, 0]
        by_transition[j, 0, 0] = r * earlier_mean + by_variance * step * earlier_var
        shrink = 1 / (1 + sites[j, 0] * variance)
        earlier_mean, earlier_var = (mean + variance * sites[j, 1]) * shrink, variance * shrink
    return loglik, change


@inlined
def _pass_backward(
    loading: Floats,
    transition: Floats,
    root: Floats,
    first: int,
    end: int,
    sites: Floats,
    later: Floats,
    vectors: Floats,
    matrices: Floats,
) -> None:
    """The information filter. Each column of a root is one shock, and is integrated out by a rank-one update."""
    m, known, turned, moved = loading.shape[1], matrices[0], matrices[1], vectors[0]
    for a in range(m):
        for b in range(m + 1):
            later[end - 1 - first, a, b] = 0.0
    for j in range(end - 1, first, -1):
        for a in range(m):
            for b in range(m):
                known[a, b] = later[j - first, a, b] + sites[j, 0] * loading[j, a] * loading[j, b]
            known[a, m] = later[j - first, a, m] + sites[j, 1] * loading[j, a]
        for shock in range(m):
            scale, pull = 1.0, 0.0
            for a in range(m):
                moved[a] = 0.0
                for b in range(m):
                    moved[a] += known[a, b] * root[j, b, shock]
                scale, pull = scale + moved[a] * root[j, a, shock], pull + known[a, m] * root[j, a, shock]
            for a in range(m):
                for b in range(m + 1):
                    known[a, b] -= moved[a] * (pull if b == m else moved[b]) / scale
        _times(known, transition[j], turned, False)
        for a in range(m):
            turned[a, m] = known[a, m]
        for a in range(m):
            for b in range(m + 1):
                later[j - 1 - first, a, b] = 0.0
                for c in range(m):
                    later[j - 1 - first, a, b] += transition[j, c, a] * turned[c, b]


@inlined
def _pass_forward(
    system: tuple[Floats, Floats, Floats],
    first: int,
    end: int,
    factors: Floats,
    noise_var: float,
    sites: Floats,
    later: Floats,
    work: tuple[Floats, Floats],
    derivatives: tuple[Floats, Floats, Floats],
) -> tuple[float, float]:
    """The Kalman filter, updating each site on the way. Returns the log-likelihood and the largest move of a site.

    With the predicted state N(a, P), Durbin and Koopman's r and N solve (I + ΛP)[N r] = [Λ  λ − Λa]. The row's own
    site adds u·g to r and uu'h to N, where u = z − NPz; the derivative by the state's covariance is (rr' − N) / 2.
    """
    (loading, transition, root), (vectors, matrices), (by_factor, by_transition, by_root) = system, work, derivatives
    m, mean, earlier, gain, u = loading.shape[1], vectors[0], vectors[1], vectors[2], vectors[3]
    cov, carried, left, solved, bend = matrices[0], matrices[1], matrices[2], matrices[3], matrices[4]
    for a in range(m):
        earlier[a] = 0.0
        for b in range(m):
            cov[a, b] = 0.0
    loglik = change = 0.0
    for j in range(first, end):
        _times(transition[j], cov, carried, False)
        _times(carried, transition[j], cov, True)
        _times(root[j], root[j], left, True)
        level = variance = 0.0
        for a in range(m):
            mean[a] = gain[a] = 0.0
            for b in range(m):
                cov[a, b] += left[a, b]
                mean[a] += transition[j, a, b] * earlier[b]
                gain[a] += cov[a, b] * loading[j, b]
            level, variance = level + loading[j, a] * mean[a], variance + loading[j, a] * gain[a]
        _times(later[j - first], cov, left, False)
        for a in range(m):
            left[a, a] += 1
            solved[a, m] = later[j - first, a, m]
            for b in range(m):
                solved[a, b] = later[j - first, a, b]
                solved[a, m] -= later[j - first, a, b] * mean[b]
        _solve(left, solved)
        cavity_mean, cavity_var = level, 0.0
        for a in range(m):
            u[a] = loading[j, a]
            for b in range(m):
                u[a] -= solved[a, b] * gain[b]
            cavity_mean, cavity_var = cavity_mean + gain[a] * solved[a, m], cavity_var + gain[a] * u[a]
        cavity = cavity_mean, max(cavity_var, 0.0)
        term, g, h, moved = _update_site(j, cavity, (level, variance), factors, noise_var, sites, by_factor)
        loglik, change = loglik + term, max(change, moved)
        for a in range(m):
            solved[a, m] += u[a] * g
        for a in range(m):
            for b in range(m):
                bend[a, b] = solved[a, m] * solved[b, m] - solved[a, b] - u[a] * u[b] * h
        _times(bend, root[j], by_root[j], False)
        _times(bend, carried, by_transition[j], False)
        shrink = 1 / (1 + sites[j, 0] * variance)
        for a in range(m):
            for b in range(m):
                by_transition[j, a, b] += solved[a, m] * earlier[b]
                cov[a, b] -= gain[a] * gain[b] * sites[j, 0] * shrink
        for a in range(m):
            earlier[a] = mean[a] + gain[a] * (sites[j, 1] - sites[j, 0] * level) * shrink
    return loglik, change


@inlined
def _times(left: Floats, right: Floats, product: Floats, transposed: bool) -> None:
    """Of the square parts of small matrices, `right` perhaps transposed."""
    m = left.shape[0]
    for a in range(m):
        for b in range(m):
            total = 0.0
            for c in range(m):
                total += left[a, c] * (right[b, c] if transposed else right[c, b])
            product[a, b] = total


@inlined
def _solve(left: Floats, right: Floats) -> None:
    """Gauss-Jordan elimination with pivoting, in place: `right` (m, m + 1) becomes the solution."""
    m = left.shape[0]
    for c in range(m):
        pivot = c
        for a in range(c + 1, m):
            pivot = a if abs(left[a, c]) > abs(left[pivot, c]) else pivot
        inverse = 1 / left[pivot, c]
        for b in range(m + 1):
            ours, theirs = left[pivot, b] * inverse, right[pivot, b] * inverse
            left[pivot, b], right[pivot, b] = left[c, b], right[c, b]
            left[c, b], right[c, b] = ours, theirs
        for a in range(m):
            factor = left[a, c] if a != c else 0.0
            for b in range(m + 1):
                left[a, b] -= factor * left[c, b]
                right[a, b] -= factor * right[c, b]
