"""What every result of a sampler offers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Self

import numpy as np
import pandas as pd

from llt_core.arrays import Floats
from llt_core.inference.chains import Run, advance, check_settings
from llt_core.inference.diagnostics import Verdict, judge, summarise_draws
from llt_core.inference.priors import Priors


@dataclass(frozen=True, eq=False, repr=False)
class Chains:
    """Estimates are posterior means, and intervals hold the central 95% of the draws."""

    seed: int
    _priors: Priors
    sampler: str
    _run: Run

    @property
    def priors(self) -> Priors:
        """Those that were given, read-only."""
        return MappingProxyType(self._priors)

    @property
    def draws(self) -> Mapping[str, Floats]:
        """By term or parameter, a read-only array (chain, draw)."""
        return MappingProxyType(self._draws)

    def extend(self, draws: int = 1000) -> Self:
        """A new result with `draws` more in each chain: the very ones that a longer run would have made."""
        check_settings(draws, self._run.warmup, len(self._run.records), self.seed)
        return replace(self, _run=advance(self._run, draws))

    @cached_property
    def _draws(self) -> dict[str, Floats]:
        return {name: np.broadcast_to(d, d.shape) for name, d in self._run.sampler.named(self._run.kept).items()}

    @cached_property
    def _table(self) -> pd.DataFrame:
        return summarise_draws(self._draws)

    @cached_property
    def _verdict(self) -> Verdict:
        return judge(self._table, len(self._run.records))
