"""The lesson's simulation study, and studies and plans in words."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from llt_core.analysis.learning.assumptions import FAMILIES
from llt_core.analysis.learning.filtering import aligned, latex
from llt_core.analysis.studies.power import FORMULA, Plan
from llt_core.analysis.studies.results import Results
from llt_core.analysis.studies.scenario import DIFFERENCE, Scenario, Schedule
from llt_core.analysis.studies.study import Candidate, Study
from llt_core.analysis.studies.truth import Truth
from llt_core.analysis.tables import fixed
from llt_core.inference.diagnostics import Verdict
from llt_core.wording import counted, listed, number

TRUE_DIFFERENCE = -0.3
NOMINAL = 0.95
FIRST_TRUTH, FIRST_MODELS = "LLT", ["Random intercept", "AR(1)", "LLT"]
SCHEDULES: dict[str, dict[str, float]] = {
    "Every year": {},
    "Early or late": {"jitter": 0.4},
    "Some visits missed": {"fewest": 2},
    "15% leave each year": {"dropout": 0.15},
}
_FEWEST_TO_JUDGE = 20


def lesson_study(truth: Truth, subjects: int, visits: int, schedule: str, models: Sequence[str], cohorts: int) -> Study:
    planned = Schedule(subjects, visits, **SCHEDULES[schedule])  # type: ignore[arg-type]
    candidates = {name: Candidate(replace(FAMILIES[name].model, formula=FORMULA)) for name in models}
    return Study(Scenario(truth, planned, {"time": -0.5, DIFFERENCE: TRUE_DIFFERENCE}), candidates, cohorts)


def of_difference(results: Results) -> pd.DataFrame:
    """By model, with its counts. One that never gave an estimate keeps its row."""
    summary = results.summary().query("quantity == @DIFFERENCE").droplevel("quantity")
    return results.counts.join(summary)


def study_table(results: Results) -> pd.DataFrame:
    found = of_difference(results)

    def column(name: str, scale: float, decimals: int, unit: str = "") -> list[str]:
        pairs = scale * found[[name, f"{name}_se"]].to_numpy()
        return [f"{fixed(value, decimals)}{unit} ± {fixed(se, decimals)}{unit}" for value, se in pairs]

    columns = {
        "Bias": column("bias", 1, 3),
        "Interval length": column("length", 1, 3),
        "Coverage": column("coverage", 100, 1, "%"),
        "Cohorts": found["tried"],
        "Failed": found["failed"],
        "Not converged": found["unconverged"],
    }
    return pd.DataFrame(columns, index=found.index).reset_index(names="Model")


def coverage_verdict(results: Results) -> Verdict | None:
    """None until there are enough cohorts to judge. The error allowed is that of a coverage of exactly 95%."""
    found = of_difference(results).query("fitted >= @_FEWEST_TO_JUDGE")
    if found.empty:
        return None
    short = found[found["coverage"] < NOMINAL - 2 * (NOMINAL * (1 - NOMINAL) / found["fitted"]) ** 0.5]
    if short.empty:
        return Verdict(True, "No model's coverage falls short of 95% by more than two Monte Carlo errors.")
    shares = listed(f"{name} ({share:.0%})" for name, share in short["coverage"].items())
    return Verdict(False, f"These models' 95% intervals hold the truth too seldom for chance to explain: {shares}.")


def failure_notes(results: Results) -> list[str]:
    groups = results.failures.groupby(["model", "reason"], sort=False).size()
    return [f"{model} failed on {counted(count, 'cohort')}. {reason}" for (model, reason), count in groups.items()]


def coverage_equation(cohorts: int) -> str:
    error = (NOMINAL * (1 - NOMINAL) / cohorts) ** 0.5
    return (
        r"\text{Monte Carlo error of a coverage } c = \sqrt{\frac{c(1 - c)}{\text{cohorts}}} = "
        rf"\sqrt{{\frac{{0.95 \times 0.05}}{{{cohorts}}}}} = {100 * error:.1f}\%"
    )


def plan_sentence(plan: Plan) -> str:
    subjects, needed = plan.schedule.subjects, plan.subjects_for(0.8)
    opening = (
        f"With {subjects:,} subjects, the chance of finding a difference of {number(abs(plan.difference))} is "
        f"{min(float(plan.power(subjects)), 0.99):.0%}{' or more' * bool(plan.power(subjects) > 0.995)}."
    )
    if needed is None:
        return f"{opening} Not even a million subjects would give 80%."
    return f"{opening} For 80% you need {needed:,} subjects, {needed // 2:,} in each group."


def plan_equation(plan: Plan) -> str:
    subjects = plan.schedule.subjects
    error, each = float(plan.standard_error(subjects)), float(plan.standard_error(4)) ** 2
    return aligned(
        [
            r"v &= \big[(X'V^{-1}X)^{-1}\big]_{22} = " + latex(each) + r"\quad\text{(variance of one person's rate)}",
            rf"\text{{SE}} &= \sqrt{{4v/n}} = \sqrt{{4 \times {latex(each)} / {subjects}}} = {latex(error)}",
            rf"\text{{power}} &= P(|t| > t_{{0.975}}) = {float(plan.power(subjects)):.2f}, \quad t \text{{ centred "
            rf"near }} {latex(abs(plan.difference))} / {latex(error)} = {latex(abs(plan.difference) / error)}",
        ]
    )


def power_verdict(plan: Plan, results: Results) -> Verdict | None:
    found, planned = of_difference(results).iloc[0], float(plan.power(plan.schedule.subjects))
    if not found["fitted"] >= _FEWEST_TO_JUDGE:
        return None
    agrees = abs(found["power"] - planned) <= 2 * (planned * (1 - planned) / found["fitted"]) ** 0.5
    return Verdict(
        bool(agrees),
        f"The difference was found in {found['power']:.1%} ± {found['power_se']:.1%} of {found['fitted']:,.0f} "
        f"simulated studies, and the formula gives {planned:.1%}: {'within' if agrees else 'more than'} two Monte "
        f"Carlo errors{'' if agrees else ' apart, as happens by chance one time in twenty'}.",
    )
