"""The two terms that need no column: whether the subject has taken the test before, and when they entered."""

import numpy as np
import pandas as pd

from llt_core.data.cohorts.cohort import Cohort

RETEST = "after_first_visit"
ENTRY = "time_at_entry"


def is_derived(cohort: Cohort, name: str) -> bool:
    """A real column of that name is used as it stands."""
    return name in (RETEST, ENTRY) and name not in cohort.table.columns


def derived_column(cohort: Cohort, name: str, scores: pd.DataFrame) -> pd.Series:
    """Both count from each subject's first score, even if a missing covariate leaves that visit out."""
    times = pd.Series(cohort.times, cohort.table.index)
    first = times.where(scores.notna().any(axis=1)).groupby(cohort.subject_codes).transform("min")
    return (first.fillna(times) if name == ENTRY else (times > first).astype(np.float64)).rename(name)
