"""The dynamic linear model whose covariances share one unknown scale.

    yₜ = Fₜ βₜ + N(0, σ² Vₜ),   βₜ = Gₜ βₜ₋₁ + N(0, σ² Wₜ),   β₀ ~ N(m₀, σ² C₀),   σ² ~ IG(a₀, b₀)

The Kalman gains do not depend on σ², so the general engine runs once with σ² = 1 and its innovations update a and b.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from llt_core.arrays import Floats, Ints
from llt_core.errors import InputError
from llt_core.further.conjugate.distribution import log_normaliser
from llt_core.inference.chains import check_settings
from llt_core.inference.priors import InverseGamma
from llt_core.kernels.statespace import Smoothed, StateSpace, draw_states, smooth_states
from llt_core.wording.basics import quoted


@dataclass(frozen=True, eq=False)
class SharedVariance:
    """The result of `ConjugateDLM.filter`. Covariances are in units of σ², and every array's first axis is time.

    Examples:
        >>> matrices = dict.fromkeys(["observation", "transition", "noise_var", "state_var", "initial_var"], [[1]])
        >>> llt.ConjugateDLM.filter([1, 2], **matrices, initial_mean=[0], prior=llt.InverseGamma(2, 1)).shape
        array([2.5, 3. ])
    """

    _system: StateSpace
    _scores: Floats
    _prior: InverseGamma

    @property
    def filtered(self) -> tuple[Floats, Floats]:
        """The states' means mₜ and covariances Cₜ, given the scores up to t."""
        return self._pass.filtered.mean.copy(), self._pass.filtered.cov.copy()

    @property
    def smoothed(self) -> tuple[Floats, Floats]:
        """The states' means and covariances, given all the scores."""
        return self._pass.smoothed.mean.copy(), self._pass.smoothed.cov.copy()

    @property
    def shape(self) -> Floats:
        """The shape aₜ of σ²'s inverse-gamma posterior, given the scores up to t."""
        return self._prior.shape + np.cumsum(np.isfinite(self._scores).sum(axis=1)) / 2

    @property
    def scale(self) -> Floats:
        """The scale bₜ of σ²'s inverse-gamma posterior, given the scores up to t."""
        return self._prior.scale + np.cumsum((self._pass.innovations.standardised**2).sum(axis=1)) / 2

    @property
    def log_marginal_likelihood(self) -> float:
        """The log density of the scores, with the states and σ² integrated out."""
        log_det = np.isfinite(self._scores).sum() * math.log(2 * math.pi) + self._pass.innovations.log_variance.sum()
        before = log_normaliser(self._prior.shape, self._prior.scale)
        return float(log_normaliser(self.shape[-1], self.scale[-1]) - before - log_det / 2)

    def sample(self, draws: int = 1000, seed: int | None = None) -> Mapping[str, Floats]:
        """Make independent draws from the posterior, by backward sampling.

        Args:
            draws: How many.
            seed: Makes them repeatable.

        Returns:
            `paths` (draw, time, state), and the `shared_var` σ² of each.

        Examples:
            >>> matrices = dict.fromkeys(["observation", "transition", "noise_var", "state_var", "initial_var"], [[1]])
            >>> result = llt.ConjugateDLM.filter([1, 2], **matrices, initial_mean=[0], prior=llt.InverseGamma(2, 1))
            >>> result.sample(10, seed=1)["paths"].shape
            (10, 2, 1)
        """
        check_settings(draws, 0, 1, seed)
        rng, mean = np.random.default_rng(seed), self._pass.smoothed.mean
        variance = self.scale[-1] / rng.gamma(self.shape[-1], size=draws)
        zeros = np.repeat(0 * self._scores[..., None], draws, axis=2)
        shocks = draw_states(self._system._replace(initial_mean=None), self._starts, zeros, rng)
        return {"paths": mean + np.moveaxis(shocks * np.sqrt(variance), 2, 0), "shared_var": variance}

    @property
    def _starts(self) -> Ints:
        return np.array([0, len(self._scores)])

    @cached_property
    def _pass(self) -> Smoothed:
        return smooth_states(self._system, self._starts, self._scores)


def shared_variance_filter(
    scores: ArrayLike,
    *,
    observation: ArrayLike,
    transition: ArrayLike,
    noise_var: ArrayLike,
    state_var: ArrayLike,
    initial_mean: ArrayLike,
    initial_var: ArrayLike,
    prior: InverseGamma,
) -> SharedVariance:
    """Filter and smooth a dynamic linear model whose covariances are known up to one scale σ².

    Args:
        scores: (time, n), with NaN where missing.
        observation, transition: F (n, state) and G (state, state), or stacks of them by time.
        noise_var, state_var: V (n, n) and W (state, state) in units of σ², or stacks of them by time.
        initial_mean, initial_var: m₀ and C₀, of the state one step before the first score.
        prior: The prior of σ².

    Returns:
        The posterior of the states and σ².

    Examples:
        >>> matrices = dict.fromkeys(["observation", "transition", "noise_var", "state_var", "initial_var"], [[1]])
        >>> llt.ConjugateDLM.filter([3], **matrices, initial_mean=[0], prior=llt.InverseGamma(2, 1)).filtered[0]
        array([[2.]])
    """
    if not isinstance(prior, InverseGamma):
        raise InputError(f"The prior for σ² cannot be {quoted(prior)}; give llt.InverseGamma(shape, scale).")
    try:
        y, f, g, v, w, m, c = (
            np.array(a, float)
            for a in (scores, observation, transition, noise_var, state_var, initial_mean, initial_var)
        )
        g1, w1 = (a[0] if a.ndim == 3 else a for a in (g, w))
        result = SharedVariance(StateSpace(f, g, w, v, g1 @ c @ g1.T + w1, g1 @ m), y.reshape(len(y), -1), prior)
        proper = all(np.linalg.eigvalsh(a).min() >= -1e-12 * np.abs(a).max() for a in (v, w, c))
        proper = proper and math.isfinite(result.log_marginal_likelihood)
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"The matrices do not fit together ({str(error).rstrip('.')}); check their shapes.") from None
    if not proper:
        raise InputError("The matrices make no model; give finite numbers, and covariances with no negative variance.")
    return result
