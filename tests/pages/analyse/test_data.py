"""The Data page, from an upload to a cohort."""

import pandas as pd

import llt_core as llt
from llt_core.data import preparing
from llt_core.export.origin import Origin
from llt_core.export.script import script_for
from pages.components.data.steps import EDITORS
from tests.data.preparing.test_stacked import restarted
from tests.support.files import saved, workbook

CLEAN = b"id,years,mmse,age,arm\n1,0,28,70,1\n1,1,27,71,1\n2,0,25,80,2\n2,1,22,81,2\n3,0,29,60,2\n3,1,,61,2\n"
WIDE = b"id,mmse_m0,mmse_m6\n1,28,27\n2,25,99\n3,29,26\n4,24,23\n"


def choose_step(session, title):
    return session.set("selectbox", "Step", title)


def test_a_clean_file_needs_no_step_and_gets_an_account(session):
    session.upload("clean.csv", CLEAN)
    assert session.workspace.cohort.n_subjects == 3
    assert "Suggested" not in session.text
    assert "Left out 1 row with “mmse” missing (row 6)." in session.text
    session.set("selectbox", "Time", "age").set("selectbox", "Time", "arm")
    assert session.workspace.roles.unit is None


def test_suggestions_are_applied_and_undone(session):
    session.upload("wide.csv", WIDE)
    roles = session.workspace.roles
    assert session.errors == []
    session.click("Apply").click("Apply")
    cohort = session.workspace.cohort
    assert (cohort.unit, cohort.times.tolist(), cohort.table["mmse"].count()) == ("months", [0, 6] * 4, 7)
    assert "Reshaping added 4 rows." in session.text
    session.click("Undo").click("Undo")
    assert (session.workspace.preparation.steps, session.workspace.roles) == ((), roles)
    assert "mark missing codes" not in session.click("Not needed").text


def test_a_bad_file_or_step_leaves_the_data_loaded(session):
    before = session.upload("clean.csv", CLEAN).workspace.data
    session.upload("scan.pdf", b"%PDF-1.7")
    assert "PDF document" in session.errors[0]
    assert session.click("Dismiss").errors == []
    choose_step(session, "Leave out rows").set("text_input", "Row numbers", "99")
    assert "no row 99" in session.errors[0]
    assert session.widget("button", "Take this step").disabled
    assert session.workspace.data == before


def test_questions_are_asked_one_after_another(session):
    rows = [["id", "date", "mmse"], [1, "01/02/2020", 28], [1, "01/03/2020", 27], [2, "01/02/2020", 22]]
    session.upload("two.xlsx", workbook({"Pilot": rows[:3], "Main": rows}))
    assert session.workspace.source is None
    session.click("Main (4 rows")
    assert session.errors == [] and session.workspace.cohort is None
    session.click("Day, month, year")
    assert (session.workspace.cohort.unit, session.workspace.cohort.times.max()) == ("weeks", 29 / 7)
    assert session.set("selectbox", "Sheet", "Pilot").workspace.cohort.n_subjects == 1


def test_reading_again_keeps_the_steps_unless_the_rows_change(session):
    session.upload("sites.csv", "id,t,y,site\n1,0,5,Plzeň\n1,1,4,Plzeň\n2,0,3,Brno\n".encode("cp1250"))
    choose_step(session, "Leave out rows").set("text_input", "Row numbers", "3").click("Take this step")
    session.widget("selectbox", "Encoding").set_value("cp1250")
    assert session.click("Read again").workspace.cohort.table["site"].tolist() == ["Plzeň"] * 2
    session.widget("number_input", "Row of column names").set_value(0)
    assert len(session.click("Read again").workspace.preparation.table) == 4


def test_labels_are_shown(session, tmp_path):
    table = pd.DataFrame({"id": [1.0, 1], "years": [0.0, 1], "y": [3.0, 4], "sex": [1.0, 1]})
    labels = {"column_labels": {"y": "Word list"}, "variable_value_labels": {"sex": {1: "female", 2: "male"}}}
    session.upload("labelled.sav", saved(table, "sav", tmp_path, **labels))
    assert "y (Word list)" in session.widget("selectbox", "Outcome").options
    assert session.table_with("Value labels")["Value labels"][3] == "1 = female; 2 = male"


def test_every_step_has_an_editor_that_opens(session):
    assert set(EDITORS) == set(preparing.Step.__subclasses__())
    session.upload("clean.csv", CLEAN)
    for title, _ in EDITORS.values():
        assert choose_step(session, title).errors == []


def test_steps_chosen_by_hand(session):
    session.upload("clean.csv", CLEAN)
    choose_step(session, "Treat a column as groups").set("selectbox", "Column of groups", "arm")
    session.set("selectbox", "Reference group", "2").click("Take this step")
    choose_step(session, "Keep only some subjects").set("selectbox", "Keep subjects whose", "arm")
    assert "2 rows of 6 would go" in session.set("multiselect", "Any of", ["2"]).text
    choose_step(session.click("Take this step"), "Centre a covariate")
    session.set("selectbox", "Column to centre", "age").click("Take this step")
    choose_step(session, "Mark missing codes").set("text_input", "Codes for missing", "−4, 22")
    table = session.set("multiselect", "In these columns", ["mmse"]).click("Take this step").workspace.cohort.table
    assert list(table["arm"].cat.categories) == ["2", "1"]
    assert (table["age_centred"].tolist(), table["mmse"].count()) == ([9.5, 10.5, -10.5, -9.5], 2)


def test_stacked_sites_tests_and_imputed_scores_are_mended_saved_and_scripted(session, tmp_path, monkeypatch):
    clean, awkward = restarted("site", ["Leeds", "York"])
    filled = awkward.query("t == 4").assign(t=5.0, DTYPE="LOCF")
    stacked = pd.concat([awkward, filled]).assign(PARAMCD="MMSE")
    stacked = pd.concat([stacked, awkward.assign(PARAMCD="TMTB", y=awkward["y"] * 4)])
    stacked.to_csv(tmp_path / "trial.csv", index=False)
    session.upload("trial.csv", (tmp_path / "trial.csv").read_bytes())
    for said in ("30 rows of 330 would go", "a value in 300 of 300 rows", "300 rows become 150"):
        assert said in session.set("toggle", "Edit and preview", True).text
        session.click("Apply")
    space = session.workspace
    assert "Suggested" not in session.text
    assert (space.roles.outcome, space.cohort.n_subjects) == ("MMSE", 30)
    assert space.cohort.table["MMSE"].tolist() == clean["y"].tolist()

    fit = llt.LLT("MMSE ~ t").fit(space.cohort)
    llt.save(tmp_path / "trial.llt", {"LLT": fit}, preparation=space.preparation)
    assert llt.load(tmp_path / "trial.llt").preparation.table.equals(space.preparation.table)
    monkeypatch.chdir(tmp_path)
    exec(script_for(fit, Origin("trial.csv", space.preparation)), made := {})
    assert made["fit"].loglik == fit.loglik

    roles = session.click("Undo").click("Undo").workspace.roles
    assert (roles.subject, roles.outcome) == ("id", "y")
