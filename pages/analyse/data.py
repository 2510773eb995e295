"""Load a cohort, say which column is which, and prepare the table."""

from dataclasses import replace
from typing import Any

import streamlit as st

from llt_core.data.cohorts.roles import guess_unit
from llt_core.data.preparing import Preparation
from llt_core.data.values import DAYS_IN
from llt_core.registry import MODELS
from pages.components import links, live
from pages.components.data import contents, loading, reading, steps
from pages.components.display import aside, guarded, literal, refuse
from pages.components.pickers import bound, column_words, outcome_picker, role_picker
from pages.components.session import saving
from pages.components.session.state import workspace
from pages.components.session.waiting import computed

space = workspace()


def show_roles(preparation: Preparation) -> None:
    subject, time, unit, score = st.columns(4)
    with subject:
        role_picker("subject", "Subject", "The column that says who each row is about.")
    with time:
        bound(
            st.selectbox,
            "Time",
            list(preparation.table.columns),
            value=space.roles.time,
            store=lambda name: space.assign(replace(space.roles, time=name, unit=name and guess_unit(name))),
            key="role time",
            format_func=column_words,
            help="The column that says when: numbers or dates.",
            placeholder="Choose a column",
        )
    with unit:
        bound(
            st.selectbox,
            "Unit of time",
            list(DAYS_IN),
            value=space.roles.unit if space.cohort is None else space.cohort.unit,
            store=lambda chosen: space.assign(replace(space.roles, unit=chosen)),
            key="role unit",
            help="Dates are converted to this unit. For numbers it only says what they count.",
            placeholder="Not stated",
        )
    with score:
        outcome_picker()


def show_ways_on() -> None:
    default = next(iter(MODELS.values()))
    with st.container(horizontal=True):
        if st.button("Choose a model", type="primary", icon=":material/arrow_forward:"):
            links.MODEL.open()
        at_once = st.button(f"Fit the {default.about.name} now", icon=":material/play_arrow:")
        if st.button("Explore the scores", icon=":material/query_stats:"):
            links.EXPLORE.open()
    if at_once:
        corrections: dict[str, Any] = {"scores": space.scores, "dropout": space.leaving.dropout}
        live.fit_and_show(default(space.formula, **corrections))
    live.show_ending()


st.title("Data" if space.source else "LLT Explorer")
if space.source is None:
    st.write("See how a cohort's scores change over time, how each person changes, and which model to believe.")
unread = st.container()
with st.expander("Load other data") if space.source else st.container():
    loading.show_choices()
with unread:
    loading.show_arriving()
    saving.show_unshown()
if (source := space.source) is None or (prepared := space.preparation) is None:
    st.stop()

st.subheader(literal(source.name), anchor=False)
if source.credit:
    aside(source.credit)
reading.show_findings(source, prepared.original, bool(prepared.steps))
show_roles(prepared)
with st.container():
    suggestions = computed(steps.suggestions_for, prepared, space.roles)
    steps.show_suggestions(prepared, suggestions or ())
with st.container():
    steps.show_steps_taken(prepared)
with st.container(), guarded():
    if space.problem and space.roles.time and reading.open_question(prepared.original):
        aside("There are no visit times yet: answer the question about the dates, or choose other columns.")
    elif space.problem and (suggestions is None or any(one.roles != space.roles for one in suggestions)):
        aside("There are no visit times yet: apply the step that is suggested, or choose the columns above.")
    elif space.problem:
        refuse(space.problem.replace(" on the Data page", " above"))
    elif space.roles.outcome is None:
        st.info("Choose the outcome above: the score to model.")
    elif space.cohort is not None:
        account, ways_on = st.container(), st.container()
        with ways_on:
            show_ways_on()
        with account:
            contents.show_account(prepared, space.cohort, space.roles.outcome)
steps.show_other_steps(prepared)
reading.show_options(source, prepared.original, bool(prepared.steps))
contents.show_table(prepared)
