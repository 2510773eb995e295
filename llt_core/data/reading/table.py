"""The one way in for every kind of file."""

import os
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from llt_core.data.metadata.store import Facts
from llt_core.data.reading import limits
from llt_core.data.reading.columns import typed_table
from llt_core.data.reading.formats import format_of
from llt_core.data.reading.options import Options
from llt_core.data.reading.spreadsheets import read_workbook
from llt_core.data.reading.statistical import read_labelled, read_parquet
from llt_core.data.reading.text.delimited import read_delimited
from llt_core.errors import InputError
from llt_core.wording.basics import quoted

Source = str | os.PathLike[str] | bytes | bytearray | memoryview | BinaryIO

_READERS = {
    "text": read_delimited,
    "parquet": read_parquet,
    **dict.fromkeys(("xlsx", "xls", "ods"), read_workbook),
    **dict.fromkeys(("sav", "por", "dta", "sas7bdat", "xpt"), read_labelled),
}


def read_table(
    source: Source,
    *,
    name: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    date_order: str | None = None,
    label_order: str | None = None,
    keep_missing_codes: bool = False,
) -> pd.DataFrame:
    """Read delimited text, a workbook, or an SPSS, Stata, SAS or Parquet file. Nothing is written to disk.

    The options from `sheet` to `date_order` are detected unless given.

    Args:
        source: A path, bytes or a binary file.
        name: What an upload was called.
        sheet: A name, or a position from 0 as in pandas.
        encoding: That of the text, such as "cp1252".
        separator: One character; " " means any run of spaces.
        decimal: "." or ",", for the columns that can be read both ways.
        header_row: The row of column names, counted from 1; 0 means that there is none.
        date_order: "dmy", "mdy" or "ymd", for the columns that can be read in several ways.
        label_order: The order of groups made from value labels: "alphabetical" (the default) or "codes". The first
            group is a model's reference.
        keep_missing_codes: Whether to keep as values the codes that the file declares missing.

    Returns:
        The table, with each column as numbers, dates, groups or text.

    Raises:
        InputError: The file cannot be used. It is an `AmbiguousError` where only the user can tell how to read it.

    Examples:
        >>> llt.read_table(b"id;score\\n007;1,5\\n07;2,5\\n").to_dict("list")
        {'id': ['007', '07'], 'score': [1.5, 2.5]}
    """
    options = Options(sheet, encoding, separator, decimal, header_row, date_order, label_order, keep_missing_codes)
    if name is None and isinstance(source, str | os.PathLike):
        name = Path(source).name
    try:
        data = bytes_of(source)
        facts = Facts(detected={"format": format_of(data), "name": name})
        table = _READERS[facts.detected["format"]](data, options, facts)
        del data  # the file need not stay in memory while its columns are converted
        if table.empty:
            raise InputError("The file has no rows of data; choose one with column names and a row for each visit.")
        if len(table.columns) == 1:
            raise InputError(
                f"The file has only one column ({quoted(table.columns[0])}); "
                "choose a table with subjects, times and scores, or another separator."
            )
        return facts.attach_to(typed_table(table, options, facts))
    except MemoryError:
        raise InputError(
            "The table is too large for this computer's memory; save only the rows and columns that you need."
        ) from None


def bytes_of(source: Source) -> bytes:
    if isinstance(source, str | os.PathLike):
        try:
            with Path(source).expanduser().open("rb") as file:
                limits.check("bytes", size := os.fstat(file.fileno()).st_size)
                return bytes_of(file.read() if size else file)  # a pipe states no size
        except OSError as error:
            cause = (error.strerror or "unknown cause").lower()
            raise InputError(
                f"{quoted(Path(source).name)} cannot be opened ({cause}); check its name and folder."
            ) from error
    if hasattr(source, "read"):
        if hasattr(source, "seekable") and source.seekable():  # it is read again after a question
            source.seek(0)  # type: ignore[union-attr]
        source = source.read(limits.LIMITS["bytes"] + 1)
    if not isinstance(source, bytes | bytearray | memoryview):
        raise InputError("A table is read from a path, from bytes or from a file opened in binary mode.")
    limits.check("bytes", len(source))
    return bytes(source)
