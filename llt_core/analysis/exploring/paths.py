"""Individual paths, and the mean through them."""

import numpy as np
import pandas as pd

from llt_core.analysis.exploring.scores import Scores, evened
from llt_core.arrays import Floats, Ints
from llt_core.data.cohorts.visits import spread_over

MOST_DRAWN = 150
_MOST_SCHEDULED = 15
_FEWEST_AT_A_TIME = 5
_FEWEST_AT_AN_END = 10
_GRID = 41


def drawn_paths(scores: Scores) -> dict[str, pd.DataFrame]:
    """By group, the scores of all subjects or of an evenly spread sample. Small groups are not crowded out."""
    most = MOST_DRAWN // len(scores.groups)
    return {name: paths_of(scores, who[spread_over(len(who), most)]) for name, who in scores.groups.items()}


def paths_of(scores: Scores, subjects: Ints) -> pd.DataFrame:
    visits, rows = scores.visits, scores.visits.rows_of(subjects)
    return pd.DataFrame(
        {"subject": scores.subjects[visits.owner[rows]], "time": visits.times[rows], "score": scores.values[rows]}
    )


def group_means(scores: Scores) -> dict[str, pd.DataFrame]:
    return {name: mean_path(scores, who, scores.visits.times) for name, who in scores.groups.items()}


def mean_path(scores: Scores, subjects: Ints, clock: Floats, trim: bool = True) -> pd.DataFrame:
    """The mean at each time where visits keep to a schedule, and otherwise a local linear smooth.

    `clock` gives every score's time. `trim` leaves out the ends, where a smooth would follow a few people: ten scores
    at each, but at least a hundredth of them and at most a twentieth.
    """
    rows = scores.visits.rows_of(subjects)
    times, values, gaps = clock[rows], scores.values[rows], scores.visits.gaps[rows]
    distinct, at, counts = np.unique(evened(times), return_inverse=True, return_counts=True)
    if len(distinct) <= 2 or (len(distinct) <= _MOST_SCHEDULED and np.median(counts) >= _FEWEST_AT_A_TIME):
        return pd.DataFrame({"time": distinct, "mean": np.bincount(at, values) / counts})
    end = np.clip(_FEWEST_AT_AN_END / len(times), 0.01, 0.05) if trim else 0.01
    low, high = np.quantile(times, [end, 1 - end], method="nearest")
    grid = np.union1d(np.linspace(low, high, _GRID), [] if trim else distinct[[0, -1]])
    # Narrower than the gap between visits, the smooth would follow the odd person who came between two waves.
    bridging = 0.4 * np.median(gaps[gaps > 0]) if gaps.any() else 0.0
    width = max((high - low or np.ptp(times)) * max(0.05, 0.4 * len(times) ** -0.2), bridging)
    return pd.DataFrame({"time": grid, "mean": local_linear(times, values, grid, width)})


def local_linear(times: Floats, values: Floats, grid: Floats, width: float) -> Floats:
    """At each point of `grid`, the height of a line fitted with Gaussian weights whose SD is `width`."""
    heights = []
    for point in grid:
        away = (times - point) / width
        weights = np.exp((np.min(away**2) - away**2) / 2)
        weights /= weights.sum()
        centre, level = weights @ away, weights @ values
        spread = weights @ (away - centre) ** 2
        slope = (weights * (away - centre)) @ (values - level) / spread if spread > 1e-6 else 0.0
        heights.append(level - slope * centre)
    return np.array(heights)


def about_the_mean(scores: Scores) -> Floats:
    """Each score less its group's mean at that time."""
    left = scores.values.copy()
    for who in scores.groups.values():
        rows = scores.visits.rows_of(who)
        mean = mean_path(scores, who, scores.visits.times, trim=False)
        left[rows] -= np.interp(scores.visits.times[rows], mean["time"], mean["mean"])
    return left
