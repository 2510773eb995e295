"""The summary that is always in view: the cohort, the outcome and the current fit."""

import streamlit as st

from llt_core.wording import counted
from pages.components.display import aside, literal
from pages.components.pickers import bound
from pages.components.state import workspace


def show() -> None:
    space = workspace()
    if space.source is None:
        st.caption("No cohort is loaded yet.")
        return
    lines = [f"**{literal(space.source.name)}**"]
    if (cohort := space.cohort) is not None:
        lines.append(f"{counted(cohort.n_subjects, 'subject')}, {counted(len(cohort.table), 'row')}")
    lines.append(f"Outcome: {literal(space.roles.outcome or 'not chosen')}")
    st.markdown("  \n".join(lines))
    if space.fits:
        options = {"key": "current fit", "placeholder": "None for this outcome"}
        bound(st.selectbox, "Current fit", list(space.fits), value=space.fit_name, store=_choose, **options)
    elif not space.everything:
        st.caption("No fit of these data yet.")
    if space.fit is not None:
        aside(space.fit.model.formula)
    if space.fitting is not None:
        _follow_fit()


def _choose(name: str | None) -> None:
    if name in workspace().fits:
        workspace().choose_fit(name)


@st.fragment(run_every=1.0)
def _follow_fit() -> None:
    fitting = workspace().fitting
    if fitting is None or fitting.job.done:
        st.rerun()
    st.progress(min(fitting.job.progress.fraction or 0.0, 1.0), literal(f"Running: {fitting.title}"))
