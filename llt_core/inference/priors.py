"""The priors that users can set. Their arguments are in the units of the outcome and of the time column."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from llt_core.arrays import Floats
from llt_core.errors import InputError


@dataclass(frozen=True)
class Normal:
    """A normal prior, for coefficients, `theta` and `initial_mean`.

    Args:
        mean, sd: Its mean and standard deviation, in the parameter's own units.

    Examples:
        >>> posterior = fit.model.fit(cohort, "gibbs", priors={"coefficients": llt.Normal(0, 30)})
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        _require("A normal prior's mean", self.mean, positive=False)
        _require("A normal prior's standard deviation", self.sd)


@dataclass(frozen=True)
class HalfNormal:
    """A prior for a variance, under which its square root is |N(0, scale²)|.

    Args:
        scale: In the units of that square root.

    Examples:
        >>> posterior = fit.model.fit(cohort, "gibbs", priors={"walk_var": llt.HalfNormal(2)})
    """

    scale: float

    def __post_init__(self) -> None:
        _require("A half-normal prior's scale", self.scale)

    def log_density_of_root(self, root: float) -> float:
        return -0.5 * (root / self.scale) ** 2


@dataclass(frozen=True)
class InverseGamma:
    """A prior for a variance v, with density proportional to v^(−shape − 1) · exp(−scale / v).

    Args:
        shape, scale: Both above zero. The scale is in the variance's units, and rules out values far below it.

    Examples:
        >>> posterior = fit.model.fit(cohort, "gibbs", priors={"noise_var": llt.InverseGamma(2, 8)})
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        _require("An inverse-gamma prior's shape", self.shape)
        _require("An inverse-gamma prior's scale", self.scale)

    def log_density_of_root(self, root: float) -> float:
        return -(2 * self.shape + 1) * math.log(root) - self.scale / root**2 if root > 1e-150 else -math.inf


@dataclass(frozen=True)
class InverseWishart:
    """A prior for a covariance Σ, with density proportional to |Σ|^(−(df + n + 1)/2) · exp(−tr(scale Σ⁻¹)/2).

    Args:
        df: The degrees of freedom of the Wishart prior that this puts on Σ⁻¹.
        scale: The inverse of that Wishart's scale matrix. A number stands for that multiple of the identity.

    Examples:
        >>> priors = {"state_var": llt.InverseWishart(4, [[2, 0], [0, 2]])}
    """

    df: float
    scale: Any

    def __post_init__(self) -> None:
        _require("An inverse Wishart prior's degrees of freedom", self.df)
        if isinstance(self.scale, numbers.Real):
            _require("An inverse Wishart prior's scale", float(self.scale))
            return
        try:
            matrix = np.array(self.scale, dtype=float)
            valid = np.allclose(matrix, matrix.T, atol=0) and matrix.ndim == 2 and np.linalg.eigvalsh(matrix)[0] > 0
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError(
                "An inverse Wishart prior's scale is not positive definite; give a number above zero, or a symmetric "
                "matrix whose eigenvalues are all above zero."
            )
        object.__setattr__(self, "scale", tuple(map(tuple, matrix.tolist())))

    def scale_for(self, name: str, size: int, correlated: int) -> Floats:
        """As a matrix, for a covariance of `size` rows in which `correlated` are estimated together."""
        matrix = np.array(self.scale) if np.ndim(self.scale) else self.scale * np.eye(size)
        if len(matrix) != size:
            raise InputError(f"The prior's scale for {name} has {len(matrix)} rows; give it {size}, as {name} has.")
        if self.df <= correlated - 1:
            raise InputError(f"The prior for {name} has too few degrees of freedom; give more than {correlated - 1}.")
        return matrix


Prior = Normal | HalfNormal | InverseGamma | InverseWishart
Priors = Mapping[str, Prior]


def _require(what: str, value: float, positive: bool = True) -> None:
    if not (isinstance(value, numbers.Real) and math.isfinite(value) and (value > 0 or not positive)):
        raise InputError(f"{what} is {value!r}; give a finite number{' above zero' if positive else ''}.")
