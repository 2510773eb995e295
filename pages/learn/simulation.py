"""Lesson 4: a live simulation study, and the power of a planned one."""

import streamlit as st

from pages.components.learn import planner, study
from pages.components.pickers import choose_view

VIEWS = {"Simulation study": study.show, "Plan a study": planner.show}
st.title("Why the model matters")
VIEWS[choose_view("Simulation view", list(VIEWS))]()
