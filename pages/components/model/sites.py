"""The choice of a column that groups subjects into sites or families."""

from functools import partial

import streamlit as st

from llt_core.data.cohorts.cohort import Cohort
from pages.components.pickers import bound, column_words
from pages.components.session.state import workspace
from pages.components.session.waiting import computed

_HELP = (
    "People from one site or family tend to score alike. This gives each its own level, so that they do not count as "
    "independent. For the LLT and LMEM. Columns are offered if they never change within a person and have at least "
    "three values; put one with only two under “Affects the level”."
)
_FEWEST = 3


def choose_site() -> None:
    space = workspace()
    assert space.cohort is not None
    possible = {*(computed(_possible_sites, space.cohort) or ()), space.site}
    if words := {name: column_words(name) for name in space.covariates if name in possible}:
        options = {"format_func": words.__getitem__, "placeholder": "None", "help": _HELP, "index": None}
        store = partial(setattr, space, "picked_site")
        bound(st.selectbox, "Site or family", list(words), value=space.site, store=store, key="site", **options)


def _possible_sites(cohort: Cohort) -> list[str]:
    """Labels or whole numbers that each subject has one of, and that some subjects share."""
    known, found = cohort.subject_codes >= 0, []
    for name, column in cohort.table[known].items():
        if column.dtype.kind == "M" or (column.dtype.kind == "f" and (column.dropna() % 1).any()):
            continue
        by_subject = column.groupby(cohort.subject_codes[known])
        if by_subject.nunique().max() == 1 and _FEWEST <= column.nunique() < by_subject.first().count():
            found.append(str(name))
    return found
