import numpy as np
import pandas as pd
import pytest

import llt_core as llt
from llt_core.analysis.exploring.leaving import RECORDED, Picks, guess_event, guess_until, who_left, with_status
from tests.support.dropout import simulated

TABLE = simulated(np.random.default_rng(0), 200)
TABLE = TABLE.assign(schooling=8 + TABLE["id"] % 9, age=65 + TABLE["id"] % 17 + 0.5, site=TABLE["id"] % 3)


def cohort_of(table, time="t"):
    return llt.Cohort(table, "id", time)


def as_dates(years, table=TABLE):
    """People enrol over four years."""
    return pd.Timestamp("2010-01-01") + pd.to_timedelta((7 * table["id"] + 365.25 * years).round(), unit="D")


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE.assign(left=TABLE["left"] + 1),
        TABLE.assign(left=np.where(TABLE["left"], np.where(TABLE["id"] % 2, "stroke", "cancer"), "none")),
        TABLE.assign(t=TABLE["age"] + TABLE["t"], exit=TABLE["age"] + TABLE["exit"]),
        TABLE.assign(t=as_dates(TABLE["t"]), exit=as_dates(TABLE["exit"])),
        TABLE.assign(exit=TABLE["exit"].where(TABLE["left"] == 1)),
    ],
)
def test_the_event_is_found_with_no_help_from_names(table):
    assert guess_event(cohort_of(table.rename(columns={"left": "v1", "exit": "v2"}))) == ("v1", "v2")


@pytest.mark.parametrize("exit", [np.nan, TABLE["exit"] * 365, TABLE["exit"] + TABLE["age"]])
def test_nothing_is_guessed_without_a_time_on_the_visits_scale(exit):
    assert guess_event(cohort_of(TABLE.assign(exit=exit))) == (None, None)


@pytest.mark.parametrize(
    ("name", "codes", "event"),
    [
        ("died", [0, 1], "died"),
        ("died", [False, True], "died"),
        ("CNSR", [1, 0], "CNSR == 0"),
        ("is alive", ["Yes", "No"], '`is alive` == "No"'),
        ("status", ["alive", "dead"], 'status == "dead"'),
        ("status", [1, 2], None),
    ],
)
def test_only_plain_codes_say_which_value_is_the_event(name, codes, event):
    cohort = cohort_of(TABLE.assign(**{name: np.array(codes)[TABLE["left"]]}))
    picks = with_status(Picks(RECORDED, time="exit"), cohort, name)
    assert picks.dropout == (event and llt.Dropout(event=event, time="exit"))
    assert event is None or Picks.of(picks.dropout, cohort) == picks


@pytest.mark.parametrize("event", ["left", "site == 2", "site %in% c(1, 2)", "left == 1 & site > 0"])
def test_a_dropout_from_python_comes_back_unchanged(event):
    dropout = llt.Dropout(event=event, time="exit", terms="log(age + 1) + g", knots=[3])
    assert Picks.of(dropout, cohort_of(TABLE)).dropout == dropout


def test_the_proposed_end_counts_only_those_who_left():
    dated = TABLE.assign(t=as_dates(TABLE["t"]))
    left = f" {TABLE.groupby('id')['left'].max().sum()} of 200"
    for table, time in ((TABLE, "t"), (dated, "t"), (TABLE.assign(age=TABLE["age"] + TABLE["t"]), "age")):
        cohort = cohort_of(table, time)
        assert left in who_left(cohort, "y", guess_until(cohort, "y"))
    stayers = simulated(np.random.default_rng(0), 200, cause=None)
    closed = cohort_of(stayers.assign(t=as_dates(stayers["t"], stayers)).query("t < '2018-06-01'"))
    assert " 0 of 200" in who_left(closed, "y", guess_until(closed, "y"))
