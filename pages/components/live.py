"""A fit under way: starting it, watching it, and saying how it ended."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import streamlit as st

from llt_core.arrays import Floats
from llt_core.data.preparing import RemoveRows
from llt_core.errors import CopiedRowsError, RowsError
from llt_core.models.glossary import label
from llt_core.models.specification import Model
from llt_core.plots.chains import live_trace
from llt_core.results.fit import Fit
from llt_core.wording.basics import counted
from llt_core.wording.labels import cuts_last, model_name, places_cuts
from llt_core.wording.tables import running_table
from pages.components import links
from pages.components.display import aside, guarded, refuse, table
from pages.components.session.jobs import POLL, Job
from pages.components.session.runs import STOPPED
from pages.components.session.state import workspace
from pages.components.session.waiting import show_progress

Words = Callable[[str], str]
_MOST_PANELS = 6


def fit_and_show(model: Model, method: str | None = None, settings: Mapping[str, Any] | None = None) -> None:
    """Starts the fit and opens the page that shows it. After a quick refusal the user stays where they are."""
    space, chosen = workspace(), model.method(method)
    assert space.cohort is not None
    space.shelf.check_room(space.data)
    if start(f"{model_name(model)} by {chosen.name}", partial(model.fit, space.cohort, method, **(settings or {}))):
        if "draws" in chosen.settings:
            links.SAMPLER.open()
        if space.fitting is None or space.page != links.MODEL.title:
            links.RESULTS.open()
        space.awaited = True


def show_when_ready() -> None:
    """On the Model page, where a slow fit is watched: its results open when it ends."""
    space = workspace()
    if space.fitting is not None:
        follow()
    elif space.awaited:
        space.awaited = False
        if space.ended is None:
            links.RESULTS.open()


def start(title: str, work: Callable[[], Fit]) -> bool:
    """Whether the fit is under way or done."""
    space = workspace()
    space.ended = None
    space.runs.start(title, work, space.data, space.roles.outcome).wait_briefly()
    space.collect_fits()
    return space.ended is None


@st.fragment(run_every=POLL)
def follow() -> None:
    """Progress, and for a sampler its traces, running estimates and R-hat."""
    fitting = workspace().fitting
    if fitting is None or fitting.job.done:
        st.rerun()
    watch(fitting.job, fitting.title)


def watch(job: Job[Any], title: str, words: Words = label) -> None:
    """One look at a job; a fragment repeats it. `words` gives each quantity's name for readers."""
    with guarded():
        show_progress(job, "stop fit", title)
        if (progress := job.progress).traces is not None:
            _show_traces(cuts_last(progress.traces()), progress.warmup, words)
        else:
            aside("The first fit after installing takes up to a minute, while the fast routines are compiled.")


def show_ending() -> None:
    """Why the last fit came to nothing, if it did."""
    space = workspace()
    if space.ended is None:
        return
    job = space.ended.job
    if job.failure is None:
        st.info(STOPPED)
        return
    refuse(job.failure)
    if isinstance(job.error, RowsError) and space.preparation is not None:
        step, preparation = RemoveRows(job.error.rows, job.error.reason), space.preparation
        st.button(
            f"Remove the {counted(len(step.rows), 'extra row' if isinstance(job.error, CopiedRowsError) else 'row')}",
            on_click=lambda: space.prepare(preparation.then(step), space.roles),
            help=f"Each is {step.reason}. Your file is not changed, and the step can be undone on the Data page.",
        )


def headline(names: list[str], words: Words = label) -> list[str]:
    """The few quantities to draw first: the variances, which mix slowest, then the terms after the intercept."""
    names = [name for name in names if not places_cuts(name)]
    parameters, terms = [name for name in names if words(name) != name], [n for n in names if words(n) == n]
    return [*parameters, *terms[1:], *terms[:1]][:_MOST_PANELS]


def _show_traces(draws: Mapping[str, Floats], warmup: int, words: Words) -> None:
    with st.container(key="live traces"):
        columns = st.columns(3)
        for index, name in enumerate(headline(list(draws), words)):
            columns[index % 3].vega_lite_chart(*live_trace(words(name), draws[name], warmup), width="stretch")
    if warmup:
        aside(
            "Each colour is a chain with a start of its own; the shaded warm-up is thrown away. Stop keeps the draws "
            "so far, and you can visit other pages while this runs."
        )
        if (running := running_table({words(name): draws[name] for name in draws}, warmup)) is not None:
            table(running)
