"""Steps that leave rows out. Each says why, for the account."""

import operator
from dataclasses import dataclass

import pandas as pd

from llt_core.data.cohorts.cohort import column_of
from llt_core.data.metadata.names import names_subject
from llt_core.data.metadata.store import Facts
from llt_core.data.preparing.step import Step, is_among, times_in
from llt_core.data.values import as_numbers
from llt_core.errors import InputError
from llt_core.wording.basics import counted, listed, named_rows, quoted, written

Value = float | str | tuple[float | str, ...] | None

COMPARISONS = {
    "==": "is",
    "!=": "is not",
    "<": "is below",
    "<=": "is at most",
    ">": "is above",
    ">=": "is at least",
    "filled": "is filled in",
}
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class KeepRows(Step):
    """Keep the rows that meet a condition.

    Args:
        column: The column to test.
        comparison: "==", "!=", "<", "<=", ">", ">=" or "filled". A blank meets only "!=".
        value: What to compare with. "==" and "!=" also take several values, and "filled" takes none.

    Examples:
        >>> len(KeepRows("years", "==", 0).apply(cohort.table))
        40
    """

    column: str
    comparison: str
    value: Value = None

    def describe(self) -> str:
        return f"Keep only rows where {_condition(self.column, self.comparison, self.value)}."

    def _changed(self, table: pd.DataFrame, facts: Facts) -> pd.DataFrame:
        return _kept(table, _meets(table, self.column, self.comparison, self.value), self)


@dataclass(frozen=True)
class KeepSubjects(Step):
    """Keep all rows of the subjects who meet a condition.

    Args:
        subject: The column of identifiers.
        column, comparison, value: The condition, as in `KeepRows`.
        visits: On at least how many of a subject's rows it must hold; None for all of them.

    Examples:
        >>> table = pd.DataFrame({"id": [1, 1, 2, 2], "mmse": [28, 27, 25, None]})
        >>> KeepSubjects("id", "mmse", "filled", visits=2).apply(table)["id"].tolist()
        [1, 1]
    """

    subject: str
    column: str
    comparison: str
    value: Value = None
    visits: int | None = 1

    def describe(self) -> str:
        when = "at every visit" if self.visits is None else f"on at least {counted(self.visits, 'visit')}"
        return f"Keep only subjects whose {_condition(self.column, self.comparison, self.value)} {when}."

    def _changed(self, table: pd.DataFrame, facts: Facts) -> pd.DataFrame:
        meets = _meets(table, self.column, self.comparison, self.value).groupby(column_of(table, self.subject))
        needed = meets.transform("size") if self.visits is None else self.visits
        return _kept(table, meets.transform("sum") >= needed, self)


@dataclass(frozen=True)
class RemoveRows(Step):
    """Leave out rows by number.

    Args:
        rows: Their numbers, counted from 1 as in messages.
        reason: Words that complete “Leave out row 3: …”.

    Examples:
        >>> RemoveRows([3], "a test run").describe()
        'Leave out row 3: a test run.'
    """

    rows: tuple[int, ...]
    reason: str = "removed by choice"

    def describe(self) -> str:
        return f"Leave out {named_rows(self.rows)}: {self.reason}."

    def _changed(self, table: pd.DataFrame, facts: Facts) -> pd.DataFrame:
        numbers = pd.Series(table.index + 1, table.index)
        if absent := set(self.rows).difference(numbers):
            raise InputError(f"The table has no {named_rows(absent)}; choose rows that are still in it.")
        return _kept(table, ~numbers.isin(self.rows), self)


@dataclass(frozen=True)
class MergeRepeatingRows(Step):
    """Join the rows that REDCap gives each repeating form into one per subject, event and instance.

    The forms that do not repeat join the first instance only, so no score is counted twice. Rows that disagree in a
    column stay apart.

    Args:
        subject: The column of identifiers.
        event: The column of events, if the project has them.
        instance: The column that numbers a form's repeats.
        instrument: The column that names the form. It is dropped.

    Examples:
        >>> table = pd.DataFrame({"id": 1, "repeat": [None, 1], "age": [70, None], "mmse": [None, 28]})
        >>> MergeRepeatingRows("id", instance="repeat").apply(table).to_dict("records")
        [{'id': 1, 'repeat': 1.0, 'age': 70.0, 'mmse': 28.0}]
    """

    subject: str
    event: str | None = None
    instance: str = "redcap_repeat_instance"
    instrument: str = "redcap_repeat_instrument"

    def describe(self) -> str:
        keys = [key for key in (self.subject, self.event, self.instance) if key is not None]
        return f"Merge rows that share {listed(map(quoted, keys))} into the first of them."

    def _changed(self, table: pd.DataFrame, facts: Facts) -> pd.DataFrame:
        keys = [column_of(table, key) for key in (self.subject, self.event) if key is not None]
        instances = times_in(table, self.instance)
        table[self.instance] = instances.fillna(instances.groupby(keys, dropna=False).transform("min"))
        table = table.drop(columns=self.instrument, errors="ignore")
        visits = table.groupby([*keys, table[self.instance]], dropna=False, sort=False).ngroup()
        torn = visits.map((table.groupby(visits).nunique() > 1).any(axis=1))
        if torn.any():
            rows = named_rows(table.index[torn] + 1)
            facts.note(self.subject, f"Some rows of one visit disagree, so they were not merged ({rows}).")
        visits = visits.mask(torn | keys[0].isna(), -1 - pd.Series(range(len(table)), table.index))
        return table.groupby(visits, sort=False).first().set_axis(table.index[~visits.duplicated()])


def _condition(column: str, comparison: str, value: Value) -> str:
    values = () if comparison == "filled" else value if isinstance(value, tuple) else (value,)
    shown = listed((quoted(item) if isinstance(item, str) else written(item) for item in values), last="or")
    return f"{quoted(column)} {COMPARISONS.get(comparison, comparison)} {shown}".rstrip()


def _meets(table: pd.DataFrame, name: str, comparison: str, value: Value) -> pd.Series:
    column = column_of(table, name)
    if comparison not in COMPARISONS:
        raise InputError(f"{quoted(comparison)} is not a comparison; use {listed(COMPARISONS, most=7, last='or')}.")
    if comparison == "filled":
        parsed = None if names_subject(name) else as_numbers(column)
        return (column if parsed is None else parsed[0]).notna()
    if value is None:
        raise InputError(f"There is nothing to compare {quoted(name)} with; give a value.")
    values = value if isinstance(value, tuple) else (value,)
    if comparison in _ORDERINGS:
        ordered = times_in(table, name)
        return _ORDERINGS[comparison](ordered, _like(ordered, value))
    equal = (
        column.isin([_like(column, item) for item in values]) if column.dtype.kind in "Mf" else is_among(column, values)
    )
    return equal if comparison == "==" else ~equal


def _like(column: pd.Series, value: Value) -> float | pd.Timestamp:
    """`value` as the kind of thing that the column holds."""
    dated = column.dtype.kind == "M"
    try:
        like = pd.to_datetime(str(value), format="ISO8601").tz_localize(column.dt.tz) if dated else float(str(value))
    except (ValueError, TypeError):
        like = None
    if like is None or column.dtype.kind == "m":
        wanted = "a date such as 2026-02-13" if dated else "a number, on a column of numbers"
        raise InputError(f"{quoted(column.name)} cannot be compared with {quoted(value)}; give {wanted}.")
    return like


def _kept(table: pd.DataFrame, keep: pd.Series, step: Step) -> pd.DataFrame:
    if not keep.any():
        raise InputError(f"No row would be left ({step.describe().rstrip('.')}); change the step.")
    return table[keep]
