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
    keys, shared = {}, None
    for name, design in designs.items():
        if _outcome(design) != outcome:
            set_apart[name] = (
                f"It models {quoted(_outcome(design))} and the others {quoted(outcome)}; likelihoods of different or "
                "differently transformed outcomes cannot be ranked."
            )
            continue
        own = _keys(design)
        both = own if shared is None else shared[np.isin(shared, own)]
        if shared is not None and len(both) < _LEAST_OVERLAP * min(len(own), len(shared)):
            set_apart[name] = "It was fitted to other data, or with another time column; refit it on the same cohort."
            continue
        keys[name], shared = own, both
    assert shared is not None
    cohorts = {name: _cut(designs[name], np.isin(own, shared)) for name, own in keys.items()}
    return Common(cohorts, set_apart, len(shared), max(map(len, keys.values())))


def _outcome(design: Design) -> str:
    return " + ".join(outcome.plain_column or "".join(outcome.label.split()) for outcome in design.formula.outcomes)


def _keys(design: Design) -> np.ndarray:
    subjects = pd.util.hash_array(np.asarray(design.subjects.astype("str"), object))[design.visits.owner]
    rows = pd.DataFrame({"subject": subjects, "time": design.visits.times, "score": design.observed})
    rows["copy"] = rows.groupby(list(rows.columns)).cumcount() if rows.duplicated().any() else 0
    return pd.util.hash_pandas_object(rows, index=False).to_numpy()


def _cut(design: Design, kept: np.ndarray) -> Cohort:
    if kept.all():
        return design.cohort
    cohort = design.cohort
    # A first visit that is cut here still gave practice, and still marks the time of entry.
    if derived := {name: own.groupby(level=0).max() for name, own in design.frame.items() if is_derived(cohort, name)}:
        cohort = Cohort(cohort.table.assign(**derived), cohort.subject, cohort.time, cohort.unit)
    return cohort.without_rows(design.row_numbers[~kept])
