"""The live simulation study."""

from functools import partial

import streamlit as st

from llt_core.analysis.lessons import simulation
from llt_core.analysis.lessons.assumptions import FAMILIES, dials_of, truth_of
from llt_core.analysis.lessons.flaws import FLAWS, Flaw, group_means
from llt_core.analysis.studies.results import Results
from llt_core.analysis.studies.scenario import DIFFERENCE
from llt_core.analysis.studies.study import Study
from llt_core.plots.lessons import truth_and_scores, truth_and_stayers
from llt_core.plots.studies import running_chart
from llt_core.wording.basics import number
from pages.components.display import aside, chart, guarded, table, verdict
from pages.components.learn import running
from pages.components.learn.controls import dials, try_this
from pages.components.pickers import kept

PROMPTS = {
    "Run it as it stands. Which model has the shortest intervals, and is that good?": (
        "The random intercept, and no. It takes a person's scores for independent evidence of their rate, so it "
        "is too sure: its intervals miss the truth far more often than one time in twenty. All three are unbiased."
    ),
    "Set lasting change to 0. What does the LLT cost when it is not needed?": (
        "Very little. It estimates σ²η near zero and becomes the random intercept, so both cover about 95% and "
        "the LLT's intervals are only slightly longer."
    ),
    "Put lasting change back and double the subjects. Does more data rescue the wrong model?": (
        "No. Its intervals and its errors shrink at the same rate, so its coverage stays where it was."
    ),
}


def show() -> None:
    choice = st.radio("What is wrong with the data", ["Nothing", *FLAWS], horizontal=True, **kept("study flaw"))
    if choice in FLAWS:
        _show_flaw(choice, FLAWS[choice])
    else:
        _show_models()


def _show_flaw(name: str, flaw: Flaw) -> None:
    st.markdown(flaw.story)
    (start, least, most, step), columns = flaw.dial, st.columns(3, gap="medium")
    size = columns[0].slider(flaw.dial_title, least, most, start, step, "%g", **kept(f"{name} dial"))
    subjects = columns[1].slider("Subjects", 50, 1000, 200, 50, **kept(f"{name} subjects"))
    cohorts = columns[2].number_input("Simulated cohorts", 10, 10_000, flaw.cohorts, 100, **kept(f"{name} cohorts"))
    with guarded():
        scenario = flaw.scenario(subjects, size)
        draw = truth_and_stayers if scenario.schedule.is_selective else truth_and_scores
        chart(draw(group_means(scenario)), "flaw", "The mean true level and the mean score over time")
        st.markdown(flaw.why)
        _offer(Study(scenario, flaw.candidates, cohorts))
    try_this(flaw.prompts)


def _show_models() -> None:
    st.markdown(
        "With real data we never learn whether an interval held the truth. In a simulation we do. Two groups' rates "
        f"of change differ by {number(simulation.TRUE_DIFFERENCE, 1)} a year; each model estimates that difference "
        "in cohort after cohort. A 95% interval should hold it 95% of the time: that share is its **coverage**."
    )
    names, fittable, columns = list(FAMILIES), list(simulation.MODELS), st.columns(4, gap="medium")
    true = columns[0].selectbox("The truth", names, names.index(simulation.FIRST_TRUTH), **kept("study truth"))
    schedule = columns[1].selectbox("Visit schedule", list(simulation.SCHEDULES), **kept("study schedule"))
    subjects = columns[2].slider("Subjects", 10, 500, 60, 10, **kept("study subjects"))
    visits = columns[3].slider("Yearly visits", 2, 12, 10, **kept("study visits"))
    truth = truth_of(true, dials("study", dials_of(true), max(4, len(dials_of(true)))))
    fitted, many = st.columns([3, 1], gap="medium")
    models = fitted.multiselect("Models to fit", fittable, simulation.FIRST_MODELS, **kept("study models"))
    cohorts = many.number_input("Simulated cohorts", 10, 10_000, 100, 100, **kept("study cohorts"))
    with guarded():
        _offer(simulation.lesson_study(truth, subjects, visits, schedule, models, cohorts))
    st.latex(simulation.coverage_equation(cohorts))
    try_this(PROMPTS)


def _offer(study: Study) -> None:
    running.offer(study, "lesson", "Run the study", partial(_draw, study))


def _draw(study: Study, results: Results) -> None:
    """Where the groups' rates do not differ, the question is how often each model says that they do."""
    false_alarms = study.scenario.coefficients.get(DIFFERENCE) == 0
    quantity = DIFFERENCE if DIFFERENCE in study.scenario.coefficients else "time"
    so_far, styles = results.running(quantity), {name: index for index, name in enumerate(study.candidates)}
    title, targets = "", {"bias": 0.0, "length": None, "coverage": simulation.NOMINAL}
    if false_alarms:
        title, targets = "False alarms", {"power": 1 - simulation.NOMINAL}
    for column, (measure, target) in zip(st.columns(len(targets)), targets.items(), strict=True):
        column.vega_lite_chart(*running_chart(so_far, measure, styles, results.asked, target, title), width="stretch")
    table(simulation.study_table(results, false_alarms, quantity))
    aside(
        "± is one Monte Carlo error: how far another set of cohorts might move the figure. Bands are two errors wide "
        "each way, and grey lines mark the ideal. Failed fits are left out of the figures and are never redrawn."
    )
    if (reading := simulation.coverage_verdict(results, false_alarms, quantity)) is not None:
        verdict(*reading)
