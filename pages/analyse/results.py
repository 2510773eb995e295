"""What the current fit says about the cohort."""

import streamlit as st

from llt_core.analysis.naming import describe_fit
from llt_core.models.fit import Fit
from pages.components import needs
from pages.components.display import aside, bullets, guarded, warn
from pages.components.outcomes import one_outcome
from pages.components.pickers import choose_view
from pages.components.results import SECTIONS
from pages.components.waiting import computed


def notes_of(fit: Fit) -> tuple[str, ...]:
    return fit.notes


st.title("Results")
fit = needs.fit()
aside(describe_fit(fit))
if (notes := computed(notes_of, fit)) is None:
    st.stop()
if not fit.converged:
    warn(notes[0])
if others := notes[not fit.converged :]:
    with st.expander(f"Notes on this fit ({len(others)})", expanded=len(others) <= 3, icon=":material/info:"):
        bullets(others)

fit = one_outcome(fit)
sections = {section.title: section for section in SECTIONS if section.applies(fit)}
with guarded():
    sections[choose_view("Section", list(sections))].show(fit)
