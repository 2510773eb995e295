"""Suggested steps, the other steps, and those already taken."""

import hashlib
from collections.abc import Callable, Sequence

import streamlit as st

from llt_core.data import preparing
from llt_core.data.cohorts.roles import Roles, guess_roles
from llt_core.data.preparing import Preparation, Step, Suggestion
from llt_core.data.preparing.preview import preview
from pages.components.data import shape_editors as shape
from pages.components.data import value_editors as values
from pages.components.data.contents import date_formats
from pages.components.data.draft import Draft, Edited, Incomplete
from pages.components.display import aside, guarded, literal, say, table
from pages.components.session.state import workspace

EDITORS: dict[type[Step], tuple[str, Callable[[Draft], Edited]]] = {
    preparing.WideToLong: ("Reshape to one row per visit", shape.wide_to_long),
    preparing.SpreadTests: ("Give each test a column", shape.spread_tests),
    preparing.UniqueIdentifiers: ("Make identifiers unique within a group", shape.unique_identifiers),
    preparing.MarkMissing: ("Mark missing codes", values.mark_missing),
    preparing.TimeSinceFirstVisit: ("Count time from the first visit", shape.time_since_first_visit),
    preparing.TimeFromLabels: ("Give each visit label a time", shape.time_from_labels),
    preparing.DateFromParts: ("Make a date from three columns", shape.date_from_parts),
    preparing.FillConstants: ("Fill in subject constants", values.fill_constants),
    preparing.MarkAsGroups: ("Treat a column as groups", values.mark_as_groups),
    preparing.UseAsNumbers: ("Treat a column as numbers", values.use_as_numbers),
    preparing.Centre: ("Centre a covariate", values.centre),
    preparing.FirstVisitValue: ("Take a first-visit value", values.first_visit_value),
    preparing.KeepSubjects: ("Keep only some subjects", values.keep_subjects),
    preparing.KeepRows: ("Keep only some rows", values.keep_rows),
    preparing.RemoveRows: ("Leave out rows", values.remove_rows),
    preparing.MergeRepeatingRows: ("Merge REDCap's repeating forms", shape.merge_repeating_rows),
}
# These propose times that only the user can confirm.
_OPEN_AT_ONCE = (preparing.WideToLong, preparing.TimeFromLabels)
_MOST_SHOWN = 4


def suggestions_for(preparation: Preparation, roles: Roles) -> tuple[Suggestion, ...]:
    """Less those on the order of dates, which the page asks about as part of reading the file."""
    return tuple(
        one for one in preparing.suggest(preparation.table, roles) if not getattr(one.step, "date_order", None)
    )


def show_suggestions(preparation: Preparation, suggestions: Sequence[Suggestion]) -> None:
    declined, source = st.session_state.setdefault("declined steps", set()), workspace().source
    named = {_digest(source and source.scope, one.step): one for one in suggestions}
    for name, suggestion in [pair for pair in named.items() if pair[0] not in declined][:_MOST_SHOWN]:
        title, key = EDITORS[type(suggestion.step)][0], f"step {name} {_digest(workspace().data)}"
        with st.container(border=True), guarded():
            st.markdown(f"**Suggested: {title[0].lower()}{title[1:]}.** {literal(suggestion.why)}")
            buttons, body = st.container(horizontal=True, vertical_alignment="center"), st.container()
            apply = buttons.empty()
            buttons.button("Not needed", key=f"{key} decline", on_click=declined.add, args=(name,))
            edited: Edited | None = suggestion.step, suggestion.roles
            with body:
                if buttons.toggle("Edit and preview", isinstance(suggestion.step, _OPEN_AT_ONCE), key=f"{key} open"):
                    edited = _edited(
                        type(suggestion.step), Draft(preparation.table, suggestion.roles, key, suggestion.step)
                    )
                else:
                    aside(suggestion.step.describe())
            if apply.button("Apply", key=f"{key} apply", type="primary", disabled=edited is None) and edited:
                _take(preparation, *edited)


def show_other_steps(preparation: Preparation) -> None:
    space, kinds = workspace(), {title: kind for kind, (title, _) in EDITORS.items()}
    with st.expander("Prepare the table in other ways", icon=":material/build:"), guarded():
        key = f"step {_digest(space.data)}"
        if (title := st.selectbox("Step", list(kinds), None, key=key, placeholder="Choose a step", width=340)) is None:
            return
        edited = _edited(kinds[title], Draft(preparation.table, space.roles, f"{key} {title}"))
        if st.button("Take this step", type="primary", disabled=edited is None) and edited:
            _take(preparation, *edited)


def show_steps_taken(preparation: Preparation) -> None:
    if not preparation.steps:
        return
    st.markdown("**Steps taken.** Your file itself is never changed.")
    st.markdown("\n".join(f"{at}. {literal(step.describe())}" for at, step in enumerate(preparation.steps, start=1)))
    if st.button("Undo the last step", icon=":material/undo:"):
        space, earlier = workspace(), preparation.undo()
        before, after = _roles_by_step().get(_place(preparation), (space.roles, space.roles))
        # A step that left the roles alone does not take back a choice made since.
        roles = space.roles if before == after else before
        known = {roles.subject, roles.time, roles.outcome} <= {None, *earlier.table.columns}
        space.prepare(earlier, roles if known else guess_roles(earlier.table))
        st.rerun()


def _edited(kind: type[Step], draft: Draft) -> Edited | None:
    """Draws the editor and a preview. None until the step is one that can be taken."""
    with guarded():
        try:
            step, roles = EDITORS[kind][1](draft)
        except Incomplete as lack:
            aside(str(lack))
            return None
        beside = [getattr(step, setting, None) for setting in ("column", "year", "month", "day")]
        beside = [getattr(step, "subject", roles.subject), *getattr(step, "within", ()), *beside]
        sentence, rows = preview(step, draft.table, list(dict.fromkeys(filter(None, beside))))
        say(f"{step.describe()} {sentence}")
        if not rows.empty:
            table(rows, width="content", column_config=date_formats(rows))
        return step, roles
    return None


def _take(preparation: Preparation, step: Step, roles: Roles) -> None:
    with st.spinner("Taking the step…"):
        space, longer = workspace(), preparation.then(step)
    _roles_by_step()[_place(longer)] = space.roles, roles
    space.prepare(longer, roles)
    st.rerun()


def _roles_by_step() -> dict[str, tuple[Roles, Roles]]:
    return st.session_state.setdefault("roles by step", {})


def _place(preparation: Preparation) -> str:
    source = workspace().source
    return _digest(source and source.name, preparation.steps)


def _digest(*things: object) -> str:
    return hashlib.sha256(repr(things).encode()).hexdigest()[:16]
