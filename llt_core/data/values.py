"""What a column holds: numbers, dates or groups.

The file reader and the models parse text with the same functions, so a table built in a notebook means the same as
one read from a file. Text is parsed once per distinct value, which keeps long columns quick.
"""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from llt_core.data.zones import in_utc, split_zones
from llt_core.errors import InputError
from llt_core.wording.basics import listed, quoted

BLANKS = frozenset({"", ".", "na", "n/a", "#n/a", "nan", "null"})
DAYS_IN = {"minutes": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
DECIMAL_MARKS = {".": "Point", ",": "Comma"}
YEARS = (1800, 2200)  # a date beyond them is a slip or a code, such as 9999-12-31
DATE_ORDERS = {"dmy": "Day, month, year", "mdy": "Month, day, year", "ymd": "Year, month, day"}

# What people type where a value could not be had. However many there are, they do not make a column one of groups.
NO_VALUE = (
    r"(?i)unk(?:nown)?|miss(?:ing)?|refused|declined|absent|not? (?:done|tested|given|available|applicable|answer)"
    r"|don.?t know|n[./]?[adkt]\.?|dk|blq|lod|[-–—?*.]+|\.[a-z]|#[a-z/0]+[!?]"
)
# (12) is −12 to an accountant and an estimate to a tester, so it is listed and never guessed at.
NOT_MEASURED = rf"{NO_VALUE}|[<>≤≥]=? ?-?[0-9.,]+|\([0-9.,]+\)|[0-9.,]+-"
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
_SPACING = " '’\u00a0\u202f\u2009"
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_POINT_NUMBER = rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[,{_SPACING}][0-9]{{3}})+)(?:\.[0-9]*)?|\.[0-9]+){_EXPONENT}"
_COMMA_NUMBER = rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[.{_SPACING}][0-9]{{3}})+)(?:,[0-9]+)?|,[0-9]+){_EXPONENT}"
NUMBER = f"(?:{_POINT_NUMBER}|{_COMMA_NUMBER})"

_CLOCK = r"(?:[ T:,]+(?P<clock>[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?) ?(?P<half>[AaPp][Mm])?)?"
_ISO_DATE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T][0-9]{2}:[0-9:.]+ ?(?:Z|[+-][0-9:]{2,5})?)?|(?:19|20)[0-9]{2}-[01][0-9]"
_THREE_PARTS = (
    r"(?P<a>[0-9]{1,4}|[A-Za-zäéû]{3,9})(?:st|nd|rd|th)?(?P<mark>[-/. 年]+|\B)"
    r"(?P<b>[0-9]{1,2}|[A-Za-zäéû]{3,9})(?:st|nd|rd|th)?(?P<second_mark>[-/., 月]+|\B)(?P<c>[0-9]{1,4})日?"
)
# 03/2019, Mar 2019, Mar-19, 2019/03, 2019m3, Q1 2019 and 2019-Q1. 03/19 and Mar 19 could as well be days.
_PERIODS = (
    r"(?P<period>[0-9]{1,2})[-/ ](?P<year>[0-9]{4})",
    r"(?P<period>[A-Za-zäéû]{3,9}|[Qq][1-4])[-/., ]*(?P<year>[0-9]{4})",
    r"(?P<period>[A-Za-zäéû]{3,9})\.?(?:[-/]| ?['’])(?P<year>[0-9]{2})",
    r"(?P<year>[0-9]{4})[-/mM年](?P<period>[0-9]{1,2})月?",
    r"(?P<year>[0-9]{4})[-/ ]?(?P<period>[A-Za-zäéû]{3,9}|[Qq][1-4])",
)
_QUARTERS = {"q1": 1, "q2": 4, "q3": 7, "q4": 10}
_SERIAL = r"[1-6][0-9]{4}(?:[.,][0-9]+)?"
_SERIAL_ORIGIN = pd.Timestamp("1899-12-30")
_MONTH_NAMES = (
    "january januar janvier janv|february februar février févr|march märz mär mrz mars|april avril avr|may mai"
    "|june juni juin|july juli juillet juil|august août|september sept septembre|october oktober okt octobre"
    "|november novembre|december dezember dez décembre déc"
)
MONTHS = {
    name: month for month, names in enumerate(_MONTH_NAMES.split("|"), start=1) for name in (names[:3], *names.split())
}


class AmbiguousError(InputError):
    """A file can be read in several ways. Read it again with `option` set to a key of `choices` (value to label)."""

    def __init__(self, message: str, option: str = "", choices: Mapping[Any, str] | None = None) -> None:
        super().__init__(message)
        self.option = option
        self.choices = dict(choices or {})


@dataclass(frozen=True)
class Parsed:
    """A column of text as numbers or dates."""

    values: pd.Series
    other: pd.Series  # the cells of other text, which became missing
    style: str | None = None  # the decimal mark or date order that the column itself shows
    notes: tuple[str, ...] = ()  # on what had to be assumed


def as_numbers(column: pd.Series) -> tuple[pd.Series, pd.Series] | None:
    """The column as floats, and the cells of other text that became missing. None if it holds groups or dates."""
    if isinstance(column.dtype, pd.CategoricalDtype) or types.is_datetime64_any_dtype(column):
        return None
    if types.is_numeric_dtype(column):
        return column.astype(np.float64), column.iloc[:0]
    parsed = parse_numbers(column, unclear={".": "."})
    return None if parsed is None else (parsed.values, parsed.other)


def numbers_if_clear(column: pd.Series) -> tuple[pd.Series, pd.Series] | None:
    """`as_numbers` for guesses. An unclear decimal mark gives None, and is asked about when the column is used."""
    try:
        return as_numbers(column)
    except AmbiguousError:
        return None


def suitable_unit(follow_up_days: pd.Series) -> str:
    """The unit in which a typical subject's follow-up is a small number."""
    typical = follow_up_days[follow_up_days > 0].median()
    limits = {"years": 540.0, "months": 150.0, "weeks": 21.0, "days": 2.0, "hours": 1 / 12}
    return next((unit for unit, least in limits.items() if not typical < least), "minutes")


def parse_numbers(column: pd.Series, unclear: Mapping[str, str]) -> Parsed | None:
    """Text as numbers, or None if most of it is something else.

    `1,234` and `1.234` follow the rest of their column. Where that does not settle it, `unclear` gives the decimal
    mark to assume for the mark that was written, and failing that the user is asked.
    """
    cells = _Distinct(column)
    text = _plain_digits(cells.text)
    point = text.str.fullmatch(f"{_POINT_NUMBER}|[+-]?(?i:inf|infinity)")
    comma = text.str.fullmatch(_COMMA_NUMBER)
    if not cells.mostly(point | comma) and not text.empty:
        return None
    either = point & comma & text.str.contains("[.,]")
    marked = text.str.contains("[.,]") & ~either
    shown = [mark for mark, fits in ((".", point), (",", comma)) if (marked & fits).any()]
    style = shown[0] if len(shown) == 1 else None
    if either.any() and (style or _assumed_mark(column.name, text[either], unclear)) == ",":
        point &= ~either
    text = text.where(point, text.str.replace(".", "", regex=False).str.replace(",", ".", regex=False))
    digits = text.str.replace(f"[,{_SPACING}]", "", regex=True).where(point | comma)
    numbers = pa.array(digits).cast(pa.float64()).to_numpy(zero_copy_only=False)
    return cells.spread(pd.Series(numbers), style)


def parse_dates(column: pd.Series, order: str | None = None, periods: bool = True) -> Parsed | None:
    """Text as dates, or None if most of it is something else.

    `order` settles what the column leaves open. With `periods`, a column of months or quarters counts as dates too.
    """
    cells = _Distinct(column)
    if not cells.text.str.contains("[0-9]{2}").any():  # a quick way out for most columns of labels
        return None
    return _days(cells, column.name, order) or (_periods(cells, column.name) if periods else None)


def _days(cells: "_Distinct", name: object, order: str | None) -> Parsed | None:
    """Dates that name a day, with or without a time of day and a zone."""
    iso = cells.text.str.fullmatch(_ISO_DATE)
    text, zones = split_zones(cells.text[~iso])
    text = text.reindex(iso.index).fillna(cells.text)
    iso[zones.index] = text[zones.index].str.fullmatch(_ISO_DATE)
    spelled = ~iso & text.str.fullmatch(_THREE_PARTS + _CLOCK) & ~text.str.fullmatch(NUMBER)
    serial = text.str.fullmatch(_SERIAL)
    if not (iso | spelled).any() or not cells.mostly(iso | spelled | serial):
        return None
    dates = pd.to_datetime(text.where(iso), format="ISO8601", errors="coerce", utc=True)
    dates, style, notes = plausible_dates(dates).dt.tz_localize(None).dt.as_unit("us"), "ymd", []
    if spelled.any():
        parts = text[spelled].str.extract(f"^{_THREE_PARTS}{_CLOCK}$").fillna("")
        readings = {key: _dates_from(parts, key) for key in DATE_ORDERS}
        # 26-02-13 is a usual way to write 13 February 2026; 26/02/13, 26.02.13 and 26-Feb-13 are not.
        year_first = bool(((parts["mark"] == "-") & parts["b"].str.isdigit()).any())
        style = _order_of(name, text[spelled], readings, order, year_first)
        dates = dates.fillna(readings[style])
    dates, unknown = in_utc(dates, zones)
    if unknown:
        shown = listed(map(quoted, unknown))
        notes.append(f"{quoted(name)} has times in a zone that is not known ({shown}); they are taken as written.")
    if serial.any() and not (restored := _serial_dates(text[serial], dates)).empty:
        dates, row = dates.fillna(restored), restored.index[0]
        notes.append(
            f"{quoted(name)} has spreadsheet serial numbers among its dates; "
            f"{text[row]} is read as {_spelled(dates[row])}."
        )
    return replace(cells.spread(dates, style), notes=tuple(notes)) if cells.mostly(dates.notna()) else None


def _serial_dates(text: pd.Series, dates: pd.Series) -> pd.Series:
    """Cells that lost their date format in a spreadsheet. A number that falls far from the other `dates` is not one."""
    days = pd.to_numeric(text.str.replace(",", "."))
    restored = (_SERIAL_ORIGIN + pd.to_timedelta(days, unit="D").dt.round("s")).dt.as_unit("us")
    margin = pd.Timedelta(days=15 * DAYS_IN["years"]).as_unit("s")
    return restored[restored.between(dates.min() - margin, dates.max() + margin)]


def _periods(cells: "_Distinct", name: object) -> Parsed | None:
    """Months or quarters, each as its first day."""
    fitting = [cells.text.str.fullmatch(pattern) for pattern in _PERIODS]
    if not cells.mostly(pd.concat(fitting, axis=1).any(axis=1)):
        return None
    found = [cells.text[fits].str.extract(f"^{pattern}$") for pattern, fits in zip(_PERIODS, fitting, strict=True)]
    parts = pd.concat(found).reindex(cells.text.index)
    named = parts["period"].str.lower().map(MONTHS | _QUARTERS).astype(np.float64)
    month = pd.to_numeric(parts["period"], errors="coerce").fillna(named)
    year = full_years(pd.to_numeric(parts["year"]))
    dates = dates_from_parts(year, month, pd.Series(1, parts.index))
    if not cells.mostly(dates.notna()):
        return None
    row = dates.first_valid_index()
    return replace(cells.spread(dates, "ymd"), notes=(on_first_days(name, cells.text[row], dates[row]),))


def on_first_days(name: object, example: str, date: pd.Timestamp) -> str:
    """The note on a column of months or quarters."""
    return f"The dates in {quoted(name)} give no day of the month; {quoted(example)} is read as {_spelled(date)}."


class _Distinct:
    """The distinct texts of a column, trimmed and without blanks, and the way back to its rows."""

    def __init__(self, column: pd.Series) -> None:
        self._column = column
        codes, distinct = pd.factorize(column.astype("str"))
        text = pd.Series(distinct, dtype="str").str.strip()
        filled = ~text.str.lower().isin(BLANKS).to_numpy()
        self._codes = np.append(np.where(filled, filled.cumsum() - 1, -1), -1)[codes]
        self.text = text[filled].reset_index(drop=True)
        self._counts = np.bincount(self._codes + 1, minlength=len(self.text) + 1)[1:]

    def mostly(self, fits: pd.Series) -> bool:
        if not fits.any():
            return False
        against = ~fits & ~self.text.str.fullmatch(NOT_MEASURED)
        return bool(self._counts[fits.to_numpy()].sum() >= self._counts[against.to_numpy()].sum())

    def spread(self, values: pd.Series, style: str | None) -> Parsed:
        index, name = self._column.index, self._column.name
        spread = pd.Series(values.array.take(self._codes, allow_fill=True), index, name=name)
        failed = (self._codes >= 0) & spread.isna().to_numpy()
        return Parsed(spread, pd.Series(self.text.array.take(self._codes[failed]), index[failed], name=name), style)


def _plain_digits(text: pd.Series) -> pd.Series:
    if text.str.contains("[０-９]").any():
        text = text.str.translate(_FULL_WIDTH)
    # 45% beside 0.45 may be the same value, so the sign goes only where every number has it.
    if text.str.endswith("%").any() and not text.str.fullmatch(NUMBER).any():
        text = text.str.replace("[ \u00a0\u202f]?%$", "", regex=True)
    return text.str.replace("^[−–]", "-", regex=True)


def _assumed_mark(name: object, cells: pd.Series, unclear: Mapping[str, str]) -> str:
    assumed = set()
    for written in DECIMAL_MARKS:
        examples = cells[cells.str.contains(written, regex=False)]
        if not examples.empty:
            assumed.add(unclear.get(written))
            example, mark = examples.iloc[0], written
    if len(assumed) == 1 and (only := assumed.pop()):
        return only
    small, large = example.replace(",", "."), example.replace(mark, "")
    raise AmbiguousError(
        f"{quoted(example)} in {quoted(name)} could be {small} or {large}; "
        "say whether the decimal mark is a point or a comma (option decimal).",
        "decimal",
        {key: f"{label}: {example} is {small if key == mark else large}" for key, label in DECIMAL_MARKS.items()},
    )


def _dates_from(parts: pd.DataFrame, order: str) -> pd.Series:
    """The dates if written in `order`. A full year in front or a month's name overrules it."""
    a, b, c = parts["a"], parts["b"], parts["c"]
    named_first, named_second = ~a.str.isdigit(), ~b.str.isdigit()
    year_first = ~named_first & ((a.str.len() == 4) | ((order == "ymd") & (c.str.len() <= 2)))
    month_first = named_first | (~year_first & ~named_second & (order == "mdy"))
    year, month, day = a.where(year_first, c), a.where(month_first, b), c.where(year_first, b.where(month_first, a))
    apart = named_second | ((parts["mark"] != "") & (parts["second_mark"] != ""))
    numbers = {
        "year": full_years(pd.to_numeric(year.where(year.str.len().isin([2, 4]) & apart), errors="coerce")),
        "month": pd.to_numeric(month, errors="coerce").fillna(month.str.lower().map(MONTHS).astype(np.float64)),
        "day": pd.to_numeric(day, errors="coerce"),
    }
    return dates_from_parts(**numbers) + _time_of_day(parts["clock"], parts["half"].str.lower())


def dates_from_parts(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
    """Dates from three columns of numbers; missing where they name no day of the calendar."""
    real = year.between(*YEARS) & month.isin(range(1, 13)) & day.isin(range(1, 32)) & (year % 1 == 0)
    months = ((year - 1970) * 12 + month - 1).where(real, 0).to_numpy(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day.where(real, 1).to_numpy(np.int64) - 1)
    return pd.Series(days.astype("datetime64[us]"), year.index).where(real & (days.astype("datetime64[M]") == months))


def plausible_dates(dates: pd.Series) -> pd.Series:
    return dates.where(dates.dt.year.between(*YEARS))


def full_years(years: Any) -> Any:
    """Two digits mean the latest such year that is at most five years ahead, so that 45 is a birth in 1945."""
    latest = datetime.date.today().year + 5
    return years + (years < 100) * ((latest - years) // 100 * 100)


def _time_of_day(clock: pd.Series, half: pd.Series) -> pd.Series:
    clock = clock.mask(clock == "", "0:00")
    time = pd.to_timedelta(clock.where(clock.str.count(":") == 2, clock + ":00"), errors="coerce")
    noon = pd.Timedelta(hours=12)
    return time.where(half == "", time % noon + (half == "pm").astype(np.int64) * noon).dt.as_unit("us")


def _order_of(
    name: object, text: pd.Series, readings: dict[str, pd.Series], given: str | None, year_first: bool
) -> str:
    """The one order that makes a date of every cell that can be one."""
    usual = {key: dates for key, dates in readings.items() if key != "ymd" or year_first or given == key}
    possible = pd.concat(usual, axis=1).notna().any(axis=1)
    fitting = [key for key, dates in usual.items() if dates[possible].notna().all()]
    if given and (given in fitting or len(fitting) != 1):
        return given
    if fitting and all(readings[key].equals(readings[fitting[0]]) for key in fitting):
        return fitting[0]
    if fitting:
        first = readings[fitting[0]]
        second = next(readings[key] for key in fitting if not readings[key].equals(first))
        row = (possible & (first != second)).idxmax()
        cause = f"{quoted(text[row])} in {quoted(name)} could be {_spelled(first[row])} or {_spelled(second[row])}"
        choices = {key: f"{DATE_ORDERS[key]}: {text[row]} is {_spelled(readings[key][row])}" for key in fitting}
    else:
        one, another = (quoted(text[(possible & usual[key].isna()).idxmax()]) for key in ("mdy", "dmy"))
        cause = f"{quoted(name)} has dates in two orders, such as {one} and {another}"
        choices = {key: f"{DATE_ORDERS[key]}; dates that do not fit become missing" for key in usual}
    remedy = f"say in which order the dates are written (option date_order: {' or '.join(choices)})"
    raise AmbiguousError(f"{cause}; {remedy}.", "date_order", choices)


def _spelled(date: pd.Timestamp) -> str:
    return f"{date.day} {date.month_name()} {date.year}"
