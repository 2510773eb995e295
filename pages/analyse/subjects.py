"""How each person changes."""

import streamlit as st

from llt_core.analysis.naming import outcome_title, time_title
from llt_core.models.fit import Fit
from llt_core.plots.subjects import subject_grid
from pages.components import needs
from pages.components.display import aside, chart
from pages.components.pickers import kept
from pages.components.subjects.finder import choose_subject
from pages.components.subjects.path import show_path
from pages.components.waiting import computed

IN_A_GRID = 12


def one_subject(fit: Fit) -> None:
    show_path(fit, choose_subject(fit.subjects))


def several(fit: Fit) -> None:
    first = fit.subjects.get_loc(choose_subject(fit.subjects, IN_A_GRID))
    subjects = list(fit.subjects[first : first + IN_A_GRID])
    if (paths := computed(Fit.trajectories, fit, subjects=subjects)) is not None:
        chart(subject_grid(paths, time_title(fit.cohort), outcome_title(fit)), "grid", "Several subjects' paths")
        aside("Dots are scores. The line is the smoothed true level, with its 95% band.")


VIEWS = {"One subject": one_subject, "Several": several}

st.title("Subjects")
current = needs.fit()
options = {"default": "One subject", "required": True, "label_visibility": "collapsed", **kept("subjects view")}
VIEWS[st.segmented_control("View", list(VIEWS), **options) or "One subject"](current)
