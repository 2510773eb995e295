"""Gibbs sampling for the TVP-VAR. The paper's sweep is steps 1 to 3.

1. All coefficients at all times, by the precision sampler.
2. Each drift variance, given its path.
3. Ω, from its inverse-Wishart conditional.
4. Missing values given the rest, also from a banded precision.

A path pins down its drift variance, so that sweep moves the variances slowly. The default interweaves (Yu and Meng,
2011): after step 2 it writes each path as start + root × standard walk, and redraws starts and roots as a regression.
An equation whose variances still move slowly in warm-up is also given a collapsed update after step 3.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from llt_core.arrays import Floats
from llt_core.further.tvpvar.collapsed import (
    LEAST_DRIFT,
    Equation,
    WalkPrior,
    coordinates,
    information,
    update_equation,
)
from llt_core.further.tvpvar.process import SeriesProcess, regressors
from llt_core.inference.chains import FEWEST_DRAWS
from llt_core.inference.conditionals import (
    VariancePriors,
    draw_inverse_wishart,
    draw_normal,
    inverse_wishart_with,
    prior_named,
)
from llt_core.inference.moves import Proposal, stickiness
from llt_core.inference.priors import HalfNormal, InverseGamma, Normal, Priors
from llt_core.kernels.precision import Banded, factorise

_USUAL_DRIFT = 0.3  # of a standardised coefficient over the whole series
_STICKY = 0.75  # the correlation between successive draws at which an equation is collapsed


class Point(NamedTuple):
    record: Floats
    shock: Floats  # Ω
    drift: Floats  # the variance of each coefficient's step
    values: Floats  # with the missing ones filled in

    @property
    def weight(self) -> Floats:
        return np.asarray(np.linalg.inv(self.shock), float)


@dataclass(frozen=True, eq=False)
class SeriesSampler:
    process: SeriesProcess
    as_in_paper: bool
    prior: WalkPrior
    degrees: float
    scale: Floats
    collapsed: Mapping[int, Proposal] = field(default_factory=dict)  # by equation

    @property
    def rows(self) -> int:
        return self.process.shape[0]

    def start(self, rng: np.random.Generator) -> Point:
        process, (shape, scale, rate) = self.process, self.prior.drifts
        shock = np.diag(process.least_squares[1].var(axis=0) * np.exp(rng.normal(0, 0.5, process.shape[1])))
        usual = np.where(rate > 0, 0.1 / np.maximum(rate, 1e-290), scale / (shape + 1))
        values = np.where(process.missing, np.nanmean(process.values, axis=0), process.values)
        drift = np.maximum(usual * np.exp(rng.standard_normal(len(usual))), 2 * LEAST_DRIFT * self.prior.units**2)
        return self._point(process.least_squares[0].reshape(1, -1), shock, drift, values)

    def step(self, point: Point, rng: np.random.Generator) -> Point:
        process, (steps, measures, terms) = self.process, self.process.shape
        factor, pull = self.conditional(point)
        paths = factor.draw(pull, rng).reshape(steps, -1)
        drift = self.prior.drifts.draw(point.drift, steps - 1, np.sum(np.diff(paths, axis=0) ** 2, axis=0), rng)
        drift = np.where(self.prior.allows(drift), drift, point.drift)
        x, y = self._equations(point.values)
        if not self.as_in_paper:
            paths, drift = self._interwoven(paths, drift, x, y, point.weight, rng)
        by_equation = paths.reshape(steps, measures, terms)
        errors = y - np.einsum("tia,ta->ti", by_equation, x)
        shock = draw_inverse_wishart(self.degrees + process.modelled.sum(), self.scale + errors.T @ errors, rng)
        for i in self.collapsed:
            by_equation[:, i] = self._collapse(i, x, y[:, i], errors, shock, drift, rng)
        values = self._with_missing_drawn(by_equation, shock, rng) if process.drawn.any() else point.values
        return self._point(paths, shock, drift, values)

    def tuned(self, history: Floats) -> "SeriesSampler":
        if self.as_in_paper or history.shape[1] < FEWEST_DRAWS:
            return self
        shock, drift = self._variances_in(history)
        given_others, collapsed = 1 / np.linalg.inv(shock).diagonal(axis1=-2, axis2=-1), {}
        for i in range(self.process.shape[1]):
            points = coordinates(drift[..., self._block(i)], given_others[..., i], self.prior.units[self._block(i)])
            centre, spread = points.mean(axis=(0, 1)), points.std(axis=(0, 1)) + 1e-9
            if i in self.collapsed or stickiness(points) > _STICKY:
                collapsed[i] = Proposal(centre, np.diag(spread)).refitted(points)
        return replace(self, collapsed=collapsed)

    def named(self, records: Floats) -> dict[str, Floats]:
        return self.process.named(records)

    def conditional(self, point: Point) -> tuple[Banded, Floats]:
        """The factor of the paths' precision, and that precision times their mean."""
        (x, y), weight = self._equations(point.values), point.weight
        pull = ((y @ weight)[:, :, None] * x[:, None, :]).ravel()
        pull[: len(point.drift)] += self.prior.weight * self.prior.mean
        return self.prior.factor(information(x, weight), point.drift), pull

    def point_of(self, record: Floats) -> Point:
        process, values = self.process, np.nan_to_num(self.process.values)
        values[process.drawn] = record[len(process.links) + len(process.parameter_names) :]
        return Point(record, *self._variances_in(record), values)

    def _variances_in(self, records: Floats) -> tuple[Floats, Floats]:
        size, n = len(self.process.links), self.process.shape[1]
        _, variances, covariances, drift, _ = np.split(records, np.cumsum([size, n, math.comb(n, 2), size]), axis=-1)
        above = np.zeros((*records.shape[:-1], n, n))
        above[..., ~np.tri(n, dtype=bool)] = covariances
        return above + above.mT + variances[..., None] * np.eye(n), drift * self.process.step

    def _block(self, equation: int) -> slice:
        return slice(equation * self.process.shape[2], (equation + 1) * self.process.shape[2])

    def _collapse(
        self, i: int, x: Floats, y: Floats, errors: Floats, shock: Floats, drift: Floats, rng: np.random.Generator
    ) -> Floats:
        """Equation i's new paths. Its share of `errors`, `shock` and `drift` is updated in place."""
        block, others = self._block(i), np.flatnonzero(np.arange(len(shock)) != i)
        prior, order = self.prior.part(block), np.append(others, i)
        errors[:, i] = y
        squares = (self.scale + errors.T @ errors)[order][:, order]
        degrees = self.degrees + len(others) + self.process.modelled.sum()
        equation = Equation(prior, x, errors[:, order], squares, degrees / 2)
        current = coordinates(drift[block], 1 / np.linalg.inv(shock)[i, i], prior.units)
        paths, drift[block], slopes, variance = update_equation(equation, self.collapsed[i], current, rng)
        shock[i, others] = shock[others, i] = shock[others][:, others] @ slopes
        shock[i, i] = variance + slopes @ shock[i, others]
        errors[:, i] -= np.sum(paths * x, axis=1)
        return paths

    def _point(self, paths: Floats, shock: Floats, drift: Floats, values: Floats) -> Point:
        process = self.process
        averages = process.uncentred(paths.mean(axis=0).reshape(process.shape[1:])).ravel()
        above = shock[~np.tri(len(shock), dtype=bool)]
        record = np.concatenate([averages, shock.diagonal(), above, drift / process.step, values[process.drawn]])
        return Point(record, shock, drift, values)

    def _equations(self, values: Floats) -> tuple[Floats, Floats]:
        """Regressors and responses, both zero at a step that is not modelled."""
        used = self.process.modelled[:, None]
        return regressors(values) * used, values[1:] * used

    def _interwoven(
        self, paths: Floats, drift: Floats, x: Floats, y: Floats, weight: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The roots' normal prior is exact for a half-normal, and a Metropolis step corrects it for any other."""
        size, roots, prior = len(drift), np.sqrt(drift), self.prior
        walks, tiled = (paths - paths[0]) / roots, np.tile(x, len(weight))
        columns, equation = np.hstack([tiled, tiled * walks]), np.arange(2 * size) % size // x.shape[1]
        precision = columns.T @ columns * weight[equation][:, equation]
        precision.flat[:: 2 * size + 1] += np.append(prior.weight, 2 * prior.drifts.rate)
        pull = np.sum(columns * (y @ weight)[:, equation], axis=0)
        pull[:size] += prior.weight * prior.mean
        drawn = draw_normal(precision, pull, rng)
        first, proposed, rest = drawn[:size], drawn[size:], prior.drifts._replace(rate=0 * drift)
        log_ratio = rest.log_density_of_roots(proposed) - rest.log_density_of_roots(roots)
        if log_ratio > -rng.standard_exponential() and prior.allows(proposed**2).all():
            return first + proposed * walks, proposed**2
        return paths, drift

    def _with_missing_drawn(self, coefficients: Floats, shock: Floats, rng: np.random.Generator) -> Floats:
        process, (steps, measures, _) = self.process, self.process.shape
        free, known, links = process.drawn, np.nan_to_num(process.values), coefficients[:, :, 1:]
        weight = np.linalg.inv(shock) * process.modelled[:, None, None]
        errors = known[1:] - coefficients[:, :, 0] - np.einsum("tij,tj->ti", links, known[:-1])
        carried = weight @ links
        diagonal, pull = np.zeros((steps + 1, measures, measures)), np.zeros((steps + 1, measures))
        diagonal[1:] += weight
        diagonal[:-1] += links.mT @ carried
        pull[1:] -= np.einsum("tij,tj->ti", weight, errors)
        pull[:-1] += np.einsum("tij,ti->tj", carried, errors)
        # No equation predicts a value at a fresh start, so it gets the measure's own mean and spread as its prior.
        fresh = np.append(True, ~process.modelled)[:, None] / process.spreads**2
        pull += fresh * np.nanmean(process.values, axis=0)
        diagonal *= free[:, :, None] & free[:, None, :]
        diagonal.reshape(steps + 1, -1)[:, :: measures + 1] += np.where(free, fresh, 1.0)
        factor = factorise(diagonal, -carried * (free[1:, :, None] & free[:-1, None, :]))
        return np.where(free, factor.draw(pull.ravel(), rng).reshape(free.shape), known)


def series_sampler(process: SeriesProcess, priors: Priors, as_in_paper: bool) -> SeriesSampler:
    (steps, measures, _), units = process.shape, process.units.ravel()
    # Uncentred, an intercept must offset the other terms at the measures' means.
    widening = 1 + np.abs(np.nanmean(process.values, axis=0) / process.spreads).sum() * (np.arange(measures + 1) == 0)
    first = [
        prior_named(priors, link, "coefficients") or Normal(0.0, 2 * size)
        for link, size in zip(process.links, (process.units * widening).ravel(), strict=True)
    ]
    chosen: list[Any] = [
        priors.get(f"drift_var[{link}]", priors.get("drift_var"))
        or HalfNormal(_USUAL_DRIFT * unit / math.sqrt(steps * process.step))
        for link, unit in zip(process.links, units, strict=True)
    ]
    drifts = VariancePriors.of(chosen)
    drifts = drifts._replace(scale=drifts.scale * process.step, rate=drifts.rate / process.step)
    degrees, scale = inverse_wishart_with(1.0, process.least_squares[1].var(axis=0) / 2)
    if isinstance(shock := priors.get("shock_var"), InverseGamma):
        degrees, scale = inverse_wishart_with(shock.shape, np.full(measures, shock.scale))
    mean, weight = np.array([(prior.mean, prior.sd**-2) for prior in first]).T
    return SeriesSampler(process, as_in_paper, WalkPrior(mean, weight, drifts, units), degrees, scale)
