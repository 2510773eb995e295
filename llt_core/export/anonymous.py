"""Leaving identifiers and unused columns out of what is shared."""

from collections.abc import Iterable

import pandas as pd

from llt_core.data.cohort import Cohort
from llt_core.data.formula import parse_formula
from llt_core.data.preparing import Step
from llt_core.export.recipe import options_of


def subject_numbers(cohort: Cohort, subjects: pd.Series) -> pd.Series:
    """From 1, in the order of the identifiers, so that every export of a cohort agrees."""
    positions = pd.Series(cohort.subjects.get_indexer(subjects) + 1, subjects.index, "Int64")
    return positions.where(positions > 0)


def used_columns(cohort: Cohort, formulas: Iterable[str]) -> list[str]:
    used = {cohort.subject, cohort.time}
    for formula in map(parse_formula, formulas):
        used |= {*formula.covariates, *(name for outcome in formula.outcomes for name in outcome.columns)}
    return [name for name in cohort.table.columns if name in used]


def shareable(cohort: Cohort, formulas: Iterable[str]) -> Cohort:
    """It gives these formulas the same fits. Dates of visits have already become time since the first."""
    table = cohort.table[used_columns(cohort, formulas)].copy()
    table[cohort.subject] = subject_numbers(cohort, table[cohort.subject].astype(object))
    table.attrs = {}  # labels and notes may quote any cell of the file
    return Cohort(table, cohort.subject, cohort.time, cohort.unit)


def may_name_people(step: Step, cohort: Cohort, used: Iterable[str]) -> bool:
    """Whether the step holds values of the subject column, or of one that is not shared, such as a name."""
    options, shared = options_of(step), set(used) - {cohort.subject}
    if cohort.subject in options.get("codes", ()):
        return True
    holds_values = any(options.get(name) not in (None, {}) for name in ("value", "merge", "reference"))
    return holds_values and options["column"] not in shared
