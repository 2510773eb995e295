"""Checks the MESSM on ACTG 315 against a fixed-grid maximum and against JAGS 4.3 under the paper's priors.

    python benchmarks/actg.py ACTG315-Ding.dat [--draws 2000] [--sampler collapsed]

The file is Wu and Ding's (1999), with the columns ID, Day and RNA. The exit status is 1 if a figure disagrees.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import llt_core as llt

MAXIMUM = {"theta": 0.98419, "theta_var": 0, "state_var": 0.02681, "noise_var": 0.02317, "initial_var": 0.3999}
LOGLIK = -234.379
JAGS = pd.DataFrame(
    {"mean": [0.9801, 0.02195, 0.0309, 0.0401], "sd": [0.0214, 0.0047, 0.0036, 0.0068]},
    index=["theta", "theta_var", "state_var", "noise_var"],
)
ROUNDING = 0.00005  # of the figures above
PRIORS = {"theta": llt.Normal(0.5, 2)} | dict.fromkeys(JAGS.index[1:], llt.InverseGamma(0.5, 0.5))


def maximum_agrees(cohort: llt.Cohort) -> bool:
    fit = llt.MESSM("log10(RNA) ~ 0", step=1).fit(cohort)
    table = fit.parameters.join(pd.Series(MAXIMUM, name="reference"), how="inner")
    print(table, f"\nLog-likelihood {fit.loglik:.3f}, reference {LOGLIK}\n")
    return abs(fit.loglik - LOGLIK) < 0.01 and np.allclose(table["estimate"], table["reference"], rtol=0.01)


def posterior_agrees(cohort: llt.Cohort, draws: int, sampler: str) -> bool:
    model = llt.MESSM("log10(RNA) ~ 0", step=1, initial_mean=20, initial_var=100)
    fit = model.fit(cohort, "gibbs", priors=PRIORS, draws=draws, sampler=sampler, seed=1)
    table = fit.parameters[["estimate", "mcse", "rhat"]].assign(sd=[fit.draws[name].std() for name in JAGS.index])
    table = table.join(JAGS.add_prefix("jags_"))
    table["errors_apart"] = (table["estimate"] - table["jags_mean"]) / table["mcse"]
    print(table.to_string())
    near = abs(table["estimate"] - table["jags_mean"]) < 4 * table["mcse"] + ROUNDING
    return bool(near.all()) and np.allclose(table["sd"], table["jags_sd"], rtol=0.1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path", type=Path)
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--sampler", choices=list(llt.MESSM.about.samplers), default="collapsed")
    arguments = parser.parse_args()
    table = llt.read_table(arguments.path)
    cohort = llt.Cohort(table[table["Day"] >= 0], "ID", "Day")
    return int(not all([maximum_agrees(cohort), posterior_agrees(cohort, arguments.draws, arguments.sampler)]))


if __name__ == "__main__":
    sys.exit(main())
