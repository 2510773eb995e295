"""Labels that look alike, errors in their place, and what a file declares about its codes."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import llt_core as llt
from llt_core.data.metadata import label_of, notes_on
from tests.support.files import column_read, members_of, read, saved, zipped

ERRORS = ["#VALUE!", "#NAME?", "#SPILL!", "#GETTING_DATA", "#WERT!", "#¡DIV/0!", "#ЗНАЧ!", "#NV", "Err:502", "#####"]


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize(("name", "cell"), [("arm", "drug"), ("visit", "3"), ("id2", "7"), ("seen", "2019-03-01")])
def test_a_spreadsheet_error_is_missing(error, name, cell):
    table = column_read([cell, error, error], name)
    assert table[name].equals(column_read([cell, "", ""], name)[name])
    assert notes_on(table, [name]) == (
        f"“{name}” holds spreadsheet errors (“{error}”; rows 2 and 3), taken as missing.",
    )


@pytest.mark.parametrize("kind", ["xlsx", "ods", "sav", "parquet"])
def test_errors_in_other_formats(kind, tmp_path):
    table = pd.DataFrame({"id": [1, 2, 3, 4, 5], "arm": ["#1", "#N/A", "#REF!", "#A", "No!"]})
    table = table.astype({"arm": "category"}) if kind == "parquet" else table
    assert read(saved(table, kind, tmp_path))["arm"].isna().tolist() == [False, True, True, False, False]


def test_an_error_that_openoffice_stored_as_zero(tmp_path):
    members = members_of(saved(pd.DataFrame({"id": [1, 2, 3], "y": [25, 777, 0]}), "ods", tmp_path))
    content = members["content.xml"].decode().replace('office:value="777"', 'office:value="0" table:formula="of:=1/0"')
    table = read(zipped(members | {"content.xml": content.replace(">777<", ">#DIV/0!<")}))
    np.testing.assert_array_equal(table["y"], [25, np.nan, 0])


@pytest.mark.parametrize("kind", ["csv", "xlsx", "sav", "parquet"])
def test_what_looks_the_same_is_the_same(kind, tmp_path):
    table = pd.DataFrame(
        {
            "id": ["7", "7\u200b", "\u202a7\u202c", "8"],
            "de\u0301but": ["très léger", "tre\u0300s le\u0301ger", "très\u00a0lé\u00adger\u200d", "\u2060"],
            "y": ["1", "\u200e2", "3\ufeff", "4"],
        }
    )
    table = read(table.to_csv(index=False) if kind == "csv" else saved(table, kind, tmp_path))
    assert table.fillna("").to_dict("list") == {
        "id": [7, 7, 7, 8],
        "début": [*["très léger"] * 3, ""],
        "y": [1, 2, 3, 4],
    }
    assert "they count as one" in notes_on(table, ["début"])[0]


def test_names_lose_invisible_characters_and_joined_files_their_marks():
    assert read("\ufeffid,y\u200b\n1,2\n\ufeffid,y\u200b\n3,4\n").to_dict("list") == {"id": [1, 3], "y": [2, 4]}


def test_real_differences_are_kept():
    labels = ["côte", "côté", "m²", "m2", "می\u200cرود"]
    table = column_read(labels, "word")
    assert (table["word"].tolist(), notes_on(table, ["word"])) == (labels, ())


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_labels_in_the_order_of_their_codes(kind, tmp_path):
    labels = {"dx": {10: "severe", -1: "well", 2: "mild", 5: "unused"}}
    data = saved(pd.DataFrame({"id": [1, 2, 3], "dx": [10, 2, -1]}), kind, tmp_path, variable_value_labels=labels)
    assert list(read(data, label_order="codes")["dx"].cat.categories) == ["well", "mild", "severe"]
    assert list(read(data)["dx"].cat.categories) == ["mild", "severe", "well"]
    with pytest.raises(llt.InputError, match="“code” is not a label order"):
        read(data, label_order="code")


def test_declared_missing_codes_can_be_kept(tmp_path):
    table = pd.DataFrame({"id": [1.0, 2], "y": [99.0, 20], "smokes": [9.0, 1]})
    labels, missing = {"smokes": {1: "yes", 9: "refused"}}, {"y": [99], "smokes": [9]}
    data = saved(table, "sav", tmp_path, variable_value_labels=labels, missing_ranges=missing)
    table = read(data, keep_missing_codes=True)
    assert (table["y"].tolist(), table["smokes"].tolist()) == ([99, 20], ["refused", "yes"])
    assert "(coded 99), kept as real" in notes_on(table, ["y"])[0]


def test_statas_letters_are_kept_only_as_labelled_groups(tmp_path):
    table = pd.DataFrame({"id": [1.0, 2], "y": ["a", 20.0], "smokes": ["a", 1]})
    labels, missing = {"smokes": {1: "yes", "a": "refused"}}, {"y": ["a"], "smokes": ["a"]}
    data = saved(table, "dta", tmp_path, variable_value_labels=labels, missing_user_values=missing)
    table = read(data, keep_missing_codes=True, label_order="codes")
    np.testing.assert_array_equal(table["y"], [np.nan, 20])
    assert list(table["smokes"].cat.categories) == ["yes", "refused"]


def test_a_portable_file_keeps_its_labels_and_dates(tmp_path):
    table = pd.DataFrame({"ID": [1, 2], "SEEN": [13_770_777_600.0, np.nan]})
    pyreadstat.write_por(
        table, str(path := tmp_path / "visits"), column_labels=["Who", "When"], variable_format={"SEEN": "MOYR8"}
    )
    table = llt.read_table(path)
    assert (table["SEEN"].tolist(), label_of(table, "SEEN")) == ([pd.Timestamp("2019-03-01"), pd.NaT], "When")
    with pytest.raises(llt.InputError, match="SPSS portable file is cut off"):
        read(path.read_bytes().rstrip(b"Z\r\n")[:-4])
