"""Watch a sampler run, and judge its chains."""

from functools import partial

import pandas as pd
import streamlit as st

from llt_core.analysis.naming import describe_fit, fit_title
from llt_core.analysis.tables import diagnostic_table
from llt_core.models.glossary import label
from llt_core.models.posterior import Posterior
from llt_core.plots.chains import MOST_POINTS, chain_autocorrelation_plot, density_plot, trace_plot
from llt_core.wording import counted
from pages.components import links, live, needs
from pages.components.display import aside, chart, table, verdict
from pages.components.pickers import kept
from pages.components.state import workspace
from pages.components.waiting import computed

VIEWS = {
    "Traces": (
        trace_plot,
        f"Healthy chains overlap like one fuzzy band, with no drift. At most {MOST_POINTS} draws of each are drawn.",
    ),
    "Densities": (density_plot, "Where each chain's draws lie. The curves should nearly coincide."),
    "Autocorrelation": (
        chain_autocorrelation_plot,
        "How much a draw resembles earlier ones. The sooner this falls to zero, the more each draw is worth.",
    ),
}


def summary_of(fit: Posterior) -> pd.DataFrame:
    return diagnostic_table(fit._table)


st.title("Sampler")
if workspace().fitting is not None:
    live.follow()
    st.stop()
fit = needs.fit()
if not isinstance(fit, Posterior):
    st.info("The current fit has no draws to look at; on the Model page, choose Gibbs sampling and press Fit.")
    links.MODEL.show("Go to Model")
    st.stop()

chains, length = next(iter(fit.draws.values())).shape
aside(f"{describe_fit(fit)} {counted(chains, 'chain')} of {length:,} draws, with seed {fit.seed}.")
if (summary := computed(summary_of, fit)) is None:
    st.stop()
verdict(*fit._verdict)
with st.container(horizontal=True, vertical_alignment="bottom", gap="medium"):
    more = st.number_input("Draws to add to each chain", 10, 100_000, 1000, 500, width=200, **kept("more draws"))
    if st.button("Continue", icon=":material/play_arrow:"):
        live.start(fit_title(fit), partial(fit.extend, more))
        st.rerun()
    links.RESULTS.show("See the results")

names = list(fit.draws)
view, quantities = st.columns([2, 3], vertical_alignment="bottom")
shown = view.segmented_control("Show", list(VIEWS), default="Traces", required=True, **kept("sampler view"))
options = {"format_func": label, "max_selections": 12, **kept(f"quantities {names}")}
if chosen := quantities.multiselect("Quantities", names, live.headline(names), **options):
    draw, caption = VIEWS[shown or "Traces"]
    chart(draw({name: fit.draws[name] for name in chosen}), "chains", f"{shown} of the draws, by chain")
    aside(caption)
table(summary)
aside(
    "R-hat compares the chains and should be below 1.01. ESS is how many independent draws they are worth, for the "
    "centre (bulk) and for the interval's ends (tail). Monte Carlo error is how far a new run might move the estimate."
)
