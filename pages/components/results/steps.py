"""The cuts of ordered scores."""

import streamlit as st

from llt_core.analysis.effects.steps import describe_worth, point_worth
from llt_core.plots.results import worth_plot
from llt_core.results.fit import Fit
from llt_core.wording.labels import outcome_title
from llt_core.wording.notes import CUTS_NOTE
from llt_core.wording.tables import cut_table
from pages.components.display import aside, chart, say, table
from pages.components.session.waiting import computed


def show(fit: Fit) -> None:
    if (worth := computed(point_worth, fit)) is not None and len(worth):
        st.subheader("How much is one point worth?", anchor=False)
        say(describe_worth(fit, worth))
        chart(worth_plot(worth, outcome_title(fit)), "worth", "The latent change that one point stands for, by score")
        aside("Bars are 95% intervals. Normal scores assume that this line is flat.")
    st.subheader("Cuts (latent scale)", anchor=False)
    if (cuts := computed(cut_table, fit)) is not None:
        table(cuts)
        aside(CUTS_NOTE)
