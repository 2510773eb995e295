"""How often the 95% bands of the changing-effects models hold the true effect, on simulated cohorts.

    OPENBLAS_NUM_THREADS=1 python benchmarks/bands.py [--cohorts 1000]

Each cohort has 100 subjects at times 0, 1, 2, 4 and 7, each visit attended with chance 0.8, and one covariate. The
noise has variance 1 and the subjects' levels 4. The error is the standard error over cohorts.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import llt_core as llt

TIMES, SUBJECTS = np.array([0, 1, 2, 4, 7.0]), 100
CASES = {  # the effect at each wave, and the variance of each subject's own drift per unit of time
    "Constant effect": (0 * TIMES + 0.5, 0.0),
    "Growing effect": (0.15 * TIMES, 0.0),
    "Growing effect, subjects drifting apart": (0.15 * TIMES, 0.5),
}
MODELS = {
    "DLM": llt.ConjugateDLM("y ~ x"),
    "Gibbs": llt.DynamicRegression("y ~ x"),
    "DLM, no subject intercepts": llt.ConjugateDLM("y ~ x", subject_intercepts=False),
}


def simulated(rng: np.random.Generator, effect: np.ndarray, walk_var: float) -> llt.Cohort:
    who, wave = np.indices((SUBJECTS, len(TIMES)))
    x, level = rng.normal(0, [[[1]], [[2]]], (2, SUBJECTS, 1))
    walk = rng.normal(0, np.sqrt(walk_var * np.diff(TIMES, prepend=0)), who.shape).cumsum(axis=1)
    y = 20 - 0.4 * TIMES + effect * x + level + walk + rng.standard_normal(who.shape)
    table = pd.DataFrame({"id": who.ravel(), "t": TIMES[wave].ravel(), "x": x[who, 0].ravel(), "y": y.ravel()})
    return llt.Cohort(table[rng.random(len(table)) < 0.8], "id", "t")


def covered(effect: np.ndarray, walk_var: float, seed: int) -> list[float]:
    """By model, the share of waves at which the band holds the effect."""
    cohort = simulated(np.random.default_rng(seed), effect, walk_var)
    fits = (model.fit(cohort, draws=400, warmup=20, chains=1, seed=seed) for model in MODELS.values())
    paths = (fit.paths.query("term == 'x'") for fit in fits)
    return [np.mean((path["lower"] < effect) & (effect < path["upper"])) for path in paths]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cohorts", type=int, default=1000)
    cohorts = parser.parse_args().cohorts
    print(f"| Truth | {' | '.join(MODELS)} |\n" + "|---" * (len(MODELS) + 1) + "|")
    for case, (effect, walk_var) in CASES.items():
        with ProcessPoolExecutor() as pool:
            shares = np.array(list(pool.map(partial(covered, effect, walk_var), range(cohorts), chunksize=10)))
        cells = (f"{own.mean():.1%} ± {own.std() / np.sqrt(cohorts):.1%}" for own in shares.T)
        print(f"| {case} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
