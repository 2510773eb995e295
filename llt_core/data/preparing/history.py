"""A table with the steps taken so far, and an account of its rows."""

import copy
from dataclasses import dataclass, field

import pandas as pd

from llt_core.data.preparing.stacked import SpreadTests
from llt_core.data.preparing.step import Step
from llt_core.data.preparing.wide import WideToLong
from llt_core.data.tables import numbered
from llt_core.wording.basics import counted


@dataclass(frozen=True)
class LeftOut:
    """Rows that one step left out, by their numbers when it was taken."""

    rows: tuple[int, ...]
    reason: str


@dataclass(frozen=True)
class Account:
    """rows_in + rows_added − the rows in `left_out` = rows_out. Only reshaping adds rows."""

    rows_in: int
    rows_out: int
    rows_added: int = 0
    left_out: tuple[LeftOut, ...] = ()
    _changes: tuple[str, ...] = field(default=(), repr=False)

    def sentences(self) -> tuple[str, ...]:
        return (f"{counted(self.rows_in, 'row')} read.", *self._changes, f"{counted(self.rows_out, 'row')} kept.")

    def _after(self, step: Step, before: pd.DataFrame, after: pd.DataFrame) -> "Account":
        if isinstance(step, WideToLong):
            added = len(after) - len(before)
            changes = (*self._changes, f"Reshaping added {counted(added, 'row')}.")
            return Account(self.rows_in, len(after), self.rows_added + added, self.left_out, changes)
        if len(after) == len(before):
            return self
        entry = LeftOut(tuple((before.index.difference(after.index) + 1).tolist()), step.describe())
        fate = "merged into others" if isinstance(step, SpreadTests) else "left out"
        changes = (*self._changes, f"{counted(len(entry.rows), 'row')} {fate} by the step: {entry.reason}")
        return Account(self.rows_in, len(after), self.rows_added, (*self.left_out, entry), changes)


@dataclass(frozen=True, eq=False)
class Preparation:
    """Immutable: `then` and `undo` return another. A step that cannot be taken raises at once."""

    original: pd.DataFrame = field(repr=False)
    steps: tuple[Step, ...] = ()
    account: Account = field(init=False, repr=False)
    _table: pd.DataFrame = field(init=False, repr=False)

    def __post_init__(self) -> None:
        steps, table = tuple(self.steps), numbered(self.original)
        vars(self).update(
            original=table.copy(deep=False), steps=(), account=Account(len(table), len(table)), _table=table
        )
        for step in steps:
            self._take(step)

    @property
    def table(self) -> pd.DataFrame:
        """The original after all the steps."""
        return self._table.copy(deep=False)

    def then(self, step: Step) -> "Preparation":
        longer = copy.copy(self)
        longer._take(step)
        return longer

    def undo(self) -> "Preparation":
        """Without the last step. The others are taken again, so that no table in between need be kept."""
        return Preparation(self.original, self.steps[:-1])

    def _take(self, step: Step) -> None:
        table = step.apply(self._table)
        account = self.account._after(step, self._table, table)
        vars(self).update(steps=(*self.steps, step), account=account, _table=table)
