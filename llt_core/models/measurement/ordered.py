"""Scores that are steps on a scale: the level plus N(0, 1) falls between two cuts.

On the test's own scale a level stands for its true score: the average score of someone at that level. That rises with
the level, and cannot leave the range of the scores.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from llt_core.arrays import Floats
from llt_core.data.cohorts.visits import Visits
from llt_core.inference import mixture
from llt_core.inference.mixture import Components, Standing
from llt_core.models.measurement.base import Measurement
from llt_core.models.measurement.cuts import Cuts
from llt_core.models.parameter_set import ParameterSet

_GRID_POINTS = 2000
_NODES = np.linspace(-5, 5, 41)  # standard deviations, for the mean of a true score


@dataclass(frozen=True, eq=False)
class OrderedScores(Measurement):
    cuts: Cuts

    def cuts_at(self, params: ParameterSet) -> Floats:
        """The cuts' parameters are the last of the linear ones."""
        return self.cuts.at(params.linear[len(params.linear) - self.cuts.size :])

    def noise_var(self, x: Floats, visits: Visits) -> float:
        return 1.0

    def reported(self, latent: Floats, params: ParameterSet) -> Floats:
        scores = self.cuts.scale.scores[np.searchsorted(self.cuts_at(params), latent)]
        return np.where(np.isnan(latent), np.nan, scores)

    def true_score(self, levels: Floats, params: ParameterSet) -> Floats:
        grid, means, _ = self._moments(params)
        return np.interp(levels, grid, means)

    def latent_limit(self, value: float, params: ParameterSet, target: str, above: bool) -> float:
        if target == "level":
            grid, means, _ = self._moments(params)
            return float(np.interp(value, means, grid, -np.inf, np.inf))
        step = np.searchsorted(self.cuts.scale.scores, value, "right" if above else "left")
        return float(np.r_[-np.inf, self.cuts_at(params), np.inf][step])

    def summarise(
        self, parts: Sequence[Components], params: ParameterSet, target: str, median: bool = False
    ) -> dict[str, Floats]:
        latent, (grid, means, squares) = mixture.summarise(parts, median), self._moments(params)
        rows, weight, mean, variance = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        kept = (weight > 1e-8) & np.isfinite(mean + variance)
        rows, weight, mean, sd = rows[kept], weight[kept], mean[kept], np.sqrt(variance[kept] - (target == "score"))
        moments, count = np.zeros((3, len(mean))), len(latent["mean"])
        for node in _NODES:
            true = np.interp(levels := mean + node * sd, grid, means)
            square = np.interp(levels, grid, squares) if target == "score" else true**2
            moments += np.exp(-(node**2) / 2) * weight * [np.ones(len(true)), true, square]
        total, first, second = (np.bincount(rows, moment, count) for moment in moments)
        centre = (first / total).clip(means[0], means[-1])
        to_scale = self.reported if target == "score" else self.true_score
        quantiles = {name: to_scale(values, params) for name, values in latent.items() if name not in ("mean", "sd")}
        return {"mean": centre, "sd": np.sqrt(np.maximum(second / total - centre**2, 0)), **quantiles}

    def standing(
        self, parts: Sequence[Components], params: ParameterSet, scores: Floats, shares: Floats | float = 0.5
    ) -> Standing:
        return mixture.standing_between(parts, self.cuts.scale.intervals(scores, self.cuts_at(params)), shares)

    def _moments(self, params: ParameterSet) -> tuple[Floats, Floats, Floats]:
        """A fine grid of levels, and the mean score and mean squared score at each."""
        cuts, scores = self.cuts_at(params), self.cuts.scale.scores
        grid = np.linspace(cuts[0] - 7, cuts[-1] + 7, _GRID_POINTS)
        above = special.ndtr(grid[:, None] - cuts)
        means = (scores[0] + above @ np.diff(scores)).clip(scores[0], scores[-1])
        return grid, means, scores[0] ** 2 + above @ np.diff(scores**2)
