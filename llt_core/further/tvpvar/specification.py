"""The TVP-VAR as users specify it, and its posterior."""

import math
import numbers
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from llt_core.arrays import Floats
from llt_core.data.cohorts.cohort import Cohort
from llt_core.data.formulas.formula import parse_formula
from llt_core.errors import InputError
from llt_core.further.base import Sampled, Standalone, gibbs, intervals
from llt_core.further.tvpvar.process import MOST_MEASURES, series_process
from llt_core.further.tvpvar.sampler import series_sampler
from llt_core.inference.progress import Progress, report
from llt_core.models.specification import About, option

_VARIANCE_DRAWS = 250  # draws of the variances for which paths are drawn again, as no path is stored
_PATHS_EACH = 4


class SeriesPosterior(Sampled):
    """The posterior of a `TVPVAR`. A link is one measure's coefficient on one term, as in `mood ~ lag(stress)`.

    Examples:
        >>> diary = pd.DataFrame(np.random.default_rng(1).normal(size=(40, 2)), columns=["mood", "stress"])
        >>> series = llt.Cohort(diary.assign(id=1, day=range(40)), "id", "day")
        >>> list(llt.TVPVAR("mood + stress ~ 1").fit(series, seed=1).changes.index[:3])
        ['mood ~ Intercept', 'mood ~ lag(mood)', 'mood ~ lag(stress)']
    """

    @property
    def subject(self) -> Hashable:
        return self.process.subject

    @property
    def step(self) -> float:
        """How much earlier a lagged value is."""
        return self.process.step

    @property
    def paths(self) -> pd.DataFrame:
        """One row for each link and step: outcome, term, time, estimate, lower, upper."""
        process = self.process
        rows = pd.MultiIndex.from_product([process.names, process.terms, process.times[1:]])
        return self._summaries[0].set_axis(rows).reset_index(names=["outcome", "term", "time"])

    @property
    def changes(self) -> pd.DataFrame:
        """By link, the coefficient at the last step less that at the first."""
        return self._summaries[1].set_axis(pd.Index(self.process.links, name="term"))

    @property
    def coefficients(self) -> pd.DataFrame:
        """By link, the coefficient's average over time."""
        return self.estimate.table.loc[list(self.process.links)].rename_axis("term")

    @cached_property
    def _summaries(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        paths = self._path_draws()
        return intervals(np.moveaxis(paths, 1, -1)), intervals(paths[:, -1] - paths[:, 0])

    def _path_draws(self) -> Floats:
        """(draw, step, equation, term). Shocks come in opposite pairs, so that they add no noise to the means."""
        sampler: Any = self.estimate.run.sampler
        records, rng, drawn = self.estimate.records(_VARIANCE_DRAWS), np.random.default_rng(self.seed), []
        for done, record in enumerate(records):
            report(Progress("Drawing the paths", done / len(records)))
            factor, pull = sampler.conditional(sampler.point_of(record))
            shocks = rng.standard_normal((len(pull), _PATHS_EACH // 2))
            paths = factor.coloured(factor.whitened(pull)[:, None] + np.hstack([shocks, -shocks]))
            drawn.append(self.process.uncentred(paths.T.reshape(-1, *self.process.shape)))
        return np.concatenate(drawn)


@dataclass(frozen=True)
class TVPVAR(Standalone):
    """A vector autoregression whose coefficients drift: each measure depends on all of them one step earlier.

    Args:
        formula: From 2 to 8 measures, with no terms.
        subject: Whose series to follow, if the cohort has several.
        step: The time from one entry to the next; by default the median gap.
        centred: Whether the intercept that drifts is the one at the measures' means, and not at zero.

    Examples:
        >>> llt.TVPVAR("mood + stress ~ 1", subject="P07", step=1).step
        1
    """

    subject: Hashable = option(None, "Subject", "Whose series to follow, if the cohort has several.")  # noqa: RUF009
    step: float | None = option(None, "Step", "The time from one entry to the next; by default the usual gap.")
    centred: bool = option(True, "Centre the measures", "So that the links do not depend on where each scale starts.")

    about = About(
        name="TVP-VAR",
        title="Linked series",
        summary="Each measure depends on all of them one step earlier, by links that drift over time.",
        equations=r"""y_t = \mu_t + \Gamma_t\, y_{t-1} + \varepsilon_t, \quad \varepsilon_t \sim N(0, \Omega) \\
            \beta_t = \beta_{t-1} + \nu_t, \quad \nu_t \sim N(0, \mathrm{diag}(\sigma^2_1, \sigma^2_2, \dots)),
            \quad \beta_t = (\mu_t, \Gamma_t)""",
        methods=(gibbs(SeriesPosterior, series_sampler),),
        samplers={"interwoven": "Interwoven", "paper": "The paper's sweep (mixes slowly)"},
        illustration={},
        several_outcomes=True,
    )

    def __post_init__(self) -> None:
        if isinstance(self.formula, str) and "~" not in self.formula:
            object.__setattr__(self, "formula", f"{self.formula} ~ 1")
        if isinstance(self.subject, np.generic):
            object.__setattr__(self, "subject", self.subject.item())
        super().__post_init__()
        formula = parse_formula(self.formula)
        if formula.terms or not formula.intercept:
            raise InputError("The only terms here are the measures' own earlier values; write mood + stress ~ 1.")
        if not 2 <= len(formula.outcomes) <= MOST_MEASURES:
            raise InputError(f"Links need from 2 to {MOST_MEASURES} measures; name them as in mood + stress ~ 1.")
        if self.step is not None and not (isinstance(self.step, numbers.Real) and 0 < self.step < math.inf):
            raise InputError(f"The step is {self.step!r}; give a length of time above zero, or leave it out.")
        if not isinstance(self.subject, Hashable):
            raise InputError("This model follows one subject; give one identifier.")

    def bind(self, cohort: Cohort) -> Any:
        return series_process(cohort, parse_formula(self.formula), self.subject, self.step, bool(self.centred))
