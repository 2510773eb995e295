"""Compiling the kernels before anyone is waiting for them."""

from llt_core.analysis.illustration import typical_paths
from llt_core.data.cohort import Cohort
from llt_core.data.examples import simulated_clinic
from llt_core.models.registry import MODELS


def compile_kernels() -> None:
    """In the order in which a user is likely to need them. Once they are cached on disk this only loads them."""
    cohort = Cohort(simulated_clinic(subjects=12), "id", "years")
    for kind in MODELS.values():
        kind("fluency ~ years").fit(cohort).trajectories()
        typical_paths(kind)
    for kind in MODELS.values():
        kind("fluency ~ years").fit(cohort, "gibbs", draws=10, warmup=0, chains=1, seed=1).coefficients  # noqa: B018
