"""Dates that arrive as counts, as months, as digits or with a zone. Expected dates are worked out by hand."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

import llt_core as llt
from llt_core.data.metadata import notes_on
from llt_core.data.preparing import guess_roles, suggest
from tests.support.files import column_read, read, saved

MONTHS = pd.to_datetime(["2019-03-01", "2019-10-01", "2020-01-01", "2021-12-01"])
DAYS = MONTHS + pd.Timedelta(days=14)
SAS_DAY = 21_609  # 1 March 2019
SPSS_DAY = (SAS_DAY + 137_775) * 86_400


def declared(counts, kind, display, folder, **options):
    table = pd.DataFrame({"id": 1.0, "seen": np.array(counts, float)})
    return read(saved(table, kind, folder, variable_format={"seen": display}, **options))


@pytest.mark.parametrize(
    ("kind", "display", "count", "date"),
    [
        ("dta", "%tq", 237, "2019-04-01"),
        ("dta", "%th", 119, "2019-07-01"),
        ("dta", "%tw", 59 * 52 + 9, "2019-03-05"),
        ("dta", "%tmMon_CCYY", -1, "1959-12-01"),
        ("dta", "%-tdnn/dd/YY", SAS_DAY, "2019-03-01"),
        ("dta", "%dD_m_Y", SAS_DAY, "2019-03-01"),
        ("dta", "%tcDDmonCCYY_HH:MM", SAS_DAY * 86_400_000 + 5_400_000, "2019-03-01 01:30"),
        ("xpt", "YYQ6.", SAS_DAY, "2019-03-01"),
        ("xpt", "YEAR4.", SAS_DAY, "2019-03-01"),
        ("xpt", "WORDDATE18.", SAS_DAY, "2019-03-01"),
        ("xpt", "DTDATE9.", SAS_DAY * 86_400 + 60, "2019-03-01 00:01"),
        ("sav", "QYR8", SPSS_DAY, "2019-03-01"),
        ("sav", "WKYR10", SPSS_DAY, "2019-03-01"),
        ("sav", "DATETIME20", SPSS_DAY + 3600, "2019-03-01 01:00"),
    ],
)
def test_declared_formats(kind, display, count, date, tmp_path):
    assert declared([count, np.nan], kind, display, tmp_path)["seen"].tolist() == [pd.Timestamp(date), pd.NaT]


@pytest.mark.parametrize(
    ("kind", "display"), [("dta", "%ty"), ("dta", "%9.0g"), ("dta", "%tcMM:SS"), ("xpt", "YEARGRP."), ("sav", "WKDAY9")]
)
def test_other_formats_stay_numbers(kind, display, tmp_path):
    assert declared([2019, 3], kind, display, tmp_path)["seen"].tolist() == [2019, 3]


@pytest.mark.parametrize("wild", [7e6, -7e6, 1e30])
@pytest.mark.parametrize(
    ("kind", "display", "per_day"),
    [("dta", "%td", 1), ("dta", "%tc", 86_400_000), ("xpt", "DATE9.", 1), ("xpt", "DATETIME20.", 86_400)],
)
def test_one_wild_count_is_named(kind, display, per_day, wild, tmp_path):
    table = declared([SAS_DAY * per_day, wild * per_day], kind, display, tmp_path)
    assert table["seen"].tolist() == [MONTHS[0], pd.NaT]
    assert "row 2" in notes_on(table, ["seen"])[0]


@pytest.mark.parametrize("kind", [pa.date64(), pa.timestamp("us"), pa.timestamp("ms", "Europe/Paris")])
def test_one_wild_date_in_parquet_is_named(kind, tmp_path):
    dates = pa.array(np.array(["2019-03-01", "20190-03-01"], "datetime64[ms]")).cast(kind)
    pq.write_table(pa.table({"id": [1, 2], "seen": dates}), tmp_path / "visits")
    table = llt.read_table(tmp_path / "visits")
    assert table["seen"].isna().tolist() == [False, True]
    assert "row 2" in notes_on(table, ["seen"])[0]


@pytest.mark.parametrize("wild", [6_680_000, 1e12])
def test_one_wild_date_in_a_workbook_is_named(wild, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "visits") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["id", 1, 2, 3])
        sheet.write_column(0, 1, ["seen", 43525, wild, 43526], book.add_format({"num_format": "dd/mm/yyyy"}))
    table = llt.read_table(tmp_path / "visits")
    assert table["seen"].dt.day.fillna(0).tolist() == [1, 0, 2]
    assert "row 2" in notes_on(table, ["seen"])[0]


@pytest.mark.parametrize(
    "pattern", ["%m-%Y", "%Y/%m", "%B %Y", "%b%Y", "%b '%y", "%Ym%m", "%Y-%b", "%Y年%m月", "%Y%m", "%m.%Y"]
)
def test_months_are_dates(pattern):
    table = column_read(MONTHS.strftime(pattern), "test_date")
    assert table["test_date"].tolist() == MONTHS.tolist()
    assert "read as 1 March 2019" in notes_on(table, ["test_date"])[0]


def test_quarters_under_another_name_are_groups_until_used_as_time():
    table = read("id,intake\n1,2019Q1\n1,Q3 2019\n")
    assert table["intake"].dtype == "str"
    assert llt.Cohort(table, "id", "intake", "days").times.tolist() == [0, 181]


@pytest.mark.parametrize("cells", [["03/19", "10/19"], ["Mar 19", "Oct 19"], ["19-Mar", "20-Oct"]])
def test_months_that_could_be_days_are_refused(cells):
    with pytest.raises(llt.InputError, match="months and years, write each year with four digits"):
        llt.Cohort(column_read(cells, "date"), "id", "date")


@pytest.mark.parametrize(
    ("name", "dates", "numbers"),
    [
        ("month", MONTHS, [201903, 201910, 202001, 202112]),
        ("t", MONTHS, [3.2019, 10.2019, 1.202, 12.2021]),
        ("time", MONTHS, [2019.03, 2019.1, 2020.01, 2021.12]),
        ("visit", DAYS, [20190315, 20191015, 20200115, 20211215]),
        ("date", DAYS, [15032019, 15102019, 15012020, 15122021]),
        ("date", DAYS, [190315, 191015, 200115, 211215]),
        ("visit", MONTHS, [43525, 43739, 43831, 44531]),
        ("timestamp", MONTHS, [1551398400, 1569888000, 1577836800, 1638316800]),
    ],
)
def test_a_number_that_looks_like_a_date_is_noted_and_mended(name, dates, numbers):
    table = pd.DataFrame({"id": np.repeat([1, 2, 3], 4), name: numbers * 3, "score": np.arange(12.0) ** 0.5})
    assert "seems to hold dates" in llt.Cohort(table, "id", name).notes[0]
    (suggestion,) = suggest(table, guess_roles(table))
    mended = llt.Cohort(suggestion.step.apply(table), "id", suggestion.roles.time)
    np.testing.assert_allclose(mended.times[:4], (dates - dates[0]).days / 365.25)
    assert mended.notes == ()


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        ("visit", [1.2, 2.2, 3.2]),
        ("year", [2019, 2020, 2021]),
        ("year", [2019.1, 2020.1, 2021.1]),
        ("year", [2019.05, 2019.55, 2020.25]),
        ("age_days", [25000, 25400, 31000]),
        ("t", [0, 36000, 43200]),
    ],
)
def test_ordinary_times_raise_no_alarm(name, numbers):
    assert llt.Cohort(pd.DataFrame({"id": 1, name: numbers}), "id", name).notes == ()


@pytest.mark.parametrize("serials", [1, 3])
@pytest.mark.parametrize("from_1904", [False, True])
def test_serial_numbers_among_a_workbooks_dates(serials, from_1904, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "visits", {"date_1904": from_1904}) as book:
        sheet, style = book.add_worksheet(), book.add_format({"num_format": "dd/mm/yyyy"})
        sheet.write_row(0, 0, ["id", "seen"])
        for row, date in enumerate(DAYS, start=1):
            sheet.write(row, 0, 1)
            sheet.write_datetime(row, 1, date.to_pydatetime(), style if row > serials else book.add_format())
    table = llt.read_table(tmp_path / "visits")
    assert table["seen"].tolist() == DAYS.tolist()
    assert "serial numbers" in notes_on(table, ["seen"])[0]


def test_a_number_far_from_the_dates_is_no_serial():
    table = column_read(["13/03/2019", "43539", "12345", "99999", "14/03/2019"], "seen")
    assert table["seen"].dt.day.fillna(0).tolist() == [13, 15, 0, 0, 14]


@pytest.mark.parametrize(
    "cell",
    [
        "2019-07-13 11:30:00 CEST",
        "07/13/2019 5:30 AM EDT",
        "13.07.2019 11:30 MESZ",
        "2019-07-13T19:00:00 ACST",
        "2019-07-13 11:30 Europe/Paris",
        "13/07/2019 15:00 GMT+05:30",
        "13 Jul 2019 04:30:00 -0500",
    ],
)
def test_zones_are_converted_to_utc(cell):
    assert column_read([cell], "seen")["seen"][0] == datetime.datetime(2019, 7, 13, 9, 30)


def test_an_unknown_zone_is_named():
    table = column_read(["2019-07-13 09:30 IST"], "seen")
    assert table["seen"][0] == datetime.datetime(2019, 7, 13, 9, 30)
    assert "“IST”" in notes_on(table, ["seen"])[0]
