"""The designs of the two papers' simulation studies. What a paper leaves unsaid is set as docs/studies.md lists.

They are in the package, and not beside the benchmarks, so that a cluster's workers can import them.
"""

import numpy as np

from llt_core.analysis.studies.scenario import Scenario, Schedule
from llt_core.analysis.studies.truth import Truth
from llt_core.arrays import Floats, Ints
from llt_core.registry import LLT, LMEM, MESSM

LLT_COEFFICIENTS = {
    "time": -0.343,
    "sex": -0.109,
    "education": 0.006,
    "race": 0.247,
    "age": -0.031,
    "diagnosis": -1.025,
    "apoe": -0.132,
    "apoe_sex": 0.038,
}
LLT_FORMULA = f"y ~ {' + '.join(LLT_COEFFICIENTS)}"
_VISITS = 10


def llt_covariates(subject: Ints, time: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    """Each is multiplied by time, so its coefficient is an effect on the rate of change."""
    count = subject[-1] + 1
    sex, race, apoe = np.where(rng.random((3, count)) < 0.25, 1.0, -1.0)[:, subject]
    education, age = rng.standard_normal((2, count))[:, subject]
    diagnosis = time >= rng.integers(0, _VISITS, count)[subject]
    columns = (sex, education, race, age, diagnosis, apoe, apoe * sex)
    return {name: column * time for name, column in zip(list(LLT_COEFFICIENTS)[1:], columns, strict=True)}


def llt_scenario(noise_var: float, walk_var: float) -> Scenario:
    return _cognitive(Truth(LLT("y ~ 0"), {"intercept_var": 1.0, "walk_var": walk_var, "noise_var": noise_var}))


def ar1_scenario(rho: float) -> Scenario:
    parameters = {"intercept_var": 1.0, "ar_var": 1 / (1 - rho**2), "rho": rho}
    return _cognitive(Truth(LMEM("y ~ 0", correlation="ar1_visit"), parameters))


def messm_scenario(subjects: int, visits: int) -> Scenario:
    """Table 1."""
    parameters = {"theta": 0.8057, "theta_var": 0.0064, "state_var": 1.44, "noise_var": 1.0}
    truth = Truth(MESSM("y ~ 0", step=1), parameters | {"initial_mean": 20.0, "initial_var": 100.0})
    return Scenario(truth, Schedule(subjects, visits))


def bivariate_scenario() -> Scenario:
    """Table 2."""
    parameters = {"theta[a]": 0.3, "theta[b]": 0.6, "theta_var": 0.0064, "state_var": 1.0, "noise_var": 1.44}
    start = {"initial_mean[1]": 20.0, "initial_mean[2]": 20.0, "initial_var": 100.0}
    return Scenario(Truth(MESSM("y ~ 0", step=1, preset="bivariate"), parameters | start), Schedule(20, 20))


def _cognitive(truth: Truth) -> Scenario:
    return Scenario(truth, Schedule(100, _VISITS, fewest=2), LLT_COEFFICIENTS, llt_covariates)
