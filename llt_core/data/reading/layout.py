"""Where the table lies in a grid of cells: its header, its names, and the rows and columns that are not part of it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from llt_core.data.metadata.names import names_subject
from llt_core.data.metadata.store import Facts
from llt_core.data.reading.cells import as_seen
from llt_core.data.reading.headings import joined_names
from llt_core.data.values import BLANKS, NOT_MEASURED, NUMBER, AmbiguousError
from llt_core.errors import InputError
from llt_core.wording.basics import counted, listed, quoted

Rows = Sequence[Sequence[str]]

LEADING_ROWS = 200
_VALUE = re.compile(rf"{NUMBER}|\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}(?:[ T][\d:.]+)?")
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|median|std\.? ?dev|summe|gesamt|mittelwert):?")
# These could be a subject's initials, so they are a summary only below one of the words above.
_FURTHER_SUMMARY = re.compile(r"(?i)(s\.?d\.?|sem?|n|count|min(imum)?|max(imum)?|range|variance):?")
_FOOTNOTE = re.compile(r"(?s)[#*(`].*|\S+:.*|\S+(\s+\S+){2,}")
# These open a note so surely that it may hold separators, and that the lines of words below it belong to it.
_NOTE_HEADING = re.compile(
    r"(?is)((foot)?notes?|sources?|legend|key|abbreviations?|anmerkung(en)?|hinweise?|quelle|remarques?|notas?)"
    r"( ?:.*|\.( .*)?)?"
)
_NOTE_MARK = re.compile(r"(?s)([*†‡§¹²³ᵃᵇᶜ]+ ?|(\(?(\d\d?|[a-z])[.)]|\S+:|\S+ =) )[^\W\d]\S* .*")
_LONGEST_FOOTER = 30
_NO_WORD = re.compile(NOT_MEASURED)


def is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(cell))


def find_header(rows: Rows, given: int | None, facts: Facts) -> tuple[int, list[str]]:
    """How many rows stand above the data, and the names of the columns; 0 and no names if the file has none."""
    if not any(map(any, rows)):
        raise InputError("The file is empty; choose one with a row of column names and a row for each visit.")
    if given and (given > len(rows) or not any(rows[given - 1])):
        raise InputError(f"Row {given} is empty or too far down to be the header; choose the row of column names.")
    header = _guessed_header(rows) if given is None else given
    first, names = header, list(rows[header - 1]) if header else []
    if header and given is None and (found := _two_rows(rows, header)):
        header, names = found
        first = header - 1
        joined = [name for name in names if name not in (*rows[first - 1], *rows[first])]
        facts.file_notes.append(f"Rows {first} and {header} together name the columns, as in {_shown(joined)}.")
    if skipped := [" ".join(filter(None, row)) for row in rows[: max(0, first - 1)] if any(row)]:
        facts.file_notes.append(f"Left out {counted(len(skipped), 'row')} above the header: {_shown(skipped)}.")
    facts.detected["header_row"] = header
    if header == 0:
        facts.file_notes.append("No row names the columns, so they are numbered.")
        return 0, []
    if described := rows[header : header + _describing_rows(rows[header:])]:
        texts = _shown([" ".join(filter(None, row)) for row in described])
        facts.file_notes.append(f"Left out {counted(len(described), 'row')} describing the columns: {texts}.")
        names = [name or below for name, below in zip(names, [*described[0], *[""] * len(names)], strict=False)]
    return header + len(described), names


def _two_rows(rows: Rows, header: int) -> tuple[int, list[str]] | None:
    """Where the guessed `header` is one of two rows of headings: the number of the lower, and the joined names."""
    if header > 1 and (names := joined_names(rows[header - 2], rows[header - 1])):
        return header, names
    if header + 1 >= len(rows) or not any(rows[header]):
        return None
    upper, lower, below = rows[header - 1 : header + 2]
    # Numbers can be headings too (0, 6, 12), but then no subject stands beside them.
    is_data = any(map(is_value, lower)) and lower[0] not in ("", upper[0])
    names = None if is_data or not any(map(is_value, below)) else joined_names(upper, lower)
    return (header + 1, names) if names else None


def _describing_rows(rows: Rows) -> int:
    """How many of the first rows below the names hold a survey's questions, or units, in place of data."""
    for at, row in enumerate(rows[:3]):
        if any(cell.startswith('{"ImportId"') for cell in row):  # Qualtrics' last row of headings
            return at + 1
    if len(rows) < 3 or any(map(is_value, rows[0])):
        return 0
    above_numbers = []
    for at, cell in enumerate(rows[0]):
        below = [row[at] for row in rows[1:] if at < len(row) and row[at].lower() not in BLANKS]
        if cell in below:
            return 0
        if cell and sum(map(is_value, below)) > 0.9 * len(below):
            above_numbers.append(cell)
    return int(sum(cell.lower() not in BLANKS and not _NO_WORD.fullmatch(cell) for cell in above_numbers) > 1)


def _guessed_header(rows: Rows) -> int:
    filled = [
        0 if row and re.match(r"#\s*\w", row[0]) and not all(row[1:] or [""]) else sum(map(bool, row)) for row in rows
    ]
    # A footnote that its commas or spaces have split can be wider than the table.
    with_values = [at for at, row in enumerate(rows) if any(map(is_value, row))]
    for at in range(with_values[1] if len(with_values) > 1 else len(rows), len(rows)):
        if filled[at] and not rows[at][0].isalpha() and opens_note(rows[at]):
            filled[at] = 0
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
    cleaned = [re.sub(r"\s*[\r\n]\s*", " ", as_seen(name)) for name in header]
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
        texts = [cell if isinstance(cell, str) else "0" for cell in cells]
        summary, note = _SUMMARY.fullmatch(text) or _FURTHER_SUMMARY.fullmatch(text), opens_note(texts)
        # Text that the column has higher up is data: a subscale called “Total”, or a group called “a. mild form”.
        if (summary or note) and (table.iloc[:, pd.notna(row).argmax()] == text).sum() != 1:
            summary, note = None, False
        lone_note = not undecided and len(cells) == 1 and pd.notna(row[0]) and is_footnote(text)
        if (summary and summary.re is _SUMMARY) or lone_note or note:
            footer, undecided = [text, *undecided, *footer], []
        elif summary or (text and not any(map(is_value, texts[1:]))):
            undecided.insert(0, text)
        else:
            break
    if footer:
        facts.file_notes.append(f"Left out {counted(len(footer), 'row')} below the data: {_shown(footer)}.")
    return table.iloc[: len(table) - len(footer)]


def opens_note(cells: Sequence[str]) -> bool:
    """Whether these cells are the first line of a footnote, which its commas or spaces may have split."""
    first, *others = cells
    if _NOTE_HEADING.fullmatch(first) and not first.isalpha():
        return True
    return not any(map(is_value, others)) and bool(_NOTE_HEADING.fullmatch(first) or _NOTE_MARK.fullmatch(first))


def is_footnote(text: str) -> bool:
    return bool(_FOOTNOTE.fullmatch(text))


def _shown(texts: Sequence[str]) -> str:
    return listed(map(quoted, texts), most=3)
