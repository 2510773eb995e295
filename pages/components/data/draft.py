"""A step that is being edited."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import streamlit as st

from llt_core.data.cohorts.roles import Roles
from llt_core.data.metadata import labels_of
from llt_core.data.preparing import Step
from llt_core.data.tables import free_name
from llt_core.data.values import DAYS_IN

Edited = tuple[Step, Roles]  # and the roles that suit the table after it


class Incomplete(Exception):
    """The step still lacks a choice, which the message asks for."""


@dataclass(frozen=True)
class Draft:
    """The widgets start from `proposed`, if the step was suggested. `roles` are then the suggestion's."""

    table: pd.DataFrame
    roles: Roles
    key: str
    proposed: Step | None = None

    def given(self, setting: str, otherwise: Any = None) -> Any:
        return getattr(self.proposed, setting, otherwise)

    def role(self, role: str) -> str:
        if (name := getattr(self.roles, role)) not in self.table.columns:
            raise Incomplete(f"Choose the {role} column at the top of the page first.")
        return name

    def column(self, label: str, setting: str = "column", otherwise: str | None = None) -> str:
        names = list(self.table.columns)
        chosen = self.choose(label, names, self.given(setting, otherwise), format_func=self._titles().get)
        if chosen is None:
            raise Incomplete("Choose a column.")
        return chosen

    def columns(self, label: str, start: Sequence[str] = ()) -> list[str]:
        return st.multiselect(
            label, list(self.table.columns), start, self._titles().__getitem__, key=f"{self.key} {label}"
        )

    def choose(self, label: str, options: Sequence[Any], start: Any = None, about: str = "", **more: Any) -> Any:
        """`about` names the earlier choice on which the options depend."""
        index = options.index(start) if start in options else None
        return st.selectbox(label, options, index, key=f"{self.key} {label} {about}", width=340, **more)

    def optional(self, label: str, names: Sequence[str], start: str | None, none: str, about: str = "") -> str | None:
        """`none` is an entry of its own, as a box that starts with a value cannot be cleared."""
        words = {"": none} | {name: name for name in names}
        return self.choose(label, list(words), start if start in names else "", about, format_func=words.get) or None

    def unit(self, label: str, start: str | None, about: str = "") -> str | None:
        return self.optional(label, list(DAYS_IN), start, "Not stated", about)

    def grid(self, cells: pd.DataFrame, about: object = "", **more: Any) -> pd.DataFrame:
        st.caption("Double-click a cell to change it.")
        options = {"hide_index": True, "placeholder": "", "height": min(35 * len(cells) + 40, 460), **more}
        return st.data_editor(cells, key=f"{self.key} grid {about}", **options)

    def free(self, name: str) -> str:
        return free_name(name, self.table.columns)

    def timed_by(self, name: str, unit: str | None) -> Roles:
        return replace(self.roles, time=name, unit=unit)

    def _titles(self) -> dict[str, str]:
        labels = labels_of(self.table)
        return {name: f"{name} ({labels[name]})" if name in labels else name for name in self.table.columns}


def typed_values(text: str | None) -> tuple[float | str, ...]:
    """`-4, 88; UNK` as two numbers and a label."""
    parts = filter(None, map(str.strip, re.split("[;,]", text or "")))
    return tuple(float(p.replace("−", "-")) if re.fullmatch(r"[-−]?\d+(\.\d+)?", p) else p for p in parts)
