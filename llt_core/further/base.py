"""What the models with a page of their own share. They are specified and fitted like the rest, but follow no single
score's level, so their results are not a `Fit`.

A result is rebuilt by `model._process_for(cohort)`, and for a sampler by `process.sampler(priors, key)` and a `Run`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from llt_core.arrays import Floats
from llt_core.data.cohort import Cohort
from llt_core.data.design import Design
from llt_core.data.visits import spread_over
from llt_core.inference.mixture import TAIL
from llt_core.models.specification import Model
from llt_core.estimators.standard import GIBBS, Method, by_gibbs
from llt_core.results.chains import Chains


@dataclass(frozen=True)
class Standalone(Model):
    """Subclasses give `_process_for`: their own arrays, with `prior_kinds`, `sampler` and `named`."""

    if TYPE_CHECKING:

        def fit(self, cohort: Cohort, method: str | None = None, **settings: Any) -> Any: ...

    def _bind(self, design: Design) -> Any:
        return self._process_for(design.cohort)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Made by a model's `fit`. Tables are computed when first asked for, and handed out as copies."""

    model: Any
    method: str
    _process: Any
    seed = cast(int | None, None)  # a sampler's result has a field of this name

    @property
    def cohort(self) -> Cohort:
        return self._process.cohort

    @property
    def n_obs(self) -> int:
        """The number of scores used."""
        return self._process.n_obs

    @property
    def n_subjects(self) -> int:
        return self._process.n_subjects

    @property
    def converged(self) -> bool:
        return True

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._warnings, *self._process.notes)

    @property
    def _warnings(self) -> tuple[str, ...]:
        return ()

    def __repr__(self) -> str:
        return f"<{self.model!r} by {self.method}: {self.n_obs:,} scores>"


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Chains, Result):
    @property
    def parameters(self) -> pd.DataFrame:
        return self._table.loc[list(self._process.parameter_names)].drop(columns="se").rename_axis("parameter")

    @property
    def converged(self) -> bool:
        return self._verdict.good

    @property
    def notes(self) -> tuple[str, ...]:
        return super().notes if self.converged else (self._verdict.sentence, *super().notes)

    def _records(self, most: int | None = None) -> Floats:
        """(draw, field), over all chains."""
        pooled = self._run.kept.reshape(-1, self._run.kept.shape[-1])
        return pooled if most is None else pooled[spread_over(len(pooled), most)]


def gibbs(kind: Callable[..., Sampled]) -> Method:
    """The method whose result is a `kind`."""
    return replace(GIBBS, run=partial(by_gibbs, kind))


def intervals(draws: Floats) -> pd.DataFrame:
    """One row for each quantity of `draws` (draw, …), in C order."""
    flat = draws.reshape(len(draws), -1)
    lower, upper = np.quantile(flat, [TAIL, 1 - TAIL], axis=0)
    return pd.DataFrame({"estimate": flat.mean(axis=0), "lower": lower, "upper": upper})
