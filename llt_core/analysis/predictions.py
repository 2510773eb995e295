"""Each score set against what the subject's earlier scores predicted."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from llt_core.arrays import Flags, Floats, Ints
from llt_core.data.score_range import ScoreRange
from llt_core.data.visits import spread_over
from llt_core.inference.mixture import Components, summarise
from llt_core.results.fit import Fit

FLAG_RATE = 0.05  # one-sided, as is usual for reliable change
FLAG_LIMIT = float(special.ndtri(1 - FLAG_RATE))
_MEMBERS_FOR_A_COHORT = 25


class Standing(NamedTuple):
    """Where a value stands in a distribution."""

    z: Floats  # the standard normal's quantile with the same probability below it
    log_density: Floats

    @property
    def below(self) -> Floats:
        return special.ndtr(self.z)


def one_step(fit: Fit, subjects: Iterable[Hashable] | None = None, limits: ScoreRange | None = None) -> pd.DataFrame:
    """The predicted trajectory of scores, with `median`, `z`, `log_density`, and `visit`, which counts from 0.

    Under the model the z of one subject's visits are independent and standard normal, for a mixture too. The median
    is the point prediction: over a long gap a MESSM's mean is ruled by the few θᵢ above 1. Given `limits`, z is
    NaN where the prediction is `out_of_reach`.
    """
    design = fit._design

    def table(chosen: Ints) -> pd.DataFrame:
        visits, rows = design.visits.take(chosen), design.visits.rows_of(chosen)
        parts, later = fit._components(visits, "predicted", "score"), np.cumsum(visits.gaps > 0)
        columns = {"subject": fit.subjects[chosen[visits.owner]], "row": design.row_numbers[rows]}
        columns |= {"visit": later - later[visits.first][visits.owner], "time": visits.times}
        columns |= {"observed": design.observed[rows], **summarise(parts, median=True)}
        errors = pd.DataFrame(columns | standing(parts, design.observed[rows])._asdict())
        return errors if limits is None else errors.assign(z=errors["z"].mask(out_of_reach(parts, len(rows), limits)))

    return fit._by_subjects(table, subjects)


def for_whole_cohort(fit: Fit) -> Fit:
    """A posterior on fewer draws. Parameters add little to one person's uncertainty, so few are enough."""
    members = fit._members
    return fit._with(_members=tuple(members[at] for at in spread_over(len(members), _MEMBERS_FOR_A_COHORT)))


def at_row(parts: Sequence[Components], row: int) -> list[Components]:
    """The mixture of one row alone."""
    kept = [Components(*(values[part.target == row] for values in part)) for part in parts]
    return [part._replace(target=np.zeros_like(part.target)) for part in kept]


def out_of_reach(parts: Sequence[Components], count: int, limits: ScoreRange) -> Flags:
    """Which of `count` predictions lie so far outside the range that every score within it would be flagged.

    A score of 0 must not read as better than expected because the model expected −20.
    """
    low, high = (standing(parts, np.full(count, end)).z for end in (limits.low, limits.high))
    return (low > FLAG_LIMIT) | (high < -FLAG_LIMIT)


def standing(parts: Sequence[Components], values: Floats) -> Standing:
    """Of one value for each mixture. Sums are of logarithms, so that a wild score keeps a finite z."""
    target, weight, mean, variance = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    kept = (weight > 0) & np.isfinite(mean) & np.isfinite(variance)
    target, mean, sd = target[kept], mean[kept], np.sqrt(np.maximum(variance[kept], 1e-300))
    log_weight = np.log(weight[kept] / np.bincount(target, weight[kept])[target])

    def mixed(logs: Floats) -> Floats:
        top = np.full(len(values), -np.inf)
        np.maximum.at(top, target, logs := np.maximum(logs + log_weight, -1e300))
        total = top + np.log(np.bincount(target, np.exp(logs - top[target]), len(values)))
        return np.where(np.isfinite(top), total, np.nan)

    with np.errstate(all="ignore"):
        distance = (values[target] - mean) / sd
        below, above = mixed(special.log_ndtr(distance)), mixed(special.log_ndtr(-distance))
        z = np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))
        return Standing(z, mixed(-(distance**2) / 2 - np.log(sd * np.sqrt(2 * np.pi))))
