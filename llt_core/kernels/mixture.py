"""Quantiles of mixtures of normal distributions."""

import math

import numpy as np

from llt_core.arrays import Floats, Ints
from llt_core.kernels.compiled import kernel


@kernel
def mixture_quantiles(starts: Ints, weight: Floats, mean: Floats, sd: Floats, share: float, z: float) -> Floats:
    """Mixture i has the components `starts[i]:starts[i + 1]`, whose weights add to 1. `z` is the normal's quantile.

    Newton's method, kept inside the range of the components' own quantiles, which always holds the answer.
    """
    quantiles = np.empty(starts.size - 1)
    for i in range(quantiles.size):
        low, high, heaviest = np.inf, -np.inf, starts[i]
        for c in range(starts[i], starts[i + 1]):
            low, high = min(low, mean[c] + z * sd[c]), max(high, mean[c] + z * sd[c])
            heaviest = c if weight[c] > weight[heaviest] else heaviest
        x = mean[heaviest] + z * sd[heaviest]
        for _ in range(200):
            if high - low <= 1e-12 * abs(x):
                break
            below, density = -share, 0.0
            for c in range(starts[i], starts[i + 1]):
                if sd[c] > 0:
                    distance = (x - mean[c]) / sd[c]
                    below += weight[c] * 0.5 * math.erfc(-distance / math.sqrt(2))
                    density += weight[c] * math.exp(-0.5 * distance * distance) / (sd[c] * math.sqrt(2 * math.pi))
                elif x >= mean[c]:
                    below += weight[c]
            low, high = (x, high) if below < 0 else (low, x)
            step = x - below / density
            x = step if low <= step <= high else (low + high) / 2
            if abs(below) < 1e-6 and x == step:
                break
        quantiles[i] = x
    return quantiles
