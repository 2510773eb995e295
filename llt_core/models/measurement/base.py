"""What any way of measuring a level must say, so that no caller assumes normal noise."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from llt_core.arrays import Floats
from llt_core.data.cohorts.visits import Visits
from llt_core.inference.mixture import Components, Standing
from llt_core.models.parameter_set import ParameterSet


class Measurement(ABC):
    """A level plus normal noise is a latent score, which the test then reports in its own way."""

    @abstractmethod
    def noise_var(self, x: Floats, visits: Visits) -> Floats | float:
        """The variance of the noise, by row where outcomes differ in it."""

    @abstractmethod
    def summarise(
        self, parts: Sequence[Components], params: ParameterSet, target: str, median: bool = False
    ) -> dict[str, Floats]:
        """The mean, sd and quantiles on the test's own scale, of levels or of latent scores as `target` says."""

    @abstractmethod
    def standing(
        self, parts: Sequence[Components], params: ParameterSet, scores: Floats, shares: Floats | float = 0.5
    ) -> Standing:
        """Where each of `scores` stands in its mixture of latent scores; if it is a step, `shares` of the way up it."""

    def true_score(self, levels: Floats, params: ParameterSet) -> Floats:
        """The average score of someone at each level."""
        return levels

    def latent_limit(self, value: float, params: ParameterSet, target: str, above: bool) -> float:
        """The level or latent score past which the true score or the score is `above` this value, or else below it."""
        return value

    def reported(self, latent: Floats, params: ParameterSet) -> Floats:
        """The scores that the test reports for these latent scores."""
        return latent

    def with_noise(self, levels: Components, x: Floats, visits: Visits) -> Components:
        """The distribution of the latent score at each row, from that of the level."""
        noise = np.broadcast_to(self.noise_var(x, visits), visits.n_rows)
        return levels._replace(variance=levels.variance + noise[levels.target])

    def simulate(self, levels: Floats, params: ParameterSet, visits: Visits, rng: np.random.Generator) -> Floats:
        """A score for each of these true levels."""
        noise = np.sqrt(self.noise_var(params.x, visits)) * rng.standard_normal(len(levels))
        return self.reported(levels + noise, params)
