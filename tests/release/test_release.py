"""The present code keeps the interface and the answers of release 0.1.0, and opens its files.

Run one model with, say, `pytest tests/release -k messm-scalar`.
"""

import json

import pandas as pd
import pytest

import llt_core as llt
from tests.pages.conftest import session  # noqa: F401
from tests.release.answers import differences, plain
from tests.release.questions import CASES, HERE, MEMBERS, ONE, TOPICS, ask_fit, fitted

TOLERANCE = 1e-3  # of a standard error


def assert_as_released(topic, questions, only=None):
    released = json.loads((HERE / "recorded" / f"{topic}.json").read_text())
    released = {name: answer for name, answer in released.items() if only is None or name in only}
    present = {name: plain(questions[name]()) for name in released}
    found = list(differences(released, present, TOLERANCE))
    assert not found, f"{len(found)} differences from the release:\n" + "\n".join(found[:25])


@pytest.fixture(scope="module")
def opened():
    return llt.load(HERE / "every_model.llt")


@pytest.mark.parametrize("case", CASES)
def test_a_new_fit_answers_as_released(case):
    # What follows from the draws is slow, and is asked of the saved posterior below.
    only = [*MEMBERS.split(), "seed", "priors", "extended"] if fitted(case).method == "gibbs" else None
    assert_as_released(case, ask_fit(fitted(case)), only)


@pytest.mark.parametrize("case", CASES)
def test_a_fit_saved_by_the_release_answers_as_it_did(opened, case):
    assert_as_released(case, ask_fit(opened[case]))


@pytest.mark.parametrize("topic", TOPICS)
def test_the_rest_is_as_released(topic):
    assert_as_released(topic, TOPICS[topic]())


def test_the_dashboard_takes_up_the_choices_that_the_release_saved(session):  # noqa: F811
    space = session.upload("study.llt", (HERE / "dashboard.llt").read_bytes()).workspace
    assert not session.errors
    assert (space.source.name, space.roles.outcome, space.formula) == ("simulated_redcap.csv", "fluency", ONE)
    assert (space.fit_name, len(space.preparation.steps)) == ("AR(1)", 5)
    assert space.origin.options == {"separator": ",", "date_order": "dmy"}


def table(**columns):
    return plain(pd.DataFrame({"estimate": [20.0], "se": [0.5]} | columns, index=["years"]))


@pytest.mark.parametrize(
    ("released", "present", "agree"),
    [
        (table(), table(estimate=[20.0002], median=[1.0]), True),
        (table(), table(estimate=[20.002]), False),
        (table(), table(se=[0.502]), False),
        (table(), table(estimate=[float("nan")]), False),
        (table(p=[0.5]), table(), False),
        ({"loglik": -500.0}, {"loglik": -500.01}, False),
        ({"draws": [[1.0, 2.0]]}, {"draws": [[2.0, 1.0]]}, False),
        (plain(lambda a, *, b=1: 0), plain(lambda a, c=2, *, b=1, d=3: 0), True),
        (plain(lambda a, b=1: 0), plain(lambda a, c=2, b=1: 0), False),
        (plain(lambda a, b=1: 0), plain(lambda a, *, b=1: 0), False),
        (plain(lambda a, *, b=1: 0), plain(lambda a, *, b=2: 0), False),
        (plain(lambda a: 0), plain(lambda a, *, b: 0), False),
    ],
)
def test_additions_and_rounding_pass_and_real_changes_do_not(released, present, agree):
    assert (not list(differences(released, present, TOLERANCE))) == agree
