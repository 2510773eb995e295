"""Scores simulated from a fit at the cohort's own visits."""

from collections.abc import Iterator

import numpy as np

from llt_core.arrays import Floats
from llt_core.data.visits import Visits
from llt_core.inference.progress import Progress, report
from llt_core.results.fit import Fit

REPLICATES = 200


def replicates(fit: Fit, visits: Visits, seed: int) -> Iterator[Floats]:
    """Each is on the scale of `visits.residual`. A posterior gives each its own draw of the parameters."""
    process, members, rng = fit._process, fit._members, np.random.default_rng(seed)
    for index in range(REPLICATES):
        report(Progress("Simulating cohorts from the model", index / REPLICATES))
        member = members[index % len(members)]
        if len(members) > 1 and member.covariance is not None and member.linear.size:
            member = member._replace(linear=rng.multivariate_normal(member.linear, member.covariance))
        noise = np.sqrt(process.noise_var(member.x)) * rng.standard_normal(visits.n_rows)
        yield process.simulate(member, visits, rng) + noise
