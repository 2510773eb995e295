"""Grouping visits into waves, for models in which everyone shares the effects of a time."""

import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from llt_core.arrays import Floats, Ints
from llt_core.data.cohorts.visits import Visits
from llt_core.errors import InputError
from llt_core.wording.basics import counted, number, quoted

FEWEST_WAVES = 3
_MOST_BY_DEFAULT = 12
_USUAL_WAVES = 6  # where no one is seen twice, so that there is no gap to go by
_ROWS_A_WAVE = 10
_POOLS = 200

WaveChoice = int | tuple[float, ...] | None


@dataclass(frozen=True, eq=False)
class Waves:
    index: Ints  # each row's wave
    visits: Visits

    def __len__(self) -> int:
        return int(self.index.max()) + 1

    @property
    def table(self) -> pd.DataFrame:
        """By wave: its mean `time`, its `first` and `last` times, and its `scores` and `subjects`."""
        rows = pd.DataFrame({"time": self.visits.times, "subject": self.visits.owner}).groupby(self.index)
        table = rows.agg(
            time=("time", "mean"),
            first=("time", "min"),
            last=("time", "max"),
            scores=("time", "size"),
            subjects=("subject", "nunique"),
        )
        table["time"] = table["time"].clip(table["first"], table["last"])  # a mean of equal times can be rounded
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="wave"))

    @property
    def notes(self) -> tuple[str, ...]:
        if len(self) == len(np.unique(self.visits.times)):
            return ()
        table = self.table
        moved = np.abs(self.visits.times - table["time"].to_numpy()[self.index])
        return (
            f"Visits were grouped into {len(self)} waves, each placed at its mean time; that moved a visit by "
            f"{number(moved.mean(), 2)} on average and by {number(moved.max(), 2)} at most.",
        )


def checked_choice(waves: object) -> WaveChoice:
    if waves is None or (isinstance(waves, numbers.Integral) and int(waves) >= FEWEST_WAVES):
        return None if waves is None else int(waves)
    cuts = list(waves) if isinstance(waves, Sequence | np.ndarray) else []
    if len(cuts) < FEWEST_WAVES - 1 or not all(isinstance(cut, numbers.Real) and math.isfinite(cut) for cut in cuts):
        raise InputError(
            f"The waves cannot be {quoted(waves)}; give a number of waves from {FEWEST_WAVES} upward, or at least "
            f"{FEWEST_WAVES - 1} times at which a new wave begins."
        )
    return tuple(sorted(set(map(float, cuts))))


def read_boundaries(text: str) -> WaveChoice:
    """From times typed with spaces or semicolons between them. A comma within a number is a decimal comma."""
    words = re.split(r"[;\s]+|,(?!\d)", text.replace("−", "-"))
    try:
        return checked_choice([float(word.replace(",", ".")) for word in words if word])
    except ValueError:
        raise InputError(
            f"The waves cannot begin at {quoted(text)}; type at least {FEWEST_WAVES - 1} times with semicolons between "
            "them, as in 0.5; 2; 4."
        ) from None


def find_waves(visits: Visits, choice: WaveChoice, time_name: str) -> Waves:
    """By default, the visit times themselves where subjects share them, and otherwise clusters of visits."""
    distinct, place, counts = np.unique(visits.times, return_inverse=True, return_counts=True)
    needed = choice if isinstance(choice, int) else FEWEST_WAVES
    if len(distinct) < needed:
        raise InputError(
            f"{quoted(time_name)} has only {counted(len(distinct), 'different value')} among the usable rows, too "
            f"few for {needed} waves; effects can be followed only over {FEWEST_WAVES} or more waves."
        )
    if isinstance(choice, tuple):
        return Waves(_between(distinct, choice)[place], visits)
    if choice is None:
        rows_each, subjects = counts.mean(), visits.n_subjects
        shared = rows_each >= 0.3 * subjects and (subjects == 1 or rows_each >= 1.5)
        if shared or (len(distinct) <= 3 * _MOST_BY_DEFAULT and rows_each >= _ROWS_A_WAVE / 2):
            return Waves(place, visits)
        # About one wave for each usual gap between visits.
        count = round(np.ptp(visits.times) / visits.typical_gap) + 1 if visits.gaps.any() else _USUAL_WAVES
        choice = max(FEWEST_WAVES, min(count, _MOST_BY_DEFAULT, visits.n_rows // _ROWS_A_WAVE, len(distinct)))
    return Waves(_clusters(distinct, counts, choice)[place], visits)


def _between(distinct: Floats, cuts: tuple[float, ...]) -> Ints:
    index = np.searchsorted(cuts, distinct, side="right")
    if (empty := np.flatnonzero(np.bincount(index, minlength=len(cuts) + 1) == 0)).size:
        raise InputError(
            f"No visit falls in wave {empty[0] + 1}, next to the boundary at {number(cuts[max(empty[0] - 1, 0)])}; "
            f"choose boundaries between {number(distinct[0])} and {number(distinct[-1])} that have visits between them."
        )
    return index


def _clusters(distinct: Floats, counts: Ints, waves: int) -> Ints:
    """The grouping that moves visits least, in squares. Near neighbours are first pooled, for speed."""
    position = ((distinct - distinct[0]) / np.ptp(distinct)).round(9)
    by_rank = np.arange(len(distinct)) * max(_POOLS, waves) // len(distinct)
    pool = np.unique(by_rank + np.floor(position * _POOLS), return_inverse=True)[1]
    sizes, sums = (np.append(0, np.bincount(pool, weights).cumsum()) for weights in (counts, counts * position))
    size = sizes - sizes[:, None]  # of a wave from one pool up to another
    gain = np.where(size > 0, (sums - sums[:, None]) ** 2 / np.maximum(size, 1), -np.inf)
    best, beginnings = gain[0], []
    for _ in range(waves - 1):
        totals = best[:, None] + gain
        best = totals.max(axis=0)
        beginnings.append(totals.argmax(axis=0))
    edges = [len(sizes) - 1]
    for begins in reversed(beginnings):
        edges.insert(0, begins[edges[0]])
    return np.searchsorted(edges, pool, side="right")
