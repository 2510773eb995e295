"""Steps for a table in which several sites' people, or several tests, were stacked in the same columns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from llt_core.data.cohorts.cohort import column_of
from llt_core.data.metadata.names import names_score
from llt_core.data.metadata.store import Facts
from llt_core.data.preparing.step import Step, labels_in, with_column
from llt_core.data.reading import limits
from llt_core.data.tables import free_name
from llt_core.errors import InputError
from llt_core.wording.basics import listed, named_rows, quoted

_MOST_TESTS = 200


@dataclass(frozen=True)
class UniqueIdentifiers(Step):
    """Add an identifier such as `Leeds/7`, where the numbering of subjects restarts in each site or arm.

    Args:
        subject: The column of identifiers.
        within: The columns in which their numbering restarts.
        name: The new column's.

    Examples:
        >>> table = pd.DataFrame({"id": 7, "site": ["Leeds", "York"]})
        >>> UniqueIdentifiers("id", ["site"]).apply(table)["unique_id"].tolist()
        ['Leeds/7', 'York/7']
    """

    subject: str
    within: tuple[str, ...]
    name: str = "unique_id"

    def describe(self) -> str:
        parts = listed(map(quoted, (*self.within, self.subject)))
        return f"Add {quoted(self.name)}: one subject for each combination of {parts}."

    def _changed(self, table: pd.DataFrame, facts: Facts) -> pd.DataFrame:
        if not isinstance(self.within, tuple) or not self.within or self.subject in self.within:
            raise InputError(f"List the other columns, such as the site, in which {quoted(self.subject)} restarts.")
        # A slash inside a value is escaped, so that two combinations never spell one identifier.
        first, *rest = (
            labels_in(column_of(table, name)).str.replace(r"([/\\])", r"\\\1", regex=True)
            for name in (*self.within, self.subject)
        )
        joined = first.str.cat(rest, sep="/")
        if (lost := joined.isna() & table[self.subject].notna()).any():
            lacking, rows = listed(map(quoted, self.within), last="or"), named_rows(table.index[lost] + 1)
            facts.note(self.name, f"{quoted(self.name)} is blank where {lacking} is ({rows}).")
        facts.note(self.name, *facts.notes.get(self.subject, []))
        return with_column(table, self.name, joined)


@dataclass(frozen=True)
class SpreadTests(Step):
    """Merge the rows of each visit, and give each test a column of its own.

    Other columns that differ within a visit get a column for each test too, such as `CHG_MMSE`. A test that was taken
    twice at one time keeps two rows.

    Args:
        subject, time: The columns of identifiers and of times.
        column: The one that names each row's test.
        score: The one that holds the scores.

    Examples:
        >>> table = pd.DataFrame({"id": 1, "week": 0, "test": ["ADAS", "MMSE"], "value": [12, 28]})
        >>> SpreadTests("id", "week", "test", "value").apply(table).to_dict("records")
        [{'id': 1, 'week': 0, 'ADAS': 12, 'MMSE': 28}]
    """

    subject: str
    time: str
    column: str
    score: str

    def describe(self) -> str:
        return f"Make a row for each visit, with a column of {quoted(self.score)} for each {quoted(self.column)}."

    def main_test(self, table: pd.DataFrame) -> str:
        """The new column to start with as the outcome: a known test if there is one, and of those the fullest."""
        counts = column_of(table, self.score).groupby(self._tests(table)).count()
        test = max(counts.index, key=lambda test: (names_score(test), counts[test]))
        return free_name(test, table.columns.drop([self.column, self.score]))

    def _tests(self, table: pd.DataFrame) -> pd.Series:
        return labels_in(column_of(table, self.column)).fillna(self.score)

    def _changed(self, table: pd.DataFrame, facts: Facts) -> pd.DataFrame:
        chosen = [self.subject, self.time, self.column, self.score]
        subjects, times, *_ = (column_of(table, name) for name in chosen)
        if len(set(chosen)) < len(chosen):
            raise InputError("The subject, time, test and score must be four different columns; choose again.")
        tests = self._tests(table)
        if tests.nunique() > _MOST_TESTS:
            raise InputError(f"{quoted(self.column)} has too many values to name tests; choose another column.")
        keys = [subjects, times]
        take = tests.groupby([*keys, tests], dropna=False).cumcount()
        take = take.mask(subjects.isna() | times.isna(), -1 - np.arange(len(table)))  # these belong to no known visit
        visits = tests.groupby([*keys, take], dropna=False, sort=False).ngroup()

        differs = table.drop(columns=chosen).groupby(visits).nunique(dropna=False).max() > 1
        spread = [self.score, *differs.index[differs]]
        merged = table.drop(columns=[self.column, *spread])[~visits.duplicated()]
        limits.check_shape(len(merged), len(merged.columns) + len(spread) * tests.nunique())
        by_test = {test: rows.set_axis(visits[rows.index]) for test, rows in table[spread].groupby(tests)}
        taken = table.columns.drop([self.column, self.score])
        added: dict[str, pd.Series] = {}
        for source in spread:
            for test, rows in by_test.items():
                if source == self.score or rows[source].count():
                    name = free_name(str(test) if source == self.score else f"{source}_{test}", [*taken, *added])
                    added[name] = rows[source].reindex(visits[merged.index]).set_axis(merged.index)
                    facts.note(name, *(f"Before reshaping: {note}" for note in facts.notes.get(source, [])))
                    if source in facts.value_labels:
                        facts.value_labels[name] = facts.value_labels[source]
        return pd.concat([merged, pd.DataFrame(added)], axis=1)
