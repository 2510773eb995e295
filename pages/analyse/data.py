"""Load a cohort, and say which column is which."""

import hashlib
from dataclasses import replace

import streamlit as st

from llt_core.data.examples import EXAMPLES
from llt_core.data.formula import parse_formula
from llt_core.data.preparing import Preparation
from llt_core.data.reading import read_table
from llt_core.data.roles import Roles, guess_roles
from llt_core.data.values import DAYS_IN
from llt_core.models.registry import MODELS
from pages.components import links, live
from pages.components.display import aside, guarded, literal, refuse, table
from pages.components.pickers import bound, outcome_picker, role_picker
from pages.components.state import Source, workspace

space = workspace()
st.title("Data" if space.source else "LLT Explorer")
if space.source is None:
    st.write("See how a cohort's scores change over time, how each person changes, and which model to believe.")

with st.expander("Load other data") if space.source else st.container():
    upload = st.file_uploader("Upload a file of repeated scores. It stays on this computer.")
    for column, (key, example) in zip(st.columns(len(EXAMPLES), border=True), EXAMPLES.items(), strict=True):
        if column.button(example.title, width="stretch", disabled=not example.available):
            outcome = parse_formula(example.formula).outcome.columns[0]
            roles = Roles(example.subject, example.time, outcome, example.unit)
            space.load(Source(example.title, key, example.credit), Preparation(example.load()), roles, example.formula)
            st.rerun()
        column.caption(example.description)

if upload is not None:
    with guarded():
        content = upload.getvalue()
        read = read_table(content, name=upload.name)
        source = Source(upload.name, hashlib.sha256(content).hexdigest(), content=content)
        if space.source is None or source.identity != space.source.identity:
            space.load(source, Preparation(read), guess_roles(read))
            st.rerun()

if space.source is None or space.preparation is None:
    st.stop()

st.subheader(literal(space.source.name), anchor=False)
aside(space.source.credit)
subject, time, unit, score = st.columns(4)
with subject:
    role_picker("subject", "Subject", "The column that says who each row is about.")
with time:
    role_picker("time", "Time", "The column that says when: numbers or dates.")
with unit:
    bound(
        st.selectbox,
        "Unit of time",
        list(DAYS_IN),
        value=space.roles.unit,
        store=lambda chosen: space.assign(replace(space.roles, unit=chosen)),
        key="role unit",
        placeholder="Not stated",
    )
with score:
    outcome_picker()

if space.problem:
    refuse(space.problem)
elif space.roles.outcome:
    default = next(iter(MODELS.values()))
    with st.container(horizontal=True):
        if st.button("Choose a model", type="primary", icon=":material/arrow_forward:"):
            links.MODEL.open()
        at_once = st.button(f"Fit the {default.about.name} now", icon=":material/play_arrow:")
    if at_once:
        live.fit_and_show(default(space.formula))
    live.show_ending()
table(space.preparation.table.head(200))
