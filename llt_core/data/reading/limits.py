"""How large a file may be. Each limit is checked before the memory that it guards is taken."""

from llt_core.errors import InputError

LIMITS = {
    "bytes": 500_000_000,
    "bytes when unpacked": 2_000_000_000,
    "unpacked bytes for each packed one": 200,  # real workbooks have about 10
    "rows": 10_000_000,
    "columns": 20_000,
    "cells": 150_000_000,
    "spreadsheet cells": 30_000_000,  # each becomes a Python object on the way
}
_REMEDIES = {
    "spreadsheet cells": "delete any stray cell far from the table, or save it as CSV",
    "unpacked bytes for each packed one": "save it as CSV",
}


def check(what: str, count: int) -> None:
    if count > LIMITS[what]:
        remedy = _REMEDIES.get(what, "save only the rows and columns that you need")
        raise InputError(f"The file has more than the {LIMITS[what]:,} {what} that can be read; {remedy}.")


def check_shape(rows: int, columns: int) -> None:
    check("rows", rows)
    check("columns", columns)
    check("cells", rows * columns)
