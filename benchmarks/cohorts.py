"""The simulated cohorts that are timed: 2 to 10 uneven visits, with the variances of NACC's animal fluency."""

import numpy as np
import pandas as pd

FORMULA = "y ~ t * (apoe + female + age + edu)"


def timed_cohort(subjects: int, seed: int = 1) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    counts = rng.integers(2, 11, subjects)
    who, firsts = np.repeat(np.arange(subjects), counts), np.cumsum(counts) - counts
    gaps = rng.gamma(9, 1 / 9, len(who))
    gaps[firsts] = 0

    def accumulated(steps: np.ndarray) -> np.ndarray:
        total = np.cumsum(steps)
        return total - total[firsts][who]

    table = pd.DataFrame({"id": who, "t": accumulated(gaps)})
    for name, values in {
        "apoe": rng.random(subjects) < 0.3,
        "female": rng.random(subjects) < 0.55,
        "age": rng.standard_normal(subjects),
        "edu": rng.standard_normal(subjects),
    }.items():
        table[name] = values[who].astype(float)
    mean = 20 - table["age"] + table["edu"] - table["t"] * (0.34 + 0.14 * table["apoe"] + 0.05 * table["age"])
    level = rng.normal(0, 4, subjects)[who] + accumulated(rng.normal(0, np.sqrt(2.19 * gaps)))
    return table.assign(y=mean + level + rng.normal(0, np.sqrt(7.86), len(who)))
