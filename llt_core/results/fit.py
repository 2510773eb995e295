"""What every fit offers, however it was estimated."""

import copy
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from llt_core.arrays import Floats, Ints
from llt_core.data.cohort import Cohort
from llt_core.data.design import Design
from llt_core.data.newcomers import design_for_newcomers
from llt_core.data.score_range import Ranges, require_ranges, score_range
from llt_core.data.visits import Visits
from llt_core.errors import InputError
from llt_core.inference.mixture import Components, summarise
from llt_core.inference.progress import Progress, report
from llt_core.kernels.smoother import KINDS
from llt_core.models.likelihoods.base import Member, Process
from llt_core.wording import listed, quoted

if TYPE_CHECKING:
    from llt_core.models.specification import Model


class Summary(NamedTuple):
    coefficients: pd.DataFrame
    converged: bool
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ABC):
    """Made by a model's `fit`. Tables are computed when first asked for, and handed out as copies."""

    model: "Model"
    method: str
    _process: Process

    if TYPE_CHECKING:  # at run time this would become the default of a subclass's field

        @property
        def seed(self) -> int | None:
            """None if the method used no random numbers."""

    @property
    def cohort(self) -> Cohort:
        return self._process.design.cohort

    @property
    def n_obs(self) -> int:
        return self._process.visits.n_rows

    @property
    def n_subjects(self) -> int:
        return self._design.visits.n_subjects

    @property
    def subjects(self) -> pd.Index:
        """Those with a usable visit, sorted."""
        return self._design.subjects

    @property
    def outcomes(self) -> tuple[str, ...]:
        """As the formula spells them. With several, tables of levels have an `outcome` column."""
        return tuple(outcome.label for outcome in self._process.design.formula.outcomes)

    @property
    def coefficients(self) -> pd.DataFrame:
        return self._summary.coefficients.rename_axis("term").copy()

    @property
    def parameters(self) -> pd.DataFrame:
        return self._parameters.rename_axis("parameter").copy()

    @property
    def converged(self) -> bool:
        return self._summary.converged

    @property
    def notes(self) -> tuple[str, ...]:
        design = self._process.design
        on_covariates = dict.fromkeys(note for own in design.by_outcome for note in own.following.notes)
        return (*self._summary.notes, *design.notes, *self._process.notes, *on_covariates)

    @property
    def loglik(self) -> float:
        """NaN for a posterior, which has no maximum to report."""
        return math.nan

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self._n_parameters

    @property
    def bic(self) -> float:
        return -2 * self.loglik + math.log(self.n_obs) * self._n_parameters

    @property
    def step(self) -> float | None:
        """The spacing of the grid on which the state moves; None in continuous time."""
        return getattr(self._process, "step", None)

    def trajectories(
        self,
        kind: str = "smoothed",
        *,
        target: str = "level",
        subjects: Iterable[Hashable] | None = None,
        cohort: Cohort | None = None,
    ) -> pd.DataFrame:
        """One row for each visit used, with a 95% band for the true `"level"` or for a `"score"` taken then.

        `"predicted"` uses the subject's earlier visits, `"filtered"` also this one, and `"smoothed"` all of them.
        Given another `cohort`, it follows those people under this fit, with no refit.
        """
        return self._applied_to(cohort)._paths(kind, target, subjects, median=False)

    def forecast(
        self,
        horizon: float,
        *,
        points: int = 1,
        target: str = "level",
        subjects: Iterable[Hashable] | None = None,
        cohort: Cohort | None = None,
        ranges: Ranges | None = None,
    ) -> pd.DataFrame:
        """For each subject, `points` evenly spaced times that end `horizon` after their last visit.

        The columns are those of `trajectories`, then `median`, and `beyond_range`: whether the median lies outside
        the outcome's range. That is the range of the fitted scores, unless `ranges` gives the test's own by its
        column, as in `{"MMSE": (0, 30)}`. No value is stopped at the range.
        """
        if not (isinstance(horizon, numbers.Real) and 0 < horizon < math.inf):
            raise InputError(f"The horizon is {horizon!r}; give a length of time above zero.")
        if not (isinstance(points, numbers.Integral) and 1 <= points <= 1000):
            raise InputError(f"The number of points is {points!r}; give a whole number from 1 to 1,000.")
        if ranges is not None:
            require_ranges(self._process.design, ranges)
        limits = [score_range(design, ranges) for design in self._process.design.by_outcome]
        followed, ahead = self._applied_to(cohort), horizon * np.arange(1, points + 1) / points
        design = followed._design

        def table(chosen: Ints) -> pd.DataFrame:
            visits = design.visits.take(chosen).followed_by(design.future(chosen, ahead))
            levels = followed._levels(visits, chosen, np.nan, "filtered", target, median=True)
            median = levels["median"].to_numpy()
            beyond = np.array([one.below(median) | one.above(median) for one in limits])
            return levels.assign(beyond_range=beyond[visits.outcome, np.arange(visits.n_rows)])[
                np.isnan(visits.residual)
            ]

        return followed._by_subjects(table, subjects, points)

    def subject_parameters(self, subjects: Iterable[Hashable] | None = None) -> pd.DataFrame:
        """Each subject's own value of the parameters that vary by subject: a MESSM's θᵢ. Empty for other models."""

        def table(chosen: Ints) -> pd.DataFrame:
            visits, process = self._design.visits.take(chosen), self._process
            parts = [process.subject_parameters(member, visits, self._x_covariance) for member in self._members]
            frames = [
                pd.DataFrame(
                    {"subject": self.subjects[chosen], "parameter": name, **summarise([p[name] for p in parts])}
                )
                for name in parts[0]
            ]
            columns = ["subject", "parameter", "mean", "sd", "lower", "upper"]
            return pd.concat(frames) if frames else pd.DataFrame(columns=columns)

        return self._by_subjects(table, subjects).rename(columns={"mean": "estimate"})

    def __repr__(self) -> str:
        return f"<{self.model!r} by {self.method}: {self.n_obs:,} visits of {self.n_subjects:,} subjects>"

    @property
    @abstractmethod
    def _summary(self) -> Summary: ...

    @property
    @abstractmethod
    def _parameters(self) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def _members(self) -> tuple[Member, ...]:
        """The parameter sets that trajectories are averaged over."""

    @property
    @abstractmethod
    def _centre(self) -> Member:
        """The point estimate."""

    @abstractmethod
    def _contrasts(self, estimate: Floats, weights: Floats) -> pd.DataFrame:
        """Intervals for quantities that equal `estimate` at `_centre` and have slopes `weights` in (x, linear)."""

    @cached_property
    def _design(self) -> Design:
        """The subjects that are followed: those fitted, unless this is a copy made by `_applied_to`."""
        return self._process.design

    def _applied_to(self, cohort: Cohort | None) -> "Fit":
        """A copy that follows other people, with the population's parameters held as they are."""
        if cohort is not None and len(self.outcomes) > 1:
            raise InputError("New people are followed on one outcome at a time; choose it with llt.for_outcome.")
        return self if cohort is None else self._with(_design=design_for_newcomers(self._process.design, cohort))

    def _with(self, **cached: object) -> "Fit":
        altered = copy.copy(self)
        vars(altered).update(cached)
        return altered

    @property
    def _x_covariance(self) -> Floats | None:
        return None

    @property
    def _n_parameters(self) -> int:
        return len(self._process.space) + self._process.n_linear

    def _paths(self, kind: str, target: str, subjects: Iterable[Hashable] | None, median: bool = True) -> pd.DataFrame:
        """`trajectories` with the `median`, which is what pages show: a mixture's mean can run far from its band."""
        require_choice("kind of trajectory", kind, KINDS)
        design = self._design

        def table(chosen: Ints) -> pd.DataFrame:
            observed = design.observed[design.visits.rows_of(chosen)]
            return self._levels(design.visits.take(chosen), chosen, observed, kind, target, median)

        return self._by_subjects(table, subjects)

    def _levels(
        self, visits: Visits, chosen: Ints, observed: Floats | float, kind: str, target: str, median: bool = False
    ) -> pd.DataFrame:
        subjects, summary = (
            self.subjects[chosen[visits.owner]],
            summarise(self._components(visits, kind, target), median),
        )
        outcome = {"outcome": np.array(self.outcomes)[visits.outcome]} if len(self.outcomes) > 1 else {}
        return pd.DataFrame({"subject": subjects, "time": visits.times, **outcome, "observed": observed, **summary})

    def _own(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of a table of levels that concern this fit's outcomes."""
        return table

    def _components(self, visits: Visits, kind: str, target: str) -> list[Components]:
        require_choice("target", target, ("level", "score"))
        parts = []
        for member in self._members:
            part = self._process.levels(member, visits, kind)
            noise = self._process.noise_at(member.x, visits) if target == "score" else 0.0
            parts.append(part._replace(variance=part.variance + np.broadcast_to(noise, visits.n_rows)[part.target]))
        return parts

    def _by_subjects(
        self, table: Callable[[Ints], pd.DataFrame], subjects: Iterable[Hashable] | None, extra_rows: int = 0
    ) -> pd.DataFrame:
        return pd.concat(map(table, self._batches(self._positions(subjects), extra_rows)), ignore_index=True)

    def _batches(self, positions: Ints, extra_rows: int) -> Iterator[Ints]:
        """Few enough subjects at a time that memory does not grow as members × rows."""
        rows = np.cumsum(np.diff(self._design.visits.starts)[positions] + extra_rows)
        batches = np.split(
            positions, np.flatnonzero(np.diff(rows * len(self._members) // self._process.rows_at_once)) + 1
        )
        for done, batch in enumerate(batches):
            report(Progress("Following each subject", done / len(batches)))
            yield batch

    def _positions(self, subjects: Iterable[Hashable] | None) -> Ints:
        return positions_among(self.subjects, subjects)


def positions_among(known: pd.Index, subjects: Iterable[Hashable] | None) -> Ints:
    """Of one subject or several; of all if `subjects` is None."""
    if subjects is None:
        return np.arange(len(known))
    wanted = [subjects] if isinstance(subjects, str) or not isinstance(subjects, Iterable) else list(subjects)
    if not wanted:
        raise InputError("The list of subjects is empty; name at least one, or leave it out for all.")
    positions = known.get_indexer(wanted)
    if (positions < 0).any():
        unknown = quoted(wanted[int(np.argmin(positions))])
        raise InputError(f"The fit has no subject {unknown}; choose from fit.subjects.")
    return positions


def require_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{quoted(value)} is not a {what}; use {listed(map(quoted, choices), last='or')}.")


def require_fit(fit: object, what: str) -> None:
    if not isinstance(fit, Fit):
        raise InputError(
            f"{what} needs a fit of the LLT, an LMEM or the MESSM, not this {type(fit).__name__}; "
            "pass what one of those models' fit() returns."
        )
