"""The MESSM, as users specify it."""

import math
import numbers
from dataclasses import dataclass

from llt_core.data.design import Design
from llt_core.data.replicates import with_replicates
from llt_core.errors import InputError
from llt_core.models.base import About, Model, option
from llt_core.models.messm import grid
from llt_core.models.messm.scalar import ScalarMESSM
from llt_core.models.methods import GIBBS, ML
from llt_core.models.process import Process


@dataclass(frozen=True)
class MESSM(Model):
    """A mixed-effects state space model: each subject's state is an AR(1) with a persistence of their own.

    `initial_mean` is a number, or "estimated". By default it is 0 if the terms have an intercept, and else estimated.
    """

    step: float | None = option(
        None, "Step", "The state moves in equal steps of this much time. Left empty, it is chosen from the visits."
    )
    initial_mean: float | str | None = option(
        None,
        "Mean starting state",
        "Left empty, it is 0 if the formula has an intercept, and is estimated if it has none.",
    )

    about = About(
        name="MESSM",
        title="People differ in what lasts",
        summary="Each person has a persistence of their own: for some a dip soon fades, and for others it stays.",
        equations=r"""y_{it} = x_{it}'\beta + X_{it} + W_{it}, \quad W_{it} \sim N(0, R = \sigma^2_\varepsilon) \\
            X_{i,t+1} = \theta_i X_{it} + V_{it}, \quad V_{it} \sim N(0, Q),
            \quad \theta_i \sim N(\theta, D), \quad X_{i1} \sim N(\tau, A)""",
        methods=(ML, GIBBS),
        samplers={"collapsed": "Collapsed"},
        illustration={"theta": 0.86, "theta_var": 0.015, "state_var": 0.05, "noise_var": 0.0, "initial_var": 6.0},
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step is not None and not (_is_finite(self.step) and self.step > 0):
            raise InputError(f"The step is {self.step!r}; give a length of time above zero, or leave it unset.")
        if self.initial_mean not in (None, "estimated") and not _is_finite(self.initial_mean):
            raise InputError(f"initial_mean cannot be {self.initial_mean!r}; give a number or 'estimated'.")

    def _bind(self, design: Design) -> Process:
        design = with_replicates(design, True)
        step = grid.default_step(design) if self.step is None else float(self.step)
        grid.check_step(design, step)
        estimated = self.initial_mean == "estimated" or (self.initial_mean is None and not design.has_constant)
        return ScalarMESSM(design, step, None if estimated else float(self.initial_mean or 0))


def _is_finite(value: object) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)
