"""The classical reliable change indices, for two visits of one subject against a reference group."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from llt_core.analysis.people.change import FLAG_LIMIT
from llt_core.analysis.predictions import one_step
from llt_core.arrays import Floats, Ints
from llt_core.data.metadata.notes import written
from llt_core.errors import InputError
from llt_core.models.fit import Fit
from llt_core.wording import counted, number

_FEWEST = 10
_MOST_GROUPS = 12


class Reliable(NamedTuple):
    indices: pd.DataFrame  # by method: z, and its reading in words
    note: str


def reference_groups(fit: Fit) -> dict[str, list[str]]:
    """The columns that could pick a reference group, with the labels that they have at subjects' first visits."""
    cohort, design = fit.cohort, fit._process.design
    firsts = cohort.table.loc[design.frame.index[design.visits.first]]
    firsts = firsts.drop(columns=[cohort.subject, cohort.time, *design.formula.outcome.columns])
    few = [name for name, column in firsts.items() if 1 < column.nunique() <= _MOST_GROUPS]
    return {name: sorted(map(written, firsts[name].dropna().unique())) for name in few}


def reliable_change(
    fit: Fit,
    subject: Hashable,
    visits: tuple[int, int],
    reference: tuple[str, str] | None = None,
    higher_is_worse: bool = False,
) -> Reliable:
    """`reference` is a column and a label. Its members are taken at the same visit numbers, without the subject."""
    history = one_step(fit, [subject])
    before, after = history.iloc[visits[0]], history.iloc[visits[1]]
    rows = _reference_rows(fit, subject, int(before["visit"]), int(after["visit"]), reference)
    design = fit._process.design
    first, second = design.observed[rows]
    if len(first) < _FEWEST or not (np.ptp(first) and np.ptp(second)) or np.corrcoef(first, second)[0, 1] > 1 - 1e-9:
        raise InputError(
            f"The classical indices need at least {_FEWEST} other people with varied scores at both visits, and this "
            f"reference group has {len(first)}; choose a larger group or earlier visits."
        )
    z = classical_indices(before["observed"], after["observed"], first, second)
    z["This model (later score, given all earlier ones)"] = after["z"]
    table = pd.DataFrame({"z": z})
    table["reading"] = [reading(value, higher_is_worse) for value in table["z"]]
    gap = np.median(np.diff(design.visits.times[rows], axis=0))
    return Reliable(
        table,
        f"The reference is {counted(len(first), 'other subject')} at their visits {before['visit'] + 1:.0f} and "
        f"{after['visit'] + 1:.0f}, typically {number(gap, 2)} apart against this person's "
        f"{number(after['time'] - before['time'], 2)}. Their retest correlation is "
        f"{number(np.corrcoef(first, second)[0, 1], 2)} and their mean change {number(np.mean(second - first), 2)}.",
    )


def classical_indices(before: float, after: float, first: Floats, second: Floats) -> dict[str, float]:
    """`first` and `second` are the reference group's scores."""
    line = stats.linregress(first, second)
    of_difference = first.std(ddof=1) * np.sqrt(2 * (1 - line.rvalue))
    of_estimate = np.sqrt(np.sum((second - line.intercept - line.slope * first) ** 2) / (len(first) - 2))
    return {
        "Jacobson and Truax": (after - before) / of_difference,
        "Chelune (allows for practice)": (after - before - np.mean(second - first)) / of_difference,
        "McSweeny (regression-based)": (after - line.intercept - line.slope * before) / of_estimate,
    }


def reading(z: float, higher_is_worse: bool) -> str:
    if not abs(z) > FLAG_LIMIT:
        return "Within the usual range" if np.isfinite(z) else "–"
    return "Worse than expected" if (z > 0) == higher_is_worse else "Better than expected"


def _reference_rows(fit: Fit, subject: Hashable, earlier: int, later: int, reference: tuple[str, str] | None) -> Ints:
    """(2, members)."""
    design = fit._process.design
    visits = design.visits
    opens = np.flatnonzero((visits.gaps > 0) | (np.diff(visits.owner, prepend=-1) > 0))  # one row for each visit
    starts = np.searchsorted(opens, visits.starts)
    members = np.diff(starts) > later
    if fit._design is design:
        members &= design.subjects != subject
    if reference is not None:
        labels = fit.cohort.column(reference[0]).loc[design.frame.index[visits.first]].astype(object).map(written)
        members &= labels.to_numpy() == reference[1]
    return opens[starts[:-1][members] + np.array([[earlier], [later]])]
