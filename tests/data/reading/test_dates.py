"""A cell that names no real day becomes missing, with a note, however the column is written."""

import datetime

import pandas as pd
import pytest

from llt_core.data.metadata import notes_on
from tests.support.files import column_read, read, saved


def assert_second_is_missing(table):
    assert table["visit_date"].dt.day.fillna(0).tolist() == [13, 0, 14]
    (note,) = notes_on(table, ["visit_date"])
    assert "row 2), taken as missing" in note


@pytest.mark.parametrize("cell", ["20260230", "99999999", "-4", "-4.4", "00000000", "2026Q1"])
def test_one_bad_cell_among_dates_of_eight_digits(cell):
    assert_second_is_missing(column_read(["20260213", cell, "20260314"], "visit_date"))


@pytest.mark.parametrize("kind", ["xlsx", "sav", "dta", "parquet"])
def test_dates_of_eight_digits_stored_as_numbers(kind, tmp_path):
    table = pd.DataFrame({"id": [1, 2, 3], "visit_date": [20260213, 99999999, 20260314]})
    assert_second_is_missing(read(saved(table, kind, tmp_path)))


def test_codes_may_outnumber_dates_but_other_numbers_may_not():
    assert column_read(["88888888", "-4", "-4", "20260213"], "death_date")["death_date"].dtype.kind == "M"
    assert column_read(["20260213", "20267777", "31000000"], "date")["date"].dtype.kind == "i"


@pytest.mark.parametrize("cell", ["9999-12-31", "0226-02-13", "31/12/9999"])
def test_years_out_of_range_in_text(cell):
    assert_second_is_missing(column_read(["2026-02-13", cell, "2026-03-14"], "visit_date"))


@pytest.mark.parametrize("kind", ["xlsx", "sav", "parquet"])
def test_years_out_of_range_in_true_dates(kind, tmp_path):
    days = [datetime.date(2026, 2, 13), datetime.date(9999, 12, 31), datetime.date(2026, 3, 14)]
    assert_second_is_missing(read(saved(pd.DataFrame({"id": [1, 2, 3], "visit_date": days}), kind, tmp_path)))
