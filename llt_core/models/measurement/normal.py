"""Scores that are the true level plus normal noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from llt_core.arrays import Floats
from llt_core.data.cohorts.visits import Visits
from llt_core.inference import mixture
from llt_core.inference.mixture import Components, Standing
from llt_core.models.measurement.base import Measurement
from llt_core.models.parameter_set import ParameterSet


@dataclass(frozen=True)
class NormalScores(Measurement):
    variance: Callable[[Floats, Visits], Floats | float]

    def noise_var(self, x: Floats, visits: Visits) -> Floats | float:
        return self.variance(x, visits)

    def summarise(
        self, parts: Sequence[Components], params: ParameterSet, target: str, median: bool = False
    ) -> dict[str, Floats]:
        return mixture.summarise(parts, median)

    def standing(
        self, parts: Sequence[Components], params: ParameterSet, scores: Floats, shares: Floats | float = 0.5
    ) -> Standing:
        return mixture.standing(parts, scores)
