"""The Explore page, empty and loaded."""

import pytest

VIEWS = ["Paths", "Baseline table", "Visits", "Dropout", "Floor and ceiling", "Variogram"]


def show(session, view):
    return session.set("button_group", "View", view)


def test_without_a_cohort_it_says_so(session):
    assert "needs a cohort" in session.go("explore").text


def test_every_view_of_an_example(session):
    session.click("Memory clinic").go("explore").set("selectbox", "Split by", "apoe4")
    assert "a sample of 150 of the 600 subjects" in session.text
    assert "Subject SIM0001" in session.set("toggle", "Highlight one subject", True).charts[0].proto.spec
    assert list(show(session, "Baseline table").table_with("Measure").columns) == ["Measure", "no", "yes", "Everyone"]
    assert len(show(session, "Visits").charts) == 3
    assert "missing at random" in show(session, "Dropout").text
    assert "Differences grow with the gap" in show(session, "Variogram").text
    assert "at the highest seen (30)" in show(session.set("selectbox", "Outcome", "mmse"), "Floor and ceiling").text


@pytest.mark.parametrize("rows", [b"1,0,5\n1,1,5\n", b"1,0,5\n2,1,6\n3,2,7\n"], ids=["one subject", "one visit each"])
def test_every_view_of_too_little_data(session, rows):
    session.upload("few.csv", b"id,years,mmse\n" + rows).set("selectbox", "Time", "years")
    session.set("selectbox", "Outcome", "mmse").go("explore")
    for view in VIEWS:
        assert show(session, view).charts or session.app.dataframe or "at two times" in session.errors[0]
