"""How people leave a study, as users specify it."""

import datetime
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from llt_core.data.formulas.formula import Formula, parse_formula
from llt_core.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Dropout:
    """Lets leaving the study depend on a person's level, in a joint model with the scores.

    Give `event` and `time` where death, diagnosis or withdrawal was recorded. Give `until` where people simply did not
    come back.

    Args:
        event: The column that is 1 for those who had the event and 0 for the rest, or a condition such as
            `"status == 2"`.
        time: The column with the time or date of the event, or else of the last day on which there had been none.
        until: When follow-up ended: a time, a date, or a column with each person's own.
        terms: Other things on which leaving depends, as in a formula: `"age + sex"`. Their first values are used.
        knots: For an event, the times since the first visit at which the baseline hazard may change. By default they
            share the events out evenly.

    Examples:
        >>> model = llt.LLT("fluency ~ years", dropout=llt.Dropout(until=6.0))
        >>> list(model.fit(cohort).hazard.index)
        ['level', 'last_score']
    """

    event: str | None = None
    time: str | None = None
    until: float | str | None = None
    terms: str | None = None
    knots: Sequence[float] | None = None

    def __post_init__(self) -> None:
        recorded = isinstance(self.event, str) and isinstance(self.time, str)
        if (self.until is None and not recorded) or (self.until is not None and (self.event or self.time)):
            raise InputError(
                'Say how people left: Dropout(event="died", time="exit") where that was recorded, or '
                "Dropout(until=8) with the end of follow-up where it was not."
            )
        if isinstance(self.until, datetime.date | np.datetime64) and not pd.isna(self.until):
            object.__setattr__(self, "until", str(self.until)[:10])
        elif not (self.until is None or isinstance(self.until, str) or _is_finite(self.until)):
            raise InputError(f"until cannot be {self.until!r}; give a time, a date or the name of a column.")
        elif isinstance(self.until, np.generic):  # which could not be saved
            object.__setattr__(self, "until", self.until.item())
        if self.knots is not None:
            knots = list(self.knots) if isinstance(self.knots, Sequence | np.ndarray) else [None]
            if not recorded:
                raise InputError("With no recorded event the chance of leaving is one for all visits; leave out knots.")
            if not all(_is_finite(knot) and knot > 0 for knot in knots):
                raise InputError(f"The knots cannot be {self.knots!r}; give a list of times since the first visit.")
            object.__setattr__(self, "knots", tuple(sorted(set(map(float, knots)))))
        self.formula("y")

    @property
    def is_recorded(self) -> bool:
        return self.until is None

    def formula(self, outcome: str) -> Formula:
        """The hazard's terms, beside an outcome that is spelt as in a formula."""
        if not isinstance(self.terms, str | None):
            raise InputError(f'The terms of dropout cannot be {self.terms!r}; write them as in "age + sex".')
        return parse_formula(f"{outcome} ~ {(self.terms or '1').removeprefix('~')} + 1")


def _is_finite(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
