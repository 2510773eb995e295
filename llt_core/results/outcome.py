"""One outcome of a fit to several, presented as a fit of its own so that every analysis applies to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NoReturn

import numpy as np
import pandas as pd

from llt_core.arrays import Floats, Ints
from llt_core.data.visits import Visits, starts_of
from llt_core.errors import InputError
from llt_core.inference.mixture import Components
from llt_core.inference.parameters import Space
from llt_core.results.fit import Fit, Summary, require_choice, require_fit
from llt_core.models.likelihoods.base import Member, Process


def for_outcome(fit: Fit, outcome: str) -> Fit:
    """The same estimates, with the coefficients, paths and forecasts of this outcome alone."""
    require_fit(fit, "for_outcome")
    joint = whole(fit)
    require_choice("outcome of this fit", outcome, joint.outcomes)
    if len(joint.outcomes) == 1:
        return joint
    index = joint.outcomes.index(outcome)
    return OutcomeFit(
        joint.model, joint.method, _OneOutcome(joint._process.design.by_outcome[index], joint._process, index), joint
    )


def whole(fit: Fit) -> Fit:
    """The fit to every outcome."""
    return fit._joint if isinstance(fit, OutcomeFit) else fit


@dataclass(frozen=True, eq=False)
class _OneOutcome(Process):
    """Its linear parameters are the joint ones, with this outcome's coefficients moved to the front."""

    joint: Process
    index: int
    rows_at_once: ClassVar[int] = 5_000
    incomparable = (
        "It is one outcome of a joint fit, and has no likelihood of its own; compare the whole fit, or fit this "
        "outcome alone."
    )

    @cached_property
    def order(self) -> Ints:
        own = np.arange(*starts_of(np.array([len(d.terms) for d in self.joint.design.by_outcome]))[self.index :][:2])
        return np.concatenate([own, np.setdiff1d(np.arange(self.joint.n_linear), own)])

    @property
    def space(self) -> Space:
        return self.joint.space

    @property
    def linear_names(self) -> tuple[str, ...]:
        names = (*self.joint.design.terms, *self.joint.linear_names)
        return tuple(names[i] for i in self.order[len(self.design.terms) :])

    def noise_var(self, x: Floats) -> float:
        return float(np.mean(self.joint.noise_at(x, self._widened(self.visits.take(np.arange(1))))))

    def levels(self, member: Member, visits: Visits, kind: str) -> Components:
        """From this outcome's scores alone."""
        return self.joint.levels(reordered(member, np.argsort(self.order)), self._widened(visits), kind)

    def changes(self, member: Member, visits: Visits, earlier: Ints, later: Ints) -> Components:
        return self.joint.changes(reordered(member, np.argsort(self.order)), self._widened(visits), earlier, later)

    def subject_parameters(self, member: Member, visits: Visits, covariance: Floats | None) -> dict[str, Components]:
        return self.joint.subject_parameters(
            reordered(member, np.argsort(self.order)), self._widened(visits), covariance
        )

    def simulate(self, member: Member, visits: Visits, rng: np.random.Generator) -> Floats:
        return self.joint.simulate(reordered(member, np.argsort(self.order)), self._widened(visits), rng)

    def typical_state(self, member: Member, elapsed: Floats) -> tuple[Floats, Floats]:
        state, slopes = self.joint.typical_signal(reordered(member, np.argsort(self.order)), elapsed, self.index)
        return state, slopes[:, np.r_[: len(self.space), len(self.space) + self.order]]

    def maximise(self, restricted: bool) -> NoReturn:
        _refuse()

    def sampler(self, priors: Any, kind: str) -> NoReturn:
        _refuse()

    def uncertainty(self, maximum: Any, weights: Floats) -> NoReturn:
        _refuse()

    def _widened(self, visits: Visits) -> Visits:
        columns = np.zeros((visits.n_rows, len(self.joint.design.terms) + 1))
        columns[:, [*self.order[: len(self.design.terms)], -1]] = visits.columns
        return replace(visits, columns=columns, slots=np.tile([self.index, 1], (visits.n_rows, 1)))


@dataclass(frozen=True, eq=False, repr=False)
class OutcomeFit(Fit):
    """Paths and forecasts draw on the scores of every outcome, except those of people from another cohort."""

    _process: _OneOutcome
    _joint: Fit

    @property
    def notes(self) -> tuple[str, ...]:
        return self._joint.notes

    @property
    def seed(self) -> int | None:
        return self._joint.seed

    @property
    def step(self) -> float | None:
        return self._joint.step

    def _paths(self, *args: Any, **options: Any) -> pd.DataFrame:
        if self._is_new(options):
            return super()._paths(*args, **options)
        return self._own(self._joint._paths(*args, **options))

    def forecast(self, *args: Any, **options: Any) -> pd.DataFrame:
        if self._is_new(options):
            return super().forecast(*args, **options)
        return self._own(self._joint.forecast(*args, **options))

    def subject_parameters(self, *args: Any, **options: Any) -> pd.DataFrame:
        if self._is_new(options):
            return super().subject_parameters(*args, **options)
        return self._joint.subject_parameters(*args, **options)

    def _is_new(self, options: dict[str, Any]) -> bool:
        return options.get("cohort") is not None or self._design is not self._process.design

    def _own(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["outcome"] == self.outcomes[0]].drop(columns="outcome").reset_index(drop=True)

    @cached_property
    def _summary(self) -> Summary:
        terms, joint = self._process.design.terms, self._joint._summary
        return joint._replace(coefficients=joint.coefficients.iloc[self._process.order[: len(terms)]].set_axis(terms))

    @property
    def _parameters(self) -> pd.DataFrame:
        return self._joint._parameters

    @cached_property
    def _members(self) -> tuple[Member, ...]:
        return tuple(reordered(member, self._process.order) for member in self._joint._members)

    @property
    def _centre(self) -> Member:
        return reordered(self._joint._centre, self._process.order)

    @property
    def _x_covariance(self) -> Floats | None:
        return self._joint._x_covariance

    def _contrasts(self, estimate: Floats, weights: Floats) -> pd.DataFrame:
        size = len(self._process.space)
        return self._joint._contrasts(estimate, weights[:, np.r_[:size, size + np.argsort(self._process.order)]])


def reordered(member: Member, order: Ints) -> Member:
    covariance = None if member.covariance is None else member.covariance[np.ix_(order, order)]
    return Member(member.x, member.linear[order], covariance)


def _refuse() -> NoReturn:
    raise InputError("This needs the fit to all of the outcomes together, not one outcome of it; use the whole fit.")
