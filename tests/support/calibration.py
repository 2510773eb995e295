"""Simulation-based calibration (Talts and others, 2018).

Draw parameters from the prior, data from the parameters, and a posterior from the data. If the sampler is right, the
truth is just one more posterior draw, so its rank among them is uniform. The prior must not depend on the scores.
"""

import numpy as np
from scipy import special, stats

LEVEL = 0.002  # the chance that a right sampler fails, over all quantities together


def calibration_ranks(replicate, count, seed=0, kept=19):
    """By name, `count` ranks scaled to (0, 1). `replicate(rng)` returns the truth and the draws, both by name.

    Draws are thinned to `kept`, which should leave them nearly independent.
    """
    ranks = {}
    for rng in np.random.default_rng(seed).spawn(count):
        truth, draws = replicate(rng)
        for name, value in truth.items():
            pooled = np.ravel(draws[name])
            thinned = pooled[np.linspace(0, len(pooled) - 1, kept).round().astype(int)]
            ranks.setdefault(name, []).append((np.sum(thinned < value) + rng.random()) / (kept + 1))
    return {name: np.array(values) for name, values in ranks.items()}


def uniformity(ranks):
    """A p-value that is small if the posterior is shifted, too narrow or too wide, or else misshapen."""
    z = special.ndtri(ranks)
    shift, spread = stats.norm.cdf(z.sum() / np.sqrt(len(z))), stats.chi2.cdf(z @ z, len(z))
    tests = [2 * min(shift, 1 - shift), 2 * min(spread, 1 - spread), stats.kstest(ranks, "uniform").pvalue]
    return min(1.0, len(tests) * min(tests))


def miscalibrated(ranks):
    """The quantities whose ranks are not uniform, with their p-values. Empty for a right sampler."""
    return {name: p for name, values in ranks.items() if (p := uniformity(values)) < LEVEL / len(ranks)}
