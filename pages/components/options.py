"""Widgets for a model's options, made from the fields of its specification.

A field whose metadata names an `editor` is left to that entry of `EDITORS`, which is called once with the model's class
and the formula, and returns keyword arguments for the class (`formula` among them, if it adds outcomes).
"""

from collections.abc import Callable
from dataclasses import Field, fields
from typing import Any

import streamlit as st

from llt_core.models.specification import Model
from pages.components.model.matrices import edit_matrices
from pages.components.pickers import kept

EDITORS: dict[str, Callable[[type[Model], str], dict[str, Any]]] = {"matrices": edit_matrices}
_FIXED_IF_ORDERED = {"initial", "noise", "initial_mean", "matrices"}  # options and editors


def choose_options(kind: type[Model], formula: str, ordered: bool, dropout: bool) -> dict[str, Any]:
    hidden = {"scores", "dropout"}  # they have their own places
    hidden |= _FIXED_IF_ORDERED if ordered else {"initial"} if dropout else set()
    settings = [one for one in fields(kind) if one.metadata and not hidden & {one.name, one.metadata.get("editor")}]
    plain = [setting for setting in settings if not setting.metadata.get("editor")]
    chosen = {"formula": formula}
    for index, setting in enumerate(plain):
        if index % 3 == 0:
            columns = st.columns(3, vertical_alignment="bottom")
        with columns[index % 3]:
            chosen[setting.name] = _widget(kind, setting)
    for editor in dict.fromkeys(setting.metadata["editor"] for setting in settings if setting not in plain):
        chosen |= EDITORS[editor](kind, formula)
    return chosen


def _widget(kind: type[Model], setting: Field[Any]) -> Any:
    label, choices = setting.metadata["label"], setting.metadata["choices"]
    common = {"help": setting.metadata["help"], **kept(f"{kind.__name__} {setting.name}")}
    if isinstance(setting.default, bool):
        return st.checkbox(label, setting.default, wrap=True, **common)
    if choices:
        by_words = {words: value for value, words in choices.items()}  # None is a value here, not "nothing chosen"
        return by_words[st.selectbox(label, list(by_words), list(choices).index(setting.default), **common)]
    return st.number_input(label, value=None, step=0.5, format="%g", placeholder="Automatic", **common)
