"""The range of an outcome: that of the observed scores, until the user gives the test's own."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from llt_core.arrays import Flags, Floats
from llt_core.data.cohorts.design import Design
from llt_core.data.formulas.expression import Factor, evaluate
from llt_core.errors import InputError
from llt_core.wording.basics import as_given, quoted

Ends = tuple[float | None, float | None]  # a test's lowest and highest possible scores; None where not given
Ranges = Mapping[str, Ends]  # by `range_name`


@dataclass(frozen=True)
class ScoreRange:
    """On the scale that is modelled. Past an end that was given a score is impossible; past another, only unseen."""

    low: float
    high: float
    low_is_given: bool
    high_is_given: bool
    slack: float  # without noise a level equals its score, and must not pass an end by rounding

    def below(self, values: Floats) -> Flags:
        return values < self.low - self.slack

    def above(self, values: Floats) -> Flags:
        return values > self.high + self.slack


def range_name(outcome: Factor) -> str:
    """What a range is given for: the test's column, even under a transform; the outcome itself if it has several."""
    return outcome.columns[0] if len(outcome.columns) == 1 else outcome.label


def score_range(design: Design, ranges: Ranges | None = None, newcomers: Design | None = None) -> ScoreRange:
    """The range of a design's one outcome. The scores of `newcomers` count as observed too."""
    outcome, designs = design.formula.outcome, [design] if newcomers is None else [design, newcomers]
    name, observed = range_name(outcome), np.concatenate([one.observed for one in designs])
    has_column = name in outcome.columns
    scores = pd.concat([one.frame[name] for one in designs]).to_numpy() if has_column else observed
    ends = _given_ends(name, (ranges or {}).get(name, (None, None)), scores)
    if has_column:  # a transform may turn the ends round, or have no value at one
        ends = evaluate(outcome.expression, {name: ends})
    every = np.concatenate([observed, ends])
    low, high = float(np.nanmin(every)), float(np.nanmax(every))
    return ScoreRange(low, high, low in ends, high in ends, 1e-7 * float(np.ptp(observed)))


def require_ranges(design: Design, ranges: object) -> None:
    """Refuses ranges that are not given by name, or under a name that is neither an outcome nor a column."""
    names = [range_name(outcome) for outcome in design.formula.outcomes]
    if not isinstance(ranges, Mapping):
        raise InputError(f"Give each test's range under its name, as in ranges={{{names[0]!r}: (0, 30)}}.")
    for name in ranges:
        if name not in names and name not in design.cohort.table.columns:
            raise InputError(
                f"A range is given for {quoted(name)}, which is no column; give it for {quoted(names[0])}."
            )


def _given_ends(name: str, ends: object, scores: Floats) -> Floats:
    """The ends that are not None, once it is known that they hold every score."""
    if not (
        isinstance(ends, tuple | list)
        and len(ends) == 2
        and all(end is None or (isinstance(end, numbers.Real) and not math.isnan(end)) for end in ends)
    ):
        raise InputError(f"The range of {quoted(name)} is not two numbers; give its lowest and highest possible score.")
    low, high = ends
    if (low is not None and scores.min() < low) or (high is not None and scores.max() > high):
        raise InputError(
            f"{quoted(name)} has scores from {as_given(scores.min(), 7)} to {as_given(scores.max(), 7)}, which the "
            "range given for it does not hold; widen the range, or correct those scores."
        )
    return np.array([end for end in ends if end is not None], np.float64)
