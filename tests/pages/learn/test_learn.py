import re

import pytest

import llt_core as llt
from llt_core.analysis.lessons.assumptions import FAMILIES
from llt_core.data.cohorts.roles import Roles
from llt_core.data.examples.cohorts import simulated_clinic
from llt_core.data.preparing import Preparation
from pages.components.learn import running
from pages.components.session.state import Source
from tests.support.cohorts import messy_table

OUTCOME = "*score* ![x](y)"


def equations(session):
    return " ".join(element.value for element in session.app.latex)


def view(session, title):
    session.app.button_group[0].set_value(title)
    return session.run()


def gain(session):
    return float(session.app.metric[0].value)


@pytest.fixture
def loaded(session):
    table = messy_table(subjects=30).rename(columns={"y": OUTCOME})
    session.workspace.load(Source("simulated", "simulated"), Preparation(table), Roles("id", "t", OUTCOME))
    return session


def test_the_filter_steps_and_answers_its_prompts(session):
    session.go("learn/filter").click("Next")
    assert r"\frac{4.00}{4.00 + 3.00} = 0.57" in equations(session)
    usual = gain(session.click("Finish the filter"))
    assert gain(session.set("slider", "Measurement noise", 8.0)) < usual
    assert gain(session.set("multiselect", "Drop visits", [7]).set("slider", "Measurement noise", 3.0)) > usual
    assert "Smooth: visit 1" in session.click("Finish the smoother").text
    session.set("multiselect", "Drop visits", list(range(1, 9))).set("slider", "Lasting change", 0.0)
    assert "highest point" in view(session, "Likelihood of the variances").text


def test_the_filter_follows_a_real_subject_even_one_seen_once(loaded):
    loaded.go("learn/filter").set("toggle", "Use a subject", True)
    assert "step 1 of 3)" in loaded.text
    loaded.set("selectbox", "Subject", "s00001").click("Finish the filter").click("Back").click("Back")
    assert r"\delta\,\beta" in equations(loaded)
    assert "step 3 of 3)" in loaded.set("selectbox", "Subject", "s00000").text
    assert view(loaded, "Likelihood of the variances").charts


def test_a_special_case_sets_the_sliders_and_names_the_twins(session):
    session.go("learn/correlation").set("slider", "Measurement noise", 1.0)
    assert "same model" not in session.text
    assert "the same model: Random intercept and LLT" in session.click("No lasting change").text
    assert "= 0.40" in equations(session)  # 2 / (2 + 3)


def test_the_sampling_lesson_has_its_three_views(session):
    assert "First draw" in session.go("learn/sampling").set("select_slider", "Paths drawn", 1).charts[0].proto.spec
    assert view(session, "Two samplers").table_with("Sampler")["Sampler"].tolist() == ["Blocked", "Algorithm 2"]
    view(session, "Prior to posterior").set("select_slider", "Subjects", 0)
    assert "the median is 3.10" in session.text  # of IG(10, 30)


def test_a_study_says_its_time_runs_and_is_not_shown_beside_other_settings(session):
    session.go("learn/simulation").set("multiselect", "Models to fit", ["LLT"])
    assert "It should take about" in session.set("number_input", "Simulated cohorts", 10).text
    assert session.click("Run the study").table_with("Coverage").iloc[0][["Cohorts", "Failed"]].tolist() == [10, 0]
    for name in FAMILIES.keys() - {"LLT"}:
        assert "settings have changed" in session.set("selectbox", "The truth", name).text
        assert not session.app.dataframe
    assert "no model to fit" in session.set("multiselect", "Models to fit", []).errors[0]


def test_a_ceiling_misleads_normal_scores_alone(session):
    session.go("learn/simulation").set("radio", "What is wrong", "A ceiling").set("number_input", "Simulated", 20)
    assert "PAQUID" in session.set("slider", "Head start", 2.4).text
    assert list(session.click("Run the study").table_with("False alarms")["Failed"]) == [0, 0]
    assert re.search(r"chance can explain: Normal scores \(\d+%\)\.", session.text)


def test_lessons_follow_a_fit_with_ordered_scores(session):
    session.workspace.load(
        Source("simulated", "simulated"), Preparation(simulated_clinic(60)), Roles("id", "years", "mmse")
    )
    space = session.workspace
    space.shelf.add(space.data, llt.LLT(space.formula, scores="ordered").fit(space.cohort))
    assert "needs normal scores" in session.go("learn/filter").set("toggle", "Use a subject", True).text
    assert "In points, both groups start" in view(session.go("learn/simulation"), "Plan a study").text
    before = equations(session)
    assert equations(session.set("number_input", "First group", 0.5)) not in (before, "")


def test_a_study_too_large_has_no_button(session, monkeypatch):
    monkeypatch.setattr(running, "MOST_SECONDS", 2)
    session.go("learn/simulation").set("number_input", "Simulated cohorts", 10_000)
    assert "This study would take about" in session.errors[0]
    assert not [button for button in session.app.button if "Run" in button.label]


def test_a_plan_starts_from_the_current_fit(loaded):
    assert "only an example" in view(loaded.go("learn/simulation"), "Plan a study").text
    space = loaded.workspace
    space.shelf.add(space.data, fit := llt.LLT(space.formula).fit(space.cohort))
    assert f"those of {OUTCOME} in your current fit" in loaded.run().text
    walk_var = fit.parameters.loc["walk_var", "estimate"]
    assert loaded.widget("number_input", "Lasting change").value == pytest.approx(walk_var)
    assert "of 20 simulated studies" in loaded.set("number_input", "Simulated studies", 20).click("Check by").text
    assert "even number" in loaded.set("number_input", "Subjects in all", 31).errors[0]
