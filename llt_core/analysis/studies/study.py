"""A simulation study: several models fitted to each of many simulated cohorts.

Replicate r's cohort depends on the seed and r alone. So results do not depend on the workers, on the other models or
on the number of replicates, and a failed replicate is never redrawn.
"""

import math
import time
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from llt_core.analysis.studies.results import FIELDS, Outcome, Results
from llt_core.analysis.studies.scenario import Scenario, require_count
from llt_core.analysis.studies.workers import Workers
from llt_core.data.cohorts.cohort import Cohort
from llt_core.errors import InputError, Stopped
from llt_core.inference.parallel import attempt_at, attempts, cores
from llt_core.inference.progress import Progress, report, stop_if_asked
from llt_core.models.specification import Model
from llt_core.registry import require_level_model
from llt_core.results.fit import Fit
from llt_core.results.posterior import Posterior
from llt_core.wording.basics import counted

MOST_REPLICATES = 100_000
_STAGE = "Fitting simulated cohorts"
_WORKER_START = 4.0  # seconds that a worker takes to import the package and load its kernels


@dataclass(frozen=True)
class Candidate:
    """A model to fit to each cohort of a study.

    Args:
        model: The LLT, an LMEM or the MESSM.
        method, settings: The method of its `fit`, and the keyword arguments other than `seed`.
        replicates: Limits a slow model to this many of the first cohorts.

    Examples:
        >>> slow = Candidate(llt.LLT("y ~ time"), "gibbs", {"draws": 200}, replicates=20)
    """

    model: Model
    method: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    replicates: int = MOST_REPLICATES

    def __post_init__(self) -> None:
        require_level_model(self.model, "A study")
        self.model.method(self.method)
        require_count("number of replicates", self.replicates, 1, MOST_REPLICATES)
        if "seed" in self.settings:
            raise InputError("Each replicate's fit has a seed of its own; give the seed to the study instead.")


@dataclass(frozen=True)
class Study:
    """A simulation study of the scenario's coefficients, and of whichever true parameters each model has.

    Args:
        scenario: How each cohort is simulated.
        candidates: The models to fit, by name.
        replicates: The number of cohorts.
        seed: With its number, it alone decides a replicate's cohort.

    Examples:
        >>> scenario = Scenario(plan_from(fit).truth, Schedule(60, 6), {"time": -0.5})
        >>> study = Study(scenario, {"LLT": Candidate(llt.LLT("y ~ time"))}, replicates=20)
    """

    scenario: Scenario
    candidates: Mapping[str, Candidate]
    replicates: int = 200
    seed: int = 1

    def __post_init__(self) -> None:
        require_count("number of replicates", self.replicates, 1, MOST_REPLICATES)
        require_count("seed", self.seed, 0, 2**32)
        if not self.candidates:
            raise InputError("The study has no model to fit; choose at least one.")
        if (most := max(candidate.replicates for candidate in self.candidates.values())) < self.replicates:
            raise InputError(f"No model is fitted to more than {most:,} cohorts; ask for no more replicates than that.")
        self.scenario.simulate(np.random.default_rng(self.seed))  # a faulty scenario is refused, not counted

    def __hash__(self) -> int:
        return hash((self.scenario, *self.candidates, self.replicates, self.seed))

    def run(self, executor: Executor | None = None, *, most_seconds: float = 3600.0) -> Results:
        """Simulates the cohorts and fits the models.

        Args:
            executor: Where the fits run; by default on this machine's cores.
            most_seconds: Without an executor, a study that would take longer is refused.

        Returns:
            Its `Results`; if it is stopped or interrupted, those of the replicates made so far.

        Examples:
            >>> plan_from(fit).study(2).run().done
            2
        """
        return self.run_watched(executor, most_seconds=most_seconds)

    def run_watched(
        self,
        executor: Executor | None = None,
        *,
        most_seconds: float = math.inf,
        watch: Callable[[list[Outcome]], object] | None = None,
    ) -> Results:
        """`watch` is handed each replicate, in order."""
        outcomes: list[Outcome] = []
        try:
            with closing(self._stream(executor, most_seconds)) as stream:
                for replicate in stream:
                    outcomes += replicate
                    if watch:
                        watch(replicate)
        except (Stopped, KeyboardInterrupt):
            if not outcomes:
                raise
        return Results(tuple(outcomes), self.replicates)

    def processor_seconds(self) -> float:
        """Estimates the study's cost from one replicate here. Another runs first, as it may compile kernels.

        Returns:
            Seconds of processor time for the whole study. Only this thread is timed, so that a busy server does not
            inflate it. That misses most of a partition fit.

        Examples:
            >>> hours = plan_from(fit).study(1000).processor_seconds() / 3600
        """
        report(Progress("Timing a trial cohort"))
        self._replicate(0)
        return self._cost(self._replicate(0))

    def _cost(self, trial: list[Outcome]) -> float:
        return sum(o.seconds * min(self.replicates, self.candidates[o.model].replicates) for o in trial)

    def _stream(self, executor: Executor | None, most_seconds: float) -> Generator[list[Outcome], None, None]:
        rest = range(self.replicates)
        with ExitStack() as stack:
            if executor is None and self.replicates > 2:  # the first two run here, and the second is timed
                yield self._replicate(0)
                yield (trial := self._replicate(1))
                require_time(work := self._cost(trial), most_seconds)
                rest, count = rest[2:], workers_for(work)
                executor = stack.enter_context(Workers(count)) if count > 1 else None
            for index, attempt in zip(rest, attempts(self._replicate, rest, _STAGE, executor), strict=True):
                yield attempt.result or [_failed(index, name, attempt.failure, 0.0) for name in self._due(index)]

    def _due(self, index: int) -> list[str]:
        return [name for name, candidate in self.candidates.items() if index < candidate.replicates]

    def _replicate(self, index: int) -> list[Outcome]:
        rng = np.random.default_rng([self.seed, index])
        cohort, seed = Cohort(self.scenario.simulate(rng), "id", "time"), int(rng.integers(2**31))
        outcomes = []
        for name in self._due(index):
            same_scale = self.candidates[name].model.is_ordered == self.scenario.truth.model.is_ordered
            truths, began = self.scenario.true_values(same_scale), time.thread_time()
            found, failure = attempt_at(partial(_estimates, self.candidates[name], truths, seed), cohort)
            stop_if_asked()  # a sampler that was stopped would return a short chain
            seconds = time.thread_time() - began
            if found is None:
                outcomes.append(_failed(index, name, failure, seconds))
            else:
                table, converged = found
                quantities, values = tuple(table.index), table.to_numpy()
                outcomes.append(Outcome(index, name, quantities, values, converged, None, seconds, same_scale))
        return outcomes


def workers_for(processor_seconds: float) -> int:
    """No more than repay their start."""
    return max(1, min(cores(), int(processor_seconds / _WORKER_START)))


def expected_seconds(processor_seconds: float) -> float:
    count = workers_for(processor_seconds)
    return processor_seconds / count + _WORKER_START * (count > 1)


def require_time(processor_seconds: float, most_seconds: float) -> None:
    if (expected := expected_seconds(processor_seconds)) > most_seconds:
        raise InputError(
            f"This study would take about {duration(expected)} here, and the limit is {duration(most_seconds)}; "
            "use fewer cohorts, subjects or models, or run it on a cluster."
        )


def duration(seconds: float) -> str:
    unit, size = ("second", 1) if seconds < 90 else ("minute", 60) if seconds < 5400 else ("hour", 3600)
    return counted(math.ceil(seconds / size), unit)


def _failed(index: int, name: str, reason: str | None, seconds: float) -> Outcome:
    return Outcome(index, name, (), np.empty((0, len(FIELDS))), False, reason, seconds)


def _estimates(
    candidate: Candidate, truths: Mapping[str, float], seed: int, cohort: Cohort
) -> tuple[pd.DataFrame, bool]:
    fit = candidate.model.fit(cohort, candidate.method, seed=seed, **candidate.settings)
    table = _table(fit).drop(list(fit.likelihood.absorbed), errors="ignore")
    table = table[table.index.isin(list(truths))]
    if table.empty:
        raise InputError("The model estimates nothing whose true value is known; use the scenario's terms.")
    if not np.isfinite(table["estimate"]).all() or fit.coefficients[["lower", "upper"]].isna().any(axis=None):
        raise InputError("The fit gave no usable estimate or interval; try a simpler model or a larger cohort.")
    return table.assign(truth=table.index.map(truths)).reindex(columns=FIELDS).astype(float), bool(fit.converged)


def _table(fit: Fit) -> pd.DataFrame:
    """Profile intervals for the variances would cost more than the fit, so those have estimates alone."""
    if isinstance(fit, Posterior):
        return fit.estimate.table
    coefficients, values = fit.coefficients, fit.likelihood.named(np.concatenate(fit.estimate.centre[:2]))
    return coefficients.reindex(list(values)).assign(estimate=[float(value) for value in values.values()])
