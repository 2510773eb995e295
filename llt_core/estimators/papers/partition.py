"""The LLT paper's partition estimator: split the subjects at random into k groups, fit each by REML, and average.

    β̄ = Σ β̂ᵍ / k,    Var(β̄) = Σ Var(β̂ᵍ) / k²

A group that lacks a rare covariate estimates only Πᵍβ, where Πᵍ projects onto what its rows can determine. So 1/k
becomes (Σ Πᵍ)⁻¹: each effect is averaged over the groups that say something of it, and the average stays unbiased.
"""

import numbers
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from llt_core.arrays import Floats, Ints
from llt_core.data.checks import require_unexplained_change
from llt_core.errors import InputError
from llt_core.inference.parallel import attempts
from llt_core.inference.parameters import Variance
from llt_core.inference.profile import profile_interval
from llt_core.inference.progress import Progress, report
from llt_core.results.fit import Fit, Summary
from llt_core.models.likelihoods.gaussian import GaussianProcess, Share
from llt_core.models.glossary import label
from llt_core.estimators.maximum.base import PointFit
from llt_core.estimators.standard import Method, Settings
from llt_core.models.likelihoods.base import Maximum, Member, Process
from llt_core.wording import counted, listed, quoted

if TYPE_CHECKING:
    from llt_core.models.specification import Model

_USUAL_GROUPS = 10  # as in the paper's simulation
_USUAL_LEAST_SIZE = 10
_UNDETERMINED = 1e-11  # a group's share of what the cohort says of a direction
_INCOMPARABLE = (
    "A partition fit averages separate fits and has no likelihood of its own; fit by REML or maximum likelihood "
    "to compare models."
)


class _Group(NamedTuple):
    process: GaussianProcess
    maximum: Maximum
    projector: Floats


@dataclass(frozen=True, eq=False, repr=False)
class PartitionFit(PointFit):
    seed: int
    _groups: tuple[_Group, ...]

    @property
    def partitions(self) -> int:
        return len(self._groups)

    @cached_property
    def _shares(self) -> list[Floats]:
        """For each group, the matrix that carries its γ into the average."""
        inverse = np.linalg.inv(np.sum([group.projector for group in self._groups], axis=0))
        return [inverse @ group.projector for group in self._groups]

    @cached_property
    def _variances(self) -> pd.DataFrame:
        """One row for each group."""
        return pd.DataFrame([g.process.space.values(g.maximum.optimum.x) for g in self._groups], dtype=float)

    @cached_property
    def _centre(self) -> Member:
        pairs = [(share, group.maximum.member) for share, group in zip(self._shares, self._groups, strict=True)]
        linear = np.sum([share @ member.linear for share, member in pairs], axis=0)
        covariance = np.sum([share @ np.asarray(member.covariance) @ share.T for share, member in pairs], axis=0)
        return Member(self._process.space.locate(self._variances.mean().to_dict()), linear, covariance)

    @cached_property
    def _parameters(self) -> pd.DataFrame:
        """Distances to the ends of the groups' profile intervals add as standard errors do (Zou and Donner, 2008)."""
        space, distances = self._process.space, []
        for done, (process, maximum, _) in enumerate(self._groups):
            report(Progress("Finding intervals for the variances", done / self.partitions))
            ends = [profile_interval(maximum.objective, process.space, maximum.optimum, i) for i in range(len(space))]
            distances.append(np.transpose(ends) - self._variances.iloc[done].to_numpy())
        mean, (below, above) = self._variances.mean(), np.linalg.norm(distances, axis=0) / self.partitions
        return pd.DataFrame({"estimate": mean, "lower": mean - below, "upper": mean + above})

    @cached_property
    def _summary(self) -> Summary:
        failed = sum(not group.maximum.optimum.converged for group in self._groups)
        notes = [
            f"The subjects were split at random into {self.partitions} groups (seed {self.seed}) and their estimates "
            "averaged; another seed gives other numbers, and REML uses the same data more precisely.",
            *self._notes_on_terms(),
            *self._notes_on_zeros(),
        ]
        if failed:
            notes.insert(0, f"The search did not converge in {counted(failed, 'group')}; use fewer groups, or REML.")
        return Summary(self._linear_table, not failed, tuple(notes))

    def _uncertainty(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each group's Satterthwaite degrees of freedom, combined by Welch's rule."""
        size, parts = len(self._process.space), []
        for share, group in zip(self._shares, self._groups, strict=True):
            parts.append(
                group.process.uncertainty(group.maximum, np.pad(weights[:, size:] @ share, ((0, 0), (size, 0))))
            )
        variance, df = np.swapaxes(parts, 0, 1)
        with np.errstate(all="ignore"):
            spread = np.nansum(variance**2 / df, axis=0)
            return variance.sum(axis=0), np.where(spread > 0, variance.sum(axis=0) ** 2 / spread, np.inf)

    def _notes_on_terms(self) -> list[str]:
        design = self._process.design
        rows = design.to_terms / np.linalg.norm(design.to_terms, axis=1, keepdims=True)
        lacking = np.array([np.linalg.norm(rows - rows @ group.projector, axis=1) > 1e-6 for group in self._groups])
        if not lacking.any():
            return []
        terms = listed(quoted(design.terms[index]) for index in np.flatnonzero(lacking.any(axis=0)))
        return [
            f"{lacking.any(axis=1).sum()} of the groups could not estimate all of {terms}; "
            "each effect is averaged over the groups that could."
        ]

    def _notes_on_zeros(self) -> list[str]:
        zeros = (self._variances[[p.name for p in self._process.space if isinstance(p, Variance)]] == 0).sum()
        return [
            f"{label(name)} is estimated at zero, its boundary, in {count} of the groups; small groups can bias its "
            "average."
            for name, count in zeros[zeros > 0].items()
        ]


def split(subjects: int, groups: int, seed: int) -> list[Ints]:
    """Positions among the sorted subjects, so the order of a file's rows plays no part."""
    return [np.sort(group) for group in np.array_split(np.random.default_rng(seed).permutation(subjects), groups)]


def _by_partition(model: "Model", process: Process, settings: Settings) -> Fit:
    assert isinstance(process, GaussianProcess)
    subjects, groups = process.visits.n_subjects, []
    count = _count(settings.partitions, subjects)
    tasks = split(subjects, count, settings.seed)
    for attempt in attempts(partial(_fit_group, process), tasks, "Fitting each group"):
        if attempt.result is None:
            raise InputError(
                f"With {subjects:,} subjects in {count} groups, a group has too few repeat visits to be fitted alone; "
                "use fewer groups, or REML."
            )
        groups.append(attempt.result)
    return PartitionFit(model, "partition", replace(process, incomparable=_INCOMPARABLE), settings.seed, tuple(groups))


def _count(asked: int | None, subjects: int) -> int:
    if subjects < 4:
        raise InputError(f"{subjects} subjects are too few to split into groups; use REML.")
    if asked is None:
        return max(2, min(_USUAL_GROUPS, subjects // _USUAL_LEAST_SIZE))
    if not (isinstance(asked, numbers.Integral) and 2 <= asked <= subjects // 2):
        raise InputError(
            f"The number of groups is {asked!r}; for {subjects:,} subjects, give a whole number from 2 to "
            f"{subjects // 2:,}."
        )
    return int(asked)


def _fit_group(whole: GaussianProcess, subjects: Ints) -> _Group:
    design, visits = whole.design, whole.visits.take(subjects)
    if not visits.gaps.any():
        raise InputError("No subject in the group has a second visit.")
    require_unexplained_change(design.formula, visits, design.observed[whole.visits.rows_of(subjects)])
    basis = visits.within_subjects(visits.basis) if whole.diffuse else visits.basis
    information, directions = np.linalg.eigh(basis.T @ basis / whole.visits.n_rows)
    unknown = directions[:, information < _UNDETERMINED]
    null = unknown @ unknown.T
    process = replace(whole, design=replace(design, visits=visits), share=Share(whole.origin, np.pad(null, (0, 1))))
    return _Group(process, process.maximise(restricted=True), np.eye(len(null)) - null)


PARTITION = Method(
    "partition",
    "the paper's partitions",
    "Fits random groups of subjects separately and averages them. It is less precise than REML.",
    _by_partition,
    ("partitions", "seed"),
)
