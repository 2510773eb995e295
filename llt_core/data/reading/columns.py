"""Decides, column by column, whether text is numbers, dates or labels."""

import re
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from llt_core.data.cohorts.cohort import taken_as_missing
from llt_core.data.date_numbers import NO_DATE, date_form, dates_in
from llt_core.data.metadata.names import names_date, names_groups, names_subject, names_visit, time_rank
from llt_core.data.metadata.store import Facts
from llt_core.data.reading.cells import spreadsheet_errors, visible_text
from llt_core.data.reading.options import Options
from llt_core.data.values import (
    BLANKS,
    DATE_ORDERS,
    DECIMAL_MARKS,
    NOT_MEASURED,
    AmbiguousError,
    Parsed,
    on_first_days,
    parse_dates,
    parse_numbers,
    plausible_dates,
)
from llt_core.wording.basics import listed, named_rows, quoted, written

_EXACT_IN_A_FLOAT = 2.0**53
_GLANCE = 1000
_NO_DATE_TEXT = "text that is no date"
_SERIALS = (10_000, 70_000)
_SURELY_MONTHS = ("yyyymm", "mm.yyyy")
_POINT_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_LETTERS_AND_DIGITS = r"[\w-]*(?:\d[-_]?[A-Za-z]|[A-Za-z][-_]?\d)[\w-]*"


def typed_table(table: pd.DataFrame, options: Options, facts: Facts) -> pd.DataFrame:
    """The table with its columns of text converted. `1,234` waits until the other columns have shown their marks."""
    columns, waiting = dict(table.items()), []
    with ThreadPoolExecutor(1) as beside:  # Arrow leaves the GIL, so numbers are parsed while dates and labels are
        texts = {name: column for name, column in columns.items() if column.dtype == "str" and not names_subject(name)}
        plain = {name: beside.submit(_plain_numbers, column) for name, column in texts.items()}
        converter = _Converter(options, facts, table.columns[0], plain)
        for name, column in columns.items():
            columns[name] = converter.cleaned(column)
            try:
                columns[name] = converter.typed(columns[name], unclear={})
            except AmbiguousError:
                waiting.append(name)
    unclear = converter.assumed_marks()
    for name in waiting:
        columns[name] = converter.typed(columns[name], unclear)
        converter.decimals[str(name)] = next(iter(unclear.values()))
    converter.record_styles()
    converter.record_errors(columns)
    return pd.DataFrame(columns, copy=False)


class _Converter:
    def __init__(self, options: Options, facts: Facts, first: str, plain: dict[str, Future[Parsed | None]]) -> None:
        self._options, self._facts, self._first, self._plain = options, facts, first, plain
        self.decimals: dict[str, str] = {}
        self._orders: dict[str, str] = {}
        self._unclear_dates: list[str] = []
        self._errors: dict[str, pd.Series] = {}

    def cleaned(self, column: pd.Series) -> pd.Series:
        """The column without invisible characters and spreadsheet errors."""
        name = str(column.name)
        if column.dtype == "category" and column.cat.categories.dtype == "str":
            labels = self.cleaned(pd.Series(column.cat.categories, name=name))
            text = column.astype("str").map(dict(zip(column.cat.categories, labels, strict=True)))
            self._errors[name] = spreadsheet_errors(column.astype("str"))
            return text.astype(pd.CategoricalDtype(labels.dropna().unique(), column.cat.ordered))
        if column.dtype != "str" or (name in self._plain and self._plain[name].result()):
            return column
        column = visible_text(column, self._facts)
        errors = self._errors[name] = spreadsheet_errors(column)
        return column if errors.empty else column.mask(column.index.isin(errors.index))

    def record_errors(self, columns: dict[str, pd.Series]) -> None:
        for name, errors in self._errors.items():
            if columns[name].dtype.kind in "fM":  # there #N/A is one of the usual ways to write a blank
                errors = errors[errors != "#N/A"]
            self._facts.note(name, *taken_as_missing(name, errors, "spreadsheet errors"))

    def typed(self, column: pd.Series, unclear: dict[str, str]) -> pd.Series:
        if column.dtype.kind == "M":
            plain = column.dt.tz_convert(None) if column.dt.tz else column  # a wild year has no local time
            dates = column.where(self._noting_lost(plain, plausible_dates(plain)).notna())
            return dates if dates.dt.unit == "ns" else dates.dt.as_unit("us")
        if column.dtype.kind in "fiu" and (dates := self._compact_dates(column, column)) is not None:
            return dates
        if column.dtype == np.float64 and _is_whole(column):
            return _as_integers(column)
        if column.dtype != "str":
            return column
        if names_subject(column.name):
            return _identifiers(column)
        parsed = self._plain[column.name].result() or parse_numbers(column, unclear)
        if parsed is None:
            return self._dates(column)
        if (dates := self._compact_dates(column, parsed.values)) is not None:
            self._facts.note(str(column.name), *taken_as_missing(str(column.name), parsed.other, _NO_DATE_TEXT))
            return dates
        # Most cells of a column of dates may have lost their format in a spreadsheet.
        serials = not parsed.other.empty and _SERIALS[0] < parsed.values.median() < _SERIALS[1]
        if serials and (dates := self._dates(column)) is not column:
            return dates
        # Text would be parsed again without knowing that this file's decimal mark is a comma.
        return self._numbers(column, parsed, may_stay_text=unclear in ({}, {".": "."}))

    def assumed_marks(self) -> dict[str, str]:
        """The decimal mark to assume in `1.234` and in `1,234`, where the rest of the file leaves no real doubt."""
        if self._options.decimal:
            return dict.fromkeys(DECIMAL_MARKS, self._options.decimal)
        shown = set(self.decimals.values())
        if not shown:
            return {} if self._facts.detected.get("separator") == ";" else {".": "."}
        return {mark: mark for mark in shown} if len(shown) == 1 else {}

    def record_styles(self) -> None:
        for key, styles in (("decimal", self.decimals), ("date_order", self._orders)):
            shared = set(styles.values())
            self._facts.detected |= {key: shared.pop() if len(shared) == 1 else None, f"{key}s": styles}
        self._facts.detected["unclear_dates"] = self._unclear_dates

    def _numbers(self, column: pd.Series, parsed: Parsed, may_stay_text: bool) -> pd.Series:
        name, numbers = str(column.name), parsed.values
        whole = _is_whole(numbers)
        if (whole and _loses_digits(column, numbers)) or (may_stay_text and self._other_text_matters(parsed)):
            return column
        if name == self._first and may_stay_text and not time_rank(name) and _merges_labels(column, numbers):
            return column
        if parsed.style:
            self.decimals[name] = parsed.style
        self._facts.note(name, *taken_as_missing(name, parsed.other))
        return _as_integers(numbers) if whole else numbers

    def _compact_dates(self, column: pd.Series, numbers: pd.Series) -> pd.Series | None:
        """20260213 or 202602 used as a number would make New Year's Eve last for years."""
        if not names_date(column.name):
            return None
        numbers = numbers.astype(np.float64).rename(column.name)
        layout = "yyyymmdd" if numbers.between(18e6, 8e7).any() else date_form(numbers)
        if layout != "yyyymmdd" and layout not in _SURELY_MONTHS:
            return None
        dates = dates_in(numbers, layout)
        against = dates.isna() & (numbers > 0) & ~numbers.isin(NO_DATE)
        if dates.count() < max(1, against.sum()):
            return None
        self._orders[str(column.name)] = "ymd"
        if layout in _SURELY_MONTHS:
            row = dates.first_valid_index()
            self._facts.note(str(column.name), on_first_days(column.name, written(column[row]), dates[row]))
        return self._noting_lost(numbers, dates)

    def _noting_lost(self, cells: pd.Series, dates: pd.Series) -> pd.Series:
        if (lost := cells[dates.isna() & cells.notna()]).size:
            name = str(cells.name)
            shown = listed(
                map(written, lost.drop_duplicates().astype("str" if lost.dtype.kind == "M" else float)), most=4
            )
            rows = named_rows(lost.index + 1)
            self._facts.note(name, f"{quoted(name)} holds impossible dates ({shown}; {rows}), taken as missing.")
        return dates

    def _other_text_matters(self, parsed: Parsed) -> bool:
        """`12b` among subjects, `bl` among visits and `placebo` among doses must survive.

        Such a column stays text, and still counts as numbers with some missing if it is used as a score.
        """
        if parsed.other.empty:
            return False
        name, words = parsed.values.name, parsed.other[~parsed.other.str.fullmatch(NOT_MEASURED)]
        if words.empty:
            return False
        common = words.value_counts().max() >= max(3, len(parsed.values) / 10)
        named = name == self._first or names_visit(name) or names_groups(name)
        return bool(common or named or words.str.fullmatch(_LETTERS_AND_DIGITS).any())

    def _dates(self, column: pd.Series) -> pd.Series:
        name, given = str(column.name), self._options.date_order
        try:
            # 03/2019 may be a case number, and 2019Q1 a group; any such column can still be used as time.
            parsed = parse_dates(column, given, periods=bool(time_rank(name)) or names_date(name))
        except AmbiguousError as question:  # asked again if the column is ever used as time
            self._unclear_dates.append(name)
            self._facts.note(name, str(question))
            return column
        if parsed is None:
            return column
        order = self._orders[name] = str(parsed.style)
        if given and order not in (given, "ymd"):
            self._facts.note(name, f"The dates in {quoted(name)} fit only the order {DATE_ORDERS[order].lower()}.")
        self._facts.note(name, *parsed.notes)
        row = parsed.values.first_valid_index()
        if not re.search(r"\d{4}", column[row]):
            example = f"{quoted(column[row])} is read as {parsed.values[row]:%Y-%m-%d}"
            self._facts.note(name, f"{quoted(name)} has years of two digits; {example}.")
        self._facts.note(name, *taken_as_missing(name, parsed.other, _NO_DATE_TEXT))
        return parsed.values


def _identifiers(column: pd.Series) -> pd.Series:
    """Numbers only if writing them again gives the same text, so that 007, 1.10 and 1E5 stay who they are."""
    text = pa.array(column)
    try:
        _without_blanks(text.slice(0, _GLANCE)).cast(pa.int64())
        text = _without_blanks(text)
        numbers = text.cast(pa.int64())
    except pa.ArrowInvalid:
        return column
    same = pc.all(pc.equal(numbers.cast(text.type), text)).as_py()
    values = pd.Series(numbers.to_numpy(zero_copy_only=False), column.index)
    return values if same and not (values.hasnans and values.abs().max() >= _EXACT_IN_A_FLOAT) else column


def _without_blanks(text: pa.Array) -> pa.Array:
    return pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(sorted(BLANKS))), None, text)


def _plain_numbers(column: pd.Series) -> Parsed | None:
    """The quick way for the commonest column: numbers as programs write them, and blanks."""
    text = pa.array(column)
    glance = pc.unique(text.slice(0, _GLANCE)).drop_null().to_pylist()
    pointed = [cell for cell in glance if "." in cell and cell != "."]
    # 1.234 alone does not show that the point is a decimal mark.
    if pointed and all(map(_POINT_OR_THOUSANDS.fullmatch, pointed)):
        return None
    if blanks := [cell for cell in glance if cell.lower() in BLANKS]:
        text = pc.if_else(pc.is_in(text, pa.array(blanks)), None, text)
    try:
        text.slice(0, _GLANCE).cast(pa.float64())
        numbers = pd.Series(text.cast(pa.float64()).to_numpy(zero_copy_only=False), column.index)
    except pa.ArrowInvalid:
        return None
    if not pointed and pc.any(pc.match_substring(text, ".")).as_py():
        return None
    return Parsed(numbers, column.iloc[:0], "." if pointed else None)


def _is_whole(numbers: pd.Series) -> bool:
    values = numbers.to_numpy()
    return bool(((np.trunc(values) == values) | np.isnan(values)).all() and not np.isinf(values).any())


def _loses_digits(column: pd.Series, numbers: pd.Series) -> bool:
    """Leading zeros and very long numbers mark identifiers and codes."""
    if numbers.abs().max() >= _EXACT_IN_A_FLOAT:
        return True
    text = pa.array(column)
    padded = text.filter(pc.and_(pc.starts_with(text, "0"), pc.greater(pc.binary_length(text), 1)))
    return bool(pc.any(pc.utf8_is_digit(padded)).as_py())


def _merges_labels(column: pd.Series, numbers: pd.Series) -> bool:
    """A first column often names the subjects whatever it is called, and 1.1 and 1.10 are two of them."""
    return column[numbers.notna()].nunique() > numbers.nunique()


def _as_integers(numbers: pd.Series) -> pd.Series:
    return numbers if numbers.hasnans or numbers.abs().max() > _EXACT_IN_A_FLOAT else numbers.astype(np.int64)
