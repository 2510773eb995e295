"""Whether the factor model and the TVP-VAR converge on real data, at their default settings.

    python benchmarks/convergence.py [--data paquid.csv] [--seed 1] [--draws 1000]

The US series come with statsmodels. PAQUID is `paquid` in R's lcmm package, written out with write.csv.
The exit status is 1 if any run fails the limits of R-hat below 1.01 and 400 effective draws.
"""

import argparse
import sys
import time

import llt_core as llt
from llt_core.data.examples.series import SERIES


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", help="the PAQUID file; left out, only the US series are fitted")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--warmup", type=int, default=500)
    parser.add_argument("--only", default="", help="run the cases whose name contains this")
    options, economy = parser.parse_args(), SERIES["economy"]
    cases = {
        "Factor model, US economy": (llt.FactorModel(economy.formula, lag=True), economy.cohort()),
        "TVP-VAR, US economy": (llt.TVPVAR(economy.formula), economy.cohort()),
    }
    if options.data:
        paquid = llt.Cohort(llt.read_table(options.data), "ID", "age")
        cases["Factor model, PAQUID"] = llt.FactorModel("MMSE + IST + BVRT ~ age"), paquid
    print("| Case | Largest R-hat | Least bulk ESS | Least tail ESS | CPU seconds | Converged |\n" + "|---" * 6 + "|")
    failed = False
    for name, (model, cohort) in cases.items():
        if options.only in name:
            begun = time.process_time()
            fit = model.fit(cohort, draws=options.draws, warmup=options.warmup, seed=options.seed)
            seconds, table, failed = time.process_time() - begun, fit.estimate.table, failed or not fit.converged
            figures = f"{table['rhat'].max():.3f} | {table['ess'].min():,.0f} | {table['ess_tail'].min():,.0f}"
            print(f"| {name} | {figures} | {seconds:.0f} | {'yes' if fit.converged else 'no'} |", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
