"""What the current fit says about the cohort."""

import streamlit as st

from llt_core.wording.labels import describe_fit
from pages.components import needs
from pages.components.about import notes_of, show_notes
from pages.components.display import aside, guarded, warn
from pages.components.outcomes import one_outcome
from pages.components.pickers import choose_view
from pages.components.results import SECTIONS
from pages.components.session.waiting import computed

st.title("Results")
fit = needs.fit()
aside(describe_fit(fit))
if (notes := computed(notes_of, fit)) is None:
    st.stop()
if not fit.converged:
    warn(notes[0])
show_notes(notes[not fit.converged :])

fit = one_outcome(fit)
sections = {section.title: section for section in SECTIONS if section.applies(fit)}
with guarded():
    sections[choose_view("Section", list(sections))].show(fit)
