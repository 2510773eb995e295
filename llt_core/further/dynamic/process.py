"""A cohort in waves, reduced to the cross-products that both the sampler and the closed form need.

    yᵢⱼ = xᵢⱼ'β[wave] + bᵢ + N(0, σ²),   bᵢ ~ N(0, τ²),   βₜ = βₜ₋₁ + N(0, δₜ Σ)

Z spreads each row of X into its wave's columns. A subject with n scores has V⁻¹ = I − 11' r / (1 + r n), r = τ²/σ²,
so [Z y]'V⁻¹[Z y] is a within-subject part plus one between-subject part for each n. After one pass over the rows,
nothing depends on the size of the cohort. Coefficients are γ in the design's basis, and δ is a share of the whole span.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from llt_core.arrays import Floats
from llt_core.data.cohorts import checks
from llt_core.data.cohorts.cohort import Cohort
from llt_core.data.cohorts.design import Design
from llt_core.data.cohorts.replicates import with_replicates
from llt_core.data.formulas.formula import Formula
from llt_core.data.series import series_design
from llt_core.data.waves import WaveChoice, Waves, find_waves
from llt_core.errors import InputError
from llt_core.further.conjugate.distribution import NormalInverseGamma
from llt_core.inference.priors import HalfNormal, InverseGamma, Normal
from llt_core.wording.basics import counted, quoted

MOST_COEFFICIENTS = 1000  # waves times terms


class Products(NamedTuple):
    """Part k has variance σ² + `sizes[k]` · τ² in each of its `counts[k]` directions. The within part has size 0."""

    parts: Floats  # (part, coefficients + 1, coefficients + 1)
    sizes: Floats
    counts: Floats

    def weighted(self, noise_var: float, intercept_var: float) -> tuple[Floats, float]:
        """[Z y]'V⁻¹[Z y] and log|V|."""
        variances = noise_var + self.sizes * intercept_var
        total = (1 / variances) @ self.parts.reshape(len(variances), -1)
        return total.reshape(self.parts.shape[1:]), float(self.counts @ np.log(variances))

    def squares(self, coefficients: Floats) -> Floats:
        """Of the residuals, by part."""
        weights = np.append(-coefficients, 1.0)
        return self.parts @ weights @ weights


@dataclass(frozen=True, eq=False)
class WaveProcess:
    design: Design
    waves: Waves
    intercepts: bool
    notes: tuple[str, ...]
    drift: float | None = None  # the shared-variance DLM's, where it is given

    @property
    def cohort(self) -> Cohort:
        return self.design.cohort

    @property
    def n_obs(self) -> int:
        return self.design.visits.n_rows

    @property
    def n_subjects(self) -> int:
        return self.design.visits.n_subjects

    @cached_property
    def shape(self) -> tuple[int, int]:
        return len(self.waves), len(self.design.terms)

    @cached_property
    def times(self) -> Floats:
        return self.waves.table["time"].to_numpy()

    @cached_property
    def gaps(self) -> Floats:
        return np.diff(self.times) / np.ptp(self.times)

    @cached_property
    def walk(self) -> Floats:
        """(wave, wave): the precision of a random walk with unit variance over the span, and a free start."""
        differences = np.diff(np.eye(len(self.times)), axis=0)
        return differences.T / self.gaps @ differences

    @cached_property
    def spread(self) -> float:
        return float(np.sqrt(np.mean(self.design.visits.residual**2)))

    @cached_property
    def products(self) -> Products:
        visits, (waves, terms) = self.design.visits, self.shape
        places = np.column_stack([self.waves.index[:, None] * terms + np.arange(terms), [waves * terms] * self.n_obs])
        spread_out = sparse.csr_array((visits.columns.ravel(), places.ravel(), np.arange(self.n_obs + 1) * (terms + 1)))
        total = (spread_out.T @ spread_out).toarray()
        if not self.intercepts:
            return Products(total[None], np.zeros(1), np.array([float(self.n_obs)]))
        sums = sparse.csr_array((np.ones(self.n_obs), np.arange(self.n_obs), visits.starts)) @ spread_out
        sizes, kind, counts = np.unique(np.diff(visits.starts), return_inverse=True, return_counts=True)
        between = [(sums[kind == k].T @ sums[kind == k]).toarray() / size for k, size in enumerate(sizes)]
        parts = np.array([total - sum(between), *between])
        return Products(parts, np.append(0.0, sizes), np.append(self.n_obs - self.n_subjects, counts) * 1.0)

    @property
    def variance_names(self) -> tuple[str, ...]:
        return ("noise_var", "intercept_var")[: 1 + self.intercepts]

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (*self.variance_names, *(f"drift_var[{term}]" for term in self.design.terms))

    def prior_kinds(self) -> dict[str, tuple[type, ...]]:
        variances = dict.fromkeys(self.variance_names, (HalfNormal, InverseGamma))
        return {"coefficients": (Normal,), **variances, "drift_var": (InverseGamma,)}

    def paths_in(self, records: Floats) -> Floats:
        """β (…, wave, term), from records that hold γ and then the parameters."""
        basis = records[..., : np.prod(self.shape)].reshape(*records.shape[:-1], *self.shape)
        return self.design.least_squares + basis @ self.design.to_terms.T

    def named(self, records: Floats) -> dict[str, Floats]:
        paths, (waves, terms) = self.paths_in(records), self.shape
        named = {
            f"{term} at wave {wave + 1}": paths[..., wave, column]
            for column, term in enumerate(self.design.terms)
            for wave in range(waves)
        }
        return named | {name: records[..., waves * terms + i] for i, name in enumerate(self.parameter_names)}

    def path_table(self, intervals: pd.DataFrame) -> pd.DataFrame:
        """`intervals` has a row for each term and wave, in that order."""
        rows = pd.MultiIndex.from_product([self.design.terms, self.times], names=["term", "time"])
        return intervals[["estimate", "lower", "upper"]].set_axis(rows).reset_index()

    def constant_effects(self, ratio: float) -> pd.DataFrame:
        """Generalised least squares with one effect a term. The intercept stays free at each wave, and is averaged."""
        (waves, terms), design = self.shape, self.design
        free = design.formula.intercept and self.n_obs >= 2 * (waves + terms)
        shares = np.bincount(self.waves.index) / self.n_obs
        departures = np.eye(waves)[:, 1:] - shares[1:] if free else np.empty((waves, 0))
        columns = np.hstack([np.tile(np.eye(terms), (waves, 1)), np.kron(departures, np.eye(terms, 1))])
        # A term that is the same for everyone at each wave is lost among the waves' own means.
        if np.linalg.matrix_rank(columns.T @ self.products.parts.sum(axis=0)[:-1, :-1] @ columns) < columns.shape[1]:
            columns = columns[:, :terms]
        mapping = sparse.block_diag([columns, [[1.0]]]).toarray()
        triangle = np.linalg.cholesky(mapping.T @ self.products.weighted(1.0, ratio)[0] @ mapping).T
        posterior = NormalInverseGamma.from_triangle(triangle, (self.n_obs - columns.shape[1]) / 2, 0.0)
        table = posterior.contrasts(design.to_terms @ np.eye(terms, columns.shape[1]), design.least_squares)
        return table.set_axis(pd.Index(design.terms, name="term"))


def wave_process(cohort: Cohort, formula: Formula, choice: WaveChoice, intercepts: bool) -> WaveProcess:
    design = series_design(cohort, formula)
    if not design.terms:
        raise InputError("The formula has no terms whose effect could change; add one, or 1 for the mean alone.")
    _require_room(choice if isinstance(choice, int) else 0, len(design.terms))
    waves, visits = find_waves(design.visits, choice, cohort.time), design.visits
    _require_room(len(waves), len(design.terms))
    repeated, notes = 1 < visits.n_subjects < visits.n_rows, list(waves.notes)
    if intercepts and repeated:
        checks.require_unexplained_change(formula, visits, design.observed)
        design = with_replicates(design, True)
    elif repeated:
        notes.insert(0, "Each subject's scores are taken as independent, so the bands are wrong for a cohort.")
    elif intercepts and visits.n_subjects > 1:
        notes.append("No subject has two scores, so subjects were given no level of their own.")
    if cohort.time in formula.covariates:
        notes.append(
            f"Every effect already changes with {quoted(cohort.time)}, so as a term it blurs the paths; remove it."
        )
    return WaveProcess(design, waves, intercepts and repeated, (*notes, *design.notes))


def _require_room(waves: int, terms: int) -> None:
    if waves * terms > MOST_COEFFICIENTS:
        raise InputError(
            f"{waves:,} waves of {counted(terms, 'term')} make more than {MOST_COEFFICIENTS:,} effects; group the "
            "visits into fewer waves, or use fewer terms."
        )
