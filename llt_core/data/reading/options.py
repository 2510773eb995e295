"""What a user can say about a file, and what was found without being told."""

from dataclasses import dataclass, field

import pandas as pd

from llt_core.data.metadata.store import Facts
from llt_core.data.values import DATE_ORDERS, DECIMAL_MARKS
from llt_core.errors import InputError
from llt_core.wording.basics import listed, quoted

SEPARATORS = {"\t": "Tab", ";": "Semicolon", "|": "Vertical bar", ",": "Comma", " ": "Spaces"}
LABEL_ORDERS = ("alphabetical", "codes")


@dataclass(frozen=True)
class Options:
    sheet: str | int | None
    encoding: str | None
    separator: str | None
    decimal: str | None
    header_row: int | None
    date_order: str | None
    label_order: str | None
    keep_missing_codes: bool

    def __post_init__(self) -> None:
        for option, value, known in (
            ("decimal mark", self.decimal, DECIMAL_MARKS),
            ("date order", self.date_order, DATE_ORDERS),
            ("label order", self.label_order, LABEL_ORDERS),
        ):
            if value is not None and value not in known:
                raise InputError(f"{quoted(value)} is not a {option}; use {listed(map(quoted, known), last='or')}.")
        if self.keep_missing_codes not in (True, False):
            raise InputError("The option keep_missing_codes is a switch; give True or False.")
        mark = self.separator
        if mark is not None and not (len(mark) == 1 and mark.isascii() and mark not in '"\r\n\0'):
            raise InputError(f"{quoted(mark)} cannot separate columns; give one character, such as a comma or a tab.")
        if self.header_row is not None and (not isinstance(self.header_row, int) or self.header_row < 0):
            raise InputError("The header row is counted from 1; give its number, or 0 if the columns have no names.")


@dataclass(frozen=True)
class Detected:
    """How a file was read. None marks what does not apply to it, or what differs between its columns."""

    format: str
    name: str | None = None
    sheets: tuple[str, ...] = ()
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    date_order: str | None = None
    decimals: dict[str, str] = field(default_factory=dict)  # by column
    date_orders: dict[str, str] = field(default_factory=dict)  # by column
    unclear_dates: tuple[str, ...] = ()  # columns left as text until `date_order` is given


def detected(table: pd.DataFrame) -> Detected | None:
    """How `read_table` read this table, or None if it came from elsewhere."""
    found = Facts.of(table).detected
    lists = {key: tuple(value) for key, value in found.items() if isinstance(value, list)}
    return Detected(**{**found, **lists}) if found else None
