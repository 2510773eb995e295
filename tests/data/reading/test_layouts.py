"""Headers of several rows, footnotes, and R's tables."""

import pytest

from llt_core.data.metadata import file_notes
from tests.support.files import read, workbook

WIDE = "1,70,25,12,24,11\n2,71,28,15,27,13\n3,72,22,10,20,9\n"
BY_VISIT = ["id", "age", "MMSE_Baseline", "IST_Baseline", "MMSE_Year 1", "IST_Year 1"]
ROWS = "1,0,control,25\n1,1,control,24\n2,0,drug,28\n2,1,drug,27\n"
CLEAN = "id,t,arm,y\n" + ROWS


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (",,Baseline,,Year 1,\nid,age,MMSE,IST,MMSE,IST", BY_VISIT),
        ("Clinic\n\nid,age,Baseline,,Year 1,\n,,MMSE,IST,MMSE,IST", BY_VISIT),
        ("id,age,Baseline,Baseline,Year 1,Year 1\n,,MMSE,IST,MMSE,IST", BY_VISIT),
        ("Person,,Baseline,,Year 1\nid,age,MMSE,IST,MMSE,IST", BY_VISIT),
        (",,MMSE,,IST,\nid,age,pre,post,pre,post", ["id", "age", "MMSE_pre", "MMSE_post", "IST_pre", "IST_post"]),
        ("id,age,MMSE,,IST,\n,,0,6,0,6", ["id", "age", "MMSE_0", "MMSE_6", "IST_0", "IST_6"]),
        (",T1,,T2,,\nid,MMSE,IST,MMSE,IST,age", ["id", "MMSE_T1", "IST_T1", "MMSE_T2", "IST_T2", "age"]),
    ],
)
def test_two_rows_of_headings_are_joined(header, names):
    table = read(f"{header}\n{WIDE}")
    assert list(table.columns) == names
    assert table.iloc[0].tolist() == [1, 70, 25, 12, 24, 11]
    assert "together name the columns" in file_notes(table)[0]


def test_headings_merged_across_and_down_in_a_workbook():
    def merge(book):
        for cells in ("A1:A2", "B1:B2", "C1:D1", "E1:F1"):
            book["s"].merge_cells(cells)

    rows = [["id", "age", "Baseline", None, "Year 1"], [None, None, *["MMSE", "IST"] * 2], [1, 70, 25, 12, 24, 11]]
    assert list(read(workbook({"s": rows}, merge)).columns) == BY_VISIT


def test_a_title_or_a_row_of_data_is_not_joined_to_the_names():
    assert list(read(f"Clinic,,,,,2026\nid,age,a,b,a,b\n{WIDE}").columns)[2:] == ["a", "b", "a (2)", "b (2)"]
    assert len(read("id,a,,b,\n1,25,30,25,30\n2,24,30,22,30\n")) == 2
    assert "MMSE (2)" in read(f",,Baseline,,Year 1,\nid,age,MMSE,IST,MMSE,IST\n{WIDE}", header_row=2)


@pytest.mark.parametrize(
    "rows",
    [
        'Your number,"Years since\nyou joined",Group,"Score, in all"',
        ",years,,points",
        'Number,1,Group,Score\n"{""ImportId"":""a""}","{""ImportId"":""b"",""timeZone"":""UTC""}",{},{}',
    ],
)
def test_rows_that_describe_the_columns_are_left_out(rows):
    table = read(f"id,t,arm,y\n{rows}\n{ROWS}")
    assert table.equals(read(CLEAN))
    assert "describing the columns" in file_notes(table)[0]


@pytest.mark.parametrize("row", ["pilot,bl,control,ill", "S0,refused,other,ND"])
def test_a_first_visit_without_numbers_is_data(row):
    assert len(read(f"id,t,arm,y\n{row}\n{ROWS}".replace("\n1,", "\nS1,"))) == 5


NOTES = [
    "Abbreviations: AD, Alzheimer disease; CI, confidence interval; IQR, range, in short; SD, spread.",
    "Source: Smith et al., 2019",
    "Notes:\nsee protocol\na) Raw totals, not scaled, rounded, checked, and locked.",
    "Note. Scores are raw, not scaled.\nChecked",
    "† Died before the visit, or moved.",
    "AD = Alzheimer disease, CI = confidence interval",
    "Mean,0.5,,26\n\nLegend\n1. Raw totals.\n2. Years since entry.",
]


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("below", NOTES)
def test_footnotes_are_left_out(below, separator):
    table = read(
        f"{CLEAN}\n".replace(",", separator) + below.replace("Mean,0.5,,", "Mean,0.5,,".replace(",", separator))
    )
    assert table.equals(read(CLEAN))
    (note,) = file_notes(table)
    assert "below the data" in note


def test_footnotes_in_a_workbook_and_below_aligned_text():
    rows = [["id", "y"], [1, 25], [2, 24], [], ["Notes"], ["MMSE", "Mini-Mental State"], [None, "raw totals"]]
    assert read(workbook({"s": rows})).to_dict("list") == {"id": [1, 2], "y": [25, 24]}
    assert read(CLEAN.replace(",", " ") + "Note: scores are raw totals of 30 items\n").equals(read(CLEAN))


@pytest.mark.parametrize("row", ["Key,0,drug,21", "P3,,drug,", "J. van Dyke,NA,drug,NA"])
def test_a_last_subject_is_no_footnote(row):
    assert len(read(f"{CLEAN}{row}\n")) == 5


@pytest.mark.parametrize("separator", [" ", "\t", ";"])
@pytest.mark.parametrize("quote", ['"', ""])
def test_write_table_with_decimal_commas(separator, quote):
    lines = ["'id' 'site' 'sex' 'arm' 'y'", *(f"'{row}' 'P{row}' 'A' 'F' 'drug' 2{row},5" for row in range(1, 5))]
    table = read("\n".join([*lines, ""]).replace(" ", separator).replace("'", quote))
    assert (table["id"][0], table["y"].tolist()) == ("P1", [21.5, 22.5, 23.5, 24.5])
