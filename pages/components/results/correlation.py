"""The model's autocorrelation against the data's."""

import streamlit as st

from llt_core.analysis.checks.autocorrelation import agreement, autocorrelation
from llt_core.plots.results import autocorrelation_curves
from llt_core.results.fit import Fit
from llt_core.wording.labels import model_name, on_scale, span_unit
from pages.components.display import aside, chart, verdict
from pages.components.session.waiting import computed


def show(fit: Fit) -> None:
    st.subheader(f"How alike are two scores of one person?{on_scale(fit, 'score')}", anchor=False)
    if (curves := computed(autocorrelation, fit)) is None:
        return
    verdict(*agreement(curves))
    figure = autocorrelation_curves({model_name(fit.model): curves}, span_unit(fit.cohort))
    chart(figure, "autocorrelation", "Correlation of two scores by the time between them")
    drawn = curves.attrs["subjects"]
    sample = f" It rests on a sample of {drawn:,} subjects." if drawn < fit.n_subjects else ""
    aside(
        "Each dot is the correlation, after allowing for the terms, of scores taken that far apart; larger dots have "
        "more pairs. The line is what the model expects at these very visits, and 95% of cohorts simulated from it "
        f"fall in the band.{sample}"
    )
