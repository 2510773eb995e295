"""Excel and OpenDocument workbooks."""

import datetime
import io
import re
import zipfile
from collections.abc import Sequence
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd
import python_calamine as calamine

from llt_core.data.metadata.store import Facts
from llt_core.data.reading import limits
from llt_core.data.reading.formats import PROTECTED, damaged
from llt_core.data.reading.layout import LEADING_ROWS, find_header, is_value, tidy_table
from llt_core.data.reading.options import Options
from llt_core.data.values import AmbiguousError
from llt_core.errors import InputError
from llt_core.wording.basics import listed, quoted, written

_TYPED_DATE = re.compile(r"\s*\d\d?[-/.]\d\d?[-/.]\d\d")
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,3})(\d+)"[^>/]*>')
_DAYS_TO_1904 = 1462

Span = tuple[tuple[int, int], tuple[int, int]]  # the row and column of a merged cell's first and last corner
Errors = dict[str, dict[tuple[int, int], str]]  # by sheet, then by row and column


def read_workbook(data: bytes, options: Options, facts: Facts) -> pd.DataFrame:
    merged: dict[str, list[Span]] = {}
    errors: Errors = {}
    try:
        if facts.detected["format"] == "xlsx":
            _check_xlsx_extent(data)
        elif facts.detected["format"] == "ods":
            merged, errors = _scan_ods(data)
        from_1904 = _counts_from_1904(data, facts.detected["format"])
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = book.get_sheet_by_name(_chosen_sheet(book, options.sheet, facts))
        rows = _rows_of(sheet, merged.get(sheet.name) or sheet.merged_cell_ranges or [])
    except calamine.PasswordError as error:
        raise InputError(PROTECTED) from error
    except (calamine.CalamineError, expat.ExpatError, OSError) as error:
        raise damaged("spreadsheet") from error
    except BaseException as error:  # calamine reports some damage as a Rust panic, which is no Exception
        if type(error).__name__ == "PanicException":
            raise damaged("spreadsheet") from error
        raise
    for (row, column), shown in errors.get(sheet.name, {}).items():
        rows[row][column] = shown
    leading = [[_text(cell) for cell in row] for row in rows[:LEADING_ROWS]]
    above, header = find_header(leading, options.header_row, facts)
    columns = []
    for at, cells in enumerate(zip(*rows[above:], strict=True)):
        columns.append(_column(cells, from_1904))
        if _half_converted(cells):
            name = header[at] if header else f"Column {at + 1}"
            facts.file_notes.append(
                f"{quoted(name)} mixes true dates with dates typed as text, a sign that the spreadsheet swapped day "
                "and month in the true ones; check them against your records."
            )
    return tidy_table(header, columns, facts)


def _counts_from_1904(data: bytes, kind: str) -> bool:
    """Workbooks begun on an old Mac count their dates from 1904, not from 1900."""
    if kind == "xlsx":
        return bool(re.search(rb'date1904="(1|true)"', zipfile.ZipFile(io.BytesIO(data)).read("xl/workbook.xml")))
    return kind == "xls" and b"\x22\x00\x02\x00\x01\x00\x0e\x00" in data  # the record Date1904, and the next one's type


def _check_xlsx_extent(data: bytes) -> None:
    """One cell typed in a far corner makes calamine allocate every cell up to it, which ends the process."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    for name in archive.namelist():
        if not (name.startswith("xl/worksheets/") and name.endswith(".xml")):
            continue
        height, width, carried = 0, 0, b""
        with archive.open(name) as sheet:
            while chunk := sheet.read(1 << 22):
                if cells := _FILLED_CELL.findall(carried + chunk):
                    height = max(height, *(int(row) for row in {row for _, row in cells}))
                    width = max(width, *map(_column_number, {letters for letters, _ in cells}))
                    limits.check("spreadsheet cells", height * width)
                carried = chunk[-200:]


def _scan_ods(data: bytes) -> tuple[dict[str, list[Span]], Errors]:
    """Each sheet's merged cells, and the errors that OpenOffice stores as 0. calamine reports neither.

    The extent is checked on the way: the danger is that of xlsx, and a few bytes can repeat a cell any number of times.
    """
    top = rows = columns = width = 0
    merged: dict[str, list[Span]] = {}
    spans: list[Span] = []
    errors: Errors = {}
    sheet, zero = "", None  # `zero` is the place of the open cell, if its formula gave 0

    def opened(tag: str, attributes: dict[str, str]) -> None:
        nonlocal top, rows, columns, width, spans, sheet, zero
        if tag == "table:table":
            rows = width = 0
            sheet = attributes.get("table:name", "")
            spans = merged.setdefault(sheet, [])
        elif tag == "table:table-row":
            top, rows, columns = rows, rows + _count(attributes, "rows-repeated"), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            left, columns = columns, columns + _count(attributes, "columns-repeated")
            stored = attributes.get("office:value-type"), attributes.get("office:value")
            zero = (top, left) if stored == ("float", "0") and "table:formula" in attributes else None
            if "office:value-type" in attributes or "table:formula" in attributes:
                width = max(width, columns)
                limits.check("spreadsheet cells", rows * width)
                if (down := _count(attributes, "rows-spanned")) > 1:
                    spans.append(((top, left), (top + down - 1, left + _count(attributes, "columns-spanned") - 1)))

    def shown(text: str) -> None:
        if zero and text.startswith(("#", "Err:")):
            errors.setdefault(sheet, {})[zero] = text

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.CharacterDataHandler, parser.buffer_text = opened, shown, True
    with zipfile.ZipFile(io.BytesIO(data)).open("content.xml") as content:
        parser.ParseFile(content)
    return merged, errors


def _count(attributes: dict[str, str], what: str) -> int:
    count = attributes.get(f"table:number-{what}", "1")
    return int(count[:18]) if count.isdecimal() else 1


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _chosen_sheet(book: calamine.CalamineWorkbook, given: str | int | None, facts: Facts) -> str:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if not names:
        raise InputError("The file has no sheet of cells; choose a workbook with a table in it.")
    if given is None:
        visible = [sheet.name for sheet in sheets if sheet.visible == calamine.SheetVisibleEnum.Visible]
        chosen = _only_table(book, visible or names)
        if len(names) > 1:
            facts.file_notes.append(f"Of {len(names)} sheets, {quoted(chosen)} was read.")
    elif given in names:
        chosen = str(given)
    elif isinstance(given, int | np.integer):
        if not 0 <= given < len(names):
            raise InputError(
                f"There is no sheet at position {given}; count from 0 to {len(names) - 1}, or give a name."
            )
        chosen = names[given]
    else:
        raise InputError(f"There is no sheet called {quoted(given)}; choose {listed(map(quoted, names), last='or')}.")
    facts.detected |= {"sheets": names, "sheet": chosen}
    return chosen


def _only_table(book: calamine.CalamineWorkbook, names: list[str]) -> str:
    """The one sheet with numbers on several rows. Notes and empty sheets need no question."""
    if len(names) == 1:
        return names[0]
    filled, tables = {}, {}
    for name in names:
        sheet = book.get_sheet_by_name(name)
        if sheet.height:
            filled[name] = f"{name} ({sheet.height:,} rows, {sheet.width:,} columns)"
            rows = sheet.to_python(nrows=LEADING_ROWS)
            if sheet.width > 1 and sum(any(is_value(_text(cell)) for cell in row) for row in rows) > 1:
                tables[name] = filled[name]
    choices = tables or filled
    if len(choices) > 1:
        message = f"The workbook has tables on {listed(map(quoted, choices))}; choose one (option sheet)."
        raise AmbiguousError(message, "sheet", choices)
    return next(iter(choices), names[0])


def _rows_of(sheet: calamine.CalamineSheet, merged: Sequence[Span]) -> list[list[Any]]:
    if sheet.end is None:
        return []
    limits.check("spreadsheet cells", (sheet.end[0] + 1) * (sheet.end[1] + 1))
    rows = sheet.to_python(skip_empty_area=False)
    # An identifier merged down over a subject's visits belongs to each of them.
    for (top, left), (bottom, right) in merged:
        if left == right and left <= sheet.end[1]:
            for row in rows[top + 1 : bottom + 1]:
                if row[left] != "":  # some programs overstate a span
                    break
                row[left] = rows[top][left]
    return rows


def _column(cells: Sequence[Any], from_1904: bool) -> pd.Series:
    kinds = {type(cell) for cell in cells if cell != ""}
    if kinds <= {int, float}:
        return pd.Series([np.nan if cell == "" else cell for cell in cells], dtype=np.float64)
    if kinds == {datetime.timedelta}:
        return pd.Series(pd.to_timedelta([None if cell == "" else cell for cell in cells]))
    if from_1904 and kinds & {datetime.date, datetime.datetime}:  # serial numbers among dates are read as from 1900
        cells = [cell + _DAYS_TO_1904 if isinstance(cell, int | float) and cell > 9999 else cell for cell in cells]
    texts = [_text(cell) or None for cell in cells]
    if float in kinds and sum(1 if is_value(text) else -1 for text in texts if text) >= 0:
        for at, cell in enumerate(cells):
            if isinstance(cell, float) and re.fullmatch(r"-?\d+\.\d{3}", str(texts[at])):
                texts[at] = f"{texts[at]}0"  # or the number 1.234 could be taken for text with a thousands mark
    return pd.Series(texts, dtype="str")


def _half_converted(cells: Sequence[Any]) -> bool:
    """An American Excel makes 2 January of a European's 01/02/2026, and leaves 13/02/2026 as text."""
    days = [cell.day for cell in cells if isinstance(cell, datetime.date)]
    return bool(days) and max(days) <= 12 and any(isinstance(cell, str) and _TYPED_DATE.match(cell) for cell in cells)


def _text(cell: Any) -> str:
    return repr(cell) if isinstance(cell, float) and cell % 1 else written(cell).strip()
