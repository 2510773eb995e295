"""Choosing which outcome of a fit a page is about."""

import streamlit as st

from llt_core.results.fit import Fit
from llt_core.results.outcome import for_outcome
from pages.components.pickers import kept
from pages.components.session.waiting import computed


def one_outcome(fit: Fit) -> Fit:
    """The fit itself, unless it has several outcomes."""
    if len(fit.outcomes) == 1:
        return fit
    help = "These outcomes were fitted together. The variances are those of the whole model."
    name = st.selectbox("Outcome shown", fit.outcomes, width=320, help=help, **kept(f"outcome shown {fit.outcomes}"))
    if (view := computed(for_outcome, fit, name)) is None:
        st.stop()
    return view
