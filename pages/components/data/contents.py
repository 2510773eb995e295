"""The table as it now stands: its rows, its columns and what became of the rest."""

from typing import Any

import pandas as pd
import streamlit as st

from llt_core.analysis.exploring.scores import scores_of
from llt_core.data.cohorts.cohort import Cohort
from llt_core.data.metadata import labels_of, notes_on
from llt_core.data.preparing import Preparation
from llt_core.data.preparing.preview import describe_columns
from llt_core.wording.basics import counted, listed
from pages.components.display import aside, bullets, literal, table
from pages.components.session.waiting import computed

_ROWS_SHOWN = 200
_COLUMNS_SHOWN = 200


def show_account(preparation: Preparation, cohort: Cohort, outcome: str) -> None:
    if (found := computed(_rows_used, cohort, outcome)) is None:
        return
    rows, subjects, on_columns, left_out = found
    read, *changes, _ = preparation.account.sentences()
    reshaped = f", {preparation.account.rows_out:,} once reshaped" if preparation.account.rows_added else ""
    summary = f"{read[:-1]}{reshaped}; {rows:,} can be used, from {counted(subjects, 'subject')}"
    if notes := [*changes, *left_out, *on_columns]:
        with st.expander(f"{summary} ({counted(len(notes), 'note')})", len(notes) <= 4, icon=":material/fact_check:"):
            bullets(notes)
    else:
        st.markdown(f":material/check_circle: {summary}.")


def show_table(preparation: Preparation) -> None:
    cells, columns = st.tabs(["Table", "Columns"])
    whole = preparation.table
    with cells:
        shown = whole.iloc[:_ROWS_SHOWN, :_COLUMNS_SHOWN]
        config = date_formats(shown)
        for name, label in labels_of(whole).items():
            config[name] = {**config.get(name, {}), "help": literal(label)}
        table(shown.set_axis(shown.index + 1), hide_index=False, column_config=config)
        if shown.shape != whole.shape:
            sizes = zip(shown.shape, whole.shape, ("rows", "columns"), strict=True)
            aside(f"The first {listed(f'{part} of {full:,} {what}' for part, full, what in sizes if part < full)}.")
    with columns:
        if (described := computed(_described, preparation)) is not None:
            table(described)


def date_formats(cells: pd.DataFrame) -> dict[str, Any]:
    """Month names show how dates were read, and midnight is not worth showing."""
    dated = {name: column.dropna() for name, column in cells.items() if column.dtype.kind == "M"}
    return {
        name: st.column_config.DatetimeColumn(format="D MMM YYYY" + " HH:mm" * bool((at != at.dt.normalize()).any()))
        for name, at in dated.items()
    }


def _rows_used(cohort: Cohort, outcome: str) -> tuple[int, int, tuple[str, ...], list[str]]:
    scores = scores_of(cohort, outcome)
    on_columns = (
        *cohort.notes,
        *notes_on(cohort.table, [cohort.subject, cohort.time, outcome], cohort.subject, [outcome]),
    )
    left_out = [note for note in scores.notes if note not in on_columns]
    return len(scores.rows), len(scores.subjects), tuple(dict.fromkeys(on_columns)), left_out


def _described(preparation: Preparation) -> pd.DataFrame:
    return describe_columns(preparation.table)
