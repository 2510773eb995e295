"""The terms of the formula, picked or typed."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from llt_core.data.formulas.formula import parse_formula
from llt_core.errors import InputError
from pages.components.display import aside
from pages.components.model.sites import choose_site
from pages.components.pickers import bound, column_words, outcome_picker
from pages.components.session.state import workspace

_FORMULA_HELP = (
    "Write the outcome, `~`, and terms joined by `+`. `a * b` adds both and their interaction. You can use `log(x)`, "
    "`sqrt(x)`, `x^2`, `ns(x, 3)` for a spline, `pmax(x - 2, 0)` for a bend, `I(x - 65)` for arithmetic, `factor(x)` "
    'for numbers that stand for groups, `relevel(x, ref = "a")` to choose the reference group, and `(time | id)` for a '
    "random slope. `(1 | site)` gives each site or family its own level. Put back-quotes round a name that has "
    "spaces or signs."
)
_LISTS = {
    "level": ("Affects the level", "People who differ in these score higher or lower throughout."),
    "rate": ("Affects the rate of change", "People who differ in these change faster or slower, and may start apart."),
}
_SWITCHES = {
    "curved": ("Curved time", "Lets change speed up or slow down."),
    "retest": ("Retest gain", "A step after each subject's first score, for practice that would hide decline."),
    "entry": ("Time at entry", "Where time is age or the calendar, parts change in a person from who enters when."),
}


def choose_terms() -> None:
    space = workspace()
    outcome, *others = st.columns([2, 3, 3, 2] if space.typed is None else [2, 6])
    with outcome:
        outcome_picker()
    if space.typed is None:
        words = {name: column_words(name) for name in space.covariates}
        for column, field in zip(others[:-1], _LISTS, strict=True):
            options = {"format_func": words.__getitem__, "placeholder": "Nothing", "select_all": False}
            _picker(column.multiselect, field, _LISTS[field], list(words), **options)
        with others[-1]:
            choose_site()
    else:
        store = partial(setattr, space, "typed")
        bound(others[0].text_input, "Formula", value=space.typed, store=store, key="formula", help=_FORMULA_HELP)
        with suppress(InputError):  # the page gives the refusal beside its Fit button
            if any(term.slopes for term in parse_formula(space.typed).random):
                aside("This formula asks for a random slope, whether or not that is ticked under Advanced settings.")
    with st.container(horizontal=True, gap="medium"):
        bound(st.toggle, "Type a formula", value=space.typed is not None, store=_switch_typing, key="typing")
        for field in _SWITCHES if space.typed is None else ():
            _picker(st.checkbox, field, _SWITCHES[field])
    if space.typed is None and space.roles.outcome:
        st.code(space.formula, language=None, wrap_lines=True)


def _picker(widget: Any, field: str, words: tuple[str, str], *args: Any, **options: Any) -> None:
    space, (label, help) = workspace(), words

    def store(choice: Any) -> None:
        changes: dict[str, Any] = {field: tuple(choice) if isinstance(choice, list) else choice}
        space.picked = replace(space.picked, **changes)

    value = getattr(space.terms, field)
    value = list(value) if isinstance(value, tuple) else value
    bound(widget, label, *args, value=value, store=store, key=f"terms {field}", help=help, **options)


def _switch_typing(typing: bool) -> None:
    workspace().typed = workspace().formula if typing else None
