"""The pages, in the order of the menu."""

from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import streamlit as st


class Link(NamedTuple):
    script: str
    title: str
    icon: str

    def page(self) -> Any:
        return st.Page(Path(__file__).parents[1] / self.script, title=self.title, icon=f":material/{self.icon}:")

    def show(self, label: str) -> None:
        st.page_link(f"pages/{self.script}", label=label, icon=":material/arrow_forward:")

    def open(self) -> NoReturn:
        st.switch_page(f"pages/{self.script}")


DATA = Link("analyse/data.py", "Data", "upload_file")
EXPLORE = Link("analyse/explore.py", "Explore", "query_stats")
MODEL = Link("analyse/model.py", "Model", "tune")
RESULTS = Link("analyse/results.py", "Results", "insights")
SUBJECTS = Link("analyse/subjects.py", "Subjects", "person_search")
SAMPLER = Link("analyse/sampler.py", "Sampler", "timeline")
COMPARE = Link("analyse/compare.py", "Compare", "balance")
REPORT = Link("analyse/report.py", "Report", "description")
CHANGING_EFFECTS = Link("more/changing_effects.py", "Changing effects", "moving")
SHARED_FACTOR = Link("more/shared_factor.py", "Shared factor", "hub")
LINKED_SERIES = Link("more/linked_series.py", "Linked series", "sync_alt")
FILTER = Link("learn/filter.py", "The filter", "footprint")
ASSUMPTIONS = Link("learn/correlation.py", "What models assume", "stacked_line_chart")
SAMPLING = Link("learn/sampling.py", "Sampling", "casino")
SIMULATION = Link("learn/simulation.py", "Why the model matters", "science")

PAGES = {
    "Analyse": [DATA, EXPLORE, MODEL, RESULTS, SUBJECTS, SAMPLER, COMPARE, REPORT],
    "More questions": [CHANGING_EFFECTS, SHARED_FACTOR, LINKED_SERIES],
    "Learn": [FILTER, ASSUMPTIONS, SAMPLING, SIMULATION],
}
