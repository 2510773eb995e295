"""Summaries of mixtures of normals, which is what averaging over posterior draws or over θᵢ produces."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from llt_core.arrays import Floats, Ints
from llt_core.data.visits import starts_of
from llt_core.kernels.mixture import mixture_quantiles

TAIL = 0.025  # every interval is a central 95% one
Z = float(special.ndtri(1 - TAIL))


class Components(NamedTuple):
    """Flat arrays; `target` says which mixture each component belongs to."""

    target: Ints
    weight: Floats
    mean: Floats
    variance: Floats


def summarise(parts: Sequence[Components], median: bool = False) -> dict[str, Floats]:
    """The mean, sd, lower and upper of each target. Each part's weights add to 1 a target; parts count equally.

    They are NaN for a target with no finite component, such as a free level before its first score.
    """
    target, weight, mean, variance = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    kept = np.flatnonzero((weight > 1e-14) & np.isfinite(mean) & np.isfinite(variance))
    order = kept[np.argsort(target[kept], kind="stable")]
    counts = np.bincount(target[kept], minlength=target.max() + 1)
    known = counts > 0
    starts = starts_of(counts[known])
    target, mean, variance = (np.cumsum(known) - 1)[target[order]], mean[order], variance[order]
    weight = weight[order] / np.bincount(target, weight[order])[target]
    centre = np.bincount(target, weight * mean)
    spread = np.bincount(target, weight * (variance + (mean - centre[target]) ** 2))
    shares = {"lower": TAIL, "upper": 1 - TAIL} | ({"median": 0.5} if median else {})
    ends = [mixture_quantiles(starts, weight, mean, np.sqrt(variance), p, special.ndtri(p)) for p in shares.values()]
    table = np.full((2 + len(shares), len(known)), np.nan)
    table[:, known] = centre, np.sqrt(spread), *ends
    return dict(zip(("mean", "sd", *shares), table, strict=True))
