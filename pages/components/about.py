"""What is said of every model and every fit."""

from collections.abc import Sequence

import streamlit as st

from llt_core.further.base import Result
from llt_core.models.specification import Model
from llt_core.results.fit import Fit
from pages.components.display import bullets


def show_equations(model: type[Model], ordered: bool = False) -> None:
    with st.expander("Equations"):
        st.latex(rf"\begin{{gathered}}{model.about.equations}\end{{gathered}}")
        if ordered:
            st.latex(r"\text{The score is } k \text{ when } c_{k-1} < y \le c_k, \quad \sigma^2_\varepsilon = 1")


def notes_of(fit: Fit | Result) -> tuple[str, ...]:
    """To be `computed`, as a sampler's notes wait for its diagnostics."""
    return fit.notes


def show_notes(notes: Sequence[str]) -> None:
    if notes:
        with st.expander(f"Notes on this fit ({len(notes)})", expanded=len(notes) <= 3, icon=":material/info:"):
            bullets(notes)
