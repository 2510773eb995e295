"""What a model supplies once it is bound to a design. Fits, trajectories and figures need nothing else."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, cast

import numpy as np
from scipy import linalg

from llt_core.arrays import Floats, Ints, inverse_of_triangle
from llt_core.data.design import Design
from llt_core.data.visits import Visits
from llt_core.errors import InputError
from llt_core.inference.chains import Sampler
from llt_core.inference.mixture import Components
from llt_core.inference.optimise import Objective, Optimum
from llt_core.inference.parameters import Space
from llt_core.inference.priors import HalfNormal, Normal, Priors
from llt_core.kernels.smoother import KINDS, Signal

COEFFICIENT_PRIOR_SD = 10.0  # in standard deviations of the outcome
VARIANCE_PRIOR_SCALE = 2.0


class Member(NamedTuple):
    """One set of parameters. A likelihood fit has one, and a posterior has many."""

    x: Floats
    linear: Floats  # γ, the coefficients on the design's basis, then any other parameter that enters the mean linearly
    covariance: Floats | None = None  # of `linear`, where its uncertainty is not spread over the members


class Maximum(NamedTuple):
    objective: Objective
    optimum: Optimum
    member: Member
    joint_covariance: Floats | None = None  # of (x, linear), where the optimum covers both
    notes: tuple[str, ...] = ()

    def wald(self, weights: Floats) -> tuple[Floats, Floats]:
        """`Process.uncertainty` from the joint covariance, with infinite degrees of freedom."""
        assert self.joint_covariance is not None
        return np.einsum("ja,ja->j", weights @ self.joint_covariance, weights), np.full(len(weights), np.inf)


@dataclass(frozen=True, eq=False)
class Process(ABC):
    design: Design
    rows_at_once: ClassVar[int] = 20_000  # times the members; a MESSM expands each to many nodes
    most_members: ClassVar[int] = 200  # posterior draws that trajectories are averaged over
    # Not annotated, so that they are no fields here and a subclass may place them among its own.
    diffuse = False  # whether starting levels are free
    incomparable = cast(str | None, None)  # why its likelihood cannot be set against another fit's

    @property
    @abstractmethod
    def space(self) -> Space:
        """The parameters that do not enter the mean linearly."""

    @abstractmethod
    def maximise(self, restricted: bool) -> Maximum: ...

    @abstractmethod
    def sampler(self, priors: Priors, kind: str) -> Sampler:
        """`kind` is a key of the model's `About.samplers`. Its records start with x and then the linear parameters."""

    @abstractmethod
    def levels(self, member: Member, visits: Visits, kind: str) -> Components:
        """The distribution of the true level at each row."""

    @abstractmethod
    def simulate(self, member: Member, visits: Visits, rng: np.random.Generator) -> Floats:
        """New true levels for these visits, less their baseline."""

    @abstractmethod
    def uncertainty(self, maximum: Maximum, weights: Floats) -> tuple[Floats, Floats]:
        """The variance and degrees of freedom of each row of `weights @ (x, linear)`."""

    def changes(self, member: Member, visits: Visits, earlier: Ints, later: Ints) -> Components:
        """For each subject, the level at the row `later` less that at the row `earlier`, given all their scores."""
        raise InputError("This model cannot give the chance of a change; fit the LLT, an LMEM or the default MESSM.")

    @property
    def notes(self) -> tuple[str, ...]:
        return ()

    @property
    def linear_names(self) -> tuple[str, ...]:
        """Linear parameters beyond the terms."""
        return ()

    def member_at(self, record: Floats, priors: Priors) -> Member:
        return Member(record[: len(self.space)], record[len(self.space) : len(self.space) + self.n_linear])

    def typical_state(self, member: Member, elapsed: Floats) -> tuple[Floats, Floats]:
        """What a typical subject adds to the terms' mean, and its derivatives by (x, linear)."""
        return np.zeros(len(elapsed)), np.zeros((len(elapsed), len(self.space) + self.n_linear))

    def typical_signal(self, member: Member, elapsed: Floats, outcome: int) -> tuple[Floats, Floats]:
        """`typical_state` for one of several outcomes."""
        return self.typical_state(member, elapsed)

    def subject_parameters(self, member: Member, visits: Visits, covariance: Floats | None) -> dict[str, Components]:
        """The distribution of each parameter that varies by subject. `covariance` is that of an estimated x."""
        return {}

    @property
    def visits(self) -> Visits:
        return self.design.visits

    @property
    def n_linear(self) -> int:
        return len(self.design.terms) + len(self.linear_names)

    @cached_property
    def total_var(self) -> float:
        return float(np.mean(self.visits.residual**2))

    @property
    def change_var(self) -> float:
        return self.visits.change_var

    @property
    def linear_prior_sds(self) -> Floats:
        return np.full(self.n_linear, COEFFICIENT_PRIOR_SD * np.sqrt(max(self.design.observed.var(), self.total_var)))

    def residual_at(self, linear: Floats, visits: Visits) -> Floats:
        return visits.residual - visits.basis @ linear[: visits.basis.shape[1]]

    def weak_prior(self, per: float = 1.0) -> HalfNormal:
        """For a variance of the outcome, or one that accrues over `per`."""
        return HalfNormal(VARIANCE_PRIOR_SCALE * np.sqrt(self.total_var / per))

    def noise_var(self, x: Floats) -> float:
        return float(self.space.values(x).get("noise_var", 0.0))

    def noise_at(self, x: Floats, visits: Visits) -> Floats | float:
        """By row, where outcomes differ in their noise."""
        return self.noise_var(x)

    def named(self, records: Floats) -> dict[str, Floats]:
        """Terms and parameters in the user's units, from (…, x and linear)."""
        begin, terms = len(self.space), self.design.terms
        betas = self.design.least_squares + records[..., begin : begin + len(terms)] @ self.design.to_terms.T
        others = {name: records[..., begin + len(terms) + i] for i, name in enumerate(self.linear_names)}
        return {term: betas[..., i] for i, term in enumerate(terms)} | self.space.values(records) | others

    def prior_kinds(self) -> dict[str, tuple[type, ...]]:
        linear = (*["coefficients"][: len(self.design.terms)], *self.linear_names)
        return dict.fromkeys(linear, (Normal,)) | {p.name: p.prior_kinds for p in self.space if p.prior_kinds}

    def prior_products(self, priors: Priors) -> Floats:
        """The normal prior on the linear parameters, as extra scores to add to [X y]'V⁻¹[X y]."""
        terms = len(self.design.terms)
        scores = np.eye(self.n_linear, self.n_linear + 1) / self.linear_prior_sds[:, None]
        if isinstance(prior := priors.get("coefficients"), Normal):
            scores[:terms, :terms] = self.design.to_terms / prior.sd
            scores[:terms, -1] = (prior.mean - self.design.least_squares) / prior.sd
        for row, name in enumerate(self.linear_names, terms):
            if isinstance(prior := priors.get(name) or priors.get(name.partition("[")[0]), Normal):
                scores[row, [row, -1]] = 1 / prior.sd, prior.mean / prior.sd
        return scores.T @ scores


class Regression(NamedTuple):
    """Generalised least squares, from the Cholesky factor of [X y]'V⁻¹[X y]."""

    factor: Floats

    @classmethod
    def of(cls, products: Floats) -> "Regression | None":
        factor, failed = linalg.lapack.dpotrf(products, lower=True)
        return None if failed or not np.isfinite(factor[-1, -1]) else cls(factor)

    @property
    def squares(self) -> float:
        return self.factor[-1, -1] ** 2

    @property
    def log_det(self) -> float:
        return 2 * np.log(self.factor.diagonal()[:-1]).sum()

    @property
    def covariance(self) -> Floats:
        inverse = inverse_of_triangle(self.factor[:-1, :-1], lower=True)
        return inverse.T @ inverse

    def coefficients(self, shock: Floats | float = 0.0) -> Floats:
        """The estimate or, given standard normal `shock`, a draw from its distribution."""
        if len(self.factor) == 1:
            return np.empty(0)
        return linalg.lapack.dtrtrs(self.factor[:-1, :-1], self.factor[-1, :-1] + shock, lower=True, trans=True)[0]


def columns_to_smooth(regressors: Floats, residual: Floats, member: Member) -> Floats:
    """The residual at the member's coefficients, after the regressors if their uncertainty must be carried."""
    left = residual - regressors @ member.linear
    return left[:, None] if member.covariance is None else np.column_stack([regressors, left])


def level_moments(
    signal: Signal, visits: Visits, regressors: Floats, member: Member, kind: str
) -> tuple[Floats, Floats, Ints]:
    """The level's mean and variance at each row, and the row whose signal they rest on.

    The estimate is linear in the coefficients, with slope x − (the signal estimated from X), which gives their share
    of the variance. Scores at one time count as one visit: none predicts another, and all enter the filtered level.
    """
    which, (first, last) = KINDS.index(kind), visits.same_time()
    source = first if kind == "predicted" else last
    means, variance = signal.mean[which, source], signal.variance[which, source]
    if member.covariance is not None:
        slope = regressors - means[:, :-1]
        variance = variance + np.maximum(np.einsum("ja,ja->j", slope @ member.covariance, slope), 0)
    return visits.baseline + regressors @ member.linear + means[:, -1], variance, source


def evidence_for(loglik: Floats, visits: Visits, kind: str) -> tuple[Ints, Floats]:
    """For each row: the row whose state it rests on, and the log-likelihood of the scores that it may use.

    `loglik` is each subject's, up to and including each row.
    """
    first, last = visits.same_time()
    if kind != "predicted":
        return last, loglik[last if kind == "filtered" else visits.last[visits.owner]]
    earlier = np.roll(loglik, 1)
    earlier[visits.first] = 0
    return first, earlier[first]


def normalised(log_weight: Floats, groups: Ints) -> Floats:
    """Weights that add to 1 in each group."""
    log_weight = np.where(np.isfinite(log_weight), log_weight, -np.inf)
    top = np.full(groups.max() + 1, -1e300)
    np.maximum.at(top, groups, log_weight)
    weight = np.exp(log_weight - top[groups])
    return weight / np.maximum(np.bincount(groups, weight), 1)[groups]


def change_moments(
    signal: Signal, visits: Visits, regressors: Floats, member: Member, earlier: Ints, later: Ints
) -> tuple[Floats, Floats]:
    """As `level_moments`, for the change between two rows of each subject, from `smooth_change`."""
    step = regressors[later] - regressors[earlier]
    means, variance = signal.mean[-1, later], signal.variance[-1, later]
    if member.covariance is not None:
        slope = step - means[:, :-1]
        variance = variance + np.maximum(np.einsum("ja,ja->j", slope @ member.covariance, slope), 0)
    return visits.baseline[later] - visits.baseline[earlier] + step @ member.linear + means[:, -1], variance
