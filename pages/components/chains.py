"""A finished run of any sampler: its verdict, more draws, and its chains."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from llt_core.models.glossary import label
from llt_core.plots.chains import MOST_POINTS, chain_autocorrelation_plot, density_plot, trace_plot
from llt_core.results.chains import Chains
from llt_core.wording.basics import counted
from llt_core.wording.labels import cuts_last
from llt_core.wording.tables import diagnostic_table
from pages.components.display import aside, chart, table
from pages.components.live import Words, headline
from pages.components.pickers import kept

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


def describe_run(fit: Chains) -> str:
    chains, length = next(iter(fit.draws.values())).shape
    return f"{counted(chains, 'chain')} of {length:,} draws, with seed {fit.settings.seed}."


def summary_of(fit: Chains, words: Words = label) -> pd.DataFrame:
    return diagnostic_table(fit.estimate.table, words)


def offer_more_draws(fit: Chains, start: Callable[[Callable[[], Any]], object]) -> None:
    more = st.number_input("Draws to add to each chain", 10, 100_000, 1000, 500, width=200, **kept("more draws"))
    if st.button("Continue", icon=":material/play_arrow:"):
        start(partial(fit.extend, more))
        st.rerun()


def show_chains(fit: Chains, summary: pd.DataFrame, words: Words = label) -> None:
    names = list(draws := cuts_last(fit.draws))
    view, quantities = st.columns(2)
    shown = view.segmented_control("Show", list(VIEWS), default="Traces", required=True, **kept("sampler view"))
    options = {"format_func": words, "max_selections": 12, **kept(f"quantities {names}")}
    if chosen := quantities.multiselect("Quantities", names, headline(names, words), **options):
        draw, caption = VIEWS[shown or "Traces"]
        chart(draw({words(name): draws[name] for name in chosen}), "chains", f"{shown} of the draws, by chain")
        aside(caption)
    table(summary)
    aside(
        "R-hat compares the chains and should be below 1.01. ESS is how many independent draws they are worth, for "
        "the centre (bulk) and for the interval's ends (tail). Monte Carlo error is how far a new run might move the "
        "estimate."
    )
