"""Where the table lies in a grid of cells: its header, its names, and the rows and columns that are not part of it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from llt_core.data.metadata.names import names_subject
from llt_core.data.metadata.store import Facts
from llt_core.data.values import BLANKS, NUMBER, AmbiguousError
from llt_core.errors import InputError
from llt_core.wording import counted, listed, quoted

Rows = Sequence[Sequence[str]]

LEADING_ROWS = 200
_VALUE = re.compile(rf"{NUMBER}|\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}(?:[ T][\d:.]+)?")
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|median|std\.? ?dev|summe|gesamt|mittelwert):?")
# These could be a subject's initials, so they are a summary only below one of the words above.
_FURTHER_SUMMARY = re.compile(r"(?i)(s\.?d\.?|sem?|n|count|min(imum)?|max(imum)?|range|variance):?")
_FOOTNOTE = re.compile(r"(?s)[#*(`].*|\S+:.*|\S+(\s+\S+){2,}")
_LONGEST_FOOTER = 10


def is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(cell))


def find_header(rows: Rows, given: int | None, facts: Facts) -> int:
    """The number of the row that names the columns, counted from 1; 0 if none does."""
    if not any(map(any, rows)):
        raise InputError("The file is empty; choose one with a row of column names and a row for each visit.")
    if given and (given > len(rows) or not any(rows[given - 1])):
        raise InputError(f"Row {given} is empty or too far down to be the header; choose the row of column names.")
    header = _guessed_header(rows) if given is None else given
    if skipped := [" ".join(filter(None, row)) for row in rows[: max(0, header - 1)] if any(row)]:
        facts.file_notes.append(f"Left out {counted(len(skipped), 'row')} above the header: {_shown(skipped)}.")
    if header == 0:
        facts.file_notes.append("No row names the columns, so they are numbered.")
    facts.detected["header_row"] = header
    return header


def _guessed_header(rows: Rows) -> int:
    filled = [
        0 if row and re.match(r"#\s*\w", row[0]) and not all(row[1:] or [""]) else sum(map(bool, row)) for row in rows
    ]
    header = next(at for at, count in enumerate(filled) if count > max(filled) / 2 or count == max(filled))
    # A title block or a row of merged headings can be wide too, but the names below it are words and fill more cells.
    for at in range(header + 1, min(len(rows) - 1, header + 20)):
        words = not any(is_value(cell) or cell.lower() in BLANKS - {""} for cell in rows[at])
        if words and filled[at] > max(filled[header:at]) and any(any(map(is_value, row)) for row in rows[at + 1 :]):
            header = at
    cells, below = rows[header], [row for row in rows[header + 1 :] if any(row)]
    if all(is_value(cell) or cell.lower() in BLANKS for cell in cells):
        return 0
    kinds = [is_value(cell) for cell in cells]
    if any(kinds) and not any(map(names_subject, cells)) and any(kinds == list(map(is_value, row)) for row in below):
        raise AmbiguousError(
            f"Row {header + 1} ({quoted(' '.join(cells))}) could be column names or data; "
            f"say which (option header_row: {header + 1}, or 0 for data).",
            "header_row",
            {header + 1: f"Row {header + 1} names the columns", 0: "The columns have no names"},
        )
    return header + 1


def tidy_table(header: Sequence[str], columns: Sequence[pd.Series], facts: Facts) -> pd.DataFrame:
    """The cells below the header, under distinct names and without what is empty or is not data."""
    header = [*header, *[""] * (len(columns) - len(header))]
    kept = [at for at, column in enumerate(columns) if header[at] or column.notna().any()]
    names = distinct_names([header[at] for at in kept], facts)
    table = pd.DataFrame({name: columns[at] for name, at in zip(names, kept, strict=True)}, copy=False)
    empty = _matching_rows(table, [""] * len(kept))
    repeated = _matching_rows(table, [header[at] for at in kept]) & ~empty
    if repeated.any():
        facts.file_notes.append(f"Left out {counted(int(repeated.sum()), 'row')} repeating the header.")
    if (empty | repeated).any():
        table = table[~(empty | repeated)].reset_index(drop=True)
    return _without_footer(table, facts)


def distinct_names(header: Sequence[str], facts: Facts) -> list[str]:
    cleaned = [re.sub(r"\s*[\r\n]\s*", " ", name) for name in header]
    taken, names, copies, renamed = set(cleaned), [], dict.fromkeys(cleaned, 0), []
    for position, given in enumerate(cleaned, start=1):
        name = stem = given or f"Column {position}"
        if copies[given] or not given:
            copy = copies[given] if given else 1
            while name in taken:
                copy += 1
                name = f"{stem} ({copy})"
            taken.add(name)
            renamed += [name] if given else []
        copies[given] += 1
        names.append(name)
    if renamed:
        facts.file_notes.append(f"Some columns share a name, so the later ones are called {_shown(renamed)}.")
    return names


def _matching_rows(table: pd.DataFrame, cells: Sequence[str]) -> np.ndarray:
    """Which rows consist of just these cells. It stops at the first column that rules out every row."""
    matching = np.ones(len(table), dtype=bool)
    for name, cell in zip(table.columns, cells, strict=True):
        matching &= (table[name] == cell if cell else table[name].isna()).to_numpy(bool)
        if not matching.any():
            break
    return matching


def _without_footer(table: pd.DataFrame, facts: Facts) -> pd.DataFrame:
    footer: list[str] = []
    undecided: list[str] = []
    tail = table.tail(_LONGEST_FOOTER).astype(object).to_numpy()
    for row in tail[:0:-1]:
        cells = [cell for cell in row if pd.notna(cell)]
        text = cells[0] if isinstance(cells[0], str) else ""
        # “Total” is data where the column uses it higher up, as the name of a subscale for one.
        summary = _SUMMARY.fullmatch(text) or _FURTHER_SUMMARY.fullmatch(text)
        summary = summary if summary and (table.iloc[:, pd.notna(row).argmax()] == text).sum() == 1 else None
        if summary and summary.re is _FURTHER_SUMMARY:
            undecided.insert(0, text)
        elif summary or (not undecided and len(cells) == 1 and pd.notna(row[0]) and is_footnote(text)):
            footer, undecided = [text, *undecided, *footer], []
        else:
            break
    if footer:
        facts.file_notes.append(f"Left out {counted(len(footer), 'row')} below the data: {_shown(footer)}.")
    return table.iloc[: len(table) - len(footer)]


def is_footnote(text: str) -> bool:
    return bool(_FOOTNOTE.fullmatch(text))


def _shown(texts: Sequence[str]) -> str:
    return listed(map(quoted, texts), most=3)
