"""Normal scores with a random intercept for each site or family.

    V = blockdiag(Vᵢ) + cluster_var · 11' within each cluster

With s = 1'Vᵢ⁻¹[X y] and m = 1'Vᵢ⁻¹1 summed over a cluster's subjects, and k = cluster_var / (1 + cluster_var · m), the
cluster takes k·s's from [X y]'V⁻¹[X y] and adds log(1 + cluster_var · m) to log|V|. Given the coefficients γ, its
effect has mean k·s(−γ, 1) and variance k. So one pass of the subjects' filters serves, with a column of ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from llt_core.arrays import Floats, Ints
from llt_core.data.cohorts.visits import Visits
from llt_core.inference.mixture import Components, Z
from llt_core.inference.parameters import Space, Variance
from llt_core.kernels.smoother import System
from llt_core.models.dynamics.clusters import Clusters, clusters_of
from llt_core.models.likelihoods.gaussian import GaussianLikelihood
from llt_core.models.likelihoods.moments import Regression
from llt_core.models.likelihoods.whitening import Filter
from llt_core.models.parameter_set import ParameterSet

_REMEMBERED = 32


@dataclass(frozen=True, eq=False)
class ClusteredLikelihood(GaussianLikelihood):
    """`cluster_var` is the last of x. Visits know their cluster by their `source`; others come from a new one."""

    clusters: Clusters = field(kw_only=True)
    _latest: dict[tuple[float, ...], tuple[Floats, float, Floats]] = field(default_factory=dict, init=False)

    @classmethod
    def around(cls, plain: GaussianLikelihood) -> "ClusteredLikelihood":
        design = replace(plain.design, visits=replace(plain.visits, source=np.arange(plain.visits.n_rows)))
        return cls(design, plain.dynamics, plain.noise, clusters=clusters_of(design))

    @cached_property
    def plain(self) -> GaussianLikelihood:
        """The same model with no clusters."""
        return GaussianLikelihood.of(self.dynamics, self.noise)

    @cached_property
    def space(self) -> Space:
        return Space((*self.plain.space, Variance("cluster_var", self.total_var, self.dynamics.weak_prior())))

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.clusters.notes, *self.dynamics.notes)

    @cached_property
    def filter(self) -> None:
        """None, as short cuts that take subjects to be independent do not hold."""

    def starts(self) -> list[Floats]:
        return [np.append(start, 0.3) for start in self.plain.starts()]

    def given(self, linear: Floats) -> "ClusteredLikelihood":
        """Of the residual alone, at these coefficients."""
        visits = replace(self.visits, columns=self.residual_at(linear, self.visits)[:, None])
        return replace(self, design=replace(self.design, visits=visits))

    def cluster_var(self, x: Floats) -> float:
        return float(self.space.values(x)["cluster_var"])

    def regression(self, x: Floats, prior: Floats | float = 0.0) -> tuple[Regression | None, float]:
        products, log_det, by_cluster = self._pass(x)
        if not math.isfinite(log_det):
            return None, log_det
        spread = self.cluster_var(x) * by_cluster[:, 0]
        weighted = by_cluster[:, 1:] * (self.cluster_var(x) / (1 + spread))[:, None]
        return Regression.of(products - weighted.T @ by_cluster[:, 1:] + prior), log_det + np.log1p(spread).sum()

    def products_by_cluster(self, x: Floats) -> Floats:
        with_ones = self.plain.whitened_products(x[:-1], self._with_ones.columns, self.clusters.codes)
        sums, variance = with_ones[:, 0], self.cluster_var(x)
        taken = (variance / (1 + variance * sums[:, 0]))[:, None, None] * sums[:, 1:, None] * sums[:, None, 1:]
        return with_ones[:, 1:, 1:] - taken

    def by_subject(self, params: ParameterSet) -> Floats:
        """Each subject's is given the subjects before them in their cluster, so that they add up to the whole."""
        sums, variance, codes = self._by_subject(params.x), self.cluster_var(params.x), self.clusters.codes
        own = np.column_stack([sums[:, 0], sums[:, 1:] @ np.append(-params.linear, 1)])
        so_far = pd.DataFrame(own).groupby(codes).cumsum().to_numpy()
        after, before = (
            variance * total**2 / (1 + variance * weight) - np.log1p(variance * weight)
            for weight, total in (so_far.T, (so_far - own).T)
        )
        return self.plain.by_subject(params._replace(x=params.x[:-1])) + (after - before) / 2

    def effects(self, param_sets: Sequence[ParameterSet]) -> pd.DataFrame:
        """See `Fit.cluster_effects`. The intervals allow for the coefficients' uncertainty."""
        estimates, variances = [], []
        for x, linear, covariance in param_sets:
            assert covariance is not None
            means, variance = self._effect_given(self._pass(x)[2], x)
            estimates.append(means @ np.append(-linear, 1))
            variances.append(variance + np.einsum("ja,ja->j", means[:, :-1] @ covariance, means[:, :-1]))
        estimate, sd = np.mean(estimates, axis=0), np.sqrt(np.mean(variances, axis=0) + np.var(estimates, axis=0))
        table = {"subjects": np.bincount(self.clusters.codes), "estimate": estimate, "sd": sd}
        return pd.DataFrame(table | {"lower": estimate - Z * sd, "upper": estimate + Z * sd}, self.clusters.labels)

    def levels(self, params: ParameterSet, visits: Visits, kind: str) -> Components:
        return self.smoothed_levels(*self._given_others(params, visits), params, kind)

    def changes(self, params: ParameterSet, visits: Visits, earlier: Ints, later: Ints) -> Components:
        return self.smoothed_changes(*self._given_others(params, visits), params, earlier, later)

    def simulate(self, params: ParameterSet, visits: Visits, rng: np.random.Generator) -> Floats:
        """Every cluster gets a new effect."""
        fitted, count = self._fitted_subjects(visits), len(self.clusters.labels)
        codes = np.where(fitted < 0, count + np.arange(len(fitted)), self.clusters.codes[fitted])
        effects = rng.normal(0, math.sqrt(self.cluster_var(params.x)), count + len(fitted))
        return super().simulate(params, visits, rng) + effects[codes][visits.owner]

    def _given_others(self, params: ParameterSet, visits: Visits) -> tuple[System, Visits]:
        """Each subject's system and rows, given what the other members say of their cluster's effect.

        Its mean, which is linear in the coefficients, joins the terms. What is unknown of it is one more state.
        """
        fitted = self._fitted_subjects(visits)
        others = self._pass(params.x)[2][self.clusters.codes[fitted]] - self._by_subject(params.x)[fitted]
        means, variance = self._effect_given(np.where(fitted[:, None] < 0, 0, others), params.x)
        means, system = means[visits.owner], self.system(params.x, visits)
        transition, root = (np.pad(matrix, ((0, 0), (0, 1), (0, 1))) for matrix in (system.transition, system.root))
        transition[visits.follows, -1, -1], root[visits.first, -1, -1] = 1, np.sqrt(variance)
        loading = np.pad(system.loading, ((0, 0), (0, 1)), constant_values=1)
        shifted = replace(visits, baseline=visits.baseline + means[:, -1], columns=visits.columns - means)
        return System(loading, transition, root, system.noise_var), shifted

    def _effect_given(self, sums: Floats, x: Floats) -> tuple[Floats, Floats]:
        """From rows of (m, s): k·s and k."""
        variance = self.cluster_var(x) / (1 + self.cluster_var(x) * sums[:, 0].clip(0))
        return variance[:, None] * sums[:, 1:], variance

    def _fitted_subjects(self, visits: Visits) -> Ints:
        """Each subject's place in the fitted design, or −1."""
        if visits.source is None:
            return np.full(visits.n_subjects, -1)
        rows = np.maximum.reduceat(visits.source, visits.first)
        return np.where(rows < 0, -1, self.visits.owner[rows])

    def _by_subject(self, x: Floats) -> Floats:
        """(subjects, 1 + columns): m and s."""
        sums = self._filter.products_and_sums(self.plain.space.system_values(x[:-1]))[2]
        return sums.T[np.argsort(self._filter.first_rows)]

    @cached_property
    def _with_ones(self) -> Visits:
        return replace(self.visits, columns=np.column_stack([np.ones(self.visits.n_rows), self.visits.columns]))

    @cached_property
    def _filter(self) -> Filter:
        return self.filter_of(self._with_ones)

    @cached_property
    def _codes_in_lanes(self) -> Ints:
        return self.clusters.codes[self.visits.owner[self._filter.first_rows]]

    def _pass(self, x: Floats) -> tuple[Floats, float, Floats]:
        """The subjects' products and log|V|, and each cluster's (m, s). Remembered, as `cluster_var` changes none."""
        if (found := self._latest.get(key := tuple(x[:-1]))) is None:
            products, log_det, sums = self._filter.products_and_sums(self.plain.space.system_values(x[:-1]))
            found = products[1:, 1:], log_det, np.column_stack([np.bincount(self._codes_in_lanes, own) for own in sums])
        self._latest.pop(key, None)
        self._latest[key] = found
        for old in list(self._latest)[:-_REMEMBERED]:
            self._latest.pop(old, None)  # another thread may have been first
        return found
