"""The findings in words, the mean trajectory, and the estimates."""

from dataclasses import replace

import streamlit as st

from llt_core.analysis.checks.cautions import cautions, dropout_caution, limits_caution
from llt_core.analysis.effects.averages import Averages, averages
from llt_core.analysis.effects.means import groupings, main_grouping
from llt_core.analysis.effects.overview import mean_trajectory
from llt_core.errors import InputError
from llt_core.models.specification import Model
from llt_core.plots.results import interval_plot, mean_paths
from llt_core.results.fit import Fit
from llt_core.wording.dropout import assumption_sentences
from llt_core.wording.findings import findings
from llt_core.wording.labels import entry_words, on_scale, outcome_name, outcome_title, time_title
from llt_core.wording.notes import coefficient_notes
from llt_core.wording.tables import coefficient_table, parameter_table
from pages.components import links, live
from pages.components.display import aside, bullets, chart, guarded, literal, table, warn
from pages.components.pickers import kept
from pages.components.ranges import present_range
from pages.components.session.state import workspace
from pages.components.session.waiting import computed

_SENTENCES_IN_VIEW = 6


def show(fit: Fit) -> None:
    if limits := limits_caution(fit):  # it can overturn the findings, so it comes before them
        with guarded():
            _offer_ordered(fit, limits)
    (words, picture), found = st.columns([2, 3], gap="large"), None
    with words, guarded():
        st.subheader("In words", anchor=False)
        if (sentences := computed(findings, fit)) is not None:
            constant = "This formula gives everyone one constant mean; add time to see how it changes."
            in_view = _SENTENCES_IN_VIEW
            if fit.model.has_dropout:  # what the correction assumes is never folded away
                in_view = max(in_view, sentences.index(assumption_sentences(fit)[-1]) + 1)
            bullets(sentences[:in_view] or [constant])
            if rest := sentences[in_view:]:
                with st.expander(f"{len(rest)} more"):
                    bullets(rest)
    with picture, guarded():
        st.subheader(f"Mean trajectory{on_scale(fit, 'score')}", anchor=False)
        if (found := computed(averages, fit)) is not None:
            _mean_trajectory(fit, found)
    if found is not None:
        with words, guarded():
            _offer_remedy(fit, found)
    for caution in computed(cautions, fit) or ():
        if caution != limits:
            warn(caution)
        if not fit.model.has_dropout and caution == computed(dropout_caution, fit):
            links.MODEL.show("Allow for dropout on the Model page")
    if len(fit.coefficients):
        _coefficients(fit, found or Averages())
    st.subheader(f"How people differ and change{on_scale(fit)}", anchor=False)
    if (parameters := computed(parameter_table, fit)) is not None:
        table(parameters)


def choose_grouping(fit: Fit) -> str | None:
    names = list(computed(groupings, fit) or {})
    if len(names) < 2:
        return next(iter(names), None)
    return st.selectbox("Groups", names, names.index(main_grouping(fit) or names[0]), **kept(f"grouping {names}"))


def _offer_remedy(fit: Fit, found: Averages) -> None:
    if found.remedy is None:
        return
    entry = f"{entry_words(fit.cohort)} as a term"
    label = f"Fit the LLT{f' with {entry}' * found.blended}" if found.typical else f"Add {entry}"
    if found.bent and not found.blended:
        label = "Fit the LLT with lines that bend" if fit.step else "Let the lines bend"
    _offer_fit(fit, label, found.remedy, fit.method if fit.method in ("reml", "ml") and not fit.step else None)


def _offer_ordered(fit: Fit, caution: str) -> None:
    words, action = st.columns([3, 1], vertical_alignment="center")
    try:
        with action:
            _offer_fit(fit, "Refit with ordered scores", replace(fit.model, scores="ordered"))
    except InputError as refusal:  # as for a transformed outcome
        caution = f"{caution} {refusal}"
    with words:
        warn(caution)


def _offer_fit(fit: Fit, label: str, model: Model, method: str | None = None) -> None:
    if st.button(literal(label), type="primary", icon=":material/play_arrow:"):
        workspace().set_model(model)
        robust = fit.vcov == "robust" and not model.is_ordered
        live.fit_and_show(model, method, {"vcov": "robust"} if robust else None)


def _mean_trajectory(fit: Fit, found: Averages) -> None:
    by = choose_grouping(fit)
    if (means := computed(mean_trajectory, fit, found, by, present_range(fit))) is not None:
        figure = mean_paths(means.curves, time_title(fit.cohort), outcome_title(fit), by)
        chart(figure, "mean trajectory", "The model's mean score over time")
        aside(means.caption)


def _coefficients(fit: Fit, found: Averages) -> None:
    st.subheader(f"Estimates{on_scale(fit)}", anchor=False)
    table(coefficient_table(fit))
    for note in coefficient_notes(fit, found):
        aside(note)
    if len(effects := fit.coefficients.drop("Intercept", errors="ignore")):
        title = f"Change in {outcome_name(fit)}{on_scale(fit)} for one unit of the term, with its 95% interval"
        chart(interval_plot(effects, title), "intervals", "Each term's estimate and interval")
