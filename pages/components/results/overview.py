"""The findings in words, the mean trajectory, and the estimates."""

import streamlit as st

from llt_core.analysis.cautions import cautions
from llt_core.analysis.effects import groupings, main_grouping, mean_curves
from llt_core.analysis.naming import outcome_name, outcome_title, time_title
from llt_core.analysis.sentences import coefficient_notes, curves_caption, findings
from llt_core.analysis.tables import coefficient_table, parameter_table
from llt_core.models.fit import Fit
from llt_core.plots.results import interval_plot, mean_paths
from pages.components.display import aside, bullets, chart, guarded, table, warn
from pages.components.pickers import kept
from pages.components.waiting import computed


def show(fit: Fit) -> None:
    words, picture = st.columns([2, 3], gap="large")
    with words, guarded():
        st.subheader("In words", anchor=False)
        if (sentences := computed(findings, fit)) is not None:
            bullets(sentences or ["This formula gives everyone one constant mean; add time to see how it changes."])
    with picture, guarded():
        _mean_trajectory(fit)
    for caution in computed(cautions, fit) or ():
        warn(caution)
    if len(fit.coefficients):
        _coefficients(fit)
    st.subheader("How people differ and change", anchor=False)
    if (parameters := computed(parameter_table, fit)) is not None:
        table(parameters)


def choose_grouping(fit: Fit) -> str | None:
    names = list(computed(groupings, fit) or {})
    if len(names) < 2:
        return next(iter(names), None)
    return st.selectbox("Groups", names, names.index(main_grouping(fit) or names[0]), **kept(f"grouping {names}"))


def _mean_trajectory(fit: Fit) -> None:
    st.subheader("Mean trajectory", anchor=False)
    by = choose_grouping(fit)
    if (means := computed(mean_curves, fit, by=by)) is not None:
        figure = mean_paths(means, time_title(fit.cohort), outcome_title(fit), by)
        chart(figure, "mean trajectory", "The model's mean score over time")
        aside(curves_caption(fit))


def _coefficients(fit: Fit) -> None:
    st.subheader("Estimates", anchor=False)
    table(coefficient_table(fit))
    for note in coefficient_notes(fit):
        aside(note)
    if len(effects := fit.coefficients.drop("Intercept", errors="ignore")):
        title = f"Change in {outcome_name(fit)} for one unit of the term, with its 95% interval"
        chart(interval_plot(effects, title), "intervals", "Each term's estimate and interval")
