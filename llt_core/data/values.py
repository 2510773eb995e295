"""What a column holds: numbers, dates or groups."""

import numpy as np
import pandas as pd
from pandas.api import types

BLANKS = frozenset({"", ".", "na", "n/a", "#n/a", "nan", "null"})
DAYS_IN = {"minutes": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


def as_numbers(column: pd.Series) -> tuple[pd.Series, pd.Series] | None:
    """The column as floats, and the cells of other text that became missing. None if it holds groups or dates."""
    if isinstance(column.dtype, pd.CategoricalDtype) or types.is_datetime64_any_dtype(column):
        return None
    if types.is_numeric_dtype(column):
        return column.astype(np.float64), column.iloc[:0]
    text = column.astype("str").str.strip()
    filled = text.notna() & ~text.str.lower().isin(BLANKS)
    numbers = pd.to_numeric(text.where(filled), errors="coerce").astype(np.float64)
    other = filled & numbers.isna()
    return None if other.sum() > numbers.notna().sum() else (numbers, text[other])


def as_dates(column: pd.Series) -> pd.Series | None:
    """The column as datetimes, or None if it does not hold dates."""
    if types.is_datetime64_any_dtype(column):
        return column
    if types.is_numeric_dtype(column):
        return None
    dates = pd.to_datetime(column.astype("str"), format="ISO8601", errors="coerce")
    return dates if column.notna().any() and dates.isna().equals(column.isna()) else None


def suitable_unit(follow_up_days: pd.Series) -> str:
    """The unit in which a typical subject's follow-up is a small number."""
    typical = follow_up_days[follow_up_days > 0].median()
    limits = {"years": 540.0, "months": 150.0, "weeks": 21.0, "days": 2.0, "hours": 1 / 12}
    return next((unit for unit, least in limits.items() if not typical < least), "minutes")
