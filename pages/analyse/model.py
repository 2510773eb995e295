"""Choose a model, its terms and how to fit it."""

import streamlit as st

from pages.components import live, needs
from pages.components.about import show_equations
from pages.components.display import guarded
from pages.components.model.cards import choose_model
from pages.components.model.dropout import choose_dropout
from pages.components.model.scores import choose_scores
from pages.components.model.settings import choose_method, choose_settings, choose_way
from pages.components.model.terms import choose_terms
from pages.components.options import choose_options
from pages.components.session.state import workspace

st.title("Model")
needs.cohort()
space = workspace()

kind = choose_model()
choose_terms()
if space.roles.outcome is None:
    st.info("Choose the outcome: the score whose change you want to model.")
    st.stop()
scores = choose_scores(kind)
dropout = choose_dropout(kind)
choice, action = st.columns([3, 1], vertical_alignment="center")
with choice:
    methods = choose_way(kind.about, dropout)
unready = dropout and space.leaving.lacking is not None
pressed = action.button(
    f"Fit the {kind.about.name}", type="primary", icon=":material/play_arrow:", width="stretch", disabled=unready
)
messages, advanced = st.container(), st.expander("Advanced settings")
show_equations(kind, ordered := scores.get("scores") == "ordered", space.leaving.dropout if dropout else None)

with messages, guarded():
    with advanced:
        options = choose_options(kind, space.formula, ordered, dropout) | scores
        if dropout:
            options["dropout"] = space.leaving.dropout
        if not unready:
            model = kind(**options)
            method = choose_method(kind.about, [method for method in methods if method in model.methods])
            settings = choose_settings(model, method)
    if pressed and not unready:
        live.fit_and_show(model, method.key, settings)
with messages, guarded():
    live.show_ending()
    live.show_when_ready()
