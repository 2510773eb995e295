"""The one likelihood engine of the LLT and every LMEM.

    y = x'β + level + slope · (t − t₀) + serial + noise

The level starts as N(0, intercept_var) at each subject's first visit, and may then walk. t₀ is the cohort's earliest
visit, so that nothing depends on time's origin. Given the variances, β follows by generalised least squares.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from llt_core.arrays import Floats
from llt_core.data.visits import Visits
from llt_core.inference.chains import Sampler
from llt_core.inference.mixture import Components
from llt_core.inference.optimise import Objective, derivative, minimise
from llt_core.inference.parameters import Correlation, Covariance, Decay, Parameter, Space, Variance
from llt_core.inference.priors import Priors
from llt_core.kernels.smoother import System, simulate_signal, smooth
from llt_core.kernels.whitening import cross_products
from llt_core.models.blocked import blocked_sampler
from llt_core.models.process import Maximum, Member, Process, Regression, columns_to_smooth, level_moments
from llt_core.wording import number, quoted

SLOPE_OPTION = ("Give each subject a slope of their own", "Adds a steady rate of change that differs between people.")
_NONE = np.empty(0)
_SMALL_COHORT = (
    5_000  # rows; beyond this a second mode is implausible without a serial part, and a second start is dear
)


class _Recursion(NamedTuple):
    """The arguments of `cross_products`."""

    noise_var: float
    initial: Floats
    walk: Floats
    clock: Floats
    decay: Floats
    drive: Floats


@dataclass(frozen=True, eq=False)
class GaussianProcess(Process):
    walk: bool = False
    slope: bool = False
    serial: str | None = None  # "ar1" or "ar1_visit"
    noise: bool = True

    @cached_property
    def space(self) -> Space:
        gap, span = self.visits.typical_gap, float(np.sqrt(np.mean((self.visits.times - self.origin) ** 2)))
        parameters: list[Parameter] = [Variance("intercept_var", self.total_var, self.weak_prior())]
        if self.slope:
            parameters.append(Variance("slope_var", self.total_var / span**2, self.weak_prior(gap * span)))
            parameters.append(Covariance("intercept_slope_cov", self.total_var / span))
        if self.walk:
            mean_gap = float(self.visits.gaps[self.visits.follows].mean())
            parameters.append(Variance("walk_var", self.change_var / mean_gap, self.weak_prior(gap)))
        if self.serial:
            parameters.append(Variance("ar_var", self.change_var, self.weak_prior()))
            parameters.append(Decay("rho", gap) if self.serial == "ar1" else Correlation("rho"))
        if self.noise:
            parameters.append(Variance("noise_var", self.change_var, self.weak_prior()))
        return Space(tuple(parameters))

    @cached_property
    def origin(self) -> float:
        return float(self.visits.times.min())

    @property
    def notes(self) -> tuple[str, ...]:
        if not self.slope or self.origin == 0:
            return ()
        when = f"{quoted(self.design.cohort.time)} = {number(self.origin, 4)}"
        return (f"The variance of the starting level, and its covariance with the slope, refer to {when}.",)

    def regression(self, x: Floats, prior: Floats | float = 0.0) -> tuple[Regression | None, float]:
        """Generalised least squares and log|V|; None where V is singular."""
        products, log_det = cross_products(self.visits.columns, self.visits.starts, *self._recursion(x, self.visits))
        return Regression.of(products + prior) if math.isfinite(log_det) else None, log_det

    def loglik(self, x: Floats, restricted: bool) -> float:
        regression, log_det = self.regression(x)
        if regression is None:
            return -math.inf
        deviance = self.visits.n_rows * math.log(2 * math.pi) + log_det + regression.squares
        return -(deviance + (regression.log_det + self._reml_constant if restricted else 0)) / 2

    def maximise(self, restricted: bool) -> Maximum:
        objective = Objective(lambda x: -self.loglik(x, restricted), self.visits.n_rows)
        optimum = minimise(objective, self.space, self.starts())
        return Maximum(objective, optimum, self.member_given(optimum.x))

    def starts(self) -> list[Floats]:
        """Coordinates are scaled to the data's own variances, so these are moment estimates under several guesses."""
        between = math.sqrt(max(1 - self.change_var / self.total_var, 0.1))
        guesses = [  # level, slope, walk, serial, noise, correlation over a typical gap
            (between, 0.4, 0.7, 0.9, 0.8, 0.4),
            (between / 2, 1.0, 1.2, math.sqrt(self.total_var / self.change_var), 0.5, 0.85),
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

        variance, slopes = variances(maximum.optimum.x), derivative(variances, maximum.optimum.x, 1e-4)
        with np.errstate(all="ignore"):
            df = 2 * variance**2 / np.einsum("aj,aj->j", maximum.optimum.covariance @ slopes, slopes)
        return variance, np.where(np.isnan(df), np.inf, df)

    def sampler(self, priors: Priors, kind: str) -> Sampler:
        return blocked_sampler(self, priors)

    def levels(self, member: Member, visits: Visits, kind: str) -> Components:
        columns = columns_to_smooth(visits.basis, visits.residual, member)
        signal = smooth(self._system(member.x, visits), visits.starts, columns)
        mean, variance, _ = level_moments(signal, visits, visits.basis, member, kind)
        return Components(np.arange(visits.n_rows), np.ones(visits.n_rows), mean, variance)

    def simulate(self, member: Member, visits: Visits, rng: np.random.Generator) -> Floats:
        return visits.basis @ member.linear + simulate_signal(self._system(member.x, visits), visits.starts, rng)

    @cached_property
    def _reml_constant(self) -> float:
        """Turns log|B'V⁻¹B| of the basis into log|X'V⁻¹X|, and drops one 2π for each term, as nlme and lme4 do."""
        return -2 * np.log(np.abs(self.design.to_terms.diagonal())).sum() - self.n_linear * math.log(2 * math.pi)

    def _recursion(self, x: Floats, visits: Visits) -> _Recursion:
        value = {p.name: float(p.value(x, i)) for i, p in enumerate(self.space) if not isinstance(p, Decay)}
        initial = np.array([value["intercept_var"], value.get("intercept_slope_cov", 0.0), value.get("slope_var", 0.0)])
        decay = drive = _NONE
        if self.serial:
            decay = self._decay(x, visits)
            decay[visits.first] = 0
            drive = value["ar_var"] * (1 - decay**2)
        walk = value["walk_var"] * visits.gaps if self.walk else _NONE
        clock = visits.times - self.origin if self.slope else _NONE
        return _Recursion(value.get("noise_var", 0.0), initial, walk, clock, decay, drive)

    def _decay(self, x: Floats, visits: Visits) -> Floats:
        index = self.space.names.index("rho")
        if isinstance(rho := self.space.parameters[index], Decay):
            return np.exp(-rho.rate(x[index]) * visits.gaps)
        # Whenever it falls, a forecast is of the next visit; so only a scored row starts a new step.
        after_score = np.roll(~np.isnan(visits.residual), 1)
        return np.where((visits.gaps > 0) & after_score, rho.value(x, index), 1.0)

    def _system(self, x: Floats, visits: Visits) -> System:
        """The same recursion as matrices, with the states (level, slope, serial) that this model has."""
        recursion, size = self._recursion(x, visits), 1 + self.slope + bool(self.serial)
        loading, root = np.ones((visits.n_rows, size)), np.zeros((visits.n_rows, size, size))
        transition = np.tile(np.eye(size), (visits.n_rows, 1, 1))
        level_var, covariance, slope_var = recursion.initial
        if self.walk:
            root[:, 0, 0] = np.sqrt(recursion.walk)
        root[visits.first, 0, 0] = math.sqrt(level_var)
        if self.slope:
            shared = covariance / math.sqrt(level_var) if level_var else 0.0
            loading[:, 1] = recursion.clock
            root[visits.first, 1, 0], root[visits.first, 1, 1] = shared, math.sqrt(max(slope_var - shared**2, 0))
        if self.serial:
            transition[:, -1, -1], root[:, -1, -1] = recursion.decay, np.sqrt(recursion.drive)
        return System(loading, transition, root, recursion.noise_var)
