"""Gibbs sampling for dynamic regression, with the subjects' intercepts integrated out.

1. The paths given the variances: all waves at once, or as in the paper one wave at a time given the rest.
2. Σ given the paths, from its inverse-Wishart conditional.
3. σ² from its inverse-gamma conditional; or, with subject intercepts, σ² and τ² by slice moves.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from llt_core.arrays import Floats
from llt_core.further.dynamic.process import WaveProcess
from llt_core.inference.conditionals import (
    VariancePriors,
    draw_inverse_wishart,
    draw_normal,
    inverse_wishart_with,
    normal_products,
    prior_named,
)
from llt_core.inference.moves import slice_moves
from llt_core.inference.priors import HalfNormal, InverseGamma, Priors

_USUAL_DRIFT = 0.2  # over the whole study, in standard deviations of the score for one of a term


class _State(NamedTuple):
    record: Floats  # γ by wave and term, σ², τ² if there is one, and each term's drift in its own units
    drift: Floats  # Σ


@dataclass(frozen=True, eq=False)
class WaveSampler:
    process: WaveProcess
    one_at_a_time: bool
    first_wave: Floats  # the prior's products
    variances: VariancePriors
    degrees: float
    scale: Floats

    @property
    def rows(self) -> int:
        return math.prod(self.process.shape)

    def start(self, rng: np.random.Generator) -> _State:
        variances = self.process.spread**2 * np.exp(rng.normal(-0.7, 0.7, len(self.variances.shape)))
        drift = self.scale * math.exp(rng.standard_normal())
        return self._state(draw_normal(*self._conditional(variances, drift), rng), variances, drift)

    def step(self, state: _State, rng: np.random.Generator) -> _State:
        process, (waves, terms) = self.process, self.process.shape
        paths, variances = state.record[: waves * terms].copy(), state.record[waves * terms : -terms]
        precision, pull = self._conditional(variances, state.drift)
        width = terms if self.one_at_a_time else len(paths)
        for block in (slice(first, first + width) for first in range(0, len(paths), width)):
            paths[block] = 0
            paths[block] = draw_normal(precision[block, block], pull[block] - precision[block] @ paths, rng)
        changes = np.diff(paths.reshape(waves, terms), axis=0)
        drift = draw_inverse_wishart(self.degrees + waves - 1, self.scale + changes.T / process.gaps @ changes, rng)
        return self._state(paths, self._draw_variances(variances, process.products.squares(paths), rng), drift)

    def tuned(self, history: Floats) -> "WaveSampler":
        return self

    def named(self, records: Floats) -> dict[str, Floats]:
        return self.process.named(records)

    def _conditional(self, variances: Floats, drift: Floats) -> tuple[Floats, Floats]:
        products, terms = self.process.products.weighted(variances[0], variances[-1])[0], len(drift)
        walk = self.process.walk[:, None, :, None] * np.linalg.inv(drift)[:, None, :]
        precision, pull = products[:-1, :-1] + walk.reshape(self.rows, self.rows), products[:-1, -1]
        precision[:terms, :terms] += self.first_wave[:-1, :-1]
        pull[:terms] += self.first_wave[:-1, -1]
        return precision, pull

    def _draw_variances(self, variances: Floats, squares: Floats, rng: np.random.Generator) -> Floats:
        products = self.process.products
        if not self.process.intercepts:
            return self.variances.draw(variances, products.counts, squares, rng)

        def log_density(roots: Floats) -> float:
            """Mirrored about zero, where τ may well lie."""
            parts = roots[0] ** 2 + products.sizes * roots[1] ** 2
            deviance = products.counts @ np.log(parts) + np.sum(squares / parts)
            return self.variances.log_density_of_roots(roots) - deviance / 2

        widths = 2 * self.process.spread / np.sqrt([products.counts[0], self.process.n_subjects])
        roots = np.sqrt(variances)
        return slice_moves(log_density, roots, log_density(roots), np.diag(widths), rng)[0] ** 2

    def _state(self, paths: Floats, variances: Floats, drift: Floats) -> _State:
        to_terms, times = self.process.design.to_terms, self.process.times
        own_units = np.sum(to_terms @ drift * to_terms, axis=1) / (times[-1] - times[0])
        return _State(np.concatenate([paths, variances, own_units]), drift)


def wave_sampler(process: WaveProcess, priors: Priors, one_at_a_time: bool) -> WaveSampler:
    design, terms = process.design, process.shape[1]
    first = [prior_named(priors, "coefficients", "coefficients")] * terms
    chosen: list[Any] = [priors.get(name, HalfNormal(2.5 * process.spread)) for name in process.variance_names]
    degrees, scale = inverse_wishart_with(1.0, np.full(terms, (_USUAL_DRIFT * process.spread) ** 2))
    if isinstance(drift := priors.get("drift_var"), InverseGamma):
        degrees, scale = inverse_wishart_with(drift.shape, np.full(terms, drift.scale * np.ptp(process.times)))
        to_basis = np.linalg.inv(design.to_terms)
        scale = to_basis @ scale @ to_basis.T
    first_wave = normal_products(first, design.least_squares, design.to_terms)
    return WaveSampler(process, one_at_a_time, first_wave, VariancePriors.of(chosen), degrees, scale)
