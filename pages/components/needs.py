"""What a page cannot do without. Where it is lacking, the page says so, links to the remedy, and ends."""

import streamlit as st

from llt_core.data.cohorts.cohort import Cohort
from llt_core.results.fit import Fit
from pages.components import links, live
from pages.components.display import literal
from pages.components.session.state import workspace


def cohort() -> Cohort:
    space = workspace()
    if space.cohort is None:
        st.info(literal(space.problem or "This page needs a cohort; upload a file or pick an example."))
        links.DATA.show("Go to Data")
        st.stop()
    return space.cohort


def fit() -> Fit:
    space = workspace()
    cohort()
    if space.fitting is not None and space.fit is None:
        live.follow()
        st.stop()
    live.show_ending()
    if space.fit is None:
        changed = space.shelf.has_others(space.data) or space.fits
        why = "Your earlier fits are of other data or another outcome" if changed else "Nothing has been fitted yet"
        st.info(f"{why}; choose a model and press Fit.")
        links.MODEL.show("Go to Model")
        st.stop()
    if space.fitting is not None:
        st.info(literal(f"This is your earlier fit, {space.fit_name}. The page will change when the new one is ready."))
    return space.fit
