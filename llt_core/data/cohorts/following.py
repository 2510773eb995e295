"""Learning how a covariate follows time, so that rates, means and forecasts can move it.

Files often hold columns that were computed from time: current age, a square, a hinge, a product with the group, an
after-treatment flag or a visit label. Each kind has a rule here. A rule is learnt from half of the subjects, and is
accepted if it predicts the other half. A column that changes within subjects and fits no rule is held where it is.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from llt_core.arrays import Floats
from llt_core.data.cohorts.visits import Visits, spread_over
from llt_core.wording.basics import listed, number, quoted

# Further columns of the frames that rules read. No formula can name them.
ELAPSED, AHEAD = "\0time since the first visit", "\0time since this row's visit"

_EXACT, _ROUNDED = 1e-6, 0.02  # a rule's error, as a share of how much the column varies within subjects
_MISPLACED = 0.2  # the share of early and late visits that may carry another time's label
_CLOCK_FIT = 0.9  # the squared correlation with time, within subjects, of a covariate that only roughly advances
_MOST_SUBJECTS = 600
_MOST_GROUPS = 12
_MOST_MULTIPLIERS = 8


class Rule(Protocol):
    @property
    def sources(self) -> tuple[str, ...]:
        """The columns that it reads."""

    def __call__(self, frame: pd.DataFrame) -> Any:
        """The column's values, given those of its sources."""


@dataclass(frozen=True)
class Clock:
    """Advances at one rate from each subject's own value, as age does."""

    name: str
    rate: float
    sources = (AHEAD,)

    def __call__(self, frame: pd.DataFrame) -> Floats:
        return frame[self.name].to_numpy() + self.rate * frame[AHEAD].to_numpy()


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A polynomial in one moving column, times other covariates: a square, or time × group."""

    driver: str
    degree: int
    multipliers: tuple[str, ...]
    centre: float
    weights: Floats

    @property
    def sources(self) -> tuple[str, ...]:
        return (self.driver, *self.multipliers)

    def __call__(self, frame: pd.DataFrame) -> Floats:
        return _products(frame, self.driver, self.centre, self.degree, self.multipliers) @ self.weights


@dataclass(frozen=True, eq=False)
class Schedule:
    """Looked up by a moving column, perhaps in each group apart: a hinge, a flag or a visit label.

    Between the known points a number is interpolated, while a flag or label takes the value of the next one.
    """

    driver: str
    by: str | None
    tables: Mapping[Any, pd.Series]  # for each group: the values, indexed by the driver
    in_steps: bool

    @property
    def sources(self) -> tuple[str, ...]:
        return (self.driver,) if self.by is None else (self.driver, self.by)

    def __call__(self, frame: pd.DataFrame) -> np.ndarray:
        driver, values = frame[self.driver].to_numpy(), np.full(len(frame), np.nan, object if self.in_steps else float)
        for group, table in self.tables.items():
            rows = slice(None) if self.by is None else (frame[self.by] == group).to_numpy()
            points, known, at = table.index.to_numpy(), table.to_numpy(), driver[rows]
            if self.in_steps:
                values[rows] = known[np.searchsorted(points[:-1], at - 1e-9 * np.ptp(points))]
                continue
            values[rows] = np.interp(at, points, known)
            if (reach := -(-len(points) // 10)) < len(points):  # go on straight, as over the last tenth of the points
                slope = (known[-1] - known[-1 - reach]) / (points[-1] - points[-1 - reach])
                values[rows] += slope * np.maximum(at - points[-1], 0)
        return values


class Following(NamedTuple):
    """What was learnt about a design's covariates."""

    time: str
    rules: Mapping[str, Rule]  # in the order in which they must be applied
    held: tuple[str, ...]  # those that change within subjects and fit no rule

    def underlying(self, name: str) -> set[str]:
        """The covariates that a column is made from, with the time column standing for anything that tells time."""
        if name not in self.rules:
            return {self.time if name in (ELAPSED, AHEAD) else name}
        return set().union(*map(self.underlying, self.rules[name].sources))

    @property
    def notes(self) -> tuple[str, ...]:
        notes = []
        for name, rule in self.rules.items():
            if isinstance(rule, Clock):
                how = f"advances by {number(rule.rate)} for each unit of {quoted(self.time)}"
            else:
                how = f"follows from {listed(map(quoted, sorted(self.underlying(name), key=self.time.__ne__)))}"
            notes.append(f"{quoted(name)} {how}, so rates, means and forecasts move it with time.")
        return (*notes, *map(self.held_note, self.held))

    def held_note(self, name: str) -> str:
        return (
            f"{quoted(name)} changes within subjects in a way that time and the other terms do not determine, so it "
            "is held: at each subject's first value in rates and means, and at their last in forecasts. If it was "
            f"computed from time, write that in the formula instead, as in {self.time}:group."
        )


def learn_following(
    frame: pd.DataFrame, visits: Visits, time: str, covariates: list[str], grouped: frozenset[str]
) -> Following:
    """A rule for each of `covariates` that follows time.

    `frame` has a row for each row of `visits`. `grouped` names any columns of numbers that stand for labels.
    """
    pending = [name for name in covariates if visits.since_previous(_as_numbers(frame[name])).any()]
    if not pending:
        return Following(time, {}, ())
    constant = [name for name in covariates if name not in pending]
    subjects = spread_over(visits.n_subjects, _MOST_SUBJECTS)
    whole = frame.assign(**{ELAPSED: visits.elapsed})
    labels = {name for name in pending if name in grouped or frame[name].dtype.kind != "f" or frame[name].nunique() < 3}
    sample = _Sample(whole, whole.iloc[visits.rows_of(subjects)], visits.take(subjects), labels)
    times = [time, ELAPSED] if np.ptp(visits.times[visits.first]) else [time]
    rules: dict[str, Rule] = {}

    def next_rule() -> tuple[str, Rule] | None:
        """The surest rule for any column that has none yet. One column's rule may open the way for another's."""
        drivers = times + [name for name in rules if frame[name].dtype.kind == "f"]
        for tolerance, name in itertools.product((_EXACT, _ROUNDED), pending):
            if rule := next(sample.rules_for(name, drivers, constant, tolerance), None):
                return name, rule
        for name in pending:
            others = [other for other in pending if other != name]
            if rule := sample.rough_rule(name, times, constant, others):
                return name, rule
        return None

    while found := next_rule():
        rules[found[0]] = found[1]
        pending = [name for name in pending if name != found[0] and name not in found[1].sources]
    return Following(time, rules, tuple(name for name in covariates if name not in (*rules, *constant)))


class _Sample(NamedTuple):
    """The subjects on whom rules are tried."""

    whole: pd.DataFrame
    frame: pd.DataFrame
    visits: Visits
    labels: set[str]  # the columns that have nothing between their values

    def rules_for(self, name: str, drivers: list[str], constant: list[str], tolerance: float) -> Iterator[Rule]:
        """Those that give the column to within `tolerance`, the simplest first."""
        if name not in self.labels:
            clock, residuals = self.clock(name)
            if _rms(residuals) <= tolerance * self.variation(name):
                yield clock
            multipliers = [other for other in constant if self.is_few(other) or self.frame[other].dtype.kind == "f"]
            crossings = (itertools.combinations(multipliers[:_MOST_MULTIPLIERS], count) for count in range(3))
            for crossed, degree, driver in itertools.product(itertools.chain(*crossings), (1, 2, 3), drivers):
                for rule in self.accepted(name, tolerance, _polynomial, driver, degree, crossed):
                    # Any curve passes through as many points as it has weights, and only a square is then likely.
                    if degree == 1 or self.frame[driver].nunique() > degree + 1 or _is_square(rule):
                        yield rule
        for by, driver in itertools.product([None, *filter(self.is_few, constant)], drivers):
            yield from self.accepted(name, tolerance, _schedule, driver, by, name in self.labels)

    def rough_rule(self, name: str, times: list[str], constant: list[str], others: list[str]) -> Rule | None:
        """A product with a covariate that is held, a label of visits that come early or late, or whole years of age."""
        column = self.frame[name]
        if name in self.labels:
            forms = itertools.product([None, *filter(self.is_few, constant)], times)
            found = (self.accepted(name, _MISPLACED, _schedule, driver, by, True) for by, driver in forms)
            return next(itertools.chain(*found), None)
        for driver, other in itertools.product(times, others):
            if self.is_few(other) or self.frame[other].dtype.kind == "f":
                for rule in self.accepted(name, _ROUNDED, _polynomial, driver, 1, (other,)):
                    return rule
        clock, residuals = self.clock(name)
        unexplained = (_rms(residuals) / self.variation(name)) ** 2
        changes = self.visits.since_previous(column.to_numpy()) * np.sign(clock.rate)
        whole_years = (column % 1 == 0).all() and changes.min() >= 0 and np.abs(residuals).max() < 1
        rounded = (
            whole_years and unexplained < 0.6 and column.iloc[self.visits.first].nunique() > 3
        )  # else it counts events
        return clock if rounded or unexplained < 1 - _CLOCK_FIT else None

    def accepted(self, name: str, tolerance: float, learn: Any, *form: Any) -> Iterator[Any]:
        """The rule of this form, if what half of the subjects teach holds for the others."""
        # Not every other subject, as arms often alternate.
        training = (np.random.default_rng(0).permutation(self.visits.n_subjects) % 2 == 0)[self.visits.owner]
        rest = self.frame[~training]
        predicted, actual = learn(self.frame[training], name, *form)(rest), rest[name].to_numpy()
        if predicted.dtype == object:
            passes = np.mean(predicted != actual) <= tolerance * (1 - rest[name].value_counts(normalize=True).max())
            passes = passes and rest[name].nunique() > 1
        else:
            passes = _rms(predicted - actual) <= tolerance * self.variation(name)
        if passes:
            yield learn(self.whole, name, *form)

    def clock(self, name: str) -> tuple[Clock, Floats]:
        """The column's straight line in time within subjects, and how far each row lies from it."""
        time, values = self.visits.within_subjects(np.column_stack([self.visits.times, self.frame[name]])).T
        rate = float(time @ values / max(time @ time, 1e-300))
        return Clock(name, rate), values - rate * time

    def variation(self, name: str) -> float:
        return max(_rms(self.visits.within_subjects(self.frame[[name]].to_numpy())), 1e-300)

    def is_few(self, name: str) -> bool:
        return self.frame[name].nunique() <= _MOST_GROUPS


def _polynomial(frame: pd.DataFrame, name: str, driver: str, degree: int, multipliers: tuple[str, ...]) -> Polynomial:
    centre = float(frame[driver].mean())
    products = _products(frame, driver, centre, degree, multipliers)
    sizes = np.maximum(np.linalg.norm(products, axis=0), 1e-300)
    weights = np.linalg.lstsq(products / sizes, frame[name].to_numpy(), rcond=1e-10)[0] / sizes
    return Polynomial(driver, degree, multipliers, centre, weights)


def _is_square(rule: Polynomial) -> bool:
    return len(w := rule.weights) == 3 and abs(w[1] ** 2 - 4 * w[0] * w[2]) <= _ROUNDED * abs(w[0]) * np.abs(w).max()


def _products(frame: pd.DataFrame, driver: str, centre: float, degree: int, multipliers: tuple[str, ...]) -> Floats:
    """Each power of the driver, times each product of the multipliers or of their groups' indicators."""
    products = np.vander(frame[driver].to_numpy() - centre, degree + 1)
    for name in multipliers:
        column = frame[name]
        own = np.vander(column, 2) if column.dtype.kind == "f" else np.eye(len(column.cat.categories))[column.cat.codes]
        products = (products[:, :, None] * own[:, None, :]).reshape(len(frame), -1)
    return products


def _schedule(frame: pd.DataFrame, name: str, driver: str, by: str | None, in_steps: bool) -> Schedule:
    tables = {}
    for group, rows in [(None, frame)] if by is None else frame.groupby(by, observed=True):
        points, values = rows[driver].to_numpy().round(9), rows[name].astype(object if in_steps else float)
        if in_steps and values.groupby(points).nunique().max() + (len(np.unique(points)) > len(points) / 2) > 1:
            # Visits come early and late, so each label gets its share of the times, in the order of their medians.
            order = np.argsort(rows[driver].groupby(values.to_numpy()).transform("median").to_numpy(), kind="stable")
            points, values = np.sort(points), values.iloc[order]
        tables[group] = values.groupby(points).first() if in_steps else values.groupby(points).mean()
    return Schedule(driver, by, tables, in_steps)


def _as_numbers(column: pd.Series) -> Floats:
    return (column.cat.codes if isinstance(column.dtype, pd.CategoricalDtype) else column).to_numpy(np.float64)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
