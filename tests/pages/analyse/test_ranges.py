"""The Subjects page keeps to the outcome's range, which the user may give and save."""

import base64
import json

import numpy as np
import pandas as pd

import llt_core as llt
from llt_core.export.saved import saved_bytes
from pages.components.session.saving import has_unsaved_work
from tests.analysis.test_ranges import COHORT


def drawn(session):
    """The lowest and highest value in the page's figure."""
    traces = json.loads(session.charts[0].proto.spec)["data"]
    values = np.concatenate([np.frombuffer(base64.b64decode(one["y"]["bdata"]), one["y"]["dtype"]) for one in traces])
    return values.min(), values.max()


def test_the_page_stops_at_the_observed_range_and_then_at_the_tests_own(session):
    space = session.upload("a.llt", saved_bytes({"MESSM": llt.MESSM("y ~ t").fit(COHORT)})).workspace
    fit, space.subject = space.fit, COHORT.table.loc[COHORT.table["y"].idxmin(), "id"]
    session.go("subjects").set("selectbox", "95% bands for", "A score")
    assert drawn(session) == (2, 30) and "below 2, the lowest score seen" in session.text
    assert "a direction and no more" in session.text
    session.set("number_input", "Lowest possible", 0.0)
    assert drawn(session) == (0, 30) and "below 0, the lowest possible score" in session.text
    assert space.fit is fit and has_unsaved_work(space)
    assert "does not hold" in session.set("number_input", "Highest possible", 20.0).errors[0]
    assert drawn(session) == (2, 30)


def test_a_saved_range_is_opened(session):
    content = saved_bytes({"LLT": llt.LLT("y ~ t").fit(COHORT)}, choices={"ranges": {"y": (0, None)}})
    assert llt.load(content).ranges == session.upload("a.llt", content).workspace.ranges == {"y": (0, None)}
    assert session.go("subjects").widget("number_input", "Lowest possible").value == 0
    assert not session.go("data").click("Sleep study").workspace.ranges


def test_a_new_persons_score_may_be_unseen_but_not_impossible(session, monkeypatch):
    typed = pd.DataFrame({"t": [0.0, 1.0], "y": [35.0, 28.0]})
    monkeypatch.setattr("pages.components.subjects.views.blank_visits", lambda fit: typed)
    session.upload("a.llt", saved_bytes({"LLT": llt.LLT("y ~ t").fit(COHORT)})).go("subjects")
    assert "goes beyond the cohort's range" in session.set("segmented_control", "View", "A new person").text
    assert drawn(session)[1] == 35
    assert "from 2 to 35" in session.set("number_input", "Highest possible", 30.0).errors[0] and not session.charts
    assert session.set("number_input", "Highest possible", 40.0).charts
