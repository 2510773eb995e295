"""Has this person changed, who changed most, and where are they heading?"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from llt_core.analysis.predictions import for_whole_cohort, one_step, standing
from llt_core.errors import InputError
from llt_core.inference.mixture import Components, summarise
from llt_core.models.fit import Fit

FLAG_RATE = 0.05  # one-sided, as is usual for reliable change
FLAG_LIMIT = float(special.ndtri(1 - FLAG_RATE))


class Chance(NamedTuple):
    """A quantity's median and interval, and the probability that it lies on the worse side of a threshold."""

    estimate: float
    lower: float
    upper: float
    probability: float


def change_in_level(
    fit: Fit, subject: Hashable, visits: tuple[int, int], amount: float, higher_is_worse: bool = False
) -> Chance:
    """The true change between two of the subject's rows, given all their scores; worse by more than `amount`?"""
    own = fit._design.visits.take(fit._positions([subject]))
    earlier, later = visits
    if not (0 <= earlier < later < own.n_rows and own.times[earlier] < own.times[later]):
        raise InputError("A change needs two visits at different times; choose an earlier and a later one.")
    parts = [fit._process.changes(member, own, np.array([earlier]), np.array([later])) for member in fit._members]
    return _chance(parts, amount if higher_is_worse else -amount, higher_is_worse)


def chance_past_cut_off(
    fit: Fit, subject: Hashable, ahead: float, cut_off: float, target: str = "score", higher_is_worse: bool = False
) -> Chance:
    """The score or level a time `ahead` of the subject's last visit; worse than `cut_off`?"""
    if not 0 < ahead < math.inf:
        raise InputError("The date must come after this person's last visit; choose a later one.")
    design, chosen = fit._design, fit._positions([subject])
    visits = design.visits.take(chosen).followed_by(design.future(chosen, np.array([ahead])))
    parts = []
    for part in fit._components(visits, "filtered", target):
        future = part.target == visits.n_rows - 1
        parts.append(Components(*(values[future] for values in part))._replace(target=np.zeros(future.sum(), int)))
    return _chance(parts, cut_off, higher_is_worse)


def changed_most(fit: Fit, higher_is_worse: bool = False) -> pd.DataFrame:
    """Each subject who came back, worst first.

    `z` pools the one-step errors of their return visits as Σz/√n. That is standard normal under the model, so a share
    `FLAG_RATE` of people is flagged by chance however many visits each has.
    """
    brief = for_whole_cohort(fit)
    errors = one_step(brief).drop_duplicates(["subject", "visit"]).query("visit > 0").groupby("subject")["z"]
    paths = brief.trajectories().groupby("subject")
    first, last = paths.first(), paths.last()
    table = pd.DataFrame({"visits": errors.size() + 1, "z": errors.sum() / np.sqrt(errors.size())})
    table = table.assign(
        follow_up=last["time"] - first["time"],
        first_score=first["observed"],
        last_score=last["observed"],
        true_change=last["mean"] - first["mean"],
        flagged=(table["z"] if higher_is_worse else -table["z"]) > FLAG_LIMIT,
    )
    return table.sort_values("z", ascending=not higher_is_worse).reset_index()


def describe_flags(table: pd.DataFrame) -> str:
    return (
        f"Of {len(table):,} people who came back, {table['flagged'].sum():,} did clearly worse than the model "
        f"expected. About {FLAG_RATE * len(table):,.0f} would be flagged by chance alone, so a flag is a reason to "
        "look and not a finding."
    )


def _chance(parts: list[Components], threshold: float, above: bool) -> Chance:
    summary, z = summarise(parts, median=True), standing(parts, np.array([float(threshold)])).z[0]
    centre, lower, upper = (float(summary[name][0]) for name in ("median", "lower", "upper"))
    if summary["sd"][0] <= 1e-7 * abs(centre):  # without noise the change is known, and may equal the threshold
        margin = (centre - threshold if above else threshold - centre) - 1e-7 * abs(centre)
        return Chance(centre, lower, upper, float(margin > 0))
    return Chance(centre, lower, upper, float(special.ndtr(-z if above else z)))
