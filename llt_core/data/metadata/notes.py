"""What a user should be told about the columns that an analysis uses."""

from collections.abc import Collection, Iterable

import pandas as pd
from pandas.api import types

from llt_core.data.cohorts.cohort import taken_as_missing
from llt_core.data.metadata.codes import likely_codes, preset_for
from llt_core.data.metadata.names import names_subject
from llt_core.data.metadata.store import Facts
from llt_core.data.tables import with_row_numbers
from llt_core.data.values import BLANKS, as_numbers
from llt_core.errors import InputError
from llt_core.wording.basics import counted, listed, quoted, written


def notes_on(
    table: pd.DataFrame,
    columns: Iterable[str],
    subject: str | None = None,
    scores: Collection[str] = (),
    groups: Collection[str] = (),
) -> tuple[str, ...]:
    """Sentences on what reading and preparing did to these columns, and on what still looks wrong in them.

    `subject`, `scores` and `groups` say how columns are used. Without them, that is judged from their names.
    """
    names = [name for name in dict.fromkeys(columns) if name in table.columns]
    recorded = Facts.of(table).notes
    notes: list[str] = []
    for name in names:
        notes += recorded.get(name, [])
        is_score = name in scores or (subject not in (None, name) and names_subject(name))
        if name == subject or (names_subject(name) and not is_score):
            notes += _on_labels(table[name])
        else:
            notes += _on_text(table[name], name in groups)
            notes += codes_left_in(table, name, is_score)
    return tuple(dict.fromkeys(notes))


def near_twins(column: pd.Series) -> list[list[str]]:
    """Sets of labels that differ only in capitals or spaces, each with its commonest spelling first."""
    if not _holds_text(column):
        return []
    counts = column.value_counts(sort=False)
    counts = counts[counts > 0]
    labels = pd.DataFrame({"label": counts.index.astype("str"), "count": counts.to_numpy()})
    labels["folded"] = labels["label"].str.lower().str.replace("[\\s\u00a0]+", "", regex=True)
    twins = labels[labels["folded"].duplicated(keep=False)].sort_values(["count", "label"], ascending=[False, True])
    return [list(group) for _, group in twins.groupby("folded")["label"]]


def _holds_text(column: pd.Series) -> bool:
    return types.is_string_dtype(column.dtype) or isinstance(column.dtype, pd.CategoricalDtype)


def _on_text(column: pd.Series, as_groups: bool) -> list[str]:
    if not _holds_text(column):
        return []
    try:
        parsed = as_numbers(with_row_numbers(column))
    except InputError as question:
        return _on_labels(column) if as_groups else [str(question)]
    if parsed is None:
        return _on_labels(column)
    return _on_twins(column) if as_groups else list(taken_as_missing(str(column.name), parsed[1]))


def _on_twins(column: pd.Series) -> list[str]:
    name, twins = quoted(column.name), [listed(map(quoted, labels)) for labels in near_twins(column)]
    return [f"{name} has {labels}, which count as different; merge them if they are not." for labels in twins[:3]]


def _on_labels(column: pd.Series) -> list[str]:
    if not _holds_text(column):
        return []
    name, notes = column.name, _on_twins(column)
    if blanks := [label for label in column.dropna().unique() if str(label).lower() in BLANKS - {""}]:
        notes.append(
            f"{quoted(name)} has {listed(map(quoted, blanks))} in {counted(int(column.isin(blanks).sum()), 'row')}, "
            "kept as a label; mark it as a missing code if it means that there is no value."
        )
    return notes


def codes_left_in(table: pd.DataFrame, name: str, is_score: bool = False) -> list[str]:
    """The warning, if one is due, that the column still has what look like missing codes."""
    codes = likely_codes(table, [name], preset_for(table), [name] if is_score else []).get(name)
    if not codes:
        return []
    parsed = as_numbers(table[name])
    count = int((table[name] if parsed is None else parsed[0]).isin(codes).sum())
    looks = "looks like a code" if len(codes) == 1 else "look like codes"
    return [
        f"{quoted(name)} has {listed(map(written, codes))} in {counted(count, 'row')}, which {looks} for a "
        "missing value but counted as real; if so, mark the missing codes and fit again."
    ]
