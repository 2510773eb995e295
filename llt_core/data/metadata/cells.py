"""A quick look at some cells of any column, for the checks that every fit runs."""

from typing import Any

import pandas as pd

from llt_core.arrays import Ints


def coded(column: pd.Series, rows: Ints) -> tuple[Ints, list[Any]]:
    """The cells at these positions as codes, with −1 for a blank, and the value that each code stands for."""
    cells = column.array.take(rows)
    try:
        codes, values = cells.factorize()
    except (TypeError, NotImplementedError):  # cells that hold lists
        codes, values = pd.factorize(pd.Series(cells).map(str))
    return codes, values.to_numpy().tolist()
