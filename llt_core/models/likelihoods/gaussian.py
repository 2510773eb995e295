"""The one likelihood engine of the LLT and every LMEM.

    y = x'β + level + slope · (t − t₀) + serial + noise

The level starts as N(0, intercept_var) at each subject's first visit, and may then walk. t₀ is the cohort's earliest
visit, so that nothing depends on time's origin. With a diffuse start the first level is free, and the likelihood is
that of the changes between visits. Given the variances, β follows by generalised least squares.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from llt_core.arrays import Floats, Ints
from llt_core.data.visits import Visits
from llt_core.inference.chains import Sampler
from llt_core.inference.mixture import Components
from llt_core.inference.optimise import Objective, minimise
from llt_core.inference.parameters import Correlation, Covariance, Decay, Parameter, Space, Variance
from llt_core.inference.priors import Priors
from llt_core.kernels.smoother import System, simulate_signal, smooth, smooth_change
from llt_core.estimators.sampling.blocked import blocked_sampler
from llt_core.models.dynamics.exact_fits import about_own_lines, require_scatter_about_lines, require_varying_start
from llt_core.models.likelihoods.whitening import Filter
from llt_core.estimators.maximum.newton import STEP, SUBJECTS_A_TERM, large_optimum
from llt_core.estimators.papers.llt_sampler import STATE_DRAWS, PaperSampler
from llt_core.models.likelihoods.base import (
    Maximum,
    Member,
    Process,
    Regression,
    change_moments,
    columns_to_smooth,
    level_moments,
)
from llt_core.wording import number, quoted

SLOPE_OPTION = ("Give each subject a slope of their own", "Adds a steady rate of change that differs between people.")
# Beyond this many rows a second mode is implausible without a serial part, and a second start is dear.
_SMALL_COHORT = 5_000


class Share(NamedTuple):
    """What a process over some of a cohort's subjects needs to know."""

    origin: float  # the whole cohort's
    pinned: Floats  # added to [X y]'V⁻¹[X y], to hold at zero the coefficients that these subjects cannot determine


@dataclass(frozen=True, eq=False)
class GaussianProcess(Process):
    walk: bool = False
    slope: bool = False
    serial: str | None = None  # "ar1" or "ar1_visit"
    noise: bool = True
    diffuse: bool = False  # for a design from `without_constant_terms`, and no serial part
    incomparable: str | None = None  # why its likelihood cannot be set against another fit's
    share: Share | None = None

    def checked(self) -> "GaussianProcess":
        """Itself, unless the likelihood has no maximum."""
        if self.walk and not self.diffuse:
            require_varying_start(self.design)
        if self.slope:
            require_scatter_about_lines(self.design)
        return self

    @cached_property
    def space(self) -> Space:
        gap, span = self.visits.typical_gap, float(np.sqrt(np.mean(self._clock(self.visits) ** 2)))
        parameters: list[Parameter] = []
        if not self.diffuse:
            parameters.append(Variance("intercept_var", self.total_var, self.weak_prior()))
        if self.slope:
            parameters.append(Variance("slope_var", self.total_var / span**2, self.weak_prior(gap * span)))
        if self.slope and not self.diffuse:
            parameters.append(Covariance("intercept_slope_cov", self.total_var / span))
        if self.walk:
            mean_gap = float(self.visits.gaps[self.visits.follows].mean())
            parameters.append(Variance("walk_var", self._scatter / mean_gap, self.weak_prior(gap)))
        if self.serial:
            parameters.append(Variance("ar_var", self._scatter, self.weak_prior()))
            parameters.append(Decay("rho", gap) if self.serial == "ar1" else Correlation("rho"))
        if self.noise:
            parameters.append(Variance("noise_var", self._scatter, self.weak_prior()))
        return Space(tuple(parameters))

    @cached_property
    def origin(self) -> float:
        return self.share.origin if self.share else float(self.visits.times.min())

    @cached_property
    def total_var(self) -> float:
        """Less whatever free starting levels would absorb."""
        residual = self.visits.residual[:, None]
        return (
            float(np.sum((self.visits.within_subjects(residual) if self.diffuse else residual) ** 2))
            / self.n_informative
        )

    @property
    def n_informative(self) -> int:
        """Each free starting level uses up one score."""
        return self.visits.n_rows - self.diffuse * self.visits.n_subjects

    @property
    def diffuse_states(self) -> Floats:
        return np.eye(1 + self.slope + bool(self.serial))[0] * self.diffuse

    @property
    def notes(self) -> tuple[str, ...]:
        if not self.slope or self.diffuse or self.origin == 0:
            return ()
        when = f"{quoted(self.design.cohort.time)} = {number(self.origin, 4)}"
        return (f"The variance of the starting level, and its covariance with the slope, refer to {when}.",)

    @cached_property
    def filter(self) -> Filter:
        return Filter.of(self.visits, self._clock(self.visits) if self.slope else None, bool(self.serial))

    def values_at(self, x: Floats) -> dict[str, float]:
        """The parameters by name. A ρ per unit of time is given as its `rate`, which no unit can make underflow."""
        return dict(
            ("rate", p.rate(x[i])) if isinstance(p, Decay) else (p.name, float(p.value(x, i)))
            for i, p in enumerate(self.space)
        )

    def regression(self, x: Floats, prior: Floats | float = 0.0) -> tuple[Regression | None, float]:
        """Generalised least squares and log|V|; None where V is singular."""
        products, log_det = self.filter.remembered(self.values_at(x))
        pinned = self.share.pinned if self.share else 0.0
        return Regression.of(products + (prior + pinned)) if math.isfinite(log_det) else None, log_det

    def loglik(self, x: Floats, restricted: bool) -> float:
        regression, log_det = self.regression(x)
        if regression is None:
            return -math.inf
        deviance = self.n_informative * math.log(2 * math.pi) + log_det + regression.squares
        return -(deviance + (regression.log_det + self.reml_constant if restricted else 0)) / 2

    def objective(self, restricted: bool) -> Objective:
        return Objective(lambda x: -self.loglik(x, restricted), self.visits.n_rows)

    def maximise(self, restricted: bool) -> Maximum:
        objective, optimum, starts = self.objective(restricted), None, self.starts()
        if self.visits.n_subjects > SUBJECTS_A_TERM * (self.n_linear + 2):
            optimum, starts = large_optimum(self, restricted)
        optimum = optimum or minimise(objective, self.space, starts)
        return Maximum(objective, optimum, self.member_given(optimum.x))

    def starts(self) -> list[Floats]:
        """Coordinates are scaled to the data's own variances, so these are moment estimates under several guesses."""
        between = math.sqrt(max(1 - self.change_var / self.total_var, 0.1))
        guesses = [  # level, slope, walk, serial, noise, correlation over a typical gap
            (between, 0.4, 0.7, 0.9, 0.8, 0.4),
            (between / 2, 1.0, 1.2, math.sqrt(self.total_var / self._scatter), 0.5, 0.85),
            (between, 0.1, 0.2, 0.7, 0.7, 0.05),
        ]
        names = ("intercept_var", "slope_var", "walk_var", "ar_var", "noise_var", "rho")
        starts = []
        for *scales, rho in guesses if self.serial or self.visits.n_rows < _SMALL_COHORT else guesses[:1]:
            coordinates = dict(
                zip(names, [*scales, -math.log(-math.log(rho)) if self.serial == "ar1" else rho], strict=True)
            )
            starts.append(np.array([coordinates.get(name, 0.0) for name in self.space.names]))
        return starts

    def member_given(self, x: Floats, prior: Floats | float = 0.0) -> Member:
        regression, _ = self.regression(x, prior)
        assert regression is not None
        return Member(x, regression.coefficients(), regression.covariance)

    def member_at(self, record: Floats, priors: Priors) -> Member:
        # β's exact distribution given the variances has less Monte Carlo error than its one draw.
        return self.member_given(record[: len(self.space)], self.prior_products(priors))

    def uncertainty(self, maximum: Maximum, weights: Floats) -> tuple[Floats, Floats]:
        """Satterthwaite: df = 2·v² / Var(v), with Var(v) by the delta method over the variance parameters."""
        on_linear = weights[:, len(self.space) :]

        def variances(x: Floats) -> Floats:
            covariance = self.member_given(x).covariance
            assert covariance is not None
            return np.einsum("ja,ja->j", on_linear @ covariance, on_linear)

        variance, x = variances(maximum.optimum.x), maximum.optimum.x
        slopes = np.array([variances(moved) - variance for moved in x + STEP * np.eye(len(x))]) / STEP
        with np.errstate(all="ignore"):
            df = 2 * variance**2 / np.einsum("aj,aj->j", maximum.optimum.covariance @ slopes, slopes)
        return variance, np.where(np.isnan(df), np.inf, df)

    def sampler(self, priors: Priors, kind: str) -> Sampler:
        blocked = blocked_sampler(self, priors)
        return PaperSampler(self, priors, STATE_DRAWS[kind], blocked) if kind in STATE_DRAWS else blocked

    def levels(self, member: Member, visits: Visits, kind: str) -> Components:
        columns = columns_to_smooth(visits.basis, visits.residual, member)
        signal = smooth(self.system(member.x, visits), visits.starts, columns, self.diffuse_states)
        mean, variance, _ = level_moments(signal, visits, visits.basis, member, kind)
        return Components(np.arange(visits.n_rows), np.ones(visits.n_rows), mean, variance)

    def changes(self, member: Member, visits: Visits, earlier: Ints, later: Ints) -> Components:
        columns = columns_to_smooth(visits.basis, visits.residual, member)
        signal = smooth_change(self.system(member.x, visits), visits.starts, columns, earlier, self.diffuse_states)
        moments = change_moments(signal, visits, visits.basis, member, earlier, later)
        return Components(np.arange(visits.n_subjects), np.ones(visits.n_subjects), *moments)

    def simulate(self, member: Member, visits: Visits, rng: np.random.Generator) -> Floats:
        levels = visits.basis @ member.linear + simulate_signal(self.system(member.x, visits), visits.starts, rng)
        if self.diffuse:  # free levels have no distribution, so new ones follow the cohort's first scores
            first = self.visits.columns[self.visits.first] @ np.append(-member.linear, 1)
            spread = math.sqrt(max(first.var() - self.noise_var(member.x), 0))
            levels += rng.normal(first.mean(), spread, visits.n_subjects)[visits.owner]
        return levels

    def typical_state(self, member: Member, elapsed: Floats) -> tuple[Floats, Floats]:
        state, slopes = super().typical_state(member, elapsed)
        if self.diffuse:
            first = self.visits.columns[self.visits.first].mean(axis=0)
            state[:], slopes[:, len(self.space) :] = first[-1] - first[:-1] @ member.linear, -first[:-1]
        return state, slopes

    @cached_property
    def reml_constant(self) -> float:
        """Turns log|B'V⁻¹B| of the basis into log|X'V⁻¹X|, and drops one 2π for each term, as nlme and lme4 do."""
        return -2 * np.log(np.abs(self.design.to_terms.diagonal())).sum() - self.n_linear * math.log(2 * math.pi)

    @cached_property
    def _scatter(self) -> float:
        """The scale of what varies within a subject. Steep slopes of their own would dwarf it, so they are left out."""
        if not self.slope:
            return self.change_var
        left, freedom = about_own_lines(self.visits, self.visits.residual[:, None])
        return max(float(np.sum(left**2)) / freedom, 1e-8 * self.change_var) if freedom else self.change_var

    def _clock(self, visits: Visits) -> Floats:
        """What a subject's slope multiplies. A free level absorbs any shift, and this one spares the first score."""
        return visits.elapsed if self.diffuse else visits.times - self.origin

    def _decay(self, value: dict[str, float], visits: Visits) -> Floats:
        if "rate" in value:
            return np.exp(-value["rate"] * visits.gaps)
        # Whenever it falls, a forecast is of the next visit; so only a scored row starts a new step.
        after_score = np.roll(~np.isnan(visits.residual), 1)
        return np.where((visits.gaps > 0) & after_score, value["rho"], 1.0)

    def system(self, x: Floats, visits: Visits) -> System:
        """The same recursion as matrices, with the states (level, slope, serial) that this model has."""
        value, size = self.values_at(x), 1 + self.slope + bool(self.serial)
        loading, root = np.ones((visits.n_rows, size)), np.zeros((visits.n_rows, size, size))
        transition = np.tile(np.eye(size), (visits.n_rows, 1, 1))
        level_var, covariance, slope_var = (
            value.get(name, 0.0) for name in ("intercept_var", "intercept_slope_cov", "slope_var")
        )
        if self.walk:
            root[:, 0, 0] = np.sqrt(value["walk_var"] * visits.gaps)
        root[visits.first, 0, 0] = math.sqrt(level_var)
        if self.slope:
            shared = covariance / math.sqrt(level_var) if level_var else 0.0
            loading[:, 1] = self._clock(visits)
            root[visits.first, 1, 0], root[visits.first, 1, 1] = shared, math.sqrt(max(slope_var - shared**2, 0))
        if self.serial:
            decay = self._decay(value, visits)
            decay[visits.first] = 0
            transition[:, -1, -1], root[:, -1, -1] = decay, np.sqrt(value["ar_var"] * (1 - decay**2))
        return System(loading, transition, root, value.get("noise_var", 0.0))
