"""The choice between normal and ordered scores."""

from dataclasses import fields
from functools import partial

import streamlit as st

from llt_core.analysis.exploring.distribution import why_ordered
from llt_core.data.formulas.formula import parse_formula
from llt_core.errors import InputError
from llt_core.models.specification import Model
from llt_core.wording.basics import quoted
from pages.components.display import aside, literal
from pages.components.pickers import bound
from pages.components.session.state import workspace


def choose_scores(kind: type[Model]) -> dict[str, str]:
    """The model's argument, if it has one. Ordered scores are proposed where the outcome calls for them."""
    space, words = workspace(), next((option.metadata for option in fields(kind) if option.name == "scores"), None)
    try:
        formula = parse_formula(space.formula)
    except InputError:  # the page gives the refusal beside its Fit button
        return {}
    if words is None or space.cohort is None:
        return {}
    if formula.others or (name := formula.outcome.plain_column) is None:
        aside("Scores are taken as normal. Ordered scores need one test's own column before the ~, with no transform.")
        return {}
    options = {"format_func": words["choices"].__getitem__, "help": words["help"], "key": "scores"}
    store, (choice, advice) = partial(setattr, space, "scores"), st.columns([2, 3], vertical_alignment="center")
    bound(choice.radio, words["label"], list(words["choices"]), value=space.scores, store=store, **options)
    column = space.cohort.table.get(name)
    usable = column is not None and column.dtype.kind in "fiu" and column.nunique() > 1
    if space.scores == "normal" and usable and (why := why_ordered(column.dropna().to_numpy(float), quoted(name))):
        advice.info(f"**Choose ordered scores.** {literal(why)}", icon=":material/lightbulb:")
    return {"scores": space.scores}
