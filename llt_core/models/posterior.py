"""A fit by Gibbs sampling."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType

import numpy as np
import pandas as pd

from llt_core.arrays import Floats
from llt_core.data.visits import spread_over
from llt_core.inference.chains import Run, advance, check_settings
from llt_core.inference.diagnostics import Verdict, judge, summarise_draws
from llt_core.inference.mixture import TAIL
from llt_core.inference.priors import Priors
from llt_core.models.fit import Fit, Summary
from llt_core.models.process import Member


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fit):
    """Estimates are posterior means, and intervals hold the central 95% of the draws."""

    seed: int
    priors: Priors
    sampler: str
    _run: Run

    @property
    def draws(self) -> Mapping[str, Floats]:
        """By term or parameter, a read-only array (chain, draw)."""
        return MappingProxyType(self._draws)

    def extend(self, draws: int = 1000) -> "Posterior":
        """A new fit with `draws` more in each chain: the very ones that a longer run would have made."""
        check_settings(draws, self._run.warmup, len(self._run.records), self.seed)
        return replace(self, _run=advance(self._run, draws))

    @cached_property
    def _draws(self) -> dict[str, Floats]:
        draws = self._process.named(self._run.kept)
        for values in draws.values():
            values.flags.writeable = False
        return draws

    @cached_property
    def _table(self) -> pd.DataFrame:
        return summarise_draws(self._draws)

    @cached_property
    def _verdict(self) -> Verdict:
        return judge(self._table)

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
