"""What reading the file found, and the questions that it left open."""

import pandas as pd
import streamlit as st

from llt_core.data.metadata import file_notes
from llt_core.data.reading import DATE_ORDERS, DECIMAL_MARKS, FORMATS, AmbiguousError, Detected, detected
from llt_core.data.values import as_dates
from llt_core.wording import counted, listed, quoted
from pages.components.data import loading
from pages.components.data.options import reading_options
from pages.components.display import aside, bullets, literal
from pages.components.state import Source


def show_findings(source: Source, original: pd.DataFrame) -> None:
    """What the user must not miss."""
    if source.content is None or (found := detected(original)) is None:
        return
    aside(f"{FORMATS[found.format]}, with {counted(len(original), 'row')} and {counted(original.shape[1], 'column')}.")
    if len(found.sheets) > 1:
        options = {"key": f"sheet {source.identity} {id(original)}", "width": 300, "on_change": _note_sheet_change}
        sheet = st.selectbox("Sheet", found.sheets, found.sheets.index(str(found.sheet)), **options)
        if st.session_state.pop("sheet changed", False):
            loading.read(source, sheet=sheet, header_row=None)
    if notes := file_notes(original):
        st.info("  \n".join(map(literal, notes)), icon=":material/info:")
    if found.unclear_dates:
        try:
            as_dates(original[found.unclear_dates[0]])
        except AmbiguousError as question:
            with st.container(border=True):
                loading.ask(source, str(question), question.option, question.choices)


def show_options(source: Source, original: pd.DataFrame, has_steps: bool) -> None:
    if source.content is None or (found := detected(original)) is None:
        return
    with st.expander("How the file was read", icon=":material/description:"):
        if styles := _styles(found):
            bullets(styles)
        if has_steps:
            st.caption("Changing the sheet, the separator or the row of names discards the steps that you have taken.")
        if changes := reading_options(source, found):
            loading.read(source, **changes)


def _note_sheet_change() -> None:
    st.session_state["sheet changed"] = True


def _styles(found: Detected) -> list[str]:
    sentences = []
    for what, names, by_column in (
        ("Decimal mark", DECIMAL_MARKS, found.decimals),
        ("Dates", DATE_ORDERS, found.date_orders),
    ):
        for style, name in names.items():
            if columns := [quoted(column) for column, own in by_column.items() if own == style]:
                sentences.append(f"{what}: {name.lower()} in {listed(columns)}.")
    return sentences
