"""A fit by Gibbs sampling."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from llt_core.arrays import Floats
from llt_core.data.visits import spread_over
from llt_core.inference.mixture import TAIL
from llt_core.results.fit import Fit, Summary
from llt_core.models.likelihoods.base import Member
from llt_core.results.chains import Chains


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Chains, Fit):
    @cached_property
    def _summary(self) -> Summary:
        notes = () if self._verdict.good else (self._verdict.sentence,)
        return Summary(self._table.iloc[: len(self._process.design.terms)], self._verdict.good, notes)

    @property
    def _parameters(self) -> pd.DataFrame:
        return self._table.iloc[len(self._process.design.terms) :].drop(columns="se")

    @cached_property
    def _pooled(self) -> Floats:
        """(draw, x and linear)."""
        return self._run.kept[..., : self._n_parameters].reshape(-1, self._n_parameters)

    @cached_property
    def _members(self) -> tuple[Member, ...]:
        chosen = self._pooled[spread_over(len(self._pooled), self._process.most_members)]
        return tuple(self._process.member_at(record, self.priors) for record in chosen)

    @cached_property
    def _centre(self) -> Member:
        return Member(*np.split(self._pooled.mean(axis=0), [len(self._process.space)]))

    def _contrasts(self, estimate: Floats, weights: Floats) -> pd.DataFrame:
        pooled = self._pooled[spread_over(len(self._pooled), 10_000)]
        draws = estimate + (pooled - self._pooled.mean(axis=0)) @ weights.T
        lower, upper = np.quantile(draws, [TAIL, 1 - TAIL], axis=0)
        return pd.DataFrame({"estimate": estimate, "se": draws.std(axis=0, ddof=1), "lower": lower, "upper": upper})
