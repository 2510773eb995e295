"""CSV and other delimited text, read as text: what each column holds is decided afterwards.

pyarrow reads a regular file. Python's csv module, which is slower, takes over where rows differ in length, cells
are lined up with spaces or a quotation mark is unmatched.
"""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from llt_core.data.metadata.store import Facts
from llt_core.data.reading import limits
from llt_core.data.reading.formats import SAVE_AS
from llt_core.data.reading.layout import LEADING_ROWS, find_header, is_footnote, is_value, opens_note, tidy_table
from llt_core.data.reading.options import SEPARATORS, Options
from llt_core.data.reading.text.encodings import as_utf8
from llt_core.errors import InputError
from llt_core.wording.basics import counted, listed, quoted

_SEPARATOR_LINE = re.compile(rb'"?sep=([\t ,;|:^~])"?[,;]*(?=[\r\n])', re.IGNORECASE)
_MARKUP = re.compile(rb'\s*(<[?!]?[A-Za-z][^,;\t\n]*[>\n]|\[\s*[\[{]|\{\s*")')
_R_WORDS = {b"NA", b"NaN", b"Inf", b"TRUE", b"FALSE"}
_SNIFFED_CELLS = 2000
_BATCH_CELLS = 500_000
_END = "\0"  # a last line of our own, which an unclosed quotation mark swallows


def read_delimited(data: bytes, options: Options, facts: Facts) -> pd.DataFrame:
    data = as_utf8(data, options.encoding, facts)
    if _MARKUP.match(data):
        raise InputError(f"The file is a web page, XML or JSON, not a table; {SAVE_AS}.")
    separator = options.separator
    if stated := _SEPARATOR_LINE.match(data):
        separator, data = separator or stated[1].decode(), data[stated.end() :]
    lines = data.count(b"\n") or data.count(b"\r")
    limits.check("rows", lines)
    separator = facts.detected["separator"] = separator or _guessed_separator(data)
    if separator != " " and len(data) > limits.LIMITS["cells"]:
        limits.check("cells", data.count(separator.encode()))
    leading = list(itertools.islice(_records(data, separator), LEADING_ROWS))
    above, header = find_header([cells for _, cells in leading], options.header_row, facts)
    skipped = leading[above - 1][0] if above else 0
    body = [cells for _, cells in leading[above:] if any(cells)]
    # R quotes all text, so there a bare NA is a blank even among groups.
    from_r = _quotes_all_text(data, separator, len(header) or max(map(len, body), default=1))
    if _lacks_name_for_row_names(header, body, separator):
        header = ["", *header]
        facts.file_notes.append("The header is one name short, so the first column is taken as row names.")
    width = len(header) or max(map(len, body), default=1)
    limits.check_shape(lines, width)
    cells = _regular_cells(data, separator, skipped, width, from_r)
    if cells is None:
        cells = _irregular_cells(
            _without_bare_na(data, separator) if from_r else data, separator, skipped, width, facts
        )
    if b'"' in data and lines > skipped + cells.num_rows:
        _refuse_swallowed_rows(cells, separator)
    return tidy_table(header, [_trimmed(column) for column in cells.columns], facts)


def _records(data: bytes, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's trimmed cells, with the number of the line on which it ends."""
    lines: Iterator[str] = _lines(data, separator)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(itertools.chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                break
            yield reader.line_num, [cell.strip() for cell in cells]
            start = reader.line_num + 1
    except csv.Error:  # a cell of more than 128 kB
        pass
    raise InputError(
        f"Line {start:,} has a quotation mark that is never closed, or a cell too long for a table; "
        "correct the line, or save the file again if it was cut off."
    )


def _lines(data: bytes, separator: str) -> Iterator[str]:
    for line in io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline=""):
        if separator != " " and len(line) > limits.LIMITS["columns"]:
            limits.check("columns", line.count(separator))
        yield line


def _guessed_separator(data: bytes) -> str:
    head = data[:1_000_000].decode(errors="ignore").encode()
    fits = {separator: _fit(head, separator) for separator in SEPARATORS if separator.encode() in head}
    if any(fits.get(separator, 0) > 0.8 for separator in "\t;|"):
        fits.pop(" ", None)
    if any(fit > 0.8 for separator, fit in fits.items() if separator != ",") and _has_only_decimal_commas(head):
        fits.pop(",", None)
    return max(fits, key=fits.__getitem__, default=",")


def _has_only_decimal_commas(head: bytes) -> bool:
    """Outside quotation marks, the first line has no comma and every later one stands between digits."""
    first, *rest = re.sub(rb'"[^"]*"', b'""', head[:20_000]).splitlines()[:-1] or [b","]
    return b"," not in first and not re.search(rb"\D,|,\D", b"\n".join(rest))


def _fit(head: bytes, separator: str) -> float:
    """The share of rows that split into the same number of cells, plus the share of cells that are then values."""
    rows, seen = [], 0
    try:
        for _, cells in itertools.islice(_records(head, separator), LEADING_ROWS):
            rows += [cells] if any(cells) else []
            if (seen := seen + len(cells)) > _SNIFFED_CELLS and len(rows) > 20:
                break
    except InputError:  # the rows so far are enough; the full reading reports the fault if there is one
        if not rows:
            return head.count(separator.encode()) / len(head)
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return 0.0
    filled = [cell for cells in rows for cell in cells[:_SNIFFED_CELLS] if cell]
    return max(widths.values()) / len(rows) + sum(map(is_value, filled)) / len(filled)


def _lacks_name_for_row_names(header: list[str], body: list[list[str]], separator: str) -> bool:
    """R's write.table names every column but the first. With commas, a decimal comma is the likelier cause."""
    longer = all(len(cells) == len(header) + 1 for cells in body) and any(cells[-1] for cells in body)
    return bool(header) and separator != "," and longer and len({cells[0] for cells in body}) == len(body)


def _regular_cells(data: bytes, separator: str, skipped: int, width: int, from_r: bool) -> pa.Table | None:
    quotes = data.count(b'"') if b'"' in data else 0  # looking is far quicker than counting
    if separator == " " or quotes % 2 or (quotes and f'{separator} "'.encode() in data):
        return None
    names = [str(position) for position in range(width)]
    try:
        return arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(skip_rows=skipped, column_names=names, block_size=max(1 << 22, 4096 * width)),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=quotes > 0),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()),
                null_values=["", "NA"] if from_r else [""],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None


def _quotes_all_text(data: bytes, separator: str, names: int) -> bool:
    header, _, body = data[:1_000_000].partition(b"\n")
    if header.count(b'"') < 2 * names or b'"' not in body:
        return False
    bare = re.sub(rb'"[^"]*"', b"", body.rpartition(b"\n")[0]).replace(b"\r", b"").replace(b"\n", separator.encode())
    return not any(cell[:1].isalpha() for cell in set(bare.split(separator.encode())) - _R_WORDS)


def _without_bare_na(data: bytes, separator: str) -> bytes:
    """The csv module does not tell which cells were quoted, so a bare NA is emptied beforehand."""
    inside = rb"[^\r\n%b]" % re.escape(separator.encode())
    return re.sub(rb'"([^"]*)"|(?<!%b)NA(?!%b)' % (inside, inside), rb'"\1"', data) if b"NA" in data else data


def _irregular_cells(data: bytes, separator: str, skipped: int, width: int, facts: Facts) -> pa.Table:
    short: list[int] = []
    rows = _even_rows(data, separator, skipped, width, short)
    schema = pa.schema([(str(position), pa.large_string()) for position in range(width)])
    batches = []
    while batch := list(itertools.islice(rows, _BATCH_CELLS // width)):
        batches.append(pa.record_batch(list(zip(*batch, strict=True)), schema=schema))
    if short:
        facts.file_notes.append(
            f"The last cells are taken as blank in {counted(len(short), 'line')} shorter than the header "
            f"({listed(short)}); check that no cell is missing further left."
        )
    return pa.Table.from_batches(batches, schema)


def _even_rows(data: bytes, separator: str, skipped: int, width: int, short: list[int]) -> Iterator[list[str]]:
    """Rows of `width` cells. The lines that had to be padded are added to `short`."""
    line, in_notes = 0, False
    for line, cells in _records(data, separator):
        if line <= skipped or not any(cells):
            continue
        # A row may open with #N/A, or with a subject called #12.
        if separator == " " and cells[0].startswith("#") and (cells[0] == "#" or not any(map(is_value, cells))):
            cells = [" ".join(cells), *[""] * (width - 1)]
        # A footnote is prose, so its commas or spaces separate nothing.
        worded = not any(map(is_value, cells[1:])) if in_notes else False
        in_notes = worded or (not cells[0].isdigit() and opens_note(cells))
        if in_notes and len(cells) != width:
            cells = [f"{separator.strip()} ".join(filter(None, cells)), *[""] * (width - 1)]
        if any(cells[width:]) or (separator == " " and len(cells) < width):
            raise InputError(
                f"Line {line:,} has {counted(len(cells), 'cell')} where the header has {width} "
                f"({quoted(separator.join(cells))}); correct the line, or choose another separator or header row."
            )
        if len(cells) < width and not (len(cells) == 1 and is_footnote(cells[0])):
            short.append(line)
        yield cells[:width] + [""] * (width - len(cells))
    if short == [line] and not data.endswith((b"\n", b"\r")):
        raise InputError(f"The file stops in the middle of line {line:,}, so it seems cut off; copy or save it again.")


def _refuse_swallowed_rows(cells: pa.Table, separator: str) -> None:
    """Two stray quotation marks, such as ditto marks, turn the rows between them into one cell."""
    for column in cells.columns:
        for cell in column.filter(pc.match_substring(column, "\n")).to_pylist():
            whole_rows = cell.count(separator) == cell.count("\n") * (cells.num_columns - 1)
            if whole_rows and any(is_value(part.strip()) for part in re.split(f"[\n{re.escape(separator)}]", cell)):
                raise InputError(
                    f"Stray quotation marks join several rows into one cell ({quoted(cell)}); remove them."
                )


def _trimmed(column: pa.ChunkedArray) -> pd.Series:
    text = pc.utf8_trim_whitespace(column) if any(map(_may_hold_spaces, column.chunks)) else column
    blank = pc.equal(pc.binary_length(text), 0)
    return pd.Series(pc.if_else(blank, None, text) if pc.any(blank).as_py() else text, dtype="str")


def _may_hold_spaces(chunk: pa.Array) -> bool:
    """As signed bytes, every kind of space is at most 32, since all beyond ASCII are negative."""
    return bool(np.frombuffer(chunk.buffers()[2] or b"", np.int8).min(initial=127) <= 32)
