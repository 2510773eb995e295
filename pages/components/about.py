"""What is said of every model and every fit."""

from collections.abc import Sequence

import streamlit as st

from llt_core.further.base import Result
from llt_core.models.measurement.dropout import Dropout
from llt_core.models.specification import Model
from llt_core.results.fit import Fit
from pages.components.display import bullets

_HAZARD = r"\text{hazard}_i(u) = \lambda(u) \exp\big(w_i'\gamma + a \cdot \text{level}_i(u)\big)"
_RETURN = (
    r"P(\text{return}) = \exp\big(-\exp(\lambda + w_i'\gamma + a \cdot \text{level when due} "
    r"+ b \cdot \text{last score})\big)"
)


def show_equations(model: type[Model], ordered: bool = False, dropout: Dropout | None = None) -> None:
    with st.expander("Equations"):
        st.latex(rf"\begin{{gathered}}{model.about.equations}\end{{gathered}}")
        if ordered:
            st.latex(r"\text{The score is } k \text{ when } c_{k-1} < y \le c_k, \quad \sigma^2_\varepsilon = 1")
        if dropout is not None:
            st.latex(_HAZARD if dropout.is_recorded else _RETURN)


def notes_of(fit: Fit | Result) -> tuple[str, ...]:
    """To be `computed`, as a sampler's notes wait for its diagnostics."""
    return fit.notes


def show_notes(notes: Sequence[str]) -> None:
    if notes:
        with st.expander(f"Notes on this fit ({len(notes)})", expanded=len(notes) <= 3, icon=":material/info:"):
            bullets(notes)
