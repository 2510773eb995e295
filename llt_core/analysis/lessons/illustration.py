"""A few simulated paths that show a model's character."""

import functools

import numpy as np
import pandas as pd

from llt_core.arrays import Floats
from llt_core.data.cohorts.cohort import Cohort
from llt_core.models.parameter_set import ParameterSet
from llt_core.models.specification import Model


@functools.cache
def typical_paths(kind: type[Model], subjects: int = 6, visits: int = 40, seed: int = 3) -> Floats:
    """(subject, visit): true levels about a flat mean, from the model's own simulator."""
    rng, rows = np.random.default_rng(seed), np.arange(subjects * visits)
    table = pd.DataFrame({"id": rows // visits, "t": rows % visits, "y": rng.standard_normal(len(rows))})
    likelihood = kind("y ~ 1").bind(Cohort(table, "id", "t"))
    params = ParameterSet(likelihood.space.locate(kind.about.illustration), np.zeros(likelihood.n_linear))
    return likelihood.simulate(params, likelihood.visits, rng).reshape(subjects, visits)
