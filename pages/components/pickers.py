"""Widgets that show a value which the workspace holds."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import streamlit as st

from llt_core.analysis.naming import column_title
from pages.components.state import workspace


def bound(
    widget: Callable[..., Any],
    label: str,
    *args: Any,
    value: Any,
    store: Callable[[Any], object],
    key: str,
    **more: Any,
) -> None:
    """The widget always shows `value`, however that was set, and hands the user's changes to `store`."""
    st.session_state[key] = value
    widget(label, *args, key=key, on_change=lambda: store(st.session_state[key]), **more)


def kept(name: str) -> dict[str, Any]:
    """A widget's arguments for keeping its own value from page to page, until other data are loaded."""
    source = workspace().source
    return {"key": f"{name} of {source and source.identity}", "persist_state": "session"}


def column_words(name: str) -> str:
    cohort = workspace().cohort
    return name if cohort is None else column_title(cohort, name)


def role_picker(role: str, label: str, help: str) -> None:
    space = workspace()
    assert space.preparation is not None
    columns = list(space.preparation.table.columns)
    chosen = getattr(space.roles, role)
    bound(
        st.selectbox,
        label,
        columns,
        value=chosen if chosen in columns else None,
        store=lambda name: space.assign(replace(space.roles, **{role: name})),
        key=f"role {role}",
        format_func={name: column_words(name) for name in columns}.__getitem__,
        help=help,
        placeholder="Choose a column",
    )


def outcome_picker() -> None:
    role_picker("outcome", "Outcome", "The score to model.")
