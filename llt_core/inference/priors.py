"""The priors that users can set. Their arguments are in the units of the outcome and of the time column."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass

from llt_core.errors import InputError


@dataclass(frozen=True)
class Normal:
    """For coefficients, `theta` and `initial_mean`."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        _require("A normal prior's mean", self.mean, positive=False)
        _require("A normal prior's standard deviation", self.sd)


@dataclass(frozen=True)
class HalfNormal:
    """For a variance: its square root is |N(0, scale²)|."""

    scale: float

    def __post_init__(self) -> None:
        _require("A half-normal prior's scale", self.scale)

    def log_density_of_root(self, root: float) -> float:
        return -0.5 * (root / self.scale) ** 2


@dataclass(frozen=True)
class InverseGamma:
    """For a variance v, with density proportional to v^(−shape − 1) · exp(−scale / v)."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        _require("An inverse-gamma prior's shape", self.shape)
        _require("An inverse-gamma prior's scale", self.scale)

    def log_density_of_root(self, root: float) -> float:
        return -(2 * self.shape + 1) * math.log(root) - self.scale / root**2 if root > 1e-150 else -math.inf


Prior = Normal | HalfNormal | InverseGamma
Priors = Mapping[str, Prior]


def _require(what: str, value: float, positive: bool = True) -> None:
    if not (isinstance(value, numbers.Real) and math.isfinite(value) and (value > 0 or not positive)):
        raise InputError(f"{what} is {value!r}; give a finite number{' above zero' if positive else ''}.")
