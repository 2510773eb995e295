"""Pairs of visits of one subject, grouped by the time between them."""

from typing import NamedTuple

import numpy as np

from llt_core.arrays import Floats, Ints
from llt_core.data.cohorts.visits import Visits, spread_over

_MOST_PAIRS = 60_000
_MOST_VISITS_APART = 40
_MOST_BINS = 12
_FEWEST_IN_A_BIN = 15


class Pairs(NamedTuple):
    earlier: Ints  # rows
    later: Ints
    bin: Ints
    gaps: Floats  # the mean of each bin

    @property
    def counts(self) -> Ints:
        return np.bincount(self.bin, minlength=len(self.gaps))

    def mean(self, values: Floats) -> Floats:
        """By bin, of one value for each pair."""
        return np.bincount(self.bin, values, len(self.gaps)) / self.counts


def enough_subjects(visits: Visits) -> Visits:
    """All subjects, or in a large cohort an evenly spread sample of them."""
    counts = np.diff(visits.starts)
    pairs = np.sum(counts * np.minimum(counts - 1, 2 * _MOST_VISITS_APART)) / 2
    wanted = max(2, int(visits.n_subjects * _MOST_PAIRS / max(pairs, 1)))
    return visits if wanted >= visits.n_subjects else visits.take(spread_over(visits.n_subjects, wanted))


def pairs_by_gap(visits: Visits) -> Pairs:
    """Pairs at one time are left out, and so are gaps with too few pairs to say anything."""
    lags = range(1, min(int(np.diff(visits.starts).max()), _MOST_VISITS_APART + 1))
    firsts = [np.flatnonzero(visits.owner[lag:] == visits.owner[:-lag]) for lag in lags]
    earlier, later = np.concatenate(firsts), np.concatenate([rows + lag for lag, rows in enumerate(firsts, 1)])
    gaps = visits.times[later] - visits.times[earlier]
    earlier, later, gaps = earlier[gaps > 0], later[gaps > 0], gaps[gaps > 0]
    _, bins, counts = np.unique(_bins(gaps / visits.typical_gap), return_inverse=True, return_counts=True)
    kept = counts[bins] >= min(_FEWEST_IN_A_BIN, counts.max())
    bins = np.unique(bins[kept], return_inverse=True)[1]
    return Pairs(earlier[kept], later[kept], bins, np.bincount(bins, gaps[kept]) / np.bincount(bins))


def _bins(gaps: Floats) -> Floats:
    """`gaps` are in typical gaps, and are rounded so that time's unit cannot move one across an edge."""
    gaps = gaps.round(6)
    if len(np.unique(gaps.round(2))) <= _MOST_VISITS_APART:
        return gaps.round(2)
    whole = np.floor(gaps + 0.5)
    if np.quantile(np.abs(gaps - whole), 0.75) < 0.3 and 3 <= np.quantile(whole, 0.99) <= 2 * _MOST_BINS:
        return whole
    count = int(np.clip(len(gaps) // (2 * _FEWEST_IN_A_BIN), 1, _MOST_BINS))
    return np.searchsorted(np.quantile(gaps, np.arange(1, count) / count, method="lower"), gaps).astype(np.float64)
