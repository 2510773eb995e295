"""The dynamic factor model's likelihood, with the factor integrated out by its tridiagonal precision.

    test k:  y = x'β_k + λ_k g + N(0, ω_k),   g has variance 1 and correlation γ^δ across a gap δ

The factor that is reported is f = λ₁ g, in the first test's units: its loadings are λ_k / λ₁, and the variance of its
shocks is σ² = λ₁² (1 − γ²). A test that hardly loads makes those ratios wild, but leaves λ well behaved.

The coordinates x are λ and log √ω, in units of each test's spread, and then the correlation across one usual gap.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from llt_core.arrays import Floats, Ints
from llt_core.data.cohorts.cohort import Cohort
from llt_core.data.series import Spacing, spacing_of
from llt_core.further.factor.battery import Battery
from llt_core.inference.priors import HalfNormal, InverseGamma, Normal
from llt_core.kernels.precision import Banded, factorise

_ALL = slice(None)
_MANY_SUBJECTS = 10


class Collapsed(NamedTuple):
    """For [X y] of all tests together, with covariance V."""

    products: Floats  # [X y]'V⁻¹[X y]
    log_det: float  # log|V|
    factor: Banded  # of the precision of g
    whitened: Floats  # L⁻¹ times the pull on g of each column of [X y]


@dataclass(frozen=True, eq=False)
class FactorProcess:
    battery: Battery

    @property
    def cohort(self) -> Cohort:
        return self.battery.cohort

    @property
    def n_obs(self) -> int:
        return int(self.counts.sum())

    @property
    def n_subjects(self) -> int:
        return self.battery.occasions.n_subjects

    @property
    def notes(self) -> tuple[str, ...]:
        return self.battery.notes

    @cached_property
    def tests(self) -> tuple[str, ...]:
        return tuple(measure.name for measure in self.battery.measures)

    @cached_property
    def terms(self) -> tuple[str, ...]:
        return tuple(f"{measure.name} ~ {term}" for measure in self.battery.measures for term in measure.terms)

    @cached_property
    def counts(self) -> Floats:
        return self.battery.sums[0].sum(axis=0)

    @cached_property
    def spreads(self) -> Floats:
        return np.array([measure.spread for measure in self.battery.measures])

    @property
    def size(self) -> int:
        """Of x."""
        return 2 * len(self.tests) + 1

    @cached_property
    def spacing(self) -> Spacing:
        occasions = self.battery.occasions
        return spacing_of(occasions.gaps[occasions.follows])

    @cached_property
    def even(self) -> bool:
        """Whether every gap is a whole number of steps, without which a negative correlation has no meaning."""
        gaps = self._gaps[0][:-1]
        return bool(np.allclose(gaps, gaps.round(), rtol=1e-6, atol=0))

    @property
    def parameter_names(self) -> tuple[str, ...]:
        loadings, noises = ([f"{family}[{test}]" for test in self.tests] for family in ("loading", "noise_var"))
        return ("gamma", "factor_var", *loadings[1:], *noises)

    def prior_kinds(self) -> dict[str, tuple[type, ...]]:
        names = ("coefficients", "loading", "noise_var", *self.parameter_names)
        return {name: (HalfNormal, InverseGamma) if "_var" in name.split("[")[0] else (Normal,) for name in names}

    def unpacked(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """λ, ω and the correlation across one step."""
        p = len(self.tests)
        step = np.tanh(x[..., 2 * p]) if self.even else special.expit(2 * x[..., 2 * p])
        loadings = self.spreads * x[..., :p] * self.loading_scale(step)[..., None]
        return loadings, self.spreads**2 * np.exp(2 * x[..., p : 2 * p]), step

    def loading_scale(self, correlation: Floats) -> Floats:
        """λ over its coordinate. Many subjects pin down the factor's spread; a few long series, that of its shocks."""
        return (1 - correlation**2) ** (-0.5 if self.n_subjects < _MANY_SUBJECTS else 0.0)

    def gamma(self, correlation: Floats) -> Floats:
        """Per unit of time. The sign is that of one step."""
        return np.sign(correlation) * np.abs(correlation) ** (1 / self.spacing.step)

    def transition(self, correlation: Floats | float, rows: Ints | slice = _ALL) -> Floats:
        """By occasion, the correlation with the one before; 0 at a subject's first."""
        gaps, which = self._gaps
        return np.append(correlation ** (gaps[:-1].round() if self.even else gaps[:-1]), 0.0)[which[rows]]

    def collapsed(self, x: Floats, prior_products: Floats) -> Collapsed:
        (loadings, noise, correlation), (counts, residuals, bases) = self.unpacked(x), self.battery.sums
        transition, weights = self.transition(correlation), loadings / noise
        shock_precision = 1 / (1 - transition**2)
        diagonal = shock_precision + counts @ (loadings * weights)
        diagonal[:-1] += shock_precision[1:] - 1
        factor = factorise(diagonal[:, None, None], -(transition * shock_precision)[1:, None])
        pulls, products = np.empty((len(bases), bases.shape[1] + 1), order="F"), self._products @ (1 / noise)
        np.multiply(bases, weights[self._test_of_column], out=pulls[:, :-1])
        pulls[:, -1] = residuals @ weights
        whitened = factor.whitened(pulls)
        log_det = factor.log_det + self.counts @ np.log(noise) - np.log(shock_precision).sum()
        return Collapsed(prior_products + products - whitened.T @ whitened, float(log_det), factor, whitened)

    def named(self, records: Floats) -> dict[str, Floats]:
        """A record holds x and then the coefficients in each test's basis."""
        (loadings, noise, correlation), linear = self.unpacked(records), records[..., self.size :]
        measures, gamma = self.battery.measures, self.gamma(correlation)
        terms = [
            m.least_squares + linear[..., b] @ m.to_terms.T for m, b in zip(measures, self.battery.blocks, strict=True)
        ]
        first = loadings[..., :1]
        values = [*terms, gamma[..., None], first**2 * (1 - gamma[..., None] ** 2), loadings[..., 1:] / first, noise]
        return dict(
            zip((*self.terms, *self.parameter_names), np.moveaxis(np.concatenate(values, -1), -1, 0), strict=True)
        )

    @cached_property
    def _gaps(self) -> tuple[Floats, Ints]:
        """The distinct gaps in steps, ending with infinity for a first occasion, and which is each occasion's."""
        gaps = self.battery.occasions.gaps / self.spacing.step
        gaps[self.battery.occasions.first] = math.inf
        return np.unique(gaps, return_inverse=True)

    @cached_property
    def _test_of_column(self) -> Ints:
        return np.repeat(np.arange(len(self.tests)), [len(measure.terms) for measure in self.battery.measures])

    @cached_property
    def _products(self) -> Floats:
        """(column, column, test): each test's share of [X y]'[X y]."""
        products = np.zeros((len(self.terms) + 1, len(self.terms) + 1, len(self.tests)))
        for test, (measure, block) in enumerate(zip(self.battery.measures, self.battery.blocks, strict=True)):
            own = np.r_[block, len(self.terms)]
            products[own[:, None], own, test] = measure.products
        return products
