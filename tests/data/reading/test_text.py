"""Delimited text: its layout, encoding and names."""

import io

import pandas as pd
import pytest

import llt_core as llt
from llt_core.data.metadata import file_notes
from llt_core.data.reading import AmbiguousError, detected
from tests.support.files import read

CLEAN = "id,years,score,site\n1,0,25.5,Zürich\n1,1.5,24,Zürich\n2,0,29,Genève\n2,1,28.25,Genève\n"
EXPECTED = pd.DataFrame(
    {
        "id": [1, 1, 2, 2],
        "years": [0, 1.5, 0, 1],
        "score": [25.5, 24, 29, 28.25],
        "site": ["Zürich", "Zürich", "Genève", "Genève"],
    }
)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
LINES = CLEAN.splitlines()
SAME_AS_CLEAN = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.replace(",", "\t").encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "semicolons": SEMICOLONS,
    "sep line": "sep=;\r\n" + SEMICOLONS,
    "old line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "title rows": "Memory clinic, export\nPrinted: 2026-02-13\n\n" + CLEAN,
    "padded title rows": "Memory clinic,,,\n,,,\n" + CLEAN,
    "comments": "# made by hand\n" + CLEAN + "# end\n",
    "empty rows": CLEAN.replace("\n2,0", "\n\n,,,\n2,0") + "\n\n",
    "empty columns": "\n".join(f",{line.replace(',', ',,', 1)}," for line in LINES),
    "padded cells": CLEAN.replace(",", " ,  "),
    "padded quotes": "\n".join(", ".join(f'"{cell}"' for cell in line.split(",")) for line in LINES),
    "aligned with spaces": "\n".join("".join(f"{cell:>9}" for cell in line.split(",")) for line in LINES),
    "header repeated": CLEAN.replace("\n2,0", f"\n{LINES[0]}\n2,0"),
    "summary rows": CLEAN + "Mean,0.6,26.7,\nSD,0.7,2.3,\nN,4,4,\nSource: the clinic\n",
    "pasted from a chat": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("variant", SAME_AS_CLEAN)
def test_a_messy_file_reads_as_the_clean_one(variant):
    pd.testing.assert_frame_equal(read(SAME_AS_CLEAN[variant]), EXPECTED)


def test_lines_left_out_are_reported():
    assert file_notes(read(CLEAN)) == ()
    assert "2 rows above the header" in file_notes(read(SAME_AS_CLEAN["title rows"]))[0]
    assert "4 rows below the data: “Mean”, “SD”" in file_notes(read(SAME_AS_CLEAN["summary rows"]))[0]


def test_a_last_row_that_only_resembles_a_summary_is_kept():
    assert read("id,t,y\nAB,0,1\nAB,1,2\nSD,0,3\n")["id"].tolist() == ["AB", "AB", "SD"]
    assert len(read("scale,t,y\nTotal,0,1\nVerbal,0,2\nTotal,1,3\n")) == 3


def test_what_was_detected_is_kept():
    found = detected(read(("Title\n" + SEMICOLONS).encode("cp1252"), name="visits.csv"))
    assert (found.format, found.name, found.encoding) == ("text", "visits.csv", "cp1252")
    assert (found.separator, found.decimal, found.header_row) == (";", ",", 2)
    assert detected(EXPECTED) is None


def test_what_was_detected_can_be_overridden():
    assert read("a:b\n1:2\n", separator=":").to_dict("list") == {"a": [1], "b": [2]}
    assert read("id,site\n1,Plzeň\n".encode("cp1250"), encoding="cp1250")["site"][0] == "Plzeň"
    assert list(read("who,when\nid,t\n1,2\n", header_row=2).columns) == ["id", "t"]


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1251", ["Москва", "женский", "контрольная группа", "пациент"]),
        ("cp932", ["東京都", "女性の患者", "対照群です", "もの忘れ外来"]),
    ],
)
def test_a_guessed_code_page_is_right_and_is_announced(encoding, words):
    table = read(("id,site\n" + "".join(f"{at},{word}\n" for at, word in enumerate(words))).encode(encoding))
    assert table["site"].tolist() == words
    assert "guessed" in file_notes(table)[0]


def test_any_name_is_kept_and_twins_are_told_apart():
    table = read("id,Trails B (sec),class,C,年齢,mmse,mmse,\n1,2,3,4,5,6,7,8\n")
    assert list(table.columns) == ["id", "Trails B (sec)", "class", "C", "年齢", "mmse", "mmse (2)", "Column 8"]
    assert table.iloc[0].tolist() == [1, 2, 3, 4, 5, 6, 7, 8]
    assert "“mmse (2)”" in file_notes(table)[0]


def test_a_first_row_of_data_is_never_taken_for_names():
    assert read("1 0 25\n1 1 24\n").shape == (2, 3)
    with pytest.raises(AmbiguousError) as question:
        read("S1,0,25\nS1,1,24\n")
    assert (question.value.option, set(question.value.choices)) == ("header_row", {0, 1})
    assert len(read("S1,0,25\nS1,1,24\n", header_row=0)) == 2


def test_only_a_comment_is_taken_for_one():
    assert read("id t y\n#1 0 25\n#N/A 1 24\n# the end\n")["y"].tolist() == [25, 24]


def test_row_names_written_by_r_do_not_shift_the_columns():
    table = read('"id" "y"\n"1" 7 25\n"2" 7 24\n')
    assert (table["id"].tolist(), table["y"].tolist()) == ([7, 7], [25, 24])


def test_quoted_cells_keep_separators_and_line_breaks():
    assert read('id,remark\n1,"tired, ""slow""\nand ill"\n2,well\n')["remark"][0] == 'tired, "slow"\nand ill'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,t,y\n1,0,2\n1,1,2,5\n2,0,3\n", "Line 3 has 4 cells"),
        ("id,t,y\n1,0,2,5\n1,1,3,5\n", "Line 2 has 4 cells"),
        ("id t y\n1 0 2\n1 3\n2 0 3\n", "Line 3 has 2 cells"),
        ('id,t,y\n1,0,"2\n1,1,3\n', "never closed"),
        ('id,site,y\n1,Bern,2\n1,",3\n1,",4\n', "Stray quotation marks"),
        ("id,t,y\n1,0,2\n1,1,3\n2,0", "cut off"),
    ],
)
def test_cells_that_could_land_in_the_wrong_column_are_refused(text, cause):
    with pytest.raises(llt.InputError, match=cause):
        read(text)


def test_short_lines_are_padded_and_named():
    table = read("id,t,y\n1,0,2\n1,1\n2,0,3\n")
    assert table["y"].isna().tolist() == [False, True, False]
    assert "1 line shorter than the header (3)" in file_notes(table)[0]


def test_paths_and_open_files_are_read_whatever_their_extension(tmp_path):
    path = tmp_path / "visites é.xlsx"
    path.write_bytes(CLEAN.encode())
    opened = io.BytesIO(CLEAN.encode())
    for source in (path, str(path), opened, opened):
        pd.testing.assert_frame_equal(llt.read_table(source), EXPECTED)


@pytest.mark.parametrize("separator", [" ", "\t", ";"])
@pytest.mark.parametrize("row_names", [True, False])
def test_a_bare_na_from_write_table_is_a_blank(separator, row_names):
    rows = [['"1"', "7", '"NA"'], ['"2"', "7", "NA"], ['"3"', "NA", '"EU or NA too"']]
    lines = [['"id"', '"region"'], *(row if row_names else row[1:] for row in rows)]
    table = read("".join(separator.join(line) + "\n" for line in lines))
    assert table["region"].fillna("blank").tolist() == ["NA", "blank", "EU or NA too"]
