"""The blocked sampler's short cut for a large cohort, whose posterior is nearly normal.

β's distribution then hardly depends on the variances. So both are proposed together, β from its distribution at typical
variances, and the Metropolis-Hastings test filters the residual alone in place of the whole design. No proposal depends
on where the chain is, so they are made and filtered many at a time.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from llt_core.arrays import Floats
from llt_core.inference.moves import Shape

if TYPE_CHECKING:
    from llt_core.estimators.sampling.blocked import BlockedSampler
    from llt_core.models.likelihoods.gaussian import GaussianProcess

_FEWEST_SUBJECTS, _SUBJECTS_A_TERM = 1000, 100
_VARIANCE_TAILS, _COEFFICIENT_TAILS = 15, 200  # degrees of freedom; β's posterior has about one for each subject
_ROWS_A_BATCH, _LONGEST_BATCH = 3_000_000, 50


class _State(NamedTuple):
    record: Floats  # x, γ, and whether this step's proposal was accepted
    ahead: Floats  # the records of the steps already taken after it


def is_large(process: "GaussianProcess") -> bool:
    enough = max(_FEWEST_SUBJECTS, _SUBJECTS_A_TERM * process.n_linear)
    return process.n_linear > 0 and process.visits.n_subjects >= enough


@dataclass(frozen=True, eq=False)
class BatchSampler:
    blocked: "BlockedSampler"

    @property
    def rows(self) -> int:
        return self.blocked.rows

    def start(self, rng: np.random.Generator) -> Any:
        return self.blocked.start(rng)

    def step(self, state: Any, rng: np.random.Generator) -> _State:
        records = state.ahead if isinstance(state, _State) and len(state.ahead) else self._batch(state.record, rng)
        return _State(records[0], records[1:])

    def tuned(self, history: Floats) -> "BatchSampler":
        return BatchSampler(replace(self.blocked, shape=self.blocked.shape.refitted(history)))

    def named(self, records: Floats) -> dict[str, Floats]:
        return self.blocked.named(records)

    @cached_property
    def _proposals(self) -> tuple[Shape, Shape]:
        shape = self.blocked.shape
        _, typical = self.blocked.posterior.evaluate(shape.centre)
        assert typical is not None
        root = np.linalg.cholesky(typical.covariance).astype(float)
        linear = Shape(typical.coefficients(), root, _COEFFICIENT_TAILS)
        return replace(shape, degrees=_VARIANCE_TAILS), linear

    def _batch(self, record: Floats, rng: np.random.Generator) -> Floats:
        count, (variances, linear) = min(4 + _ROWS_A_BATCH // self.rows, _LONGEST_BATCH), self._proposals
        points, of_points = variances.with_proposals(record[: len(variances.centre)], count, rng)
        linears, of_linears = linear.with_proposals(record[len(variances.centre) : -1], count, rng)
        weights, reached = (self._log_densities(points, linears) - of_points - of_linears).tolist(), [0]
        for proposal, slack in enumerate(rng.standard_exponential(count).tolist(), start=1):
            reached.append(proposal if weights[proposal] + slack > weights[reached[-1]] else reached[-1])
        return np.column_stack([points[reached[1:]], linears[reached[1:]], np.diff(reached) > 0])

    def _log_densities(self, points: Floats, linears: Floats) -> Floats:
        """Stage by stage, as each pass empties the processor's cache and would slow the small steps between."""
        posterior, process = self.blocked.posterior, self.blocked.posterior.process
        priors = [
            process.space.log_prior(x, posterior.priors) if process.space.contains(x) else -math.inf for x in points
        ]
        values, weights = list(map(process.values_at, points)), np.column_stack([-linears, np.ones(len(linears))])
        passes = [rows.products(own) for rows, own in zip(process.filter.combined(weights), values, strict=True)]
        misfits = np.sum(weights @ posterior.prior_products * weights, axis=1)
        return priors - (misfits + [squares[0, 0] + log_det for squares, log_det in passes]) / 2
