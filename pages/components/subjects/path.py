"""One subject's scores, paths and forecast."""

from collections.abc import Hashable
from typing import Any

import streamlit as st

from llt_core.analysis.effects import mean_curves
from llt_core.analysis.naming import outcome_title, span_unit, time_title
from llt_core.analysis.people.view import SubjectView, usual_horizon, view_of
from llt_core.models.fit import Fit
from llt_core.plots.subjects import subject_path
from pages.components.display import aside, bullets, chart, literal
from pages.components.pickers import kept
from pages.components.waiting import computed

_MEANINGS = {
    "Smoothed": "Smoothed uses all of the person's scores.",
    "Filtered": "Filtered uses their scores up to each visit.",
    "Predicted": "Predicted uses only their earlier scores.",
    "Forecast": "The forecast carries on from their last visit.",
    "Cohort's mean": "",
}
_TARGETS = {"The true level": "level", "A score": "score"}


def choose_horizon(fit: Fit, **layout: Any) -> float:
    usual, title = usual_horizon(fit), literal(f"Forecast ({span_unit(fit.cohort)})")
    options = {"step": usual / 2, "format": "%g", **layout, **kept(f"horizon {usual}")}
    return st.number_input(title, usual / 100, usual * 100, usual, **options)


def show_path(fit: Fit, subject: Hashable) -> SubjectView | None:
    paths, bands, ahead = st.columns([5, 2, 2])
    default = ["Smoothed", "Forecast", "Cohort's mean"]
    shown = paths.pills("Show", list(_MEANINGS), selection_mode="multi", default=default, wrap=True, **kept("paths"))
    help = "A score is the true level plus the noise of the day, so its band is wider."
    target = _TARGETS[bands.selectbox("95% bands for", list(_TARGETS), help=help, **kept("target"))]
    with ahead:
        horizon = choose_horizon(fit)
    if (view := computed(view_of, fit, subject, target, horizon)) is None:
        return None
    expected = computed(mean_curves, fit) if "Cohort's mean" in shown else None
    chosen = {kind: path for kind, path in view.paths.items() if kind.capitalize() in shown}
    figure = subject_path(chosen, view.paths["smoothed"], expected, time_title(fit.cohort), outcome_title(fit))
    chart(figure, "subject path", "This subject's scores and estimated path")
    aside(" ".join(_MEANINGS[name] for name in _MEANINGS if name in shown))
    bullets(view.notes)
    return view
