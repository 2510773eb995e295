"""From a row per subject to a row per visit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from llt_core.data.cohorts.cohort import column_of
from llt_core.data.metadata.store import Facts
from llt_core.data.preparing.step import Step, codes_behind, labels_in, with_column
from llt_core.data.preparing.times import check_times
from llt_core.data.reading import limits
from llt_core.data.tables import free_name
from llt_core.errors import InputError
from llt_core.wording.basics import listed, named_rows, quoted, written


@dataclass(frozen=True)
class WideToLong(Step):
    """Reshape a table with a row for each subject to one with a row for each visit. Blank visits are kept.

    Args:
        measures: From each new column to the columns that hold it at `times`, with None where it was not taken.
            Dates of visits are a measure like any other.
        times: The time of each visit.
        time: The name of the new column of times.
        subject: The column of identifiers. Without one, rows are numbered in a column called subject.

    Examples:
        >>> wide = pd.DataFrame({"id": [1], "pre": 28, "post": 27})
        >>> WideToLong({"mmse": ["pre", "post"]}, [0, 2], "years", "id").apply(wide).to_dict("list")
        {'id': [1, 1], 'years': [0, 2], 'mmse': [28, 27]}
    """

    measures: Mapping[str, tuple[str | None, ...]]
    times: tuple[float, ...]
    time: str = "time"
    subject: str | None = None

    def describe(self) -> str:
        return (
            f"Make a row for each visit, with {listed(map(quoted, self.measures), most=4)} "
            f"at {quoted(self.time)} {listed(map(written, self.times))}."
        )

    def subject_in(self, table: pd.DataFrame) -> str:
        """The column that will name the subjects."""
        return self.subject or free_name("subject", [*table.columns, *self.measures, self.time])

    def _changed(self, table: pd.DataFrame, facts: Facts) -> pd.DataFrame:
        sources = [source for columns in self.measures.values() for source in columns if source is not None]
        self._check(table, sources)
        constants = table.drop(columns=sources)
        if self.subject is None:
            constants.insert(0, self.subject_in(table), table.index + 1)
        subjects, visits = len(table), len(self.times)
        limits.check_shape(subjects * visits, len(constants.columns) + len(self.measures))
        long = constants.iloc[np.repeat(np.arange(subjects), visits)].reset_index(drop=True)
        long = with_column(long, self.time, pd.Series(np.tile(self.times, subjects)))
        by_subject = np.arange(subjects * visits).reshape(visits, subjects).T.ravel()
        facts.notes = {name: [f"Before reshaping: {note}" for note in notes] for name, notes in facts.notes.items()}
        for name, columns in self.measures.items():
            long = with_column(long, name, _stacked(table, columns, facts).iloc[by_subject].reset_index(drop=True))
            _carry_over(facts, [source for source in columns if source is not None], name)
        return long

    def _check(self, table: pd.DataFrame, sources: list[str]) -> None:
        check_times(list(self.times))
        if len(set(self.times)) < len(self.times):
            raise InputError("Two visits have the same time; give each a time of its own.")
        if not self.measures:
            raise InputError("No columns are chosen to reshape; choose the columns of at least one test.")
        for name, columns in self.measures.items():
            if len(columns) != len(self.times) or not any(columns):
                raise InputError(f"{quoted(name)} needs a column or a blank for each of the {len(self.times)} times.")
        used = pd.Index([column_of(table, source).name for source in [*sources, self.subject] if source is not None])
        if used.has_duplicates:
            raise InputError(f"{quoted(used[used.duplicated()][0])} is chosen twice; use each column once.")
        if self.subject is not None and (twice := table[self.subject].dropna().duplicated()).any():
            rows = table.index[table[self.subject] == table[self.subject][twice.idxmax()]]
            raise InputError(
                f"{quoted(self.subject)} is the same in {named_rows(rows + 1)}, but a wide table has one row for each "
                "subject; remove the extra rows or choose another column."
            )


def _stacked(table: pd.DataFrame, sources: tuple[str | None, ...], facts: Facts) -> pd.Series:
    """The columns end to end, in a type that holds them all."""
    filled = {source: table[source] for source in sources if source is not None and table[source].count()}
    grouped = [source for source, column in filled.items() if column.dtype == "category"]
    if len(grouped) < len(filled):  # a rating whose values happen to be all labelled at one visit
        filled |= {s: codes for s in grouped if (codes := codes_behind(filled[s], facts)) is not None}
    elif grouped:
        orders = {tuple(column.cat.categories) for column in filled.values()}
        levels = orders.pop() if len(orders) == 1 else sorted(set().union(*orders), key=str)
        code = {label: code for source in grouped for label, code in facts.value_labels.get(source, {}).items()}
        if code.keys() >= set(levels) and all(list(order) == sorted(order, key=code.__getitem__) for order in orders):
            levels = sorted(levels, key=code.__getitem__) if orders else levels  # they were read in their codes' order
        filled = {source: column.cat.set_categories(levels) for source, column in filled.items()}
    if len({"number" if column.dtype.kind in "fiub" else column.dtype.name for column in filled.values()}) > 1:
        filled = {source: labels_in(column) for source, column in filled.items()}
    blank = next(iter(filled.values()), pd.Series(dtype=np.float64)).iloc[:0].reindex(table.index)
    return pd.concat([filled.get(source or "", blank) for source in sources], ignore_index=True)


def _carry_over(facts: Facts, sources: list[str], name: str) -> None:
    facts.notes[name] = [note for source in sources for note in facts.notes.pop(source, [])]
    labels = {facts.labels.pop(source, None) for source in sources}
    if len(labels) == 1 and (label := labels.pop()):
        facts.labels[name] = label
    if codes := {label: code for source in sources for label, code in facts.value_labels.pop(source, {}).items()}:
        facts.value_labels[name] = codes
