"""Workbooks, and the files of statistics programs."""

import datetime

import numpy as np
import pandas as pd
import pytest

import llt_core as llt
from llt_core.data.metadata import file_notes, label_of, notes_on, value_labels_of
from llt_core.data.reading import AmbiguousError, detected
from tests.support.files import read, saved, workbook

ROWS = [["id", "t", "y"], [1, 0, 25], [1, 1, 24.5]]


def test_the_only_sheet_with_a_table_needs_no_question():
    table = read(workbook({"Read me": [["Scores from the clinic"]], "Empty": [], "Visits": [["Title"], [], *ROWS]}))
    assert table["y"].tolist() == [25, 24.5]
    found = detected(table)
    assert (found.sheet, found.sheets, found.header_row) == ("Visits", ("Read me", "Empty", "Visits"), 3)


def test_two_sheets_with_tables_are_asked_about():
    data = workbook({"2024": ROWS, "2025": [*ROWS, [2, 0, 30]]})
    with pytest.raises(AmbiguousError) as question:
        read(data)
    assert (question.value.option, list(question.value.choices)) == ("sheet", ["2024", "2025"])
    assert len(read(data, sheet="2025")) == 3
    with pytest.raises(llt.InputError, match="no sheet called “2026”"):
        read(data, sheet="2026")


def test_an_identifier_merged_over_visits_belongs_to_each():
    rows = [ROWS[0], ["A", 0, 25], [None, 1, 24], ["B", 0, 20]]
    assert read(workbook({"s": rows}, lambda book: book["s"].merge_cells("A2:A3")))["id"].tolist() == ["A", "A", "B"]


def test_a_true_number_among_numbers_typed_as_text_keeps_its_value():
    table = read(workbook({"s": [["id", "y"], [1, "2,5"], [2, "3,5"], [3, 1.234], [4, "#N/A"]]}))
    np.testing.assert_array_equal(table["y"], [2.5, 3.5, 1.234, np.nan])


def test_dates_half_converted_by_a_spreadsheet_are_pointed_out():
    def notes(day):
        return file_notes(read(workbook({"s": [["id", "seen"], [1, datetime.date(2026, 1, day)], [2, "13/02/2026"]]})))

    assert "swapped day and month" in notes(2)[0]
    assert notes(20) == ()


def test_spss_labels_and_declared_missing_codes(tmp_path):
    table = pd.DataFrame({"id": [1.0, 2, 3, 4], "mmse": [30.0, 99, 21, -2], "sex": [1.0, 2, 9, 2]})
    data = saved(
        table,
        "sav",
        tmp_path,
        column_labels={"mmse": "Mini-Mental State"},
        variable_value_labels={"mmse": {30: "perfect"}, "sex": {1: "male", 2: "female", 9: "unknown"}},
        missing_ranges={"mmse": [99, {"lo": -9, "hi": -1}], "sex": [9]},
    )
    table = read(data)
    np.testing.assert_array_equal(table["mmse"], [30, np.nan, 21, np.nan])
    assert notes_on(table, ["mmse"]) == ("“mmse” has 2 values that the file declares missing (coded -2 and 99).",)
    assert table["sex"].dtype == "category"
    assert table["sex"].astype("str").fillna("blank").tolist() == ["male", "female", "blank", "female"]
    assert (label_of(table, "mmse"), value_labels_of(table, "mmse")) == ("Mini-Mental State", {30: "perfect"})


def test_codes_that_share_a_label_stay_apart(tmp_path):
    table = pd.DataFrame({"id": [1.0, 2], "arm": [1.0, 2]})
    assert read(saved(table, "sav", tmp_path, variable_value_labels={"arm": {1: "x", 2: "x"}}))["arm"].nunique() == 2


def test_statas_lettered_missing_values(tmp_path):
    table = pd.DataFrame({"id": [1.0, 2, 3], "y": [1.5, "a", 2.0]})
    table = read(saved(table, "dta", tmp_path, missing_user_values={"y": ["a"]}))
    np.testing.assert_array_equal(table["y"], [1.5, np.nan, 2])
    assert "declares missing (coded a)" in notes_on(table, ["y"])[0]


@pytest.mark.parametrize("kind", ["sav", "dta", "xpt", "parquet"])
def test_dates_without_a_time_of_day(kind, tmp_path):
    days = [datetime.date(2026, 2, 13), datetime.date(1959, 3, 1)]
    assert read(saved(pd.DataFrame({"id": [1, 2], "seen": days}), kind, tmp_path))["seen"].dt.date.tolist() == days


def test_parquet_keeps_a_named_index_and_refuses_lists(tmp_path):
    table = pd.DataFrame({"id": ["a", "b"], "y": [1.5, 2]})
    assert set(read(saved(table.set_index("id"), "parquet", tmp_path)).columns) == {"id", "y"}
    with pytest.raises(llt.InputError, match="“y” holds lists"):
        read(saved(table.assign(y=[[1], [2]]), "parquet", tmp_path))
