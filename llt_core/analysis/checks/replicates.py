"""Scores simulated from a fit at the cohort's own visits."""

from collections.abc import Iterator

import numpy as np

from llt_core.arrays import Floats
from llt_core.data.cohorts.visits import Visits
from llt_core.inference.progress import Progress, report
from llt_core.results.fit import Fit
from llt_core.results.leaving import Leaving

REPLICATES = 200


def replicates(fit: Fit, visits: Visits, seed: int) -> Iterator[Floats]:
    """Each is on the scale of `visits.residual`. A posterior gives each its own draw of the parameters."""
    likelihood, param_sets, rng = fit.likelihood, fit.predictor.param_sets, np.random.default_rng(seed)
    if fit.model.has_dropout:  # those who come to a visit are no random sample, and nor must the simulated ones be
        yield from Leaving.of(likelihood, fit.estimate).replicates(visits, REPLICATES, rng) - visits.baseline
        return
    for index in range(REPLICATES):
        report(Progress("Simulating cohorts from the model", index / REPLICATES))
        params = param_sets[index % len(param_sets)]
        if len(param_sets) > 1 and params.covariance is not None and params.linear.size:
            params = params._replace(linear=rng.multivariate_normal(params.linear, params.covariance))
        levels = visits.baseline + likelihood.simulate(params, visits, rng)
        yield likelihood.measurement.simulate(levels, params, visits, rng) - visits.baseline
