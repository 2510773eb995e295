"""The hazard of leaving, as factors at nodes: rows of a subject that have a time and no score.

    recorded event:  hazard(u) = λ(u) exp(w'γ + α · level(u)),  with λ constant between knots
    no record:       P(return) = exp(−exp(λ + w'γ + α · level when the visit fell due + δ · the last score))

u is the time since entry. The cumulative hazard is a sum over the cells of one grid for everyone, each with the level
at its middle. Follow-up cuts the last cell short but does not move its node, which would bias the slope; and an event
shares that node, as a factor of its own would make the likelihood unbounded.

The parameters are the baseline's, the terms', and last α. Each is per standard deviation of what it multiplies.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from llt_core.arrays import Flags, Floats, Ints
from llt_core.data.cohorts.design import Design
from llt_core.data.cohorts.visits import Visits, starts_of
from llt_core.errors import InputError
from llt_core.kernels.sites import EVENT, LEFT, STAYED
from llt_core.models.measurement.dropout import Dropout
from llt_core.models.measurement.follow_up import FollowUp, read_follow_up
from llt_core.wording.basics import as_given, counted, named_rows, quoted

FINEST = 96  # cells over the longest follow-up
_LEAST_AT_RISK = 0.05  # of a typical gap
_ROUNDING = 1e-7  # of a typical gap
_FEWEST_EVENTS = 10
_EVENTS_AN_INTERVAL, _MOST_INTERVALS = 20, 6


class Nodes(NamedTuple):
    """In the order of subject and time."""

    visits: Visits
    after: Ints  # the design's row that each follows, or its subject's first
    kind: Ints  # of factor
    regressors: Floats  # (nodes, parameters but α)
    offset: Floats  # the log of the time at risk, in typical gaps


@dataclass(frozen=True, eq=False)
class Hazard:
    design: Design
    follow_up: FollowUp
    knots: Floats | None  # None where nothing was recorded
    centre: float  # of the level
    spread: float
    cells: int = FINEST

    @classmethod
    def of(cls, design: Design, dropout: Dropout, centre: float, spread: float) -> "Hazard":
        follow_up = read_follow_up(design, dropout)
        hazard = cls(design, follow_up, np.empty(0) if dropout.is_recorded else None, centre, spread)
        times, rows = hazard.lengths[follow_up.event], design.row_numbers[design.visits.last]
        hazard.rows_at(np.zeros(1, int), design.visits.times[:1] + hazard.gap / math.pi)  # refuses time as a factor
        if hazard.n_events < (needed := max(_FEWEST_EVENTS, 3 * len(hazard.terms))):
            found = f"had the event in {quoted(dropout.event)}" if dropout.is_recorded else "failed to return when due"
            remedy = "check its coding" if dropout.is_recorded else "check the end of follow-up"
            where = f" ({named_rows(rows[hazard.left])})" if hazard.n_events else ""
            raise InputError(
                f"{counted(hazard.n_events, 'subject')} {found}{where}, and a model of dropout needs {needed}; "
                f"{remedy}, or fit without dropout."
            )
        if not dropout.is_recorded:
            if (hazard.nodes.kind == STAYED).sum() < _FEWEST_EVENTS:
                raise InputError("Hardly anyone returned when due; check the end of follow-up, or fit without dropout.")
            return hazard
        count = int(np.clip(len(times) // _EVENTS_AN_INTERVAL, 1, _MOST_INTERVALS))
        knots = np.unique(np.quantile(times, np.arange(1, count) / count, method="lower"))
        knots = knots[(knots > 0) & (knots < times.max())] if dropout.knots is None else np.array(dropout.knots)
        within = np.searchsorted(knots, times - _ROUNDING * hazard.gap)
        if not (events := np.bincount(within, minlength=len(knots) + 1)).all():
            knot = as_given(knots[min(int(events.argmin()), len(knots) - 1)])
            raise InputError(f"No event falls on one side of the knot at {knot}; remove it, or leave the knots unset.")
        return replace(hazard, knots=knots)

    @property
    def is_recorded(self) -> bool:
        return self.knots is not None

    @property
    def n_events(self) -> int:
        return int(self.left.sum())

    @property
    def left(self) -> Flags:
        """For each subject, whether they had the event or failed to return when due."""
        if self.is_recorded:
            return self.follow_up.event
        return np.bincount(self.nodes.visits.owner, self.nodes.kind == LEFT, len(self.follow_up.event)) > 0

    @cached_property
    def lengths(self) -> Floats:
        """Each subject's time at risk. An event needs some, or the likelihood would be unbounded."""
        entry, end, event, *_ = self.follow_up
        lengths = np.round((end - entry) / self.gap, 9) * self.gap  # so that subtraction parts no ties
        return np.maximum(lengths, event * _LEAST_AT_RISK * self.gap)

    @property
    def gap(self) -> float:
        return self.design.visits.typical_gap

    @property
    def terms(self) -> dict[str, float]:
        """By name, in the parameters' order after the baseline's: the standard deviation that each is in units of."""
        last_score = {} if self.is_recorded else {"last_score": float(self.design.observed.std())}
        return {**self.follow_up.covariates.std(ddof=0), **last_score, "level": self.spread}

    @property
    def n_intervals(self) -> int:
        return 1 if self.knots is None else len(self.knots) + 1

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"hazard[{name}]" for name in (*range(1, self.n_intervals + 1), *self.terms))

    @property
    def start(self) -> Floats:
        """Each interval's crude rate, and no effects."""
        within = self.nodes.regressors[:, : self.n_intervals]
        rates = (self.nodes.kind != STAYED) @ within / np.maximum(np.exp(self.nodes.offset) @ within, 1e-9)
        return np.r_[np.log(rates), np.zeros(len(self.terms))]

    @cached_property
    def nodes(self) -> Nodes:
        visits, (entry, end, event, *_) = self.design.visits, self.follow_up
        if not self.is_recorded:
            due = (visits.same_time()[1] == np.arange(visits.n_rows)) & (
                visits.times + self.gap * (1 - _ROUNDING) <= end[visits.owner]
            )
            rows, subjects = np.flatnonzero(due), visits.owner[due]
            kind = np.where(rows == visits.last[subjects], LEFT, STAYED)
            regressors = self.regressors(subjects, visits.elapsed[rows], self.design.observed[rows])
            when_due = self.rows_at(subjects, visits.times[rows] + self.gap * (1 + _ROUNDING))[
                0
            ]  # after a punctual visit
            return Nodes(when_due, rows, kind, regressors, np.zeros(len(rows)))
        edges, length = self.edges(), self.lengths
        counts = np.searchsorted(edges, length - _ROUNDING * self.gap)
        subjects = np.repeat(np.arange(len(counts)), counts)
        cell = np.arange(len(subjects)) - starts_of(counts)[subjects]
        middle = (edges[cell] + edges[cell + 1]) / 2
        at_risk = np.minimum(edges[cell + 1], length[subjects]) - edges[cell]
        kind = np.where(event[subjects] & (cell == counts[subjects] - 1), EVENT, STAYED)
        offset = np.log(np.maximum(at_risk / self.gap, 1e-12))
        return Nodes(*self.rows_at(subjects, entry[subjects] + middle), kind, self.regressors(subjects, middle), offset)

    def edges(self) -> Floats:
        """Of the grid's cells, in time since entry, as far as the longest follow-up. Each knot is one."""
        return np.unique(np.r_[np.linspace(0, self.lengths.max(), self.cells + 1), self.knots])

    def regressors(self, subjects: Ints, elapsed: Floats, last_scores: Floats | None = None) -> Floats:
        """What the parameters but α multiply, for these subjects at these times since entry."""
        covariates, observed = self.follow_up.covariates, self.design.observed
        interval = np.searchsorted([] if self.knots is None else self.knots, elapsed)
        standard = ((covariates - covariates.mean()) / covariates.std(ddof=0)).to_numpy()
        last = [] if last_scores is None else [(last_scores - observed.mean()) / observed.std()]
        return np.column_stack([np.eye(self.n_intervals)[interval], standard[subjects], *last])

    def log_rates(self, parameters: Floats, regressors: Floats, levels: Floats) -> Floats:
        """The log hazard per typical gap. `levels` may have a first axis of draws."""
        return regressors @ parameters[:-1] + parameters[-1] * (levels - self.centre) / self.spread

    def rows_at(self, subjects: Ints, times: Floats) -> tuple[Visits, Ints]:
        """Unscored rows of these subjects, in order, with the covariates of the visit before; and that visit."""
        visits = self.design.visits
        order = np.lexsort((np.r_[visits.times, times], np.r_[visits.owner, subjects]))
        seen = np.cumsum(order < visits.n_rows)[order >= visits.n_rows]
        after = np.maximum(seen - 1, visits.first[subjects])
        try:
            return self.design.unscored(after, times, np.bincount(subjects, minlength=visits.n_subjects)), after
        except InputError:
            raise InputError(
                "A model of dropout needs the mean between visits, and the formula has none there; use time as a "
                "number, as in time or ns(time, 3)."
            ) from None
