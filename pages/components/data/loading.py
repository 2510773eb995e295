"""Getting a table in. Whatever goes wrong, the data that were loaded stay loaded."""

import hashlib
from dataclasses import replace
from typing import Any

import streamlit as st

from llt_core.data.examples import EXAMPLES
from llt_core.data.formula import parse_formula
from llt_core.data.preparing import Preparation
from llt_core.data.reading import AmbiguousError, read_table
from llt_core.data.roles import Roles, guess_roles
from llt_core.errors import InputError
from llt_core.export.saved import is_saved_analysis
from llt_core.wording import quoted
from pages.components import saving
from pages.components.data.options import reading_options
from pages.components.display import aside, explained, guarded, literal, refuse
from pages.components.state import Source, workspace

_FORMATS = "CSV or other text, Excel, OpenDocument, SPSS, Stata, SAS or Parquet, with a row per visit or per person."
_MOVES_ROWS = {"sheet", "separator", "header_row"}
_WORTH_A_RETRY = ("separator", "encoding", "header")
_UNREAD, _UPLOADS = "unread file", "uploads"


def show_choices() -> None:
    # A new key empties the uploader, so that one upload is read once.
    key = f"upload {st.session_state.setdefault(_UPLOADS, 0)}"
    where = "stays on this computer" if st.get_option("server.address") == "127.0.0.1" else "goes to this page's server"
    upload = st.file_uploader(
        f"Upload a file of repeated scores, or open a saved analysis (.llt). It {where}.", key=key
    )
    st.caption(_FORMATS)
    if upload is not None:
        st.session_state[_UPLOADS] += 1
        if is_saved_analysis(content := upload.getvalue()) or upload.name.lower().endswith(".llt"):
            saving.begin_opening(upload.name, content)
            st.rerun()
        read(Source(upload.name, "", content=content))
    for column, (name, example) in zip(st.columns(len(EXAMPLES), border=True), EXAMPLES.items(), strict=True):
        if column.button(example.title, width="stretch", disabled=not example.available):
            outcome = parse_formula(example.formula).outcome.columns[0]
            roles = Roles(example.subject, example.time, outcome, example.unit)
            _load(
                Source(example.title, name, example.credit, example=name),
                Preparation(example.load()),
                roles,
                example.formula,
            )
            st.rerun()
        column.caption(example.description)


def read(source: Source, **changes: Any) -> None:
    """Reads an upload with these options changed, and reruns the page."""
    assert source.content is not None
    options = {name: value for name, value in {**source.options, **changes}.items() if value is not None}
    identity = f"{hashlib.sha256(source.content).hexdigest()} {sorted(options.items())}"
    wanted = replace(source, identity=identity, options=options)
    try:
        with st.spinner("Reading the file…"):
            _take(wanted)
    except Exception as error:
        question = (error.option, error.choices) if isinstance(error, AmbiguousError) else None
        st.session_state[_UNREAD] = wanted, explained(error), question
    st.rerun()


def show_unread() -> None:
    """The question or the refusal that the last file met with."""
    if _UNREAD not in st.session_state:
        return
    source, sentence, question = st.session_state[_UNREAD]
    with st.container(border=True), guarded():
        if question:
            st.markdown(f"**One question about {literal(quoted(source.name))}**")
            ask(source, sentence, *question)
        else:
            refuse(sentence)
        kept = "; your earlier data are as they were" if workspace().source else ""
        aside(f"{quoted(source.name)} has not been loaded{' yet' if question else ''}{kept}.")
        worth_a_retry = not question and any(word in sentence for word in _WORTH_A_RETRY)
        if worth_a_retry and (changes := reading_options(source, None)):
            read(source, **changes)
        st.button("Dismiss", on_click=st.session_state.pop, args=(_UNREAD, None), type="tertiary")


def ask(source: Source, sentence: str, option: str, choices: dict[Any, str]) -> None:
    st.markdown(literal(sentence.rpartition(" (option ")[0] + "."))
    with st.container(horizontal=True):
        for value, label in choices.items():
            if st.button(literal(label), key=f"answer {source.identity} {option} {value}"):
                read(source, **{option: value})


def _take(source: Source) -> None:
    space = workspace()
    assert source.content is not None
    table = read_table(source.content, name=source.name, **source.options)
    if not (space.source and space.preparation and _has_same_rows(source, space.source)):
        _load(source, Preparation(table), guess_roles(table))
        return
    try:
        preparation = Preparation(table, space.preparation.steps)
    except InputError as refusal:
        raise InputError(f"Read that way, the file no longer suits your steps, so undo them first. {refusal}") from None
    known = {space.roles.subject, space.roles.time, space.roles.outcome} <= set(preparation.table.columns)
    space.source = source
    space.prepare(preparation, space.roles if known else guess_roles(preparation.table))
    st.session_state.pop(_UNREAD, None)


def _has_same_rows(source: Source, other: Source) -> bool:
    """Whether steps taken on one reading of a file mean the same on another."""
    same_layout = all(source.options.get(option) == other.options.get(option) for option in _MOVES_ROWS)
    return source.content is other.content and same_layout


def _load(source: Source, preparation: Preparation, roles: Roles, formula: str | None = None) -> None:
    space = workspace()
    space.load(source, preparation, roles, formula)
    st.session_state.pop(_UNREAD, None)
