"""Things done at the wrong moment: during a run, twice, or half way through something else."""

import threading
from dataclasses import replace

import pandas as pd
import pytest

import llt_core as llt
from llt_core.data.examples.cohorts import simulated_clinic
from llt_core.export.saved import saved_bytes
from llt_core.inference.progress import Progress, report
from pages.components.data import loading
from pages.components.model import settings
from pages.components.session import jobs, saving
from tests.pages.analyse.test_analysis import TABLE, loaded
from tests.pages.analyse.test_data import CLEAN, WIDE
from tests.pages.more.test_more import PAGES, fit_briefly, upload

BRIEFLY = {"draws": 10, "warmup": 0, "chains": 1, "seed": 1}


@pytest.fixture
def gate():
    """`gate.before(work)` is work that waits, and can be stopped, until the gate is set."""
    event = threading.Event()

    def before(work):
        def held(*arguments, **options):
            while not event.wait(0.01):
                report(Progress("Held"))
            return work(*arguments, **options)

        return held

    event.before = before
    yield event
    event.set()


def begin(space, work):
    return space.runs.start("Held fit", work, space.data, space.roles.outcome)


@pytest.mark.parametrize("role", ["Time", "Outcome"])
def test_a_run_is_not_shown_for_data_chosen_since_and_its_fit_waits_for_its_own(session, gate, role):
    space = loaded(session).workspace
    fit, before = llt.LLT(space.formula).fit(space.cohort), getattr(space.roles, role.lower())
    job = begin(space, gate.before(lambda: fit))
    session.go("data").set("selectbox", role, "dose")
    assert "Nothing has been fitted yet" in session.go("sampler").text
    assert session.widget("button", "Stop Held fit")
    gate.set()
    job.wait_briefly()
    assert session.run().workspace.fit is None
    assert session.go("data").set("selectbox", role, before).workspace.fit is fit


def test_a_second_fit_keeps_the_first_ones_draws_and_stays_current(session, gate):
    space = loaded(session).workspace
    posterior, started = llt.LLT(space.formula).fit(space.cohort, "gibbs", **BRIEFLY), threading.Event()
    first = begin(space, lambda: (started.set(), gate.wait(), posterior)[-1])  # as a stopped sampler returns its draws
    started.wait()
    session.click("Fit the LLT")
    gate.set()
    first.wait_briefly()
    assert set(session.run().workspace.fits) == {"LLT by REML", "LLT by Gibbs sampling"}
    assert space.fit_name == "LLT by REML"


def test_a_bad_formula_does_not_hide_the_run(session, gate):
    begin(loaded(session).workspace, gate.before(lambda: None))
    session.set("toggle", "Type a formula", True).set("text_input", "Formula", "score ~ ~")
    assert session.errors and session.app.main.button(key="stop fit")


def test_fit_waits_for_the_priors(session, gate, monkeypatch):
    loaded(session).set("radio", "How to fit", "Gibbs sampling")
    monkeypatch.setattr(settings, "_prior_kinds", gate.before(settings._prior_kinds))
    monkeypatch.setattr(jobs, "PATIENCE", 0)
    assert "priors are not ready" in session.set("toggle", "Set priors", True).click("Fit the LLT").errors[0]
    assert not (session.workspace.runs.fittings or session.workspace.fits)


def test_a_prior_stays_with_its_outcome(session):
    loaded(session).set("radio", "How to fit", "Gibbs sampling").set("toggle", "Set priors", True)
    session.set("selectbox", "Measurement noise", "Inverse-gamma").set("selectbox", "Outcome", "dose")
    assert session.widget("selectbox", "Measurement noise").value == "Default"


def test_work_that_the_user_has_moved_on_from_is_stopped(session, gate, monkeypatch):
    loaded(session).set("radio", "How to fit", "Gibbs sampling")
    monkeypatch.setattr(settings, "_prior_kinds", gate.before(settings._prior_kinds))
    monkeypatch.setattr(jobs, "PATIENCE", 0)
    (first,) = [
        job for job in session.set("toggle", "Set priors", True).workspace.computations.values() if not job.done
    ]
    session.set("checkbox", "Curved time", True)
    assert first.stopped


def test_a_slow_upload_survives_a_click_and_gives_way_to_later_data(session, gate, monkeypatch):
    monkeypatch.setattr(loading, "read_table", gate.before(loading.read_table))
    monkeypatch.setattr(jobs, "PATIENCE", 0)
    assert "“slow.csv” has not been loaded yet" in session.upload("slow.csv", CLEAN).go("model").go("data").text
    session.click("Sleep study")
    gate.set()
    assert session.run().workspace.source.example == "sleep" and "slow.csv" not in session.text


def test_fits_return_with_the_unit_that_dates_were_first_given(session):
    dated = TABLE.assign(years=pd.Timestamp("2020-01-01") + pd.to_timedelta((TABLE["years"] * 365).round(), "D"))
    space = loaded(session, dated.rename(columns={"years": "date"})).click("Fit the LLT").workspace
    fit, unit = space.fit, space.cohort.unit
    assert session.go("data").set("selectbox", "Unit of time", "days").workspace.fit is None
    assert session.set("selectbox", "Unit of time", unit).workspace.fit is fit


def test_a_further_models_run_outlasts_other_choices_and_other_data(session):
    space = upload(session, simulated_clinic(40)).workspace
    fit_briefly(session.go(PAGES[0]).set("radio", "How to fit", "Gibbs sampling"))
    session.set("radio", "How to fit", "Closed form")
    assert "2 chains of 20 draws" in session.set("radio", "How to fit", "Gibbs sampling").text
    roles = space.roles
    space.assign(replace(roles, unit="months"))
    assert "2 chains" not in session.run().text and not space.everything
    space.assign(roles)
    assert "2 chains of 20 draws" in session.run().text


def test_a_run_that_ends_on_another_page_is_saved(session, gate, monkeypatch):
    monkeypatch.setattr(llt.DynamicRegression, "fit", gate.before(llt.DynamicRegression.fit))
    session.go(PAGES[0]).set("radio", "How to fit", "Gibbs sampling")
    with monkeypatch.context() as impatient:
        impatient.setattr(jobs, "PATIENCE", 0)
        *_, study = fit_briefly(session).go("data").workspace.runs.studies.values()
    gate.set()
    study.job.wait_briefly()
    assert list(session.run().workspace.everything.values()) == [study.result] != [None]


def test_an_examples_rows_never_reopen_as_the_users_own(session, monkeypatch):
    written = []
    monkeypatch.setattr(saving, "partial", lambda f, *a: written.append(a) if f is saved_bytes else lambda: b"")
    session.upload("wide.csv", WIDE).go(PAGES[0]).click("Try an example").set("radio", "How to fit", "Gibbs sampling")
    fit_briefly(session).run()
    space = session.upload("study.llt", saved_bytes(*written[-1])).workspace
    assert space.cohort is None and len(space.preparation.table) == 4 and len(space.opened) == 1
