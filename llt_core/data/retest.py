"""The one term that needs no column: whether the subject has taken the test before."""

import numpy as np
import pandas as pd

from llt_core.data.cohort import Cohort

RETEST = "after_first_visit"


def is_derived(cohort: Cohort, name: str) -> bool:
    """A real column of that name is used as it stands."""
    return name == RETEST and name not in cohort.table.columns


def retest_column(cohort: Cohort, scores: pd.DataFrame) -> pd.Series:
    """1 after each subject's first score. A visit left out for a missing covariate still gave practice."""
    times = pd.Series(cohort.times, cohort.table.index)
    first = times.where(scores.notna().any(axis=1)).groupby(cohort.subject_codes).transform("min")
    return (times > first).astype(np.float64).rename(RETEST)
