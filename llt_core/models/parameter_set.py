"""One value for every parameter of a model."""

from typing import NamedTuple

import numpy as np

from llt_core.arrays import Floats


class ParameterSet(NamedTuple):
    """A fit by likelihood has one, and a posterior has one for each draw."""

    x: Floats  # the coordinates of the variances and other parameters of the dynamics; see `Space`
    linear: Floats  # γ, the coefficients on the design's basis, then any other parameter that has no bounds
    covariance: Floats | None = None  # of `linear`, where its uncertainty is not spread over draws

    @property
    def point(self) -> Floats:
        """(x, linear) as one vector."""
        return np.concatenate([self.x, self.linear])
