"""Simulated cohorts: who is seen when, what their covariates are, and what is true."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from llt_core.analysis.studies.truth import Truth
from llt_core.arrays import Flags, Floats, Ints
from llt_core.data.cohorts.visits import starts_of
from llt_core.errors import InputError
from llt_core.models.measurement.dropout import Dropout
from llt_core.wording.basics import listed

# Subjects are numbered 0, 1, …
Covariates = Callable[[Ints, Floats, np.random.Generator], Mapping[str, Floats]]
DIFFERENCE = "time_group"
_MOST_ROWS = 2_000_000
_MOST_VISITS = 200
_SAMPLED_PATTERNS = 300


@dataclass(frozen=True)
class Schedule:
    """Who is seen when in a simulated cohort. Visits are missed completely at random, unless leaving is selective.

    Args:
        subjects, visits: The number of subjects, and of visits planned for each.
        gap: The time between planned visits, which start at 0.
        dropout: The chance of leaving for good before each later visit.
        fewest: If given, each subject attends from this many to all of the visits, chosen at random.
        jitter: Later visits come early or late by up to this share of the gap.
        level, last_score: Log hazard ratios of leaving, as in `fit.hazard`: for the unseen level at the visit that is
            due, and for the score at the one before. `dropout` is then the chance for someone who is at the first
            visit's average in both.

    Examples:
        >>> schedule = Schedule(subjects=60, visits=6, gap=0.5, dropout=0.1)
    """

    subjects: int
    visits: int
    gap: float = 1.0
    dropout: float = 0.0
    fewest: int | None = None
    jitter: float = 0.0
    level: float = 0.0
    last_score: float = 0.0

    def __post_init__(self) -> None:
        require_count("number of visits", self.visits, 2, _MOST_VISITS)
        require_count("number of subjects", self.subjects, 1, _MOST_ROWS // self.visits)
        if self.fewest is not None:
            require_count("fewest visits attended", self.fewest, 1, self.visits)
        if not (isinstance(self.gap, numbers.Real) and 0 < self.gap < math.inf):
            raise InputError(f"The gap is {self.gap!r}; give a length of time above zero.")
        for name, share, limit in (("dropout", self.dropout, 1), ("jitter", self.jitter, 0.5)):
            if not (isinstance(share, numbers.Real) and 0 <= share < limit):
                raise InputError(f"The {name} is {share!r}; give a share from 0 to below {limit}.")
        for name, ratio in (("level", self.level), ("last_score", self.last_score)):
            if not (isinstance(ratio, numbers.Real) and math.isfinite(ratio)):
                raise InputError(f"The log hazard ratio for {name} is {ratio!r}; give a finite number.")
        if self.is_selective and (not self.dropout or self.fewest is not None):
            raise InputError(
                "Leaving can depend on the level or the last score only if some leave and no other visits are missed; "
                "give a dropout above zero, and leave out fewest."
            )

    @property
    def is_selective(self) -> bool:
        """Whether leaving depends on the level or the last score."""
        return bool(self.level or self.last_score)

    @property
    def joint_dropout(self) -> Dropout:
        """What a joint model needs to know of this schedule: nothing is recorded, and the last visit ends it."""
        return Dropout(until=self.gap * (self.visits - 0.5))  # half a gap on, as visits may be late

    def draw(self, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Each row's subject and time. Selective leaving comes later, in `stays`."""
        attended, times = self._attendance(self.subjects, rng)
        return np.nonzero(attended)[0], times[attended]

    def stays(self, levels: Floats, scores: Floats, rng: np.random.Generator) -> Flags:
        """Under selective leaving, which of all the planned visits take place."""
        levels, scores = (each.reshape(self.subjects, self.visits) for each in (levels, scores))
        log_ratios = self.level * (levels[:, 1:] - levels[:, 0].mean())
        log_ratios += self.last_score * (scores[:, :-1] - scores[:, 0].mean())
        leaves = rng.random(log_ratios.shape) > (1 - self.dropout) ** np.exp(np.minimum(log_ratios, 50))
        return np.pad(leaves.cumsum(axis=1) == 0, ((0, 0), (1, 0)), constant_values=True).ravel()

    def patterns(self) -> list[tuple[float, Floats]]:
        """Each pattern of visit times with its chance: all of them under dropout alone, and otherwise a sample."""
        if self.jitter or self.fewest is not None:
            sample = zip(*self._attendance(_SAMPLED_PATTERNS, np.random.default_rng(0)), strict=True)
            return [(1 / _SAMPLED_PATTERNS, times[attended]) for attended, times in sample]
        reached = (1 - self.dropout) ** np.arange(self.visits)
        chances = reached - np.append(reached[1:], 0)
        return [(chance, self.gap * np.arange(last + 1.0)) for last, chance in enumerate(chances) if chance]

    def _attendance(self, subjects: int, rng: np.random.Generator) -> tuple[Flags, Floats]:
        shape, planned = (subjects, self.visits), np.arange(self.visits)
        counts = rng.integers(self.fewest or self.visits, self.visits + 1, (subjects, 1))
        attended = rng.permuted(planned < counts, axis=1)
        chance = 0.0 if self.is_selective else self.dropout
        leaves = (rng.random(shape) < chance) & (planned > attended.argmax(axis=1, keepdims=True))
        times = self.gap * (planned + rng.uniform(-self.jitter, self.jitter, shape) * (planned > 0))
        return attended & (leaves.cumsum(axis=1) == 0), times


def two_groups(subject: Ints, time: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    """Of equal size. The coefficient of `time_group` is the difference between their rates of change."""
    group = (subject % 2).astype(np.float64)
    return {"group": group, DIFFERENCE: group * time}


@dataclass(frozen=True)
class Scenario:
    """How to simulate a cohort.

    Args:
        truth, schedule: How scores vary about their mean, and who is seen when.
        coefficients: The true effects by column: `time`, or any that `covariates` makes. They add up to the mean,
            which for ordered scores is on the latent scale.
        covariates: A function from each row's subject, its time and a random generator to named columns. Workers must
            be able to import it. The default makes `group` and `time_group`.

    Examples:
        >>> scenario = Scenario(plan_from(fit).truth, Schedule(60, 6), {"time": -0.5, "time_group": -0.3})
    """

    truth: Truth
    schedule: Schedule
    coefficients: Mapping[str, float] = field(default_factory=dict)
    covariates: Covariates = two_groups

    def __hash__(self) -> int:
        return hash((self.truth, self.schedule, *sorted(self.coefficients.items()), self.covariates))

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        """The columns are id, time, the covariates, and the score y."""
        subject, time = self.schedule.draw(rng)
        columns = {"time": time, **self.covariates(subject, time, rng)}
        if unknown := self.coefficients.keys() - columns.keys():
            raise InputError(f"No column is called {listed(sorted(unknown))}; give coefficients for {listed(columns)}.")
        mean = sum(value * columns[name] for name, value in self.coefficients.items())
        levels, scores = self.truth.draw(starts_of(np.bincount(subject)), time, rng, mean)
        table = pd.DataFrame({"id": subject, **columns, "y": scores})
        if self.schedule.is_selective:
            return table[self.schedule.stays(levels, scores, rng)].reset_index(drop=True)
        return table

    def true_values(self, same_scale: bool) -> dict[str, float]:
        """Between points and the latent scale, only a coefficient of zero carries over. The others are NaN."""
        if same_scale:
            return {**self.coefficients, **self.truth.parameters}
        return {name: math.nan if value else 0.0 for name, value in self.coefficients.items()}


def require_count(what: str, value: int, least: int, most: int) -> None:
    if not (isinstance(value, numbers.Integral) and least <= value <= most):
        raise InputError(f"The {what} is {value!r}; give a whole number from {least} to {most:,}.")
