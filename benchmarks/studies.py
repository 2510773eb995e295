"""Reproduces the two papers' simulation studies, and checks planned power against simulated power.

    python benchmarks/studies.py [--study NAME ...] [--replicates N] [--workers N | --scheduler ADDRESS]

It prints Markdown, with the published figures beside ours and a verdict on each target, and exits with 1 if any is
missed. docs/studies.md gives the designs. Published figures are from Baucom, Tripodis and others, "State Space Models
for Neuropsychological Cognitive Scores", and from Tables 1 and 2 of the MESSM paper.
"""

import argparse
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import pandas as pd

import llt_core as llt
from llt_core.analysis.studies import Candidate, Plan, Scenario, Schedule, Study, Truth, Workers, cluster, papers
from llt_core.analysis.studies.results import Results
from llt_core.analysis.studies.scenario import DIFFERENCE
from llt_core.analysis.studies.study import duration

# The truth, whether the LLT is true, and the published coverage in the order of `llt_candidates`.
LLT_ROWS = {
    "σ²ε 3, σ²η 0": (papers.llt_scenario(3, 0), True, (0.941, 0.940, 0.944, 0.978, 0.958)),
    "σ²ε 3, σ²η 1": (papers.llt_scenario(3, 1), True, (0.790, 0.847, 0.947, 0.972, 0.940)),
    "σ²ε 3, σ²η 2": (papers.llt_scenario(3, 2), True, (0.736, 0.836, 0.948, 0.970, 0.932)),
    "σ²ε 3, σ²η 3": (papers.llt_scenario(3, 3), True, (0.715, 0.838, 0.946, 0.969, 0.928)),
    "σ²ε 30, σ²η 10": (papers.llt_scenario(30, 10), True, (0.781, 0.840, 0.947, 0.970, 0.946)),
    "AR(1), ρ 0": (papers.ar1_scenario(0.0), True, (0.954, 0.953, 0.947, 0.983, 0.964)),
    "AR(1), ρ 0.5": (papers.ar1_scenario(0.5), False, (0.889, 0.944, 0.965, 0.987, 0.962)),
}
# Published relative errors, by Bayes and by EM.
NAMES_1 = ("theta", "theta_var", "state_var", "noise_var")
TABLE_1 = {
    (20, 10): ((0.025, 0.022), (9.111, 0.27), (0.367, 0.953), (0.348, 1.372)),
    (20, 30): ((0.022, 0.018), (8.976, 0.34), (0.149, 0.255), (0.175, 0.218)),
    (60, 10): ((0.013, 0.013), (3.125, 0.21), (0.205, 0.983), (0.207, 1.363)),
    (60, 30): ((0.018, 0.013), (3.125, 0.25), (0.082, 0.218), (0.086, 0.203)),
}
TABLE_2 = {
    "theta[a]": (0.133, 0.115),
    "theta[b]": (0.069, 0.062),
    "theta_var": (3.827, 0.271),
    "state_var": (0.264, 0.463),
    "noise_var": (0.283, 0.401),
}
SYMBOLS = {"theta": "θ", "theta[a]": "θ₁", "theta[b]": "θ₂", "theta_var": "D", "state_var": "Q", "noise_var": "R"}
MESSM_HEADER = ["Parameter", "Paper, Bayes", "Paper, EM", "ML", "ML bias", "Default priors", "Their bias"]
COVERAGE = 0.935, 0.965
# The blocked sampler's proposal is fitted at the mode, so its draws are nearly independent from the first.
LLT_CHAIN = {"chains": 1, "draws": 400, "warmup": 0}
MESSM_CHAIN = {"chains": 1, "draws": 200, "warmup": 50}


@dataclass
class Bench:
    executor: Executor
    replicates: int | None
    seed: int
    results: list[Results] = field(default_factory=list)
    missed: int = 0

    def run(self, title: str, study: Study) -> Results:
        self.seed += 1
        study = replace(study, replicates=self.replicates or study.replicates, seed=self.seed)
        expected = duration(study.processor_seconds())
        print(f"{title}: about {expected} of processor time", file=sys.stderr, flush=True)
        self.results.append(results := study.run(self.executor))
        if results.done < results.asked:
            raise KeyboardInterrupt
        return results

    def target(self, words: str, met: Iterable[bool], found: str) -> None:
        passed = all(met)
        self.missed += not passed
        print(f"- **{'PASS' if passed else 'FAIL'}**: {words} ({found}).")

    def close_section(self) -> None:
        """Accounts for every fit since the last section."""
        counts = pd.concat([results.counts for results in self.results]).groupby("model", sort=False).sum()
        ess = pd.concat([r.estimates.groupby(["model", "replicate"])["ess"].min() for r in self.results])
        least, rows = ess.groupby("model").median().reindex(counts.index), []
        for model, (tried, failed, unconverged, seconds) in counts.iterrows():
            sampled = not math.isnan(least[model])
            health = f"median of the least ESS {least[model]:.0f}" if sampled else f"{unconverged:.0f} not converged"
            rows.append([model, f"{tried:,.0f}", f"{failed:.0f}", health, f"{seconds / tried:.3f}", f"{seconds:,.0f}"])
        table(["Fit", "Fits", "Failed", "Health", "CPU s a fit", "CPU s"], rows)
        failures = pd.concat([results.failures for results in self.results])
        for (model, reason), count in failures.groupby(["model", "reason"]).size().items():
            print(f"- {model} failed {count} times: {reason}")
        self.results.clear()


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print("", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n", flush=True)


def with_error(value: float, error: float) -> str:
    return f"{value:.3f} ± {error:.3f}"


def llt_candidates(llt_is_true: bool) -> dict[str, Candidate]:
    """Those with no narrow target get fewer replicates."""
    formula, model = papers.LLT_FORMULA, llt.LLT(papers.LLT_FORMULA)
    gibbs = Candidate(model, "gibbs", LLT_CHAIN)
    return {
        "Random intercept": Candidate(llt.LMEM(formula, correlation=None), replicates=150),
        "AR(1)": Candidate(llt.LMEM(formula, correlation="ar1_visit"), replicates=150),
        "LLT, REML": Candidate(model),
        "LLT, 10 partitions": Candidate(model, "partition", {"partitions": 10}, replicates=30),
        "LLT, Gibbs": gibbs if llt_is_true else replace(gibbs, replicates=150),
    }


def llt_study(bench: Bench) -> None:
    print("\n## LLT: coverage of 95% intervals\n")
    print(
        "Averaged over the eight coefficients, ± one Monte Carlo error, then the number of replicates, then the "
        f"published figure in brackets. Gibbs is one chain of {LLT_CHAIN['draws']} draws with the default priors."
    )
    rows, true, rivals = [], {"LLT, REML": list[float](), "LLT, Gibbs": list[float]()}, list[float]()
    for title, (scenario, llt_is_true, published) in LLT_ROWS.items():
        results = bench.run(title, Study(scenario, candidates := llt_candidates(llt_is_true), 1000))
        found = results.coverage(list(papers.LLT_COEFFICIENTS)).reindex(list(candidates))
        cells = zip(found.to_numpy(), results.counts["tried"], published, strict=True)
        rows.append([title, *(f"{with_error(*ours)}, {count:,} ({theirs:.3f})" for ours, count, theirs in cells)])
        for name in true if llt_is_true else ():
            true[name].append(found.loc[name, "coverage"])
        if scenario.truth.parameters.get("walk_var"):
            rivals += list(found["coverage"].iloc[:2])
    table(["Truth", *candidates], rows)
    low, high = COVERAGE
    for name, shares in true.items():
        met, found_range = (low <= share <= high for share in shares), f"{min(shares):.3f} to {max(shares):.3f}"
        bench.target(f"{name} covers {low} to {high} wherever the LLT is true", met, found_range)
    words = f"the random intercept and the AR(1) cover less than {low} once σ²η > 0"
    bench.target(words, (share < low for share in rivals), f"at most {max(rivals):.3f}")


def messm_summary(
    bench: Bench, title: str, scenario: Scenario, model: llt.MESSM, by_ml: int, by_gibbs: int
) -> pd.DataFrame:
    candidates = {"ML": Candidate(model), "Default priors": Candidate(model, "gibbs", MESSM_CHAIN, by_gibbs)}
    summary = bench.run(title, Study(scenario, candidates, by_ml)).summary()
    return summary.assign(share=summary["bias"] / summary["truth"], share_se=summary["bias_se"] / summary["truth"])


def messm_rows(summary: pd.DataFrame, published: dict[str, tuple[float, float]]) -> Iterator[list[str]]:
    for name, theirs in published.items():
        cells = [SYMBOLS[name], *(f"{figure:.3f}" for figure in theirs)]
        for model in ("ML", "Default priors"):
            ours = summary.reindex([(model, name)]).iloc[0]
            cells.append(f"{with_error(ours['relative_error'], ours['relative_error_se'])}, {ours['fitted']:.0f}")
            cells.append(f"{ours['share']:+.1%} ± {ours['share_se']:.1%}")
        yield cells


def messm_heading(number: int, start: str) -> None:
    print(f"\n## MESSM: the paper's Table {number}\n")
    print(
        "Relative error (root mean squared error over the true value) ± one Monte Carlo error, then the number of "
        f"replicates. Bias is a share of the true value. The first state's mean and variance are {start}. Posterior "
        f"means are from one chain of {MESSM_CHAIN['draws']} draws after {MESSM_CHAIN['warmup']} of warm-up."
    )


def table_1(bench: Bench) -> None:
    messm_heading(1, "estimated")
    rows, errors, biases, gains = [], {}, {}, []
    for (subjects, visits), figures in TABLE_1.items():
        published = dict(zip(NAMES_1, figures, strict=True))
        title, scenario = f"{subjects} × {visits}", papers.messm_scenario(subjects, visits)
        summary = messm_summary(bench, title, scenario, llt.MESSM("y ~ 0", step=1), 500, 40)
        rows += [[title, *cells] for cells in messm_rows(summary, published)]
        for name, (bayes, _) in published.items():
            ours, where = summary.loc["ML", name], f"{SYMBOLS[name]} at {title}"
            biases[where] = abs(ours["share"]), ours["share_se"]
            if name in ("state_var", "noise_var"):
                errors[where] = ours["relative_error"] / bayes, ours["relative_error_se"] / bayes
        gains.append(published["theta_var"][0] / summary.loc[("Default priors", "theta_var"), "relative_error"])
    table(["Subjects × visits", *MESSM_HEADER], rows)
    for words, found, limit in (
        ("by ML, the relative errors of Q and R are at most 1.15 times the paper's Bayesian ones", errors, 1.15),
        ("by ML, no bias exceeds 0.15 of the true value", biases, 0.15),
    ):
        worst = max(found, key=found.__getitem__)
        met = (value <= limit for value, _ in found.values())
        bench.target(words, met, f"at most {with_error(*found[worst])}, for {worst}")
    words = "with the default priors, D's relative error is at least five times smaller than the paper's Bayesian one"
    bench.target(words, (gain >= 5 for gain in gains), f"{min(gains):.1f} to {max(gains):.1f} times")


def table_2(bench: Bench) -> None:
    messm_heading(2, "known, as in the paper")
    model = llt.MESSM("y ~ 0", step=1, preset="bivariate", initial_mean=20.0, initial_var=100.0)
    summary = messm_summary(bench, "Bivariate", papers.bivariate_scenario(), model, 50, 25)
    table(MESSM_HEADER, messm_rows(summary, TABLE_2))
    fitted = summary["fitted"].groupby("model").min().reindex(["ML", "Default priors"])
    bench.target("Table 2 is reported", fitted > 0, f"{fitted.sum():.0f} fits")


def power_study(bench: Bench) -> None:
    print("\n## Planned and simulated power\n\nTwo equal groups and five yearly visits; ± one Monte Carlo error.")
    walk = Truth(llt.LLT("y ~ 0"), {"intercept_var": 9.0, "walk_var": 1.0, "noise_var": 3.0})
    fading = Truth(llt.LMEM("y ~ 0"), {"intercept_var": 9.0, "ar_var": 3.0, "rho": 0.5})
    plans = {
        "LLT, 30 subjects": Plan(walk, Schedule(30, 5), 0.5),
        "LLT, 100 subjects, 15% leave each year": Plan(walk, Schedule(100, 5, dropout=0.15), 0.5),
        "AR(1), 60 subjects": Plan(fading, Schedule(60, 5), 0.4),
    }
    rows, distances = [], []
    for title, plan in plans.items():
        found = bench.run(title, plan.study(400)).summary().xs(DIFFERENCE, level="quantity").iloc[0]
        planned = float(plan.power(plan.schedule.subjects))
        distances.append(abs(found["power"] - planned) / math.sqrt(planned * (1 - planned) / found["fitted"]))
        simulated = f"{with_error(found['power'], found['power_se'])}, {found['fitted']:.0f}"
        rows.append([title, f"{plan.difference}", f"{planned:.3f}", simulated])
    table(["Truth", "Difference a year", "Planned", "Simulated, replicates"], rows)
    words = "planned and simulated power agree within 2.4 Monte Carlo errors, the 5% limit for three comparisons"
    bench.target(words, (distance <= 2.4 for distance in distances), f"at most {max(distances):.1f}")


STUDIES: dict[str, Callable[[Bench], None]] = {
    "llt": llt_study,
    "table1": table_1,
    "table2": table_2,
    "power": power_study,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--study", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--replicates", type=int, help="for each scenario; side comparisons keep their lower limits")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, help="processes on this machine; by default one for each core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster, such as tcp://127.0.0.1:8786")
    options = parser.parse_args()
    if any(count is not None and count < 1 for count in (options.replicates, options.workers)):
        parser.error("give whole numbers from 1 upward")
    try:
        with cluster(options.scheduler) if options.scheduler is not None else Workers(options.workers) as executor:
            bench = Bench(executor, options.replicates, seed=0)
            for name in options.study:
                bench.seed = 100 * list(STUDIES).index(name)  # so that a study run alone gives the same figures
                STUDIES[name](bench)
                bench.close_section()
    except llt.InputError as refusal:
        parser.exit(2, f"{refusal}\n")
    except KeyboardInterrupt:
        return 130
    return int(bench.missed > 0)


if __name__ == "__main__":
    sys.exit(main())
