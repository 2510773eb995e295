"""People who were not in a fit, coded exactly as the fitted ones were."""

from dataclasses import replace

import numpy as np
import pandas as pd

from llt_core.data.cohorts.cohort import Cohort
from llt_core.data.cohorts.design import Design
from llt_core.data.cohorts.usable import usable_rows
from llt_core.data.cohorts.visits import Visits, starts_of
from llt_core.data.formulas.encoding import values_of
from llt_core.data.values import as_numbers
from llt_core.errors import InputError
from llt_core.wording.basics import quoted, written


def design_for_newcomers(fitted: Design, cohort: Cohort) -> Design:
    """Groups, knots, centres and the basis are those of `fitted`. One subject with one visit is enough."""
    if not isinstance(cohort, Cohort):
        raise InputError("New people are given as a Cohort; make one with llt.Cohort(table, subject=…, time=…).")
    if cohort.time != fitted.cohort.time:
        raise InputError(f"The fit's time column is {quoted(fitted.cohort.time)}; use that name for the new people.")
    if len({cohort.unit, fitted.cohort.unit} - {None}) > 1:
        raise InputError(f"The fit's time is in {fitted.cohort.unit}; give the new cohort unit={fitted.cohort.unit!r}.")
    frame, codes, notes = usable_rows(_with_same_types(fitted, cohort), replace(fitted.formula, cluster=None))
    present, counts = np.unique(codes, return_counts=True)
    matrix, observed = fitted.encoder.matrix(frame), values_of(fitted.formula.outcome, frame).to_numpy()
    baseline = matrix @ fitted.least_squares
    columns = np.column_stack([matrix @ fitted.to_terms, observed - baseline])
    visits = Visits(starts_of(counts), frame[cohort.time].to_numpy(), baseline, columns)
    subjects = cohort.subjects[present]
    design = replace(
        fitted, cohort=cohort, frame=frame, subjects=subjects, observed=observed, visits=visits, notes=notes
    )
    vars(design)["following"] = fitted.following  # a few visits cannot show which covariates move with time
    return design


def _with_same_types(fitted: Design, cohort: Cohort) -> Cohort:
    """A group called 1 is the same group whether a table holds it as text or as a number."""
    table = cohort.table.copy(deep=False)
    for name, column in fitted.frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            known, given = {written(level): level for level in column.cat.categories}, cohort.column(name)
            levels = [known.get(written(value), value) for value in given.astype(object)]
            table[name] = pd.Series(levels, table.index, "category")
        elif name in fitted.formula.covariates and name in table.columns and table[name].dtype.kind == "O":
            table[name] = _numbers(table[name].astype(object), name in fitted.formula.grouped)
    return Cohort(table, cohort.subject, cohort.time, cohort.unit)


def _numbers(column: pd.Series, as_groups: bool) -> pd.Series:
    """A few words among amounts stay as they are, to be left out with a note as in a fit."""
    parsed = as_numbers(column)
    if parsed is not None and parsed[1].empty:
        return parsed[0]
    if parsed is not None and not as_groups:
        return column
    words = column[pd.to_numeric(column, errors="coerce").isna()].dropna() if parsed is None else parsed[1]
    raise InputError(
        f"{quoted(column.name)} holds text such as {quoted(words.iloc[0])} where the fit had numbers; "
        "give a number, or leave out those rows."
    )
