"""How a file is read, as choices."""

from typing import Any

import streamlit as st

from llt_core.data.reading import DATE_ORDERS, DECIMAL_MARKS, ENCODINGS, SEPARATORS, Detected
from pages.components.session.state import Source

_CHOICES: dict[str, tuple[str, dict[str, str]]] = {
    "encoding": ("Encoding", ENCODINGS),
    "separator": ("Separator", SEPARATORS),
    "decimal": ("Decimal mark, where unclear", DECIMAL_MARKS),
    "date_order": ("Order of dates, where unclear", DATE_ORDERS),
}


def reading_options(source: Source, found: Detected | None) -> dict[str, Any]:
    """The options that the user has just changed. `found` is None for a file that could not be read."""
    key, chosen = f"reading {found is None} {source.identity}", dict[str, Any]()
    is_text = found is None or found.format == "text"
    offered = {"encoding": found is None or found.encoding is not None, "separator": is_text}
    with st.form(key, border=False):
        with st.container(horizontal=True):
            for option, (label, names) in _CHOICES.items():
                if offered.get(option, True):
                    given, seen = source.options.get(option), getattr(found, option, None)
                    words = {"": f"Detected: {names.get(seen, seen)}" if seen and not given else "Detect", **names}
                    at, style = list(words).index(given or ""), dict[str, Any](key=f"{key} {option}", width=250)
                    chosen[option] = st.selectbox(label, list(words), at, words.__getitem__, **style) or None
            if found is None or found.header_row is not None:
                chosen["header_row"] = st.number_input(
                    "Row of column names",
                    min_value=0,
                    value=source.options.get("header_row"),
                    placeholder=f"Detected: {found.header_row}" if found else "Detect",
                    help="0 means that the columns have no names.",
                    key=f"{key} header",
                    width=250,
                )
        if found is not None and found.format in ("sav", "dta"):
            keep = st.checkbox(
                "Keep the codes that the file declares missing as values",
                bool(source.options.get("keep_missing_codes")),
                help="For a code such as 9 = refused that should be a group, or one declared missing by mistake. "
                "It applies to every column; Mark missing codes then takes them out of those you choose.",
                key=f"{key} missing codes",
            )
            chosen["keep_missing_codes"] = keep or None
        if not st.form_submit_button("Read again"):
            return {}
    return {option: value for option, value in chosen.items() if value != source.options.get(option)}
