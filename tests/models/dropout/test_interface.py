"""What a joint fit must not depend on: units, the order of rows, saving, and how follow-up is written down."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import llt_core as llt
from tests.support.dropout import END, GAP, simulated

RECORDED = llt.Dropout(event="left", time="exit")
EVENTS, RETURNS = (simulated(np.random.default_rng(2), 80, recorded=recorded) for recorded in (True, False))
CLOSING = pd.Timestamp("2021-03-25")
SPELLINGS = {
    "datetime": lambda dates: dates,
    "ISO": lambda dates: dates.dt.strftime("%Y-%m-%d"),
    "day first": lambda dates: dates.dt.strftime("%d/%m/%Y"),
    "zoned": lambda dates: dates.dt.tz_localize("Asia/Tokyo"),
    "categories": lambda dates: dates.dt.strftime("%Y-%m-%d").astype("category"),
}


def fitted(table, dropout, unit=None):
    return llt.LLT("y ~ t", dropout=dropout).fit(llt.Cohort(table, "id", "t", unit))


def assert_same(fit, other):
    assert fit.loglik == pytest.approx(other.loglik, abs=1e-4)
    for name in ("coefficients", "hazard"):
        assert_frame_equal(getattr(fit, name), getattr(other, name), atol=1e-4)


@pytest.fixture(scope="module", params=["event", "no record"])
def case(request):
    table, dropout = (EVENTS, RECORDED) if request.param == "event" else (RETURNS, llt.Dropout(until=END))
    return table, dropout, fitted(table, dropout)


@pytest.mark.parametrize(("day", "point"), [(1e6, 1e9), (1e-4, 1e-8)])
def test_units_and_origins_change_nothing(case, day, point):
    table, dropout, fit = case
    moved = table.assign(t=(table["t"] + 70) * day, exit=(table["exit"] + 70) * day, y=(table["y"] + 100) * point)
    other = fitted(moved, dropout if dropout.is_recorded else replace(dropout, until=(END + 70) * day))
    columns, chances = ["estimate", "se"], ["probability", "lower", "upper"]
    assert_allclose(other.coefficients.loc["t", columns] * day / point, fit.coefficients.loc["t", columns], rtol=1e-3)
    assert_allclose(other.hazard[columns] * point, fit.hazard[columns], rtol=1e-3)
    assert_allclose(other.survival(GAP * day)[chances], fit.survival(GAP)[chances], atol=1e-3)
    assert other.notes == fit.notes == ()


def test_the_order_of_rows_changes_nothing(case):
    table, dropout, fit = case
    assert_same(fitted(table.sample(frac=1, random_state=1), dropout), fit)


def test_a_saved_fit_gives_the_same_answers(case, tmp_path):
    fit = case[2]
    llt.save(tmp_path / "joint.llt", {"joint": fit})
    loaded = llt.load(tmp_path / "joint.llt")["joint"]
    assert loaded.model == fit.model
    assert_same(loaded, fit)
    assert_frame_equal(loaded.survival(GAP), fit.survival(GAP))


@pytest.fixture(scope="module")
def in_days():
    """People enrol over six years, and the study closes on one day for all. `first` is each one's first date."""
    tables = {}
    for name, table in {"event": EVENTS, "no record": RETURNS}.items():
        days = table.assign(t=table["t"] * 365, exit=np.ceil(table["exit"] * 365), end=2920 - 27 * table["id"])
        days["left"] *= days["exit"] <= days["end"]
        days["exit"], days["first"] = days[["exit", "end"]].min(axis=1), CLOSING - pd.to_timedelta(days["end"], "D")
        days = days[days["t"] <= days["end"]]
        tables[name] = days, fitted(days, RECORDED if name == "event" else llt.Dropout(until="end"))
    return tables


def dated(days, spell):
    return days.assign(
        **{name: spell(days["first"] + pd.to_timedelta(days[name], "D")) for name in ("t", "exit", "end")}
    )


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_give_the_fit_of_the_days_between_them(in_days, spelling):
    for days, fit in in_days.values():
        assert_same(fitted(dated(days, SPELLINGS[spelling]), fit.model.dropout, "days"), fit)


@pytest.mark.parametrize("until", ["2021-03-25", "25/03/2021", CLOSING, CLOSING.date(), CLOSING.to_datetime64()])
def test_one_closing_date_is_each_persons_own_end(in_days, until):
    days, fit = in_days["no record"]
    assert_same(fitted(dated(days, SPELLINGS["ISO"]), llt.Dropout(until=until), "days"), fit)


def test_those_not_yet_due_have_not_dropped_out(in_days):
    days, fit = in_days["no record"]
    last = days.groupby("id").last()
    waiting = last.index[last["t"] + 730 > last["end"]]
    assert (last.loc[waiting, "t"] < 2920).sum() > 20
    assert list(fit.survival(730)["subject"]) == list(waiting)


def test_an_event_may_be_dated_the_day_of_a_visit_that_has_a_time_of_day(in_days):
    table = dated(in_days["event"][0], SPELLINGS["datetime"])
    table["exit"] = table["exit"].mask(table["id"] == 0, table.loc[table["id"] == 0, "t"].max())
    assert fitted(table.assign(t=table["t"] + pd.Timedelta(hours=23)), RECORDED).converged


def test_other_codings_of_the_event_give_the_same_fit():
    fit, left, last = fitted(EVENTS, RECORDED), EVENTS["left"], ~EVENTS["id"].duplicated(keep="last")
    for status, event in [
        (left == 1, "left"),
        (left.map({1: "Dead", 0: " alive"}), "left"),
        (left.where(last), "left"),
        (left + 1, "left == 2"),
        (left.map({1: "death", 0: "moved"}), 'left == "death"'),
    ]:
        assert_same(fitted(EVENTS.assign(left=status), replace(RECORDED, event=event)), fit)


def test_durations_give_the_fit_of_numbers():
    durations = {name: pd.to_timedelta(EVENTS[name] * 365.25, "D") for name in ("t", "exit")}
    assert_same(fitted(EVENTS.assign(**durations), RECORDED, "years"), fitted(EVENTS, RECORDED))
