"""The comparisons that a formula allows: between which values of a covariate, and in what circumstances."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from llt_core.analysis.effects.means import crossings, groupings, mean_at, rate_over, typical_window
from llt_core.analysis.effects.tests import wald_test
from llt_core.data.cohorts.derived import RETEST
from llt_core.results.estimate import Quantity, WaldTest
from llt_core.results.fit import Fit

Setting = tuple[tuple[str, Any], ...]  # covariates and the values that they are given
Measure = Callable[[Setting], Quantity]

_MOST_CELLS = 24


class Contrast(NamedTuple):
    """A covariate at `value` against the same at `reference`, with any others as `within` sets them."""

    name: str
    value: Any
    reference: Any
    within: Setting = ()

    def sides(self, measure: Measure) -> tuple[Quantity, Quantity]:
        return measure((*self.within, (self.name, self.value))), measure((*self.within, (self.name, self.reference)))

    def of(self, measure: Measure) -> Quantity:
        first, second = self.sides(measure)
        return first - second


class Means:
    """A fit's rate over a window, and its level at the window's start, each remembered for any setting."""

    def __init__(self, fit: Fit, window: tuple[float, float] | None = None, scale: str = "latent") -> None:
        self.fit, self.window = fit, (span := window or typical_window(fit))
        self.rate: Measure = cache(lambda setting: rate_over(fit, span, dict(setting), scale))
        self.level: Measure = cache(lambda setting: mean_at(fit, span[0], dict(setting), scale))

    def is_free(self, quantity: Quantity, measure: Measure) -> bool:
        """Whether the formula lets this rate, level or difference be anything but zero."""
        length = self.window[1] - self.window[0] if measure is self.rate else 1.0
        return not quantity.vanishes_beside(self.level(()) / length)

    def rate_contrasts(self) -> Iterator[Contrast]:
        """Every pair of values of every covariate that may differ in its rate of change."""
        for name, values in compared_values(self.fit).items():
            if self.differs(name, values, self.rate):
                yield from pairs(name, values)

    def differs(self, name: str, values: list[Any], measure: Measure) -> bool:
        return self.is_free(Contrast(name, values[-1], values[0]).of(measure), measure)

    def modifiers(self, name: str, values: dict[str, list[Any]], measure: Measure) -> tuple[list[str], WaldTest | None]:
        """The covariates on which the differences by `name` clearly depend, and the test of that interaction."""
        crossed = {tuple(other for other in values if other in term and other != name) for term in self._terms(name)}
        for others in sorted(crossed - {()}, key=lambda others: (-len(others), others)):
            if math.prod(len(values[other]) for other in others) > _MOST_CELLS:
                continue
            # The interaction is the difference of differences, taken along each covariate in turn.
            cells = [measure(setting) for setting in settings([*others, name], values)]
            signs: np.ndarray = np.ones((1, 1))
            for other in (*others, name):
                signs = np.kron(signs, np.diff(np.eye(len(values[other])), axis=0))
            combined = map(Quantity, signs @ [q.estimate for q in cells], signs @ np.array([q.weights for q in cells]))
            free = [quantity for quantity in combined if self.is_free(quantity, measure)]
            if free and (test := wald_test(self.fit, free)).p < 0.05:
                return list(others), test
        return [], None

    def _terms(self, name: str) -> list[set[str]]:
        return [term for term in crossings(self.fit) if name in term]


def compared_values(fit: Fit) -> dict[str, list[Any]]:
    """For each covariate that can be set: its groups, or else a low and a high value."""
    design, groups, values = fit.design, groupings(fit), {}
    moved = design.following.rules.keys() - design.clocks.keys() | {fit.cohort.time}
    for name in (name for name in design.formula.covariates if name not in moved):
        if name in groups or name == RETEST:
            values[name] = groups.get(name, [0.0, 1.0])
            continue
        seen = design.frame[name].to_numpy()
        seen = seen[design.visits.first] if np.ptp(seen[design.visits.first]) else seen
        low, high = np.quantile(seen, [0.25, 0.75], method="nearest").tolist()
        values[name] = [low, high] if low < high else [seen.min(), seen.max()]
    return values


def settings(names: list[str], values: dict[str, list[Any]]) -> list[Setting]:
    """Every combination of these covariates' values, the last changing fastest."""
    return [tuple(zip(names, chosen, strict=True)) for chosen in itertools.product(*(values[name] for name in names))]


def pairs(name: str, values: list[Any], within: Setting = ()) -> list[Contrast]:
    return [Contrast(name, later, earlier, within) for earlier, later in itertools.combinations(values, 2)]
