"""How often the 95% bands of the changing-effects models hold the true effect, on simulated cohorts.

    python benchmarks/bands.py [--cohorts 200]

Each cohort has 100 subjects at times 0, 1, 2, 4 and 7, each visit attended with chance 0.8, and one covariate. The
noise has variance 1 and the subjects' levels 4. The error is the standard error over cohorts.
"""

import argparse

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cohorts", type=int, default=200)
    cohorts = parser.parse_args().cohorts
    print(f"| Truth | {' | '.join(MODELS)} |\n" + "|---" * (len(MODELS) + 1) + "|")
    for case, (effect, walk_var) in CASES.items():
        shares = np.empty((cohorts, len(MODELS)))
        for seed in range(cohorts):
            cohort = simulated(np.random.default_rng(seed), effect, walk_var)
            for column, model in enumerate(MODELS.values()):
                path = model.fit(cohort, draws=200, warmup=20, chains=1, seed=seed).paths.query("term == 'x'")
                shares[seed, column] = np.mean((path["lower"] < effect) & (effect < path["upper"]))
        cells = (f"{own.mean():.1%} ± {own.std() / np.sqrt(cohorts):.1%}" for own in shares.T)
        print(f"| {case} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
