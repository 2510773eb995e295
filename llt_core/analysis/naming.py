"""What sentences and figures call a fit's outcome, its time and its parameters."""

import math
from collections.abc import Mapping

import pandas as pd

from llt_core.data.cohort import Cohort
from llt_core.data.metadata import label_of
from llt_core.models.fit import Fit
from llt_core.models.glossary import entry_for
from llt_core.wording import as_given, counted, number, quoted

EVERYONE = "Everyone"


def column_title(cohort: Cohort, name: str) -> str:
    """The column's name, with the label that its file gave it."""
    label = label_of(cohort.table, name)
    return f"{name} ({label})" if label and label.casefold() != name.casefold() else name


def outcome_name(fit: Fit) -> str:
    outcome = fit._process.design.formula.outcome
    return outcome.plain_column or outcome.label


def outcome_column(fit: Fit) -> str:
    return fit._process.design.formula.outcome.columns[0]


def outcome_title(fit: Fit) -> str:
    return column_title(fit.cohort, outcome_name(fit))


def time_title(cohort: Cohort) -> str:
    if cohort.unit is None:
        return column_title(cohort, cohort.time)
    return cohort.time if cohort.unit[:-1] in cohort.time.lower() else f"{cohort.time} ({cohort.unit})"


def one_unit(cohort: Cohort) -> str:
    """What follows "per": "year", or a unit of the time column where none is known."""
    return cohort.unit[:-1] if cohort.unit else f"unit of {quoted(cohort.time)}"


def unit_of(fit: Fit, parameter: str) -> str:
    entry = entry_for(parameter)
    by_visit = parameter == "rho" and getattr(fit.model, "correlation", None) == "ar1_visit"
    return entry.unit.format(y=outcome_name(fit), t="visit" if by_visit else one_unit(fit.cohort)) if entry else ""


def fit_title(fit: Fit) -> str:
    return f"{fit.model.about.name} by {fit.model.about.method(fit.method).name}"


def describe_fit(fit: Fit) -> str:
    opening = f"{fit_title(fit)}, on {counted(fit.n_obs, 'score')} from {counted(fit.n_subjects, 'subject')}."
    if not math.isfinite(fit.loglik):
        return opening
    return f"{opening} Log-likelihood {fit.loglik:,.1f}, AIC {fit.aic:,.1f}, BIC {fit.bic:,.1f}.".replace(" -", " −")


def span_unit(cohort: Cohort) -> str:
    """What a length of time is measured in."""
    return cohort.unit or f"units of {quoted(cohort.time)}"


def span_words(cohort: Cohort, length: float, digits: int = 3) -> str:
    amount = as_given(length, digits)
    return f"{amount} {one_unit(cohort) if amount == '1' else span_unit(cohort)}"


def interval_words(row: pd.Series | Mapping[str, float], digits: int = 3) -> str:
    return f"95% interval {number(row['lower'], digits)} to {number(row['upper'], digits)}"
