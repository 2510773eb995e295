"""A simulated cohort in sites, and its whole covariance matrix."""

import numpy as np
import pandas as pd
from scipy import linalg

from tests.support.dense import level_covariance


def sited(subjects=48, sites=12, seed=1):
    """Sorted by subject and time."""
    rng = np.random.default_rng(seed)
    who = np.repeat(np.arange(subjects), rng.integers(1, 6, subjects))
    table = pd.DataFrame({"id": who, "t": rng.uniform(0.5, 1.5, len(who)), "walk": rng.normal(size=len(who))})
    table[["t", "walk"]] = table.groupby("id")[["t", "walk"]].cumsum()
    site, arm = rng.permutation(np.arange(subjects) % sites)[who], (np.arange(subjects) % 2)[who]
    level = rng.normal(0, 2, sites)[site] + rng.normal(0, 1.5, subjects)[who] + table.pop("walk")
    y = level - table["t"] * (0.3 + 0.5 * arm) + rng.normal(size=len(who))
    return table.assign(site=[f"Site {number:02}" for number in site], arm=arm, y=y)


def terms(table):
    return np.column_stack([np.ones(len(table)), table["t"], table["arm"], table["t"] * table["arm"]])


def covariances(table, parameters, origin=None):
    """Of the true levels, and of the scores."""
    origin, site = table["t"].min() if origin is None else origin, table["site"].to_numpy(object)
    levels = linalg.block_diag(*(level_covariance(own, parameters, origin) for _, own in table.groupby("id")["t"]))
    levels += parameters.get("cluster_var", 0.0) * (site[:, None] == site)
    return levels, levels + parameters.get("noise_var", 0.0) * np.eye(len(table))
