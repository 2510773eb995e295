"""[X y]'V⁻¹[X y] and log|V| in linear time, from one Kalman filter per subject run over all columns at once.

    y = level + slope · clock + serial + noise

`level` is a random walk, `slope` is constant, and `serial` follows e' = decay · e + N(0, drive). The gains do not
depend on the data, so every column shares them, and the standardised one-step errors are V^(−1/2)[X y].

An infinite first variance gives the exact diffuse limit: the first score then fixes the level up to its noise and adds
nothing to the sums. That needs no serial part, and a clock that is 0 at each subject's first row.
"""

import math

import numpy as np

from llt_core.arrays import Floats, Ints
from llt_core.kernels.compiled import kernel, summing_kernel

_BLOCK = 256  # rows whitened before their products are added; small enough to stay in the cache


@kernel
def cross_products(
    columns: Floats,  # (rows, k)
    starts: Ints,  # (subjects + 1,)
    noise_var: float,
    initial: Floats,  # (3,) the variance of the first level, its covariance with the slope, and the slope's variance
    walk: Floats,  # (rows,) the variance that the level has gained since the row before; this and the rest may be empty
    clock: Floats,  # (rows,)
    decay: Floats,  # (rows,)
    drive: Floats,  # (rows,) at a subject's first row, the serial part's whole variance
) -> tuple[Floats, float]:
    """Returns the (k, k) products and log|V|, which is infinite where V is singular."""
    k = columns.shape[1]
    products, block, filled = np.zeros((k, k)), np.empty((k, _BLOCK)), 0
    level, slope, serial = np.empty(k), np.empty(k), np.empty(k)
    level_only = clock.size == 0 and decay.size == 0
    log_det, running = 0.0, 1.0
    for i in range(starts.size - 1):
        for c in range(k):
            level[c] = slope[c] = serial[c] = 0.0
        p_ll, p_ls, p_ss, p_le, p_se, p_ee = initial[0], initial[1], initial[2], 0.0, 0.0, 0.0
        first = starts[i]
        if p_ll == np.inf:
            for c in range(k):
                level[c] = columns[first, c]
            p_ll, first = noise_var, first + 1
        for j in range(first, starts[i + 1]):
            if walk.size:
                p_ll += walk[j]
            if level_only:
                f = p_ll + noise_var
                gain, scale = p_ll / f, 1 / math.sqrt(f)
                for c in range(k):
                    error = columns[j, c] - level[c]
                    level[c] += gain * error
                    block[c, filled] = error * scale
                p_ll = gain * noise_var
            else:
                u, phi = clock[j] if clock.size else 0.0, decay[j] if decay.size else 0.0
                p_le, p_se, p_ee = phi * p_le, phi * p_se, phi * phi * p_ee + (drive[j] if drive.size else 0.0)
                m_l, m_s, m_e = p_ll + u * p_ls + p_le, p_ls + u * p_ss + p_se, p_le + u * p_se + p_ee
                f = m_l + u * m_s + m_e + noise_var
                g_l, g_s, g_e, scale = m_l / f, m_s / f, m_e / f, 1 / math.sqrt(f)
                for c in range(k):
                    error = columns[j, c] - level[c] - u * slope[c] - phi * serial[c]
                    level[c] += g_l * error
                    slope[c] += g_s * error
                    serial[c] = phi * serial[c] + g_e * error
                    block[c, filled] = error * scale
                p_ll, p_ls, p_le = p_ll - g_l * m_l, p_ls - g_l * m_s, p_le - g_l * m_e
                p_ss, p_se, p_ee = p_ss - g_s * m_s, p_se - g_s * m_e, p_ee - g_e * m_e
            if not 0 < f < np.inf:
                return products, np.inf
            running *= f
            if not 1e-100 < running < 1e100:  # one logarithm serves many rows
                log_det, running = log_det + math.log(running), 1.0
            filled += 1
            if filled == _BLOCK:
                _add_products(block, filled, products)
                filled = 0
    _add_products(block, filled, products)
    return products, log_det + math.log(running)


@summing_kernel
def _add_products(block: Floats, filled: int, products: Floats) -> None:
    for a in range(block.shape[0]):
        for b in range(a + 1):
            total = 0.0
            for j in range(filled):
                total += block[a, j] * block[b, j]
            products[a, b] += total
            products[b, a] = products[a, b]
