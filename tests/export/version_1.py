"""One small fit of every kind, on simulated data. Run as a module, this made version_1.llt; do not make that again."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import llt_core as llt
from llt_core.data.examples.cohorts import simulated_clinic
from llt_core.data.preparing import MarkAsGroups, Preparation

SHORT = {"draws": 12, "warmup": 10, "chains": 2, "seed": 1}
PREPARATION = Preparation(simulated_clinic(30, seed=5), (MarkAsGroups("apoe4", "yes"),))


def every_fit():
    cohort, formula = llt.Cohort(PREPARATION.table, "id", "years", "years"), "fluency ~ years * apoe4"
    noise = np.random.default_rng(1).standard_normal((2, 40))
    diary = llt.Cohort(pd.DataFrame({"who": 1, "day": range(40), "mood": noise[0], "sleep": noise[1]}), "who", "day")
    priors = {"noise_var": llt.InverseGamma(2, 8), "coefficients": llt.Normal(0, 30)}
    return {
        "LLT": llt.LLT(formula).fit(cohort),
        "LLT gibbs": llt.LLT(formula).fit(cohort, "gibbs", priors=priors, **SHORT),
        "LLT paper": llt.LLT(formula).fit(cohort, "gibbs", sampler="paper", **SHORT),
        "diffuse": llt.LLT(formula, initial="diffuse").fit(cohort, "joint"),
        "partition": llt.LLT(formula).fit(cohort, "partition", partitions=2, seed=3),
        "LMEM": llt.LMEM("fluency ~ ns(years, 2)", correlation="ar1_visit").fit(cohort, "ml"),
        "MESSM": llt.MESSM(formula, step=1).fit(cohort),
        "MESSM gibbs": llt.MESSM(formula).fit(cohort, "gibbs", **SHORT),
        "two states": llt.MESSM(formula, 1, transition="0.5, 0; 0, a", observation="1, 1").fit(
            cohort, "gibbs", **SHORT
        ),
        "dynamic": llt.DynamicRegression("fluency ~ apoe4", waves=3).fit(cohort, **SHORT),
        "DLM": llt.ConjugateDLM("fluency ~ apoe4", waves=3).fit(cohort),
        "regression": llt.ConjugateRegression(formula, prior_cov=100.0).fit_chunks(
            [cohort.table[:70], cohort.table[70:]]
        ),
        "factor": llt.FactorModel("fluency + story_recall + mmse ~ years").fit(cohort, **SHORT),
        "series": llt.TVPVAR("mood + sleep ~ 1").fit(diary, **SHORT),
    }


def tables_of(fit):
    tables = {name: getattr(fit, name) for name in ("coefficients", "parameters", "paths") if hasattr(type(fit), name)}
    if hasattr(fit, "draws"):
        tables["draws"] = pd.DataFrame({name: draws.ravel() for name, draws in fit.draws.items()})
    return {name: table for name, table in tables.items() if isinstance(table, pd.DataFrame)}


if __name__ == "__main__":
    made = every_fit()
    llt.save(Path(__file__).with_suffix(".llt"), made, preparation=PREPARATION)
    estimates = {
        name: [float(f"{x:.6g}") for table in tables_of(fit).values() for x in table.get("estimate", [])]
        for name, fit in made.items()
    }
    Path(__file__).with_suffix(".json").write_text(json.dumps(estimates) + "\n")
