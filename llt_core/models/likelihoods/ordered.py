"""The likelihood of ordered scores under any dynamics, by expectation propagation.

    score = the step between whose cuts x'β + level + N(0, 1) falls

The linear parameters are γ and then the cuts' spacing. Inside, the middle cut is 0 and the terms have an intercept;
what users see has the intercept moved into the cuts. Where θᵢ varies, each subject is copied for each node of a grid.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from llt_core.arrays import Floats, Ints
from llt_core.data.cohorts.visits import Visits, starts_of
from llt_core.inference.mixture import Components
from llt_core.inference.optimise import derivative
from llt_core.inference.parameters import Space
from llt_core.inference.quadrature import shares
from llt_core.kernels.sites import propagate
from llt_core.kernels.smoother import System, simulate_signal, smooth, smooth_change
from llt_core.models.dynamics.base import Dynamics
from llt_core.models.dynamics.persistence import Persistence
from llt_core.models.likelihoods.base import Likelihood
from llt_core.models.likelihoods.moments import change_moments, columns_to_smooth, level_moments
from llt_core.models.measurement.ordered import OrderedScores
from llt_core.models.parameter_set import ParameterSet

TOLERANCE = 1e-7  # of the sites. The gradient's error is about this, and the log-likelihood's its square
_REACH = 5.0  # of the grid for θᵢ, in standard deviations
_PRIOR_SDS = 5.0, 1.5  # of each term on the latent scale, and of each log width of a step


class Copies(NamedTuple):
    """Every subject once for each node of the grid for θᵢ. Other dynamics have one node."""

    visits: Visits  # all subjects at the first node, then all at the second, and so on
    deviations: Floats  # (copies,): θᵢ's distance from θ, in standard deviations
    log_prior: Floats  # (nodes,)

    @classmethod
    def of(cls, visits: Visits, dynamics: Dynamics, spacing: float, reach: float = _REACH) -> "Copies":
        if not isinstance(dynamics, Persistence):
            return cls(visits, np.zeros(visits.n_subjects), np.zeros(1))
        nodes: Floats = spacing * np.arange(-(half := round(reach / spacing)), half + 1, dtype=np.float64)
        copies = visits.take(np.tile(np.arange(visits.n_subjects), len(nodes)))
        return cls(copies, nodes.repeat(visits.n_subjects), -(nodes**2) / 2 - np.logaddexp.reduce(-(nodes**2) / 2))

    def system(self, dynamics: Dynamics, values: Mapping[str, float]) -> System:
        if isinstance(dynamics, Persistence):
            return dynamics.system(values, self.visits, self.deviations)
        return dynamics.system(values, self.visits)

    def propagate(
        self, system: System, bounds: Floats, noise_var: float, sites: Floats, tolerance: float = TOLERANCE
    ) -> tuple[Floats, Floats, list[Floats]]:
        """Each subject's log-likelihood, each copy's share of it, and the kernel's derivatives.

        `bounds` has a row for each of the original visits. `sites` has one for each copy's, and is updated in place.
        """
        factors = np.tile(bounds, (len(self.log_prior), 1))
        logliks, *slopes = propagate(*system[:3], self.visits.starts, factors, noise_var, sites, tolerance)
        weight, each = shares(logliks.reshape(len(self.log_prior), -1).T + self.log_prior)
        return each, weight.T.ravel(), slopes

    def no_sites(self) -> Floats:
        return np.zeros((self.visits.n_rows, 2))


@dataclass(frozen=True, eq=False)
class OrderedLikelihood(Likelihood):
    """Its design has no baseline, so a visit's residual is its score. That of its dynamics is on the latent scale."""

    dynamics: Dynamics
    scores: OrderedScores
    start: Floats  # of the linear parameters
    spacing: float = 0.4  # of the grid for θᵢ, in standard deviations
    rows_at_once: ClassVar[int] = 4_000
    most_draws: ClassVar[int] = 50

    @cached_property
    def space(self) -> Space:
        return Space(self.dynamics.parameters)

    @cached_property
    def measurement(self) -> OrderedScores:
        return self.scores

    @property
    def linear_names(self) -> tuple[str, ...]:
        return tuple(f"spacing[{index + 1}]" for index in range(self.scores.cuts.size))

    @property
    def absorbed(self) -> tuple[str, ...]:
        return ("Intercept", *self.linear_names)

    @property
    def grid_step(self) -> float | None:
        return getattr(self.dynamics, "step", None)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.dynamics.notes

    @property
    def linear_prior_sds(self) -> Floats:
        return np.repeat(_PRIOR_SDS, [len(self.design.terms), self.scores.cuts.size])

    def prior_kinds(self) -> dict[str, tuple[type, ...]]:
        return {name: kinds for name, kinds in super().prior_kinds().items() if name not in self.linear_names}

    @cached_property
    def copies(self) -> Copies:
        return Copies.of(self.visits, self.dynamics, self.spacing)

    def origin(self, params: ParameterSet) -> float:
        """The intercept, which users see as part of the cuts."""
        return float(self.design.to_terms[0] @ params.linear[: len(self.design.terms)])

    def bounds(self, params: ParameterSet, visits: Visits) -> Floats:
        """(rows, 2): between which each row's level plus noise lies."""
        terms = visits.basis @ params.linear[: visits.basis.shape[1]]
        return self.scores.cuts.scale.intervals(visits.residual, self.scores.cuts_at(params)) - terms[:, None]

    def by_subject(self, params: ParameterSet, sites: Floats | None = None, tolerance: float = TOLERANCE) -> Floats:
        """Given `sites`, the sweeps start from them and leave them updated."""
        system = self.copies.system(self.dynamics, self.space.system_values(params.x))
        sites = self.copies.no_sites() if sites is None else sites
        return self.copies.propagate(system, self.bounds(params, self.visits), 1.0, sites, tolerance)[0]

    def gradient_by_subject(self, params: ParameterSet) -> Floats:
        _, by_x, by_bound = self._with_slopes(params, self.copies.no_sites())
        by_cuts = np.einsum("je,jea->ja", by_bound, self._cut_slopes(params)[self._sides])
        by_row = np.column_stack([by_x.T, -by_bound.sum(axis=1)[:, None] * self.visits.basis, by_cuts])
        return np.add.reduceat(by_row, self.visits.first)

    def with_gradient(self, params: ParameterSet, sites: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its slopes in (x, linear). `sites` are as in `by_subject`."""
        each, by_x, by_bound = self._with_slopes(params, sites)
        by_cuts = np.bincount(self._sides.ravel(), by_bound.ravel()) @ self._cut_slopes(params)
        return float(each.sum()), np.r_[by_x.sum(axis=1), -by_bound.sum(axis=1) @ self.visits.basis, by_cuts]

    def levels(self, params: ParameterSet, visits: Visits, kind: str) -> Components:
        """A filtered or predicted level is the smoothed one of a copy of the subject who has only those scores."""
        histories, rows = (visits, np.arange(visits.n_rows)) if kind == "smoothed" else _histories(visits, kind)
        copies, system, columns, weight = self._as_normal(params, histories)
        with np.errstate(all="ignore"):
            signal = smooth(system, copies.starts, columns)
            mean, variance, _ = level_moments(signal, copies, copies.basis, self._of_terms(params), "smoothed")
        rows = (rows + np.arange(0, copies.n_rows, histories.n_rows)[:, None]).ravel()
        return Components(np.arange(len(rows)) % visits.n_rows, weight[copies.owner[rows]], mean[rows], variance[rows])

    def changes(self, params: ParameterSet, visits: Visits, earlier: Ints, later: Ints) -> Components:
        copies, system, columns, weight = self._as_normal(params, visits)
        subjects = np.arange(copies.n_subjects) % visits.n_subjects
        earlier, later = (copies.first + (rows - visits.first)[subjects] for rows in (earlier, later))
        with np.errstate(all="ignore"):
            signal = smooth_change(system, copies.starts, columns, earlier)
            moments = change_moments(signal, copies, copies.basis, self._of_terms(params), earlier, later)
        return Components(subjects, weight, *moments)

    def simulate(self, params: ParameterSet, visits: Visits, rng: np.random.Generator) -> Floats:
        deviations = rng.standard_normal(visits.n_subjects)
        system = Copies(visits, deviations, np.zeros(1)).system(self.dynamics, self.space.system_values(params.x))
        return visits.basis @ self._of_terms(params).linear + simulate_signal(system, visits.starts, rng)

    def subject_parameters(
        self, params: ParameterSet, visits: Visits, covariance: Floats | None
    ) -> dict[str, Components]:
        if not isinstance(self.dynamics, Persistence):
            return {}
        copies, values = Copies.of(visits, self.dynamics, self.spacing / 2), self.space.system_values(params.x)
        bounds, sd = self.bounds(params, visits), math.sqrt(values["theta_var"])
        _, weight, _ = copies.propagate(copies.system(self.dynamics, values), bounds, 1.0, copies.no_sites(), 1e-4)
        subjects, variance = np.arange(len(weight)) % visits.n_subjects, (sd * self.spacing / 2) ** 2 / 12
        if covariance is not None:
            # θᵢ's posterior mean follows an error in θ in proportion to the share of D that the data leave unresolved.
            centred = copies.deviations - np.bincount(subjects, weight * copies.deviations)[subjects]
            unit = self.space.values(np.ones(len(self.space)))["theta"] - 1
            variance += np.bincount(subjects, weight * centred**2)[subjects] ** 2 * covariance[0, 0] * unit**2
        thetas = values["theta"] + sd * copies.deviations
        return {"theta": Components(subjects, weight, thetas, variance + np.zeros(len(weight)))}

    def mean_score(
        self, params: ParameterSet, basis: Floats, entries: Floats, time: float, share: Floats
    ) -> tuple[float, Floats]:
        """The mean score at a time over subjects with these terms, entries and shares; and its slopes in (x, linear).

        With its level integrated out, a subject's latent score is normal, so the mean is a sum over the cuts.
        """
        count, times = len(entries), np.column_stack([np.minimum(entries, time), np.full(len(entries), time)]).ravel()
        pairs = Visits(2 * np.arange(count + 1), times, np.zeros(2 * count), np.zeros((2 * count, 1)))
        copies = Copies.of(pairs, self.dynamics, 1.0, 4.0)

        def sds(x: Floats) -> Floats:
            """(nodes, subjects)."""
            loading, transition, root, _ = copies.system(self.dynamics, self.space.system_values(x))
            shocks = loading[1::2, None] @ np.concatenate([transition[1::2] @ root[::2], root[1::2]], axis=2)
            return np.sqrt(1 + np.sum(shocks**2, axis=(1, 2)).reshape(-1, count))

        scores, sd, weight = self.scores.cuts.scale.scores, sds(params.x), np.outer(np.exp(copies.log_prior), share)
        z = ((basis @ self._of_terms(params).linear)[:, None] - self.scores.cuts_at(params)) / sd[..., None]
        by_mean = (weight / sd)[..., None] * np.exp(-z * z / 2) / math.sqrt(2 * math.pi) * np.diff(scores)
        by_x = -np.tensordot(derivative(sds, params.x, 1e-5), (by_mean * z).sum(axis=2))
        by_cuts = -by_mean.sum(axis=(0, 1)) @ self._cut_slopes(params)[1:-1]
        mean = scores[0] + np.vdot(weight, special.ndtr(z) @ np.diff(scores))
        return float(mean), np.r_[by_x, by_mean.sum(axis=(0, 2)) @ basis, by_cuts]

    def _with_slopes(self, params: ParameterSet, sites: Floats) -> tuple[Floats, Floats, Floats]:
        """`by_subject`, and each row's share of its slopes: by x as (x, rows), and by the bounds as (rows, 2)."""
        copies, rows = self.copies, self.visits.n_rows

        def system(x: Floats) -> System:
            return copies.system(self.dynamics, self.space.system_values(x))

        bounds = self.bounds(params, self.visits)
        each, weight, (by_bound, by_transition, by_root) = copies.propagate(system(params.x), bounds, 1.0, sites)
        weight, by_x = weight[copies.visits.owner], np.empty((len(params.x), rows))
        for index, move in enumerate(1e-6 * np.eye(len(params.x))):
            up, down = system(params.x + move), system(params.x - move)
            with np.errstate(all="ignore"):
                by_row = by_transition * (up.transition - down.transition) + by_root * (up.root - down.root)
                by_x[index] = np.nansum((weight * by_row.sum(axis=(1, 2))).reshape(-1, rows), axis=0) / 2e-6
        return each, by_x, (weight[:, None] * by_bound).reshape(-1, rows, 2).sum(axis=0)

    @cached_property
    def _sides(self) -> Ints:
        """(rows, 2): where each row's bounds stand among (−∞, the cuts, ∞)."""
        return self.scores.cuts.scale.steps_of(self.visits.residual)[:, None] + np.arange(2)

    def _cut_slopes(self, params: ParameterSet) -> Floats:
        return np.pad(self.scores.cuts.slopes(params.linear[len(self.design.terms) :]), ((1, 1), (0, 0)))

    def _of_terms(self, params: ParameterSet) -> ParameterSet:
        count = len(self.design.terms)
        covariance = None if params.covariance is None else params.covariance[:count, :count]
        return ParameterSet(params.x, params.linear[:count], covariance)

    def _as_normal(self, params: ParameterSet, visits: Visits) -> tuple[Visits, System, Floats, Floats]:
        """The copies, a normal model whose scores ν/τ have variance 1/τ, its columns, and each copy's weight."""
        copies = Copies.of(visits, self.dynamics, self.spacing)
        system, sites = copies.system(self.dynamics, self.space.system_values(params.x)), copies.no_sites()
        _, weight, _ = copies.propagate(system, self.bounds(params, visits), 1.0, sites, 1e-5)
        tau, nu = sites.T
        seen, basis, terms = tau > 1e-12, copies.visits.basis, self._of_terms(params)
        variance = 1 / np.where(seen, tau, 1)
        columns = columns_to_smooth(basis, np.where(seen, nu * variance + basis @ terms.linear, np.nan), terms)
        return copies.visits, system._replace(noise_var=variance), columns, weight


def _histories(visits: Visits, kind: str) -> tuple[Visits, Ints]:
    """For each row, a subject with only the scores that its estimate may use; and where that row stands in them."""
    opens, closes = visits.same_time()
    begins = visits.first[visits.owner]
    counts = (opens if kind == "predicted" else closes) - begins + 1
    starts = starts_of(counts)
    rows = np.arange(starts[-1]) + np.repeat(begins - starts[:-1], counts)
    wanted = starts[1:] - 1 if kind == "predicted" else starts[:-1] + np.arange(visits.n_rows) - begins
    rows[wanted] = np.arange(visits.n_rows)
    histories = replace(visits, starts=starts, times=visits.times[rows], baseline=visits.baseline[rows])
    histories = replace(histories, columns=visits.columns[rows])
    if kind == "predicted":
        histories.columns[wanted, -1] = np.nan
    return histories, wanted
