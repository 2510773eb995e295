"""The user's own fits: which to compare, and their names."""

from functools import partial

import streamlit as st

from llt_core.errors import InputError
from llt_core.models.fit import Fit
from pages.components import links
from pages.components.display import aside, literal, refuse
from pages.components.pickers import bound, kept
from pages.components.state import workspace


def choose_own_fits() -> dict[str, Fit]:
    space, chosen = workspace(), {}
    with st.expander(f"Your own fits ({len(space.fits)})", key="own fits"):
        for name, fit in space.fits.items():
            tick, title, formula, remove = st.columns([1.3, 3, 4, 1.5], vertical_alignment="center")
            if tick.checkbox("Include", True, **kept(f"include {fit.model!r} {fit.method} {id(fit)}")):
                chosen[name] = fit
            options, key = {"label_visibility": "collapsed", "max_chars": 60}, f"name of {id(fit)}"
            bound(
                title.text_input,
                literal(f"Name of {name}"),
                value=name,
                store=partial(_rename, name),
                key=key,
                **options,
            )
            with formula:
                aside(fit.model.formula)
            remove.button("Remove", f"remove {id(fit)}", on_click=space.shelf.remove, args=(space.data, name))
        if (refusal := st.session_state.pop("name refused", None)) is not None:
            refuse(refusal)
        links.MODEL.show("Add a fit on the Model page")
    return chosen


def _rename(name: str, new: str) -> None:
    try:
        workspace().shelf.rename(workspace().data, name, new)
    except InputError as refusal:
        st.session_state["name refused"] = str(refusal)
