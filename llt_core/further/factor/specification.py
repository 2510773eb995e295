"""The dynamic factor model as users specify it, and its posterior."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from llt_core.arrays import Floats, Ints
from llt_core.data.cohorts.cohort import Cohort
from llt_core.data.formulas.formula import parse_formula
from llt_core.errors import InputError
from llt_core.further.base import Sampled, Standalone, gibbs, intervals
from llt_core.further.factor.battery import battery_of
from llt_core.further.factor.process import FactorProcess
from llt_core.further.factor.sampler import factor_sampler
from llt_core.inference.mixture import Components, summarise
from llt_core.inference.progress import Progress, report
from llt_core.kernels.statespace import StateSpace, smooth_states
from llt_core.models.specification import About, option
from llt_core.results.predictor import positions_among
from llt_core.wording.basics import quoted

MOST_TESTS = 20
_PATH_DRAWS = 200  # draws that paths are averaged over
_SUBJECTS_AT_ONCE = 500


class FactorPosterior(Sampled):
    """The posterior of a `FactorModel`.

    Examples:
        >>> list(llt.FactorModel("fluency + story_recall ~ years").fit(cohort, seed=1).shares.index)
        ['fluency', 'story_recall']
    """

    @property
    def subjects(self) -> pd.Index:
        return self.process.battery.subjects

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each test's regression on the terms, by `outcome ~ term`."""
        return self.estimate.table.loc[list(self.process.terms)].rename_axis("term")

    @property
    def loadings(self) -> pd.DataFrame:
        """By outcome, its rise for one unit of the factor, which is in the first test's units."""
        loadings = self.process.unpacked(self.estimate.records())[0]
        return self._by_test(loadings / loadings[:, :1])

    @property
    def shares(self) -> pd.DataFrame:
        """By outcome, the factor's share of the variance that the terms leave."""
        loadings, noise, _ = self.process.unpacked(self.estimate.records())
        return self._by_test(loadings**2 / (loadings**2 + noise))

    def trajectories(self, *, subjects: Iterable[Hashable] | None = None) -> pd.DataFrame:
        """Estimate the factor at each visit, given all of that subject's scores.

        Args:
            subjects: Their identifiers; by default everyone.

        Returns:
            A row for each visit: subject, time, mean, sd, lower, upper.

        Examples:
            >>> posterior = llt.FactorModel("fluency + story_recall ~ years").fit(cohort, seed=1)
            >>> list(posterior.trajectories(subjects=["SIM0001"]))
            ['subject', 'time', 'mean', 'sd', 'lower', 'upper']
        """
        positions, tables = positions_among(self.subjects, subjects), []
        for first in range(0, len(positions), _SUBJECTS_AT_ONCE):
            report(Progress("Following each subject", first / len(positions)))
            tables.append(self._paths_of(positions[first : first + _SUBJECTS_AT_ONCE]))
        return pd.concat(tables, ignore_index=True)

    @property
    def warnings(self) -> tuple[str, ...]:
        tests, loadings = self.process.tests, self.process.unpacked(self.estimate.records())[0]
        notes = []
        if np.quantile(np.abs(loadings[:, 0]), 0.025) < 0.15 * np.median(np.abs(loadings[:, 0])):
            notes.append(
                f"{quoted(tests[0])} sets the factor's scale but may have no part in it, so the loadings are "
                "unsteady; put the test with the largest share first."
            )
        if len(tests) == 2:
            notes.append("With two tests, the shares rest on how the factor carries over in time; three are safer.")
        return tuple(notes)

    def _by_test(self, draws: Floats) -> pd.DataFrame:
        return intervals(draws).set_axis(pd.Index(self.process.tests, name="outcome"))

    def _paths_of(self, chosen: Ints) -> pd.DataFrame:
        process, occasions = self.process, self.process.battery.occasions
        rows, own = occasions.rows_of(chosen), occasions.take(chosen)
        counts, residuals, bases = (sums[rows] for sums in process.battery.sums)
        parts, ones = [], np.ones(len(rows))
        for record in self.estimate.records(_PATH_DRAWS):
            (loadings, noise, correlation), linear = process.unpacked(record), record[process.size :]
            explained = np.column_stack([bases[:, block] @ linear[block] for block in process.battery.blocks])
            # An occasion's scores say as much about the factor as one score with this loading and unit noise.
            loading = np.sqrt(counts @ (loadings**2 / noise))
            scores = (residuals - explained) @ (loadings / noise) / np.where(loading > 0, loading, np.nan)
            transition = process.transition(correlation, rows)[:, None, None]
            system = StateSpace(loading[:, None, None], transition, 1 - transition**2, np.eye(1), np.eye(1))
            mean, cov, _ = smooth_states(system, own.starts, scores[:, None]).smoothed
            parts.append(
                Components(np.arange(len(rows)), ones, loadings[0] * mean.ravel(), loadings[0] ** 2 * cov.ravel())
            )
        return pd.DataFrame({"subject": self.subjects[chosen[own.owner]], "time": own.times, **summarise(parts)})


@dataclass(frozen=True)
class FactorModel(Standalone):
    """The dynamic factor model: several tests share one factor, which moves over time in each subject.

    Args:
        formula: From 2 to 20 tests, and the terms that each is adjusted for. The first test sets the factor's units.
        lag: Whether each test also depends on all the scores of the visit before.

    Examples:
        >>> len(llt.FactorModel("fluency + story_recall + mmse ~ years").fit(cohort, seed=1).loadings)
        3
    """

    lag: bool = option(
        False,
        "Let each measure depend on the last visit's scores",
        "As in the paper's economic series. The factor is then what the measures' surprises share.",
    )

    about = About(
        name="dynamic factor model",
        title="Shared factor",
        summary="Each test reflects one ability that moves over time, plus noise of its own.",
        equations=r"""y_{ijk} = x_{ij}'\beta_k + a_k f_{ij} + \varepsilon_{ijk},
            \quad \varepsilon_{ijk} \sim N(0, \omega_k), \quad a_1 = 1 \\
            f_{ij} = \gamma^{\delta_{ij}} f_{i,j-1} + v_{ij},
            \quad v_{ij} \sim N\!\left(0, \sigma^2 \tfrac{1 - \gamma^{2\delta_{ij}}}{1 - \gamma^2}\right)""",
        methods=(gibbs(FactorPosterior, factor_sampler),),
        samplers={"collapsed": "Fully collapsed", "paper": "Partly collapsed, as in the paper (mixes slowly)"},
        illustration={},
        several_outcomes=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 2 <= len(parse_formula(self.formula).outcomes) <= MOST_TESTS:
            raise InputError(
                f"A shared factor needs from 2 to {MOST_TESTS} tests; name them as in fluency + memory + speed ~ years."
            )

    def bind(self, cohort: Cohort) -> Any:
        return FactorProcess(battery_of(cohort, parse_formula(self.formula), bool(self.lag)))
