"""What any process for a subject's true level must say. A new process is one subclass.

    state[j] = transition[j] @ state[j − 1] + root[j] @ N(0, I),    level[j] = loading[j] @ state[j]

The level is what the terms of the formula leave unexplained. Before a subject's first visit the state is zero, so that
visit's root gives the starting covariance.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from llt_core.arrays import Floats
from llt_core.data.cohorts.design import Design
from llt_core.data.cohorts.visits import Visits
from llt_core.inference.parameters import Parameter
from llt_core.inference.priors import HalfNormal
from llt_core.kernels.smoother import System

# The scales of the default priors, in standard deviations of the outcome.
COEFFICIENT_PRIOR_SD = 10.0
VARIANCE_PRIOR_SCALE = 2.0


@dataclass(frozen=True, eq=False)
class Dynamics(ABC):
    """The design sets the units of the parameters' coordinates, and the scale of their default priors."""

    design: Design
    diffuse = False  # whether starting levels are free. Not annotated, so that a subclass may make it a field

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @abstractmethod
    def system(self, values: Mapping[str, float], visits: Visits) -> System:
        """The matrices for each row of `visits`, given the parameters by name. It has no measurement noise."""

    def starts(self) -> list[dict[str, float]]:
        """Coordinates by name from which to search for the best fit. Those left out start at 0."""
        return [dict.fromkeys([*(parameter.name for parameter in self.parameters), "noise_var"], 0.7)]

    @property
    def diffuse_states(self) -> Floats | None:
        """1 for each state whose starting value is free."""
        return None

    @property
    def notes(self) -> tuple[str, ...]:
        return ()

    @cached_property
    def total_var(self) -> float:
        """The variance of the scores about the terms' least squares fit."""
        return float(np.mean(self.design.visits.residual**2))

    @property
    def within_var(self) -> float:
        """The scale of what varies within a subject."""
        return self.design.visits.change_var

    def weak_prior(self, per: float = 1.0) -> HalfNormal:
        """For a variance of the outcome, or one that accrues over `per`."""
        return HalfNormal(VARIANCE_PRIOR_SCALE * np.sqrt(self.total_var / per))
