"""The test's own range, which the user may give wherever scores are shown."""

from functools import partial

import streamlit as st

from llt_core.analysis.ranges import range_of
from llt_core.data.cohorts.score_range import Ends, ScoreRange, range_name, score_range
from llt_core.errors import InputError
from llt_core.results.fit import Fit
from llt_core.wording.basics import quoted
from pages.components.display import aside, guarded, literal
from pages.components.pickers import bound
from pages.components.session.state import workspace


def given_ranges(fit: Fit) -> dict[str, Ends]:
    """The user's ranges for this fit's outcomes, less any that its scores contradict: `choose_range` says so."""
    ranges, usable = workspace().ranges, {}
    for design in fit.design.by_outcome:
        try:
            score_range(design, ranges)
        except InputError:
            continue
        if (name := range_name(design.formula.outcome)) in ranges:
            usable[name] = ranges[name]
    return usable


def present_range(fit: Fit) -> ScoreRange:
    """The range at which a page stops this fit's one outcome."""
    return range_of(fit, given_ranges(fit))


def ask_for_ends(name: str) -> Ends:
    """The entries for a test's lowest and highest possible score, which every page shares."""
    ranges = workspace().ranges

    def store(side: int, value: float | None) -> None:
        low, high = ranges.get(name, (None, None))
        ranges[name] = (low, value) if side else (value, high)

    with st.container(horizontal=True):
        for side, label in enumerate(("Lowest possible score", "Highest possible score")):
            value, key = ranges.get(name, (None, None))[side], f"range {side} of {name}"
            options = {"step": 1.0, "format": "%g", "placeholder": "As seen in the data", "width": 220}
            bound(
                partial(st.number_input, value=None),
                label,
                value=value,
                store=partial(store, side),
                key=key,
                **options,
            )
    return ranges.get(name, (None, None))


def choose_range(fit: Fit) -> ScoreRange:
    """Lets the user give the range of this fit's one outcome, and returns `present_range`."""
    name = range_name(fit.design.formula.outcome)
    with st.expander(literal(f"The range of {quoted(name)}"), key="range"):
        ask_for_ends(name)
        aside("Lines and bands stop at these limits or, where one is empty, at the scores seen. No fit changes.")
    with guarded():
        range_of(fit, workspace().ranges)
    return present_range(fit)
