"""The blocked Gibbs sampler of the Gaussian models.

1. The variances, with β and the states integrated out by the filter. This is a Metropolis step whose proposal is fitted
   at the mode and refitted in warm-up. Where few proposals are accepted, as in a small cohort, slice moves are added.
   Where most are, in a large cohort, steps are taken in batches.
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
from llt_core.models.process import Regression

if TYPE_CHECKING:
    from llt_core.models.gaussian.process import GaussianProcess

_PROPOSALS = 2
_LOW_ACCEPTANCE = 0.55
# Where a pass is dear and the posterior nearly normal, one proposal with lighter tails does the work of two.
_MANY_ROWS, _HIGH_ACCEPTANCE, _LIGHT_TAILS = 5_000, 0.72, 15
_ROWS_A_BATCH, _LONGEST_BATCH = 5_000_000, 32


class _State(NamedTuple):
    record: Floats  # x, γ, and the share of this step's proposals that were accepted
    x: Floats
    log_density: float
    regression: Regression | None
    ahead: tuple["_State", ...] = ()  # steps already taken in a batch


@dataclass(frozen=True, eq=False)
class _Posterior:
    process: "GaussianProcess"
    priors: Priors
    prior_products: Floats

    def evaluate(self, x: Floats) -> tuple[float, Regression | None]:
        return self.given(x, *self.process.regression(x, self.prior_products))

    def given(self, x: Floats, regression: Regression | None, log_det: float) -> tuple[float, Regression | None]:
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

    def tuned(self, history: Floats) -> "BlockedSampler":
        shape, accepted = self.shape.refitted(history), history[..., -1].mean()
        if self.rows > _MANY_ROWS and accepted > _HIGH_ACCEPTANCE:
            return _InBatches(self.posterior, replace(shape, degrees=_LIGHT_TAILS))
        return BlockedSampler(self.posterior, shape, slicing=accepted < _LOW_ACCEPTANCE)

    def named(self, records: Floats) -> dict[str, Floats]:
        return self.posterior.process.named(records)

    def _with_coefficients(
        self, x: Floats, density: float, regression: Regression | None, accepted: float, rng: np.random.Generator
    ) -> _State:
        assert regression is not None
        coefficients = regression.coefficients(rng.standard_normal(self.posterior.process.n_linear))
        return _State(np.concatenate([x, coefficients, [accepted]]), x, density, regression)


class _InBatches(BlockedSampler):
    """No proposal depends on where the chain is, so many are filtered in a row, which keeps the GIL free."""

    def step(self, state: _State, rng: np.random.Generator) -> _State:
        first, *ahead = state.ahead or self._batch(state, rng)
        return _State(*first[:-1], tuple(ahead))

    def _batch(self, state: _State, rng: np.random.Generator) -> list[_State]:
        count = min(1 + _ROWS_A_BATCH // self.rows, _LONGEST_BATCH)
        points, log_proposals = self.shape.with_proposals(state.x, count, rng)
        process, states = self.posterior.process, []
        x, density, regression, weight = *state[1:4], state.log_density - log_proposals[0]
        found = process.regressions(points[1:], self.posterior.prior_products)
        for point, log_proposal, evaluated in zip(points[1:], log_proposals[1:], found, strict=True):
            proposed, fitted = self.posterior.given(point, *evaluated)
            accepted = process.space.contains(point) and proposed - log_proposal + rng.standard_exponential() > weight
            if accepted:
                x, density, regression, weight = point, proposed, fitted, proposed - log_proposal
            states.append(self._with_coefficients(x, density, regression, accepted, rng))
        return states


def blocked_sampler(process: "GaussianProcess", priors: Priors) -> BlockedSampler:
    posterior = _Posterior(process, priors, process.prior_products(priors))
    objective = Objective(lambda x: -posterior.evaluate(x)[0], process.visits.n_rows)
    mode = minimise(objective, process.space, process.starts())
    return BlockedSampler(posterior, Shape(mode.x, inverse_root(mode.hessian, 1.0)))
