"""The rows on which several models can be compared fairly, and the reasons that some cannot be."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from llt_core.data.cohorts.cohort import Cohort
from llt_core.data.cohorts.derived import is_derived
from llt_core.data.cohorts.design import Design
from llt_core.models.likelihoods.base import Likelihood
from llt_core.models.measurement.hazard import Hazard
from llt_core.wording.basics import quoted

_LEAST_OVERLAP = 0.1  # below this share of its scores, a fit is of other data and not of the same with gaps


class Common(NamedTuple):
    cohorts: dict[str, Cohort]  # each model's own, cut to the common rows; untouched if it loses none
    set_apart: dict[str, str]
    rows: int
    most_rows: int


def common_rows(likelihoods: Mapping[str, Likelihood]) -> Common:
    """Rows are matched by subject, time and score, so the order of each table does not matter."""
    set_apart = {name: why for name, likelihood in likelihoods.items() if (why := likelihood.incomparable)}
    designs = {name: likelihood.design for name, likelihood in likelihoods.items() if name not in set_apart}
    if not designs:
        return Common({}, set_apart, 0, 0)
    outcome = Counter(_outcome(design) for design in designs.values()).most_common(1)[0][0]
    hazards = {name: getattr(likelihoods[name], "hazard", None) for name in designs}
    alike = [hazards[name] for name, design in designs.items() if _outcome(design) == outcome]
    leaving = max(alike, key=lambda hazard: sum(not _other_follow_up(hazard, other) for other in alike))
    keys, shared = {}, None
    for name, design in designs.items():
        if _outcome(design) != outcome:
            set_apart[name] = (
                f"It models {quoted(_outcome(design))} and the others {quoted(outcome)}; likelihoods of different or "
                "differently transformed outcomes cannot be ranked."
            )
            continue
        if why := _other_follow_up(hazards[name], leaving):
            set_apart[name] = why
            continue
        own = _keys(design)
        both = own if shared is None else shared[np.isin(shared, own)]
        if shared is not None and len(both) < _LEAST_OVERLAP * min(len(own), len(shared)):
            set_apart[name] = "It was fitted to other data, or with another time column; refit it on the same cohort."
            continue
        keys[name], shared = own, both
    assert shared is not None
    cohorts = {name: _cut(designs[name], np.isin(own, shared), leaving is not None) for name, own in keys.items()}
    return Common(cohorts, set_apart, len(shared), max(map(len, keys.values())))


def _other_follow_up(own: Hazard | None, others: Hazard | None) -> str | None:
    """Why two likelihoods are not of the same data on leaving, if they are not."""
    if own is None and others is None:
        return None
    if own is None or others is None:
        return (
            f"It {'ignores' if own is None else 'allows for'} dropout, unlike the ranked models. A likelihood with "
            "dropout also covers who left, so it cannot be set against one without; the Dropout section of Results "
            "puts the two answers side by side."
        )
    first, second = (
        pd.DataFrame(np.column_stack(hazard.follow_up[:3]), hazard.design.subjects.astype("str"))
        for hazard in (own, others)
    )
    if own.is_recorded == others.is_recorded and np.allclose(*first.align(second, "inner", axis=0)):
        return None
    return (
        "Its dropout has another event or end of follow-up than that of the ranked models, so its likelihood is of "
        "other data; refit it with theirs."
    )


def _outcome(design: Design) -> str:
    return " + ".join(outcome.plain_column or "".join(outcome.label.split()) for outcome in design.formula.outcomes)


def _keys(design: Design) -> np.ndarray:
    subjects = pd.util.hash_array(np.asarray(design.subjects.astype("str"), object))[design.visits.owner]
    rows = pd.DataFrame({"subject": subjects, "time": design.visits.times, "score": design.observed})
    rows["copy"] = rows.groupby(list(rows.columns)).cumcount() if rows.duplicated().any() else 0
    return pd.util.hash_pandas_object(rows, index=False).to_numpy()


def _cut(design: Design, kept: np.ndarray, has_dropout: bool) -> Cohort:
    if kept.all():
        return design.cohort
    cohort = design.cohort
    # A first visit that is cut here still gave practice, and still marks the time of entry.
    if derived := {name: own.groupby(level=0).max() for name, own in design.frame.items() if is_derived(cohort, name)}:
        cohort = Cohort(cohort.table.assign(**derived), cohort.subject, cohort.time, cohort.unit)
    if has_dropout:  # only the score goes, as the row may mark the entry or hold the event
        scores = cohort.table[list(design.formula.outcome.columns)]
        scores = scores[~np.isin(cohort.row_numbers, design.row_numbers[~kept])].reindex(scores.index)
        return Cohort(cohort.table.assign(**scores), cohort.subject, cohort.time, cohort.unit)
    return cohort.without_rows(design.row_numbers[~kept])
