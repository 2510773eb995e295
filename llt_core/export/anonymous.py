"""Leaving identifiers and unused columns out of what is shared."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from llt_core.data.cohorts.cohort import Cohort
from llt_core.data.formulas.formula import parse_formula
from llt_core.data.metadata.names import names_subject
from llt_core.data.metadata.notes import written
from llt_core.data.preparing import Step
from llt_core.results.recipe import options_of
from llt_core.wording.basics import quoted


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


def may_name_people(step: Step, cohort: Cohort) -> bool:
    """Whether the step lists values of the subject column, or of one that tells people apart as a name would."""
    options = options_of(step)
    if cohort.subject in options.get("codes", ()):
        return True
    if not any(options.get(name) not in (None, {}) for name in ("value", "merge", "reference")):
        return False
    column = cohort.table.get(options["column"])
    if column is None or column.name == cohort.subject or names_subject(column.name):
        return True
    is_threshold = options.get("comparison") in ("<", "<=", ">", ">=") and column.dtype.kind in "fiu"
    return not is_threshold and column.nunique() > cohort.n_subjects / 2


def naming_no_one(notes: Iterable[str], cohort: Cohort) -> list[str]:
    """The notes, less any that quote an identifier. Small numbers are not looked for, as they also label groups."""
    names = {quoted(name) for name in map(written, cohort.subjects) if not (name.isdigit() and len(name) < 3)}
    return [note for note in notes if not names.intersection(re.findall("“[^“”]*”", note))]


def naming_by_number(model: Any, cohort: Cohort) -> Any:
    """The specification that fits the `shareable` cohort, for a model that follows one chosen subject."""
    if (subject := options_of(model).get("subject")) is None:
        return model
    return replace(model, subject=int(cohort.subjects.get_loc(subject)) + 1)
