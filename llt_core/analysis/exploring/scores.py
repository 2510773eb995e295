"""One outcome's usable scores, in order, with each subject's group."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from llt_core.arrays import Floats, Ints
from llt_core.data.cohorts.cohort import Cohort
from llt_core.data.cohorts.usable import usable_rows
from llt_core.data.cohorts.visits import Visits, starts_of
from llt_core.data.formulas.formula import in_formula, parse_formula
from llt_core.data.preparing import MarkAsGroups
from llt_core.errors import InputError
from llt_core.wording.basics import named_rows, quoted
from llt_core.wording.labels import EVERYONE

NOT_RECORDED = "Not recorded"
MOST_GROUPS = 8


@dataclass(frozen=True, eq=False)
class Scores:
    cohort: Cohort
    outcome: str
    visits: Visits  # no terms, so its residual is the score itself
    rows: Ints  # each score's position in the cohort's table
    subjects: pd.Index
    groups: dict[str, Ints]  # positions in `subjects`
    notes: tuple[str, ...]

    @property
    def values(self) -> Floats:
        return self.visits.residual

    @property
    def follow_up(self) -> Floats:
        """Each subject's time from first score to last, rounded so that equal spans compare as equal."""
        return evened(self.visits.elapsed[self.visits.last])


def scores_of(cohort: Cohort, outcome: str, group: str | None = None) -> Scores:
    """A subject belongs to the group recorded at their earliest score that has one."""
    frame, codes, notes = usable_rows(cohort, parse_formula(f"{in_formula(outcome)} ~ 1"))
    values, rows = frame[outcome].to_numpy(), cohort.table.index.get_indexer(frame.index)
    if (infinite := np.isinf(values)).any():
        where = named_rows(cohort.row_numbers[rows[infinite]].tolist())
        raise InputError(f"{quoted(outcome)} is infinite in {where}; mark that value as a missing code.")
    present, counts = np.unique(codes, return_counts=True)
    visits = Visits(starts_of(counts), frame[cohort.time].to_numpy(), np.zeros(len(frame)), values[:, None])
    groups = {EVERYONE: np.arange(len(present))} if group is None else _groups(cohort.column(group).iloc[rows], visits)
    return Scores(cohort, outcome, visits, rows, cohort.subjects[present], groups, notes)


def grouping_columns(cohort: Cohort) -> list[str]:
    """The columns with few enough values to split the cohort by, those that stay the same within subjects first."""
    others = cohort.table[cohort.other_columns]
    names = [name for name, column in others.items() if has_few_values(column) and column.nunique() > 1]
    some = cohort.subject_codes < 500
    changing = others.loc[some, names].groupby(cohort.subject_codes[some]).nunique().max() > 1
    return sorted(names, key=lambda name: bool(changing[name]))


def has_few_values(column: pd.Series) -> bool:
    return column.head(1000).nunique() <= MOST_GROUPS and column.nunique() <= MOST_GROUPS


def as_groups(column: pd.Series) -> pd.Series:
    return MarkAsGroups("groups").apply(column.to_frame("groups"))["groups"]


def evened(times: Floats) -> Floats:
    """Without the last digits, in which 0.3 − 0.1 differs from 0.2."""
    largest = np.abs(times).max(initial=0)
    return times.round(9 - int(np.log10(largest))) if largest else times


def _groups(column: pd.Series, visits: Visits) -> dict[str, Ints]:
    first = as_groups(column.groupby(visits.owner).first())
    groups = {label: np.flatnonzero(first == label) for label in first.cat.categories}
    if first.hasnans:
        groups[f"({NOT_RECORDED})" if NOT_RECORDED in groups else NOT_RECORDED] = np.flatnonzero(first.isna())
    return groups
