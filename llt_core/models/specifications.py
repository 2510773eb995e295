"""The models that users choose from."""

import math
import numbers
from dataclasses import dataclass, replace

from llt_core.data.design import Design
from llt_core.data.replicates import check_replicates
from llt_core.errors import InputError
from llt_core.models.base import About, Model, option
from llt_core.models.gaussian import GaussianProcess
from llt_core.models.messm import grid
from llt_core.models.messm.scalar import ScalarMESSM
from llt_core.models.process import Process

_SLOPE = ("Give each subject a slope of their own", "Adds a steady rate of change that differs between people.")


@dataclass(frozen=True)
class LLT(Model):
    """Each subject's level is a random walk about the terms' mean, measured with noise."""

    initial: str = option("estimated", "Starting level", "How starting levels are modelled.", {"estimated": "Estimated"})
    random_slope: bool = option(False, *_SLOPE)

    about = About(
        name="LLT",
        title="Changes last",
        summary="Each person's true level drifts away from the expected path and stays where it has got to.",
        equations=r"""y_{ij} = x_{ij}'\beta + \alpha_{ij} + \varepsilon_{ij}, \quad \varepsilon_{ij} \sim N(0, \sigma^2_\varepsilon) \\
            \alpha_{ij} = \alpha_{i,j-1} + \eta_{ij}, \quad \eta_{ij} \sim N(0, \delta_{ij}\,\sigma^2_\eta),
            \quad \alpha_{i1} \sim N(0, \sigma^2_\alpha)""",
        methods=("reml", "ml", "gibbs"),
        illustration={"intercept_var": 0.3, "walk_var": 0.25, "noise_var": 0.0},
    )

    def _bind(self, design: Design) -> Process:
        return GaussianProcess(_with_replicates(design, True), walk=True, slope=bool(self.random_slope))


@dataclass(frozen=True)
class LMEM(Model):
    """A linear mixed-effects model: a level for each subject, and by default AR(1) errors in continuous time."""

    correlation: str | None = option(
        "ar1",
        "Correlation of the errors",
        "How a departure from the person's own line carries over to later visits.",
        {"ar1": "Fades with time", "ar1_visit": "Fades with each visit", None: "None"},
    )
    random_slope: bool = option(False, *_SLOPE)
    noise: bool = option(False, "Add measurement noise", "Needed if anyone has two scores at one time.")

    about = About(
        name="LMEM-AR(1)",
        title="Changes fade",
        summary="Each person has a line of their own, and strays from it only for a while before returning.",
        equations=r"""y_{ij} = x_{ij}'\beta + b_i + e_{ij}, \quad b_i \sim N(0, \sigma^2_\alpha) \\
            \operatorname{cov}(e_{ij}, e_{ik}) = \sigma^2_e\,\rho^{|t_{ij} - t_{ik}|}""",
        methods=("reml", "ml", "gibbs"),
        illustration={"intercept_var": 3.0, "ar_var": 0.12, "rho": 0.4},
    )

    def _bind(self, design: Design) -> Process:
        noise = bool(self.noise) or self.correlation is None
        checked = _with_replicates(design, noise)
        return GaussianProcess(checked, slope=bool(self.random_slope), serial=self.correlation, noise=noise)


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
        methods=("ml", "gibbs"),
        illustration={"theta": 0.86, "theta_var": 0.015, "state_var": 0.05, "noise_var": 0.0, "initial_var": 6.0},
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step is not None and not (_is_finite(self.step) and self.step > 0):
            raise InputError(f"The step is {self.step!r}; give a length of time above zero, or leave it unset.")
        if self.initial_mean not in (None, "estimated") and not _is_finite(self.initial_mean):
            raise InputError(f"initial_mean cannot be {self.initial_mean!r}; give a number or 'estimated'.")

    def _bind(self, design: Design) -> Process:
        design = _with_replicates(design, True)
        step = grid.default_step(design) if self.step is None else float(self.step)
        grid.check_step(design, step)
        estimated = self.initial_mean == "estimated" or (self.initial_mean is None and not design.has_constant)
        return ScalarMESSM(design, step, None if estimated else float(self.initial_mean or 0))


MODELS: dict[str, type[Model]] = {"llt": LLT, "lmem": LMEM, "messm": MESSM}


def _with_replicates(design: Design, has_noise: bool) -> Design:
    return replace(design, notes=design.notes + check_replicates(design, has_noise))


def _is_finite(value: object) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)
