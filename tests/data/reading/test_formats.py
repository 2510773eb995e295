"""Workbooks, and the files of statistics programs."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest

import llt_core as llt
from llt_core.data.metadata import file_notes, label_of, notes_on
from llt_core.data.preparing.preview import describe_columns
from llt_core.data.reading import AmbiguousError, detected
from tests.support.files import members_of, read, saved, workbook, zipped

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
    assert label_of(table, "mmse") == "Mini-Mental State"
    assert describe_columns(table)["Value labels"][1] == "30 = perfect"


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


def test_a_sheet_can_be_chosen_by_position():
    data = workbook({"2024": ROWS, "2025": [*ROWS, [2, 0, 30]]})
    assert [detected(read(data, sheet=at)).sheet for at in (0, 1)] == ["2024", "2025"]
    with pytest.raises(llt.InputError, match="no sheet at position 2"):
        read(data, sheet=2)


def test_cells_merged_in_an_ods_file_count_on_their_own_sheet(tmp_path):
    def cell(text, down=1):
        kind = f'office:value-type="string" table:number-rows-spanned="{down}"'
        return f"<table:table-cell {kind}><text:p>{text}</text:p></table:table-cell>"

    def sheet(name, first, second):
        rows = [cell("id") + cell("y"), first + cell(25), second + cell(24), cell("C") + cell(20)]
        margin = '<table:table-cell table:number-columns-repeated="2"/>'
        above = f'<table:table-row table:number-rows-repeated="3">{margin}</table:table-row>'
        body = "".join(f"<table:table-row>{margin}{row}</table:table-row>" for row in rows)
        return f'<table:table table:name="{name}">{above}{body}</table:table>'

    sheets = sheet("merged", cell("A", 2), "<table:covered-table-cell/>") + sheet("plain", cell("A"), cell("B"))
    sheets += sheet("overstated", cell("A", 3), cell("B"))
    members = members_of(saved(pd.DataFrame(ROWS), "ods", tmp_path))
    members["content.xml"] = re.sub("<table:table .*</table:table>", sheets, members["content.xml"].decode())
    assert read(zipped(members), sheet="merged")["id"].tolist() == ["A", "A", "C"]
    for name in ("plain", "overstated"):
        assert read(zipped(members), sheet=name)["id"].tolist() == ["A", "B", "C"]


@pytest.mark.parametrize("writer", ["to_stata", "to_parquet"])
def test_single_precision_gives_the_numbers_that_were_typed(writer, tmp_path):
    typed = [2.2, -4.4, np.nan, 123456792]
    table = pd.DataFrame({"narrow": np.float32(typed), "wide": np.float32(typed).astype(float)})
    getattr(table, writer)(tmp_path / "table")
    found = llt.read_table(tmp_path / "table")
    np.testing.assert_array_equal(found["narrow"], typed)
    np.testing.assert_array_equal(found["wide"], table["wide"])


@pytest.mark.parametrize(
    ("kind", "shown", "hour"),
    [("sav", "TIME8", 3600), ("sav", "DTIME11", 3600), ("xpt", "TIME8.", 3600), ("dta", "%tcHH:MM", 3.6e6)],
)
def test_durations_run_past_a_day(kind, shown, hour, tmp_path):
    hours = np.array([0, 24, 48.5, np.nan])
    table = pd.DataFrame({"id": 1.0, "t": hours * hour})
    table = read(saved(table, kind, tmp_path, variable_format={"t": shown}))
    np.testing.assert_allclose(llt.Cohort(table, "id", "t", "hours").times, hours)


def test_a_duration_declared_missing_does_not_take_others_with_it(tmp_path):
    table = pd.DataFrame({"id": 1.0, "t": [0.0, 86400]})
    table = read(saved(table, "sav", tmp_path, variable_format={"t": "TIME8"}, missing_ranges={"t": [86400]}))
    assert table["t"].isna().tolist() == [False, True]


@pytest.mark.parametrize("dtype", [object, "category"])
def test_binary_parquet_columns_are_text_or_refused(dtype, tmp_path):
    def read_with(cells):
        return read(saved(pd.DataFrame({"id": [1, 2], "scan": pd.Series(cells, dtype=dtype)}), "parquet", tmp_path))

    assert read_with([b"a", "é".encode()])["scan"].tolist() == ["a", "é"]
    with pytest.raises(llt.InputError, match="“scan” holds binary data"):
        read_with([b"a", b"\xff\xfe"])
