"""Whether the model's assumptions hold."""

from dataclasses import replace

import pandas as pd
import streamlit as st

from llt_core.analysis.checks.errors import Checks, check_errors, predictive_checks
from llt_core.analysis.ranges import stopped_at, where_it_leaves
from llt_core.data.metadata.notes import written
from llt_core.plots.checks import MOST_ERRORS, lag_plot, qq_plot, spread_plot
from llt_core.results.fit import Fit
from llt_core.wording.basics import as_given, number
from llt_core.wording.labels import outcome_name, time_title
from llt_core.wording.notes import error_note, simulated_note
from llt_core.wording.tables import fixed, predictive_table
from pages.components.display import aside, chart, literal, table
from pages.components.ranges import present_range
from pages.components.session.waiting import computed

_MOST_OUTLIERS = 200


def show(fit: Fit) -> None:
    st.subheader("Each score against its prediction", anchor=False)
    if (checks := computed(check_errors, fit)) is not None:
        marks = {True: ":green[:material/check_circle:]", False: ":orange[:material/warning:]"}
        st.markdown("  \n".join(f"{marks[good]} {literal(sentence)}" for good, sentence in checks.verdicts))
        limits = present_range(fit)
        leaving = where_it_leaves(checks.errors, limits, "a prediction")
        checks = replace(checks, errors=stopped_at(checks.errors, limits))
        _figures(fit, checks)
        aside(leaving)
        if len(checks.outliers):
            st.subheader("Outlying visits", anchor=False)
            table(_outliers(checks.outliers.head(_MOST_OUTLIERS)))
    st.subheader("Posterior predictive checks" if fit.method == "gibbs" else "Simulated cohorts", anchor=False)
    if (features := computed(predictive_checks, fit)) is not None:
        table(predictive_table(features, present_range(fit)))
        aside(simulated_note(fit))


def _figures(fit: Fit, checks: Checks) -> None:
    figures = {
        "Q-Q plot": qq_plot(checks.errors),
        "Remaining autocorrelation": lag_plot(checks.lags),
        "Spread over time": spread_plot(checks.errors, "time", time_title(fit.cohort)),
        "Spread over predicted scores": spread_plot(checks.errors, "median", f"Predicted {outcome_name(fit)}"),
    }
    for column, (title, figure) in zip([*st.columns(2), *st.columns(2)], figures.items(), strict=True):
        with column:
            st.markdown(f"**{title}**")
            chart(figure, title, title)
    sample = f" The lower plots draw {MOST_ERRORS:,} of them." if len(checks.errors) > MOST_ERRORS else ""
    aside(error_note(fit) + sample)


def _outliers(visits: pd.DataFrame) -> pd.DataFrame:
    columns = {"Subject": visits["subject"].map(written), "Row": visits["row"].map(str)}
    columns |= {"Time": visits["time"].map(as_given), "Score": visits["observed"].map(as_given)}
    return pd.DataFrame(columns | {"Predicted": visits["median"].map(number), "Error (z)": visits["z"].map(fixed)})
