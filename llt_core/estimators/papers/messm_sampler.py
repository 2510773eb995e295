"""The Gibbs sampler of section 4.1: the states, each θᵢ, θ, D, Q, R, and then A, τ and β, each given all the rest.

The states at every step of the grid are drawn as one block, and so are the scores missing from a visit. A covariance
whose prior is not conjugate is proposed from the conjugate form and corrected by Metropolis-Hastings.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from llt_core.arrays import Floats, Ints
from llt_core.data.cohorts.visits import starts_of
from llt_core.errors import InputError
from llt_core.estimators.sampling.general_messm import ChainState, NoncentredSampler, noncentred_sampler
from llt_core.inference.priors import Priors
from llt_core.kernels.statespace import StateSpace, draw_states, square_root
from llt_core.models.dynamics import grid
from llt_core.models.dynamics.matrices.coordinates import Placed
from llt_core.models.likelihoods.general_messm import GeneralLikelihood
from llt_core.models.likelihoods.moments import Regression
from llt_core.wording.basics import number

_MOST_CELLS = 20_000_000  # points of the grid times the numbers in a covariance; the filter keeps several such arrays


class Lattice(NamedTuple):
    """A row for each step of each subject's grid, and a further row for each further visit within one step."""

    starts: Ints
    owner: Ints
    row_of: Ints  # for each score
    stepped: Ints  # the rows that are one step after the row before
    visited: Ints


@dataclass(frozen=True, eq=False)
class PaperSampler:
    likelihood: GeneralLikelihood
    priors: Priors
    starter: NoncentredSampler

    @property
    def rows(self) -> int:
        return len(self._lattice.owner)

    def start(self, rng: np.random.Generator) -> ChainState:
        return self.starter.start(rng)

    def tuned(self, history: Floats) -> "PaperSampler":
        return self

    def named(self, records: Floats) -> dict[str, Floats]:
        return self.likelihood.named(records)

    def step(self, state: ChainState, rng: np.random.Generator) -> ChainState:
        likelihood, lattice = self.likelihood, self._lattice
        theta, _, covs, parts = likelihood.unpack(state.x, state.linear)
        start = parts.initial_mean[: likelihood.structure.n_states]
        states, scores = self._draw_states(state, covs, start, rng)
        equations = [
            _Equation(
                likelihood.structure.transition,
                lattice.owner[lattice.stepped],
                states[lattice.stepped - 1],
                states[lattice.stepped],
            ),
            _Equation(
                likelihood.structure.observation, lattice.owner[lattice.visited], states[lattice.visited], scores
            ),
        ]
        thetas = _draw_subjects(equations, theta, covs, len(state.thetas), rng)
        theta = self._draw_theta(thetas, covs["theta_var"], rng)
        errors = [
            thetas - theta,
            *(equation.errors(thetas) for equation in equations),
            states[lattice.starts[:-1]] - start,
        ]
        x, by_family = likelihood.coordinates.with_theta(state.x, theta), dict(zip(covs, errors, strict=True))
        for placed in likelihood.coordinates.placed:
            x = self._draw_block(x, placed, by_family[placed.family][:, placed.block.members], rng)
        return ChainState(x, self._draw_linear(x, state.linear, by_family, rng), thetas)

    @cached_property
    def _lattice(self) -> Lattice:
        visits = self.likelihood.visits
        steps = grid.steps_between(visits, self.likelihood.step)
        row_of = np.cumsum(np.maximum(steps, visits.opens)) - 1
        starts = starts_of(row_of[visits.last] - row_of[visits.first] + 1)
        stepped = np.setdiff1d(np.arange(starts[-1]), row_of[visits.opens & (steps == 0)])
        return Lattice(
            starts, np.repeat(np.arange(visits.n_subjects), np.diff(starts)), row_of, stepped, np.unique(row_of)
        )

    def _draw_states(
        self, state: ChainState, covs: dict[str, Floats], start: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Also each visit's scores less their terms, with any that are missing drawn."""
        likelihood, lattice, noise = self.likelihood, self._lattice, covs["noise_var"]
        transitions, loadings = (matrices[lattice.owner] for matrices in likelihood.structure.at(state.thetas))
        moved = np.isin(np.arange(self.rows), lattice.stepped, kind="table")[:, None, None]
        model = StateSpace(
            loadings,
            np.where(moved, transitions, np.eye(len(start))),
            moved * covs["state_var"],
            noise,
            covs["initial_var"],
            start,
        )
        scores = np.full((self.rows, len(noise)), np.nan)
        scores[lattice.row_of, likelihood.visits.outcome] = likelihood.residual_at(state.linear, likelihood.visits)
        states = draw_states(model, lattice.starts, scores, rng)
        signal, scores = np.einsum("jab,jb->ja", loadings, states)[lattice.visited], scores[lattice.visited]
        for rows, seen in self._incomplete:
            gain = noise[:, seen] @ np.linalg.inv(noise[np.ix_(seen, seen)])
            shocks = rng.standard_normal((len(rows), len(noise))) @ square_root(noise).T
            scores[rows] = signal[rows] + shocks + (scores[rows] - signal[rows] - shocks)[:, seen] @ gain.T
        return states, scores

    @cached_property
    def _visit_of(self) -> Ints:
        return np.cumsum(self.likelihood.visits.opens) - 1

    @cached_property
    def _incomplete(self) -> list[tuple[Ints, Ints]]:
        """For each pattern of missing scores: its visits, and the outcomes seen."""
        seen = np.zeros((len(self._lattice.visited), len(self.likelihood.design.by_outcome)), dtype=bool)
        seen[self._visit_of, self.likelihood.visits.outcome] = True
        patterns = [pattern for pattern in np.unique(seen, axis=0) if not pattern.all()]
        return [(np.flatnonzero((seen == pattern).all(axis=1)), np.flatnonzero(pattern)) for pattern in patterns]

    def _draw_theta(self, thetas: Floats, spread: Floats, rng: np.random.Generator) -> Floats:
        mean, cov = theta_given_subjects(
            thetas.mean(axis=0), spread / len(thetas), *self.likelihood.coordinates.theta_prior(self.priors)
        )
        return mean + square_root(cov) @ rng.standard_normal(len(mean))

    def _draw_block(self, x: Floats, placed: Placed, errors: Floats, rng: np.random.Generator) -> Floats:
        coordinates, errors = self.likelihood.coordinates, errors.reshape(-1, len(placed.rows))
        n, conjugate = len(placed.rows), coordinates.conjugate(placed, self.priors)
        df, scale = conjugate or (n, 1e-6 * np.diag(coordinates.layout.unit[placed.rows] ** 2))
        bartlett = np.tril(rng.standard_normal((n, n)), -1) + np.diag(
            np.sqrt(rng.chisquare(df + len(errors) - np.arange(n)))
        )
        root = np.linalg.solve(bartlett, np.linalg.cholesky(scale + errors.T @ errors).T)
        proposal = coordinates.with_block(x, placed, root.T @ root)
        if conjugate:
            return proposal
        new, old = (self.starter.log_prior(at) - coordinates.log_wishart(at, placed, df, scale) for at in (proposal, x))
        return proposal if new - old > -rng.standard_exponential() else x

    def _draw_linear(self, x: Floats, linear: Floats, errors: dict[str, Floats], rng: np.random.Generator) -> Floats:
        """γ from the scores' noise, and τ from the first states."""
        likelihood, visits, terms = self.likelihood, self.likelihood.visits, len(self.likelihood.design.terms)
        if not linear.size:
            return linear
        covs, products = likelihood.unpack(x, linear).covs, self.starter.prior_products
        columns = np.zeros((*errors["noise_var"].shape, len(linear) + 1))
        columns[self._visit_of, visits.outcome, :terms] = visits.basis
        stacks = {"noise_var": columns}
        if likelihood.linear_names:
            stacks["initial_var"] = np.tile(np.eye(len(linear) + 1)[terms:-1], (visits.n_subjects, 1, 1))
        for family, stack in stacks.items():
            stack[..., -1] = errors[family] + stack[..., :-1] @ linear
            white = (linalg.inv(np.linalg.cholesky(covs[family])) @ stack).reshape(-1, len(linear) + 1)
            products = products + white.T @ white
        regression = Regression.of(products)
        return linear if regression is None else regression.coefficients(rng.standard_normal(len(linear)))


class _Equation(NamedTuple):
    """targets = (matrix[0] + Σ θᵢₖ matrix[k]) @ sources + error, which is a regression on θᵢ."""

    matrix: Floats
    owner: Ints
    sources: Floats
    targets: Floats

    @property
    def regressors(self) -> Floats:
        return np.tensordot(self.sources, self.matrix[1:], (1, 2))

    def errors(self, thetas: Floats) -> Floats:
        return (
            self.targets
            - self.sources @ self.matrix[0].T
            - np.einsum("jk,jka->ja", thetas[self.owner], self.regressors)
        )


def theta_given_subjects(mean: Floats, spread: Floats, prior_mean: Floats, prior_var: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of θ, given the subjects' mean (…, r) and its covariance D/m (…, r, r)."""
    gain = prior_var[:, None] * np.linalg.inv(spread + np.diag(prior_var))
    return prior_mean + (gain @ (mean - prior_mean)[..., None])[..., 0], gain @ spread


def _draw_subjects(
    equations: list[_Equation], theta: Floats, covs: dict[str, Floats], count: int, rng: np.random.Generator
) -> Floats:
    """Equation 19, for the deviations θᵢ − θ."""
    precision, pull = np.tile(np.linalg.inv(covs["theta_var"]), (count, 1, 1)), np.zeros((count, len(theta), 1))
    for equation, family in zip(equations, ("state_var", "noise_var"), strict=True):
        if equation.matrix[1:].any():
            regressors, sizes = equation.regressors, np.sqrt(covs[family].diagonal())
            sizes = np.outer(*[np.where(sizes > 0, sizes, 1)] * 2)
            weighted = regressors @ (np.linalg.pinv(covs[family] / sizes, hermitian=True) / sizes)
            np.add.at(precision, equation.owner, weighted @ regressors.transpose(0, 2, 1))
            np.add.at(pull, equation.owner, weighted @ equation.errors(np.tile(theta, (count, 1)))[..., None])
    shock = np.linalg.cholesky(precision) @ rng.standard_normal(pull.shape)
    return theta + np.linalg.solve(precision, pull + shock)[..., 0]


def paper_sampler(likelihood: GeneralLikelihood, priors: Priors) -> PaperSampler:
    _check_can_move(likelihood)
    points = grid.steps_between(likelihood.visits, likelihood.step).sum() + likelihood.visits.n_rows
    if points * (likelihood.structure.n_states + len(likelihood.design.by_outcome)) ** 2 > _MOST_CELLS:
        raise InputError(
            f"The paper's sampler draws a state at every step, and a step of {number(likelihood.step)} makes "
            f"{points:,} of them, too many for memory; use a larger step, or the collapsed sampler."
        )
    return PaperSampler(likelihood, priors, noncentred_sampler(likelihood, priors))


def _check_can_move(likelihood: GeneralLikelihood) -> None:
    """Given the states, a quantity in an equation with no error is known, so its draws would never change."""
    structure = likelihood.structure
    needed = {
        "theta_var": np.ones(len(structure.names), dtype=bool),
        "state_var": abs(structure.transition[1:]).sum(axis=(0, 2)) > 0,
        "noise_var": np.ones(structure.observation.shape[1], dtype=bool),
        "initial_var": np.full(structure.n_states, likelihood.initial_mean is None),
    }
    for family, rows in needed.items():
        pattern = structure.patterns[family]
        known = np.flatnonzero(pattern.fixed.diagonal())
        singular = known.size and np.linalg.matrix_rank(pattern.fixed) < len(known)
        if (singular and rows[known].any()) or set(np.flatnonzero(rows)) - set(pattern.present):
            raise InputError(
                f"The paper's sampler cannot move with these zeros in {family}; use the collapsed sampler."
            )
