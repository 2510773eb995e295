"""Bad files and limits."""

import struct
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import llt_core as llt
from llt_core.data.reading import LIMITS
from tests.support.files import members_of, read, saved, workbook, zipped

TABLE = pd.DataFrame({"id": np.arange(40) // 4, "t": np.arange(40) % 4, "y": np.linspace(0.5, 9, 40)})
KINDS = ["xlsx", "xls", "ods", "sav", "dta", "xpt", "parquet"]
ODS = "application/vnd.oasis.opendocument.spreadsheet"
BAD_FILES = {
    "empty": (b"", "empty"),
    "blank": (b" \n\n", "empty"),
    "only a mark": (b"\xef\xbb\xbf", "empty"),
    "only names": (b"id,t,y\n", "no rows of data"),
    "one column": (b"y\n1\n2\n", "only one column"),
    "pdf": (b"%PDF-1.7\n1 0 obj", "PDF"),
    "picture": (b"\x89PNG\r\n\x1a\n", "picture"),
    "gzip": (b"\x1f\x8b\x08\x00", "compressed"),
    "web page": (b"<!DOCTYPE html>\n<html>a,b</html>", "web page"),
    "json": (b'[{"id": 1, "y": 2}]', "JSON"),
    "noise": (np.random.default_rng(0).bytes(4000), "not a table"),
    "word": (zipped({"word/document.xml": "<a/>"}), "not a table"),
    "writer": (zipped({"mimetype": "application/vnd.oasis.opendocument.text", "content.xml": "<a/>"}), "not a table"),
    "xlsb": (zipped({"xl/workbook.bin": "x"}), "xlsb"),
    "locked xlsx": (b"\xd0\xcf\x11\xe0" + bytes(600) + "EncryptedPackage".encode("utf-16-le"), "password"),
    "locked sav": (b"\x1c" + bytes(7) + b"ENCRYPTEDSAV\x15", "password"),
    "locked ods": (
        zipped({"mimetype": ODS, "content.xml": "?", "META-INF/manifest.xml": "<manifest:encryption-data/>"}),
        "password",
    ),
}


@pytest.mark.parametrize("case", BAD_FILES)
def test_a_bad_file_gets_its_cause_and_a_remedy(case):
    data, cause = BAD_FILES[case]
    with pytest.raises(llt.InputError, match=f"{cause}.*; "):
        read(data)


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_cut_off_is_refused(kind, tmp_path):
    data = saved(TABLE, kind, tmp_path)
    for share in (0.1, 0.5, 0.8):
        with pytest.raises(llt.InputError, match="cut off"):
            read(data[: int(share * len(data))])


def test_a_transport_file_cut_at_the_end_of_a_record_is_refused(tmp_path):
    with pytest.raises(llt.InputError, match="cut off"):
        read(saved(TABLE, "xpt", tmp_path)[:-80])


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "klingon"},
        {"encoding": "ascii"},
        {"separator": "ab"},
        {"decimal": ";"},
        {"date_order": "d"},
        {"header_row": -1},
        {"header_row": 99},
    ],
)
def test_a_wrong_option_is_refused(options):
    with pytest.raises(llt.InputError, match="; "):
        read("id,é\n1,2\n", **options)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(llt.InputError, match="cannot be opened"):
        llt.read_table(tmp_path / "absent.csv")


@pytest.mark.parametrize("kind", ["csv", "sav", "parquet"])
@pytest.mark.parametrize(("limit", "most"), [("bytes", 100), ("rows", 30), ("columns", 2), ("cells", 100)])
def test_each_limit_is_kept(kind, limit, most, monkeypatch, tmp_path):
    data = TABLE.to_csv(index=False) if kind == "csv" else saved(TABLE, kind, tmp_path)
    monkeypatch.setitem(LIMITS, limit, most)
    with pytest.raises(llt.InputError, match=f"more than the {most} {limit} "):
        read(data)


def test_two_thousand_columns_are_read():
    table = pd.DataFrame(np.arange(6000).reshape(3, 2000)).add_prefix("item ")
    assert read(table.to_csv(index=False)).equals(table)


READ_UNDER_A_CAP = """
import pathlib, resource, sys
from llt_core.data.reading import read_table
taken = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (taken + 55_000_000,) * 2)
for path in sys.argv[1:]:
    try:
        print(read_table(path).shape)
    except ValueError as refusal:
        print(refusal)
"""


def with_stated_size(data, size):
    """The archive with the unpacked size of its last member restated."""
    at = data.rindex(b"PK\x01\x02") + 24
    return data[:at] + struct.pack("<I", size) + data[at + 4 :]


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_small_files_that_would_fill_memory_are_refused_under_a_cap(tmp_path):
    parts = members_of(workbook({"s": [["id", "y"], [1, 2]]}))
    parts.pop("xl/sharedStrings.xml", None)
    bomb = zipped({**parts, "xl/sharedStrings.xml": b"<sst><si><t>" + b"a" * 60_000_000 + b"</t></si></sst>"})
    sheet = members_of(saved(TABLE, "ods", tmp_path))
    repeated = b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell office:value-type="float" '
    repeated += b'office:value="1" table:number-columns-repeated="1000"/></table:table-row></table:table>'
    sheet["content.xml"] = sheet["content.xml"].replace(b"</table:table>", repeated)
    files = {
        "unpacked bytes for each packed one": bomb,
        "bytes when unpacked": with_stated_size(bomb, 3_000_000_000),
        "damaged": with_stated_size(bomb, 1000),
        "spreadsheet cells": workbook({"s": [["id", "y"], [1, 2]]}, lambda book: book["s"].cell(10**6, 16_000, 1)),
        "stray cell": zipped(sheet),
        "columns": b"a," * 200_000,
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    command = [sys.executable, "-c", READ_UNDER_A_CAP, *(tmp_path / name for name in files)]
    answers = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout.splitlines()
    for cause, answer in zip(files, answers, strict=True):
        assert cause in answer
