"""Leaving identifiers and unused columns out of what is shared."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from llt_core.analysis.effects.dropout import hazard_of
from llt_core.data.cohorts.checks import with_cluster
from llt_core.data.cohorts.cohort import Cohort
from llt_core.data.cohorts.usable import cluster_labels
from llt_core.data.formulas.formula import parse_formula
from llt_core.data.metadata.names import names_subject
from llt_core.data.metadata.notes import written
from llt_core.data.preparing import Step
from llt_core.models.measurement.follow_up import columns_of
from llt_core.results.fit import Fit
from llt_core.results.recipe import options_of
from llt_core.wording.basics import quoted


def subject_numbers(cohort: Cohort, subjects: pd.Series) -> pd.Series:
    """From 1, in the order of the identifiers, so that every export of a cohort agrees."""
    positions = pd.Series(cohort.subjects.get_indexer(subjects) + 1, subjects.index, "Int64")
    return positions.where(positions > 0)


def shareable(cohort: Cohort, fits: Iterable[Any]) -> Cohort:
    """The cohort with only the columns that these fits use, and no dates. It gives `shareable_model` the same fits.

    Dates of visits have already become time since the first; those on which follow-up ended do so here.
    """
    used, ends = {cohort.subject, cohort.time}, dict[str, pd.Series]()
    clusters = set[str]()
    for fit in fits:
        formula = with_cluster(cohort, parse_formula(fit.model.formula))
        clusters |= {formula.cluster} if formula.cluster else set()
        used |= {*formula.covariates, *(name for outcome in formula.outcomes for name in outcome.columns)}
        if (dropout := getattr(fit.model, "dropout", None)) and fit.cohort is cohort:
            used |= {*columns_of(dropout, cohort)} - {cohort.first_dates_column}
            if name := _dated_end(fit):
                own = pd.Series(hazard_of(fit).follow_up.end, fit.subjects)
                ends[name] = own.combine_first(ends.get(name, own))
    table = cohort.table[[name for name in cohort.table.columns if name in used | clusters]].copy()
    for name in clusters - used:  # a family's name identifies its members
        table[name] = pd.Series(pd.factorize(cluster_labels(cohort, name), sort=True)[0] + 1, table.index).where(
            lambda n: n > 0
        )
    for name, end in ends.items():
        table[name] = np.append(end.reindex(cohort.subjects), np.nan)[cohort.subject_codes]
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


def shareable_model(fit: Any) -> Any:
    """The specification that fits the `shareable` cohort: it names no chosen subject, and no date."""
    model, cohort = fit.model, fit.cohort
    if (dropout := getattr(model, "dropout", None)) and not dropout.is_recorded and (name := _dated_end(fit)):
        return replace(model, dropout=replace(dropout, until=name))
    if (subject := options_of(model).get("subject")) is None:
        return model
    return replace(model, subject=int(cohort.subjects.get_loc(subject)) + 1)


def _dated_end(fit: Fit) -> str | None:
    """Where follow-up may end on a date, the column that holds that as a time since the first visit.

    One date for everyone gets a column too: beside the times, the date would give away the day of every visit.
    """
    dropout, cohort = fit.model.dropout, fit.cohort
    if cohort.first_dates_column not in cohort.table or not isinstance(end := dropout.time or dropout.until, str):
        return None
    return end if end in cohort.table else f"follow-up (longest {hazard_of(fit).follow_up.end.max():.6g})"
