"""The blocked Gibbs sampler of the Gaussian models.

1. The variances, with β and the states integrated out by the filter. This is a Metropolis step whose proposal is fitted
   at the mode and refitted in warm-up. Where few proposals are accepted, as in a small cohort, slice moves are added.
   Where most are, in a large cohort, `batches` takes over.
2. β given the variances, exactly.

The states are never drawn or stored: their distribution given the variances is known, and is computed when asked for.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from llt_core.arrays import Floats
from llt_core.inference.moves import Shape, independence_moves, slice_moves
from llt_core.inference.optimise import Objective, inverse_root, minimise
from llt_core.inference.priors import Priors
from llt_core.estimators.sampling.batches import BatchSampler, is_large
from llt_core.models.likelihoods.base import Regression

if TYPE_CHECKING:
    from llt_core.models.likelihoods.gaussian import GaussianProcess

_PROPOSALS = 2
_LOW_ACCEPTANCE = 0.55
_HIGH_ACCEPTANCE = 0.72  # about 0.8 is the most that these tails allow, for a posterior that is exactly normal


class _State(NamedTuple):
    record: Floats  # x, γ, and the share of this step's proposals that were accepted
    x: Floats
    log_density: float
    regression: Regression | None


@dataclass(frozen=True, eq=False)
class _Posterior:
    process: "GaussianProcess"
    priors: Priors
    prior_products: Floats

    def evaluate(self, x: Floats) -> tuple[float, Regression | None]:
        regression, log_det = self.process.regression(x, self.prior_products)
        if regression is None:
            return -math.inf, None
        deviance = log_det + regression.log_det + regression.squares
        return self.process.space.log_prior(x, self.priors) - deviance / 2, regression

    def inside(self, x: Floats) -> tuple[float, Regression | None]:
        """The optimiser may cross a range's edge, as the density is mirrored there; a chain may not."""
        return self.evaluate(x) if self.process.space.contains(x) else (-math.inf, None)


@dataclass(frozen=True, eq=False)
class BlockedSampler:
    posterior: _Posterior
    shape: Shape
    slicing: bool = False

    @property
    def rows(self) -> int:
        return self.posterior.process.visits.n_rows

    def start(self, rng: np.random.Generator) -> _State:
        x = self.shape.spread_out(self.posterior.process.space, lambda point: self.posterior.inside(point)[0], rng)
        return self._with_coefficients(x, *self.posterior.evaluate(x), 0.0, rng)

    def step(self, state: _State, rng: np.random.Generator) -> _State:
        regressions = {state.x.tobytes(): state.regression}  # so that the point accepted is not filtered twice

        def log_density(point: Floats) -> float:
            value, regressions[point.tobytes()] = self.posterior.inside(point)
            return value

        x, density, share = independence_moves(log_density, state.x, state.log_density, self.shape, _PROPOSALS, rng)
        if self.slicing:
            x, density = slice_moves(log_density, x, density, self.shape.root, rng)
        return self._with_coefficients(x, density, regressions[x.tobytes()], share, rng)

    def tuned(self, history: Floats) -> "BlockedSampler | BatchSampler":
        shape, accepted = self.shape.refitted(history), history[..., -1].mean()
        tuned = replace(self, shape=shape, slicing=accepted < _LOW_ACCEPTANCE)
        return BatchSampler(tuned) if accepted > _HIGH_ACCEPTANCE and is_large(self.posterior.process) else tuned

    def named(self, records: Floats) -> dict[str, Floats]:
        return self.posterior.process.named(records)

    def _with_coefficients(
        self, x: Floats, density: float, regression: Regression | None, accepted: float, rng: np.random.Generator
    ) -> _State:
        assert regression is not None
        coefficients = regression.coefficients(rng.standard_normal(self.posterior.process.n_linear))
        return _State(np.concatenate([x, coefficients, [accepted]]), x, density, regression)


def blocked_sampler(process: "GaussianProcess", priors: Priors) -> BlockedSampler:
    posterior = _Posterior(process, priors, process.prior_products(priors))
    objective = Objective(lambda x: -posterior.evaluate(x)[0], process.visits.n_rows)
    mode = minimise(objective, process.space, process.starts())
    return BlockedSampler(posterior, Shape(mode.x, inverse_root(mode.hessian, 1.0)))
