"""Data for the models that need no repeated subjects: one series, or fresh subjects at each time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from llt_core.arrays import Floats, Ints
from llt_core.data.cohorts.cohort import Cohort
from llt_core.data.cohorts.design import Design, build_design
from llt_core.data.formulas.formula import Formula
from llt_core.data.tables import free_name
from llt_core.errors import InputError
from llt_core.wording.basics import quoted


class Spacing(NamedTuple):
    step: float
    steps: Ints  # in each gap
    uneven: int  # how many gaps are not near a whole number of steps


def series_design(cohort: Cohort, formula: Formula) -> Design:
    design = build_design(cohort, formula, repeated=False)
    require_something_left(formula.outcome.label, design.visits.residual, design.observed)
    return design


def require_something_left(name: str, residual: Floats, observed: Floats) -> None:
    if np.std(residual) <= 1e-7 * np.std(observed):
        raise InputError(f"{quoted(name)} can be computed exactly from the rest of the model; choose a measured score.")


def series_cohort(table: pd.DataFrame, time: str, unit: str | None = None) -> Cohort:
    """A table that is one series, and so has no column of subjects."""
    subject = free_name("series", table.columns)
    return Cohort(table.assign(**{subject: "The series"}), subject, time, unit)


def spacing_of(gaps: Floats, step: float | None = None) -> Spacing:
    """Each positive gap as a whole number of steps, at least one. The step is by default a usual gap."""
    step = step or float(np.quantile(gaps, 0.5, method="lower"))
    steps = np.clip(np.round(gaps / step), 1, 1e12)
    return Spacing(step, steps.astype(np.int64), int(np.sum(np.abs(gaps / step - steps) > 0.15)))
