"""When each subject's follow-up began and ended, and how: read from the cohort, and checked."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from llt_core.arrays import Flags, Floats
from llt_core.data.cohorts.cohort import Cohort
from llt_core.data.cohorts.design import Design
from llt_core.data.cohorts.usable import usable_rows
from llt_core.data.formulas.encoding import encode, values_of
from llt_core.data.formulas.formula import Formula, in_formula, parse_formula
from llt_core.data.values import DAYS_IN, as_numbers, parse_dates
from llt_core.errors import InputError, RowsError
from llt_core.models.measurement.dropout import Dropout
from llt_core.wording.basics import as_given, listed, named_rows, quoted, written

_YES = {"1", "true", "yes", "y", "dead", "died", "deceased", "event"}
_NO = {"0", "false", "no", "n", "alive", "living", "censored"}
_ROUNDING = 1e-3  # of a typical gap: by this much a visit may follow the end, as the two are often rounded apart


class FollowUp(NamedTuple):
    """One entry for each subject of a design. Times are those of the cohort's time column."""

    entry: Floats
    end: Floats  # the event, or the end of follow-up
    event: Flags  # all false where nothing was recorded
    covariates: pd.DataFrame  # the hazard's terms
    notes: tuple[str, ...]


def read_follow_up(design: Design, dropout: Dropout) -> FollowUp:
    cohort, visits, notes = design.cohort, design.visits, []
    entry = pd.Series(cohort.times).groupby(cohort.subject_codes).min().loc[_codes(design)].to_numpy()
    if dropout.event is not None and dropout.time is not None:
        event = _one_each(design, dropout.event, _statuses(cohort, dropout.event)) == 1
        end = _one_each(design, dropout.time, _times(cohort, cohort.column(dropout.time)))
        _require_no_later_visit(design, dropout.time, end, event)
        end = np.maximum(end, visits.times[visits.last])
    else:
        event, until = np.zeros(visits.n_subjects, bool), dropout.until
        for_all = pd.Series(until, cohort.table.index, name="until")
        given = cohort.column(str(until)) if _names_column(cohort, until) else for_all
        end = _one_each(design, str(given.name), _times(cohort, given))
        if not isinstance(until, str) and end.max() < entry.min():
            end = entry + end
            notes.append(f"Follow-up is taken to end {as_given(end[0] - entry[0])} after each subject's first visit.")
    return FollowUp(entry, end, event, _covariates(design, dropout), tuple(notes))


def columns_of(dropout: Dropout, cohort: Cohort) -> list[str]:
    """The cohort's columns that this dropout reads."""
    names = [dropout.time, dropout.until, *dropout.formula("y").covariates, cohort.first_dates_column]
    if dropout.event is not None:
        names += [dropout.event] if dropout.event in cohort.table else _condition(dropout.event).outcome.columns
    return [name for name in dict.fromkeys(names) if isinstance(name, str) and name in cohort.table]


def _names_column(cohort: Cohort, until: object) -> bool:
    """Text that is no date must be a column, and is refused as one if it is not."""
    return isinstance(until, str) and (until in cohort.table or parse_dates(pd.Series([until])) is None)


def _codes(design: Design) -> np.ndarray:
    return design.cohort.subjects.get_indexer(design.subjects)


def _condition(text: str) -> Formula:
    return parse_formula(f"I({text}) ~ 1")


def _statuses(cohort: Cohort, event: str) -> pd.Series:
    """1, 0 or NaN for each row."""
    if event not in cohort.table and any(sign in event for sign in "=<>%"):
        condition = _condition(event).outcome
        columns = {name: cohort.column(name) for name in condition.columns}
        typed = {name: (as_numbers(own) or [own.astype("category")])[0] for name, own in columns.items()}
        return values_of(condition, pd.DataFrame(typed).dropna()).reindex(cohort.table.index)
    column = cohort.column(event).dropna()
    labels = column.astype(object).map(written).str.strip().str.lower()
    if len(odd := column[~labels.isin(_YES | _NO)]):
        seen = listed(map(quoted, sorted(set(column.astype(object).map(written)))))
        example = odd.iloc[0]
        example = f'"{example}"' if isinstance(example, str) else written(example)
        raise InputError(
            f"{quoted(event)} holds {seen} ({named_rows(odd.index + 1)}), so it is not clear who had the event; code "
            f"it 1 and 0, or give a condition such as {in_formula(event)} == {example}, which takes any other cause "
            "as the end of follow-up."
        )
    return labels.isin(_YES).astype(float).reindex(cohort.table.index)


def _times(cohort: Cohort, column: pd.Series) -> pd.Series:
    """Numbers as they are; dates as time since each subject's first visit."""
    name, first_dates = quoted(column.name), cohort.first_dates_column
    if column.dtype.kind != "M" and (numbers := as_numbers(column)) is not None:
        return numbers[0].where(np.isfinite(numbers[0]))
    parsed = None if column.dtype.kind == "M" else parse_dates(column)
    if parsed is None and column.dtype.kind != "M":
        raise InputError(f"{name} holds neither times nor dates; choose a column that says when follow-up ended.")
    if first_dates not in cohort.table or cohort.unit is None:
        raise InputError(
            f"{name} is a date, but {quoted(cohort.time)} holds no dates to set it against; give it in the units of "
            f"{quoted(cohort.time)}, or use the visits' dates as the time column."
        )
    dates = column.dt.tz_localize(None) if parsed is None else parsed.values
    return (dates - cohort.table[first_dates]) / pd.Timedelta(days=DAYS_IN[cohort.unit])


def _one_each(design: Design, name: str, values: pd.Series) -> Floats:
    """Each subject's one value. It need be given in only one of their rows."""
    cohort, codes = design.cohort, _codes(design)
    ranges = values.groupby(cohort.subject_codes).agg(["min", "max"]).loc[codes]
    for faulty, fault, remedy in (
        (ranges["min"].isna(), "is missing for some subjects", "fill it in, or leave those subjects out"),
        (ranges["max"] > ranges["min"], "varies within a person", "give each person one value, the final one"),
    ):
        if faulty.any():
            rows = named_rows(cohort.row_numbers[np.isin(cohort.subject_codes, codes[faulty])])
            raise InputError(f"{quoted(name)} {fault} ({rows}); {remedy}.")
    return ranges["min"].to_numpy(np.float64)


def _require_no_later_visit(design: Design, name: str, end: Floats, event: Flags) -> None:
    visits = design.visits
    if (late := visits.times > end[visits.owner] + _ROUNDING * visits.typical_gap).any():
        what = "the event" if event[visits.owner[late]].all() else "the end of follow-up"
        rows = design.row_numbers[late].tolist()
        raise RowsError(
            f"Some visits come after {what} in {quoted(name)} ({named_rows(rows)}); check that it is on the scale of "
            f"{quoted(design.cohort.time)}, or leave out those visits.",
            tuple(rows),
            f"a visit after {what}",
        )


def _covariates(design: Design, dropout: Dropout) -> pd.DataFrame:
    """The hazard's terms at each subject's first visit that has them, less the intercept."""
    cohort, outcome = design.cohort, design.formula.outcome
    formula = dropout.formula(outcome.label if outcome.plain_column is None else in_formula(outcome.plain_column))
    if formula.random:
        raise InputError("The terms of dropout cannot be random; leave out the term with a bar.")
    frame, codes, _ = usable_rows(cohort, formula)
    present, firsts = np.unique(codes, return_index=True)
    if len(lacking := np.setdiff1d(_codes(design), present)):
        rows = named_rows(cohort.row_numbers[np.isin(cohort.subject_codes, lacking)])
        raise InputError(
            f"Some subjects lack a term of dropout, among {listed(map(quoted, formula.covariates))} ({rows}); fill it "
            "in, or leave out that term."
        )
    encoder, matrix = encode(formula, frame.iloc[firsts[np.searchsorted(present, _codes(design))]])
    table = pd.DataFrame(matrix[:, 1:], columns=encoder.names[1:])
    if taken := {"level", "last_score"}.intersection(table):
        raise InputError(f"The hazard has a term of its own called {quoted(taken.pop())}; rename that column.")
    if np.linalg.matrix_rank(matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300), 1e-9) < matrix.shape[1]:
        raise InputError("A term of dropout is the same for everyone, or follows from the others; remove it.")
    return table
