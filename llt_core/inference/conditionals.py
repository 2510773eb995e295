"""Full conditionals that several Gibbs samplers share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from llt_core.arrays import Floats
from llt_core.inference.priors import HalfNormal, InverseGamma, Normal, Priors


class VariancePriors(NamedTuple):
    """Densities proportional to v^(−shape − 1) · exp(−scale / v − rate · v), which covers both kinds of prior."""

    shape: Floats
    scale: Floats
    rate: Floats

    @classmethod
    def of(cls, priors: Sequence[HalfNormal | InverseGamma]) -> "VariancePriors":
        rows = [(p.shape, p.scale, 0) if isinstance(p, InverseGamma) else (-0.5, 0, 0.5 / p.scale**2) for p in priors]
        return cls(*np.array(rows, float).T)

    def log_density_of_roots(self, roots: Floats) -> float:
        variances = roots**2
        return -float(np.sum((self.shape + 0.5) * np.log(variances) + self.scale / variances + self.rate * variances))

    def draw(self, current: Floats, count: Floats | int, squares: Floats, rng: np.random.Generator) -> Floats:
        """Given `count` normal shocks each. Exact for inverse-gamma priors, and a Metropolis step for half-normal."""
        shape, scale = self.shape + count / 2, self.scale + squares / 2
        mode = 2 * scale / (shape + np.sqrt(shape**2 + 4 * self.rate * scale))  # of log v, which the proposal shares
        proposed = scale / rng.gamma(shape + self.rate * mode)
        loss = self.rate * (proposed - current - mode * np.log(proposed / current))
        return np.where(loss <= rng.standard_exponential(len(current)), proposed, current)


def normal_products(priors: Sequence[Normal | None], origin: Floats, to_terms: Floats) -> Floats:
    """Priors on β = `origin` + `to_terms` @ γ, as the cross-products [X y]'[X y] of made-up scores. None is flat."""
    weight = np.array([1 / prior.sd if prior else 0.0 for prior in priors])
    mean = np.array([prior.mean if prior else 0.0 for prior in priors])
    rows = weight[:, None] * np.column_stack([to_terms, mean - origin])
    return rows.T @ rows


def prior_named(priors: Priors, name: str, family: str) -> Normal | None:
    prior = priors.get(name, priors.get(family))
    return prior if isinstance(prior, Normal) else None


def cholesky(matrix: Floats) -> Floats:
    """The lower factor, without the overhead that matters in a sampler's small steps."""
    root, failed = lapack.dpotrf(matrix, lower=1, clean=1)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return root


def draw_normal(precision: Floats, pull: Floats, rng: np.random.Generator) -> Floats:
    """From N(P⁻¹ `pull`, P⁻¹)."""
    if not len(pull):
        return pull
    root = cholesky(precision)
    whitened = lapack.dtrtrs(root, pull, lower=1)[0]
    return lapack.dtrtrs(root, whitened + rng.standard_normal(len(pull)), lower=1, trans=1)[0]


def draw_inverse_wishart(degrees: float, scale: Floats, rng: np.random.Generator) -> Floats:
    """By Bartlett's decomposition; scipy's takes longer to check its arguments than a whole Gibbs step."""
    size = len(scale)
    bartlett = rng.standard_normal((size, size))  # only the lower triangle is read
    bartlett.flat[:: size + 1] = np.sqrt(rng.chisquare(degrees - np.arange(size)))
    root = lapack.dtrtrs(bartlett, cholesky(scale).T, lower=1)[0]
    return root.T @ root


def inverse_wishart_with(shape: float, scales: Floats) -> tuple[float, Floats]:
    """The degrees of freedom and scale matrix under which each variance is inverse-gamma(`shape`, its scale)."""
    return 2 * shape + len(scales) - 1, np.diag(2 * scales)
