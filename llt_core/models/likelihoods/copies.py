"""Running expectation propagation on subjects, with θᵢ integrated out where the dynamics have one."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from llt_core.arrays import Floats
from llt_core.data.cohorts.visits import Visits
from llt_core.inference.quadrature import shares
from llt_core.kernels.sites import propagate
from llt_core.kernels.smoother import System
from llt_core.models.dynamics.base import Dynamics
from llt_core.models.dynamics.persistence import Persistence

TOLERANCE = 1e-7  # of the sites. The gradient's error is about this, and the log-likelihood's its square
_REACH = 5.0  # of the grid for θᵢ, in standard deviations


class Copies(NamedTuple):
    """Every subject once for each node of the grid for θᵢ. Other dynamics have one node."""

    visits: Visits  # all subjects at the first node, then all at the second, and so on
    deviations: Floats  # (copies,): θᵢ's distance from θ, in standard deviations
    log_prior: Floats  # (nodes,)

    @classmethod
    def of(cls, visits: Visits, dynamics: Dynamics, spacing: float, reach: float = _REACH) -> "Copies":
        if not isinstance(dynamics, Persistence):
            return cls(visits, np.zeros(visits.n_subjects), np.zeros(1))
        nodes: Floats = spacing * np.arange(-(half := round(reach / spacing)), half + 1, dtype=np.float64)
        copies = visits.take(np.tile(np.arange(visits.n_subjects), len(nodes)))
        return cls(copies, nodes.repeat(visits.n_subjects), -(nodes**2) / 2 - np.logaddexp.reduce(-(nodes**2) / 2))

    def system(self, dynamics: Dynamics, values: Mapping[str, float]) -> System:
        if isinstance(dynamics, Persistence):
            return dynamics.system(values, self.visits, self.deviations)
        return dynamics.system(values, self.visits)

    def propagate(
        self, system: System, factors: Floats, noise_var: float, sites: Floats, tolerance: float = TOLERANCE
    ) -> tuple[Floats, Floats, list[Floats]]:
        """Each subject's log-likelihood, each copy's share of it, and the kernel's derivatives.

        `factors` has a row for each of the original visits. `sites` has one for each copy's, and is updated in place.
        """
        tiled = np.tile(factors, (len(self.log_prior), 1))
        logliks, *slopes = propagate(*system[:3], self.visits.starts, tiled, noise_var, sites, tolerance)
        weight, each = shares(logliks.reshape(len(self.log_prior), -1).T + self.log_prior)
        return each, weight.T.ravel(), slopes

    def no_sites(self) -> Floats:
        return np.zeros((self.visits.n_rows, 2))
