"""Questions put to the package through the interface that release 0.1.0 documents, and nothing else.

record.py put them to the release. test_release.py puts them to the present code. Each `ask_…` function returns its
questions by name, as functions of no arguments. The cohort and the diary are simulated.
"""

import importlib
import json
import subprocess
import sys
from functools import cache, partial
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd

import llt_core as llt
from llt_core.analysis import studies
from llt_core.data import preparing

HERE = Path(__file__).parent
TABLE = pd.read_csv(HERE / "simulated_cohort.csv")
COHORT = llt.Cohort(TABLE, "id", "years", "years")
DIARY = llt.Cohort(pd.read_csv(HERE / "simulated_diary.csv"), "id", "day")

ONE, TWO = "fluency ~ years * arm", "fluency + recall ~ years * arm"
SHORT = {"method": "gibbs", "draws": 10, "warmup": 10, "chains": 2, "seed": 1}
PRIORS = {"coefficients": llt.Normal(0, 30), "noise_var": llt.InverseGamma(2, 3), "intercept_var": llt.HalfNormal(5)}
WISHART = {"theta": llt.Normal(0.5, 1), "state_var": llt.InverseWishart(4, [[2, 0], [0, 2]])}
MATRIX = llt.MESSM(
    ONE, 1, transition="0.2, 0; 0, a", observation="1, 1", state_var="scalar", noise_var=1, initial_var="scalar"
)
JOINT = llt.MESSM(TWO, 1, transition="a, 0; 0, a", observation="1, 0; 0, 1", state_var="full")
FACTOR = "fluency + recall + speed ~ years"
REGRESSION = llt.ConjugateRegression(ONE, prior_mean=1, prior_cov=100, prior_shape=2, prior_scale=1)

# By name: a model, and the arguments of its `fit`.
CASES = {
    "llt-reml": (llt.LLT("fluency ~ years * arm + site + age"), {}),
    "llt-ml": (llt.LLT(ONE), {"method": "ml"}),
    "llt-slope": (llt.LLT(ONE, random_slope=True), {}),
    "llt-diffuse": (llt.LLT(ONE, initial="diffuse"), {}),
    "llt-diffuse-slope": (llt.LLT(ONE, "diffuse", True), {"method": "ml"}),
    "llt-spline": (llt.LLT("log(fluency) ~ ns(years, 2) * arm + scale(education) + after_first_visit"), {}),
    "llt-joint": (llt.LLT(ONE), {"method": "joint"}),
    "llt-joint-diffuse": (llt.LLT(ONE, initial="diffuse"), {"method": "joint"}),
    "llt-partition": (llt.LLT(ONE), {"method": "partition", "partitions": 2, "seed": 3}),
    "llt-gibbs-blocked": (llt.LLT(ONE), SHORT),
    "llt-gibbs-priors": (llt.LLT(ONE), SHORT | {"priors": PRIORS}),
    "llt-gibbs-slope": (llt.LLT(ONE, random_slope=True), SHORT),
    "llt-gibbs-paper": (llt.LLT(ONE, initial="diffuse"), SHORT | {"sampler": "paper"}),
    "llt-gibbs-precision": (llt.LLT(ONE), SHORT | {"sampler": "precision", "priors": PRIORS}),
    "lmem-ar1": (llt.LMEM(ONE), {}),
    "lmem-ar1-noise": (llt.LMEM("recall ~ years * arm", noise=True), {"method": "ml"}),
    "lmem-ar1-slope": (llt.LMEM(ONE, random_slope=True), {}),
    "lmem-visit": (llt.LMEM(ONE, correlation="ar1_visit"), {"method": "ml"}),
    "lmem-intercept": (llt.LMEM("fluency ~ poly(years, 2) + arm + C(site) + I(education - 15)", None), {}),
    "lmem-slope": (llt.LMEM(ONE, correlation=None, random_slope=True), {}),
    "lmem-gibbs-ar1": (llt.LMEM(ONE), SHORT),
    "lmem-gibbs-visit": (llt.LMEM(ONE, correlation="ar1_visit", noise=True), SHORT),
    "lmem-gibbs-slope": (llt.LMEM(ONE, correlation=None, random_slope=True), SHORT),
    "messm-scalar-ml": (llt.MESSM(ONE), {}),
    "messm-scalar-level": (llt.MESSM("fluency ~ 0", 1), {}),
    "messm-scalar-mcem": (llt.MESSM(ONE, 1), {"method": "mcem", "seed": 1}),
    "messm-scalar-collapsed": (llt.MESSM(ONE, 1), SHORT),
    "messm-scalar-paper": (llt.MESSM(ONE, 1), SHORT | {"sampler": "paper"}),
    "messm-matrix-ml": (MATRIX, {}),
    "messm-matrix-mcem": (MATRIX, {"method": "mcem", "seed": 1}),
    "messm-matrix-collapsed": (llt.MESSM(ONE, 1, preset="bivariate"), SHORT),
    "messm-matrix-paper": (MATRIX, SHORT | {"sampler": "paper"}),
    "messm-two-ml": (JOINT, {}),
    "messm-two-mcem": (JOINT, {"method": "mcem", "seed": 1}),
    "messm-two-collapsed": (llt.MESSM(TWO, 1, state_var="full"), SHORT),
    "messm-two-paper": (JOINT, SHORT | {"sampler": "paper", "priors": WISHART}),
    "dynamic-blocked": (llt.DynamicRegression("fluency ~ arm", waves=3), SHORT),
    "dynamic-paper": (
        llt.DynamicRegression("fluency ~ arm", waves=[1.5, 3.5], subject_intercepts=False),
        SHORT | {"sampler": "paper"},
    ),
    "factor-collapsed": (llt.FactorModel(FACTOR), SHORT),
    "factor-paper": (llt.FactorModel(FACTOR, lag=True), SHORT | {"sampler": "paper"}),
    "tvpvar-interwoven": (llt.TVPVAR("mood + sleep ~ 1", subject="P02"), SHORT),
    "tvpvar-paper": (llt.TVPVAR("mood + sleep ~ 1", subject="P01", centred=False), SHORT | {"sampler": "paper"}),
    "dlm-estimated": (llt.ConjugateDLM("fluency ~ arm", waves=4), {}),
    "dlm-fixed": (llt.ConjugateDLM("fluency ~ arm", waves=3, subject_intercepts=False, drift=0.01), {}),
    "regression-flat": (llt.ConjugateRegression(ONE), {}),
    "regression-prior": (REGRESSION, {}),
}

STEPS = """Centre DateFromParts FillConstants FirstVisitValue KeepRows KeepSubjects MarkAsGroups MarkMissing
    MergeRepeatingRows RemoveRows TimeFromLabels TimeSinceFirstVisit UseAsNumbers WideToLong"""
MODELS = "LLT LMEM MESSM DynamicRegression FactorModel TVPVAR ConjugateDLM ConjugateRegression"
NAMES = {
    "llt_core": f"""{MODELS} {" ".join(f"{model}.fit" for model in MODELS.split())} ConjugateRegression.fit_chunks
        ConjugateDLM.filter Cohort HalfNormal InverseGamma InverseWishart Normal Monitor Monitor.stop adjusted_means
        compare conditional_density example_table for_outcome joint_tests load one_step_forecasts population_state
        read_table save slopes""",
    "llt_core.data.preparing": f"""{STEPS} {" ".join(f"{step}.apply {step}.describe" for step in STEPS.split())}
        Preparation Preparation.then Preparation.undo guess_roles suggest""",
    "llt_core.analysis.studies": """Candidate Plan Plan.power Plan.subjects_for Plan.study Scenario Schedule Study
        Study.run Study.processor_seconds Truth Workers cluster plan_from""",
}

# A result is asked for all of these, and the record keeps those that it had in the release.
MEMBERS = """coefficients parameters loglik aic bic n_obs n_subjects outcomes step converged method sampler draws
    paths changes waves loadings shares drift ratio log_marginal_likelihood
    trajectories forecast subject_parameters extend predict sample"""


@cache
def fitted(case):
    model, arguments = CASES[case]
    return model.fit(DIARY if isinstance(model, llt.TVPVAR) else COHORT, **arguments)


def members(result, names):
    return {name: partial(attrgetter(name), result) for name in names.split()}


def named(prefix, questions):
    return {f"{prefix}: {name}": question for name, question in questions.items()}


def ask_fit(fit):
    """Every documented member of a fit, and every question that it can be asked."""
    questions = members(fit, MEMBERS) | {
        "model": lambda: type(fit.model).__name__,
        "formula": lambda: fit.model.formula,
        "seed": lambda: fit.seed,
        "notes are text": lambda: all(isinstance(note, str) for note in [*fit.notes]),
        "warnings are text": lambda: all(isinstance(note, str) for note in [*fit.model.warnings]),
        "subjects": lambda: list(fit.subjects)[:3],
        "cohort": lambda: [fit.cohort.n_subjects, len(fit.cohort.table)],
        "priors": lambda: {name: type(prior).__name__ for name, prior in fit.priors.items()},
        "iterates": lambda: list(fit.iterates),
        "extended": lambda: {name: draws[:, 9::5] for name, draws in fit.extend(10).draws.items()},
    }
    if isinstance(fit.model, llt.ConjugateRegression):
        return questions | {
            "predicted": lambda: fit.predict(TABLE.head(3)),
            "sampled": lambda: fit.sample(10, seed=1, at=TABLE.head(2)),
        }
    if not isinstance(fit.model, llt.LLT | llt.LMEM | llt.MESSM):
        return questions | {
            "factor": lambda: fit.trajectories(subjects=list(fit.cohort.subjects[:2])),
            "sampled": lambda: fit.sample(10, seed=1),
        }

    two = list(fit.subjects)[:2]
    newcomer = llt.Cohort(TABLE[TABLE["id"] == "P03"].head(3).assign(id="new"), "id", "years", "years")
    last = llt.for_outcome(fit, fit.outcomes[-1]) if len(fit.outcomes) > 1 else fit
    questions |= {
        "smoothed": lambda: fit.trajectories(subjects=two),
        "filtered": lambda: fit.trajectories("filtered", subjects=two[:1]),
        "predicted score": lambda: fit.trajectories("predicted", target="score", subjects=two[:1]),
        "newcomer": lambda: last.trajectories(cohort=newcomer),
        "forecast level": lambda: fit.forecast(2, points=2, subjects=two),
        "forecast newcomer": lambda: last.forecast(1, target="score", cohort=newcomer),
        "thetas": lambda: fit.subject_parameters(two),
        "slopes": lambda: llt.slopes(last),
        "slopes by arm": lambda: llt.slopes(last, by="arm", window=(1, 3)),
        "means": lambda: llt.adjusted_means(last),
        "means by arm": lambda: llt.adjusted_means(last, [0, 4], by="arm"),
        "joint tests": lambda: llt.joint_tests(fit),
    }
    if last is not fit:
        questions |= named("last outcome", members(last, "coefficients loglik n_obs"))
    if isinstance(fit.model, llt.MESSM):
        questions |= {
            "one step": lambda: llt.one_step_forecasts(fit, two[:1]),
            "population": lambda: llt.population_state(fit),
            "states": lambda: llt.population_state(fit, by_subject=True).head(6),
            "density": lambda: llt.conditional_density(fit),
        }
        if fit.method == "ml":  # it is slow, and uses only the point estimates
            questions["population by the paper"] = lambda: llt.population_state(fit, "paper")
    return questions


def ask_file(path):
    opened = llt.load(path)
    questions = {
        "fits": lambda: list(opened),
        "table": lambda: opened.cohort.table,
        "has preparation": lambda: opened.preparation is not None,
        "original": lambda: opened.preparation.original,
        "prepared": lambda: opened.preparation.table,
        "steps": lambda: [type(step).__name__ for step in opened.preparation.steps],
    }
    for title, fit in opened.items():
        answers = ask_fit(fit)
        kept = ("model", "formula", "method", "seed", "subjects", "coefficients", "parameters", "loglik", "extended")
        questions |= named(title, {key: answers[key] for key in kept})
    return questions


def ask_names():
    questions = {
        "InputError is a ValueError": lambda: issubclass(llt.InputError, ValueError),
        "Stopped is an exception": lambda: issubclass(llt.Stopped, BaseException),
    }
    for path, names in NAMES.items():
        questions |= named(path, members(importlib.import_module(path), names))
    return questions


def ask_data():
    wide = llt.read_table(b"id,mmse_1,mmse_2\n1,28,27\n2,25,99\n3,29,26\n")
    dated = b"id;seen;score\n007;01/02/2020;1,5\n007;01/03/2021;NA\n07;05/06/2020;2,5\n07;05/06/2022;3\n"
    cohort = llt.Cohort(llt.read_table(dated, date_order="dmy"), "id", "seen")
    suggestions = preparing.suggest(wide, preparing.guess_roles(wide))
    return named("dated", members(cohort, "table subjects n_subjects")) | {
        "notes are text": lambda: all(isinstance(text, str) for text in [cohort.notes[0], suggestions[0].why]),
        "clinic": lambda: llt.example_table("clinic"),
        "suggested": lambda: suggestions[0].step.apply(wide),
        "undone": lambda: wide_preparation().undo().table,
        "account is text": lambda: isinstance(wide_preparation().account.sentences()[0], str),
        "wide": lambda: wide_preparation().table,
        "redcap": lambda: redcap_preparation().table,
    }


def wide_preparation():
    visits = TABLE.assign(visit=TABLE.groupby("id").cumcount()).query("visit < 3")
    wide = visits.pivot(index=["id", "arm", "education"], columns="visit", values="fluency").add_prefix("fluency_")
    wide = wide.fillna(99).reset_index().astype({"education": "str"})
    steps = (
        preparing.WideToLong({"fluency": ["fluency_0", "fluency_1", "fluency_2"]}, [0, 1, 2.5], "years", "id"),
        preparing.MarkMissing({"fluency": [99]}),
        preparing.MarkAsGroups("arm", "placebo", {"drug": "active"}),
        preparing.UseAsNumbers("education"),
        preparing.Centre("education", subject="id", name="schooling"),
        preparing.FirstVisitValue("id", "years", "fluency", "baseline"),
        preparing.KeepSubjects("id", "fluency", ">", 0, visits=2),
        preparing.KeepRows("education", ">=", 11),
        preparing.RemoveRows((2,), "a test run"),
    )
    return preparing.Preparation(wide, steps)


def redcap_preparation():
    visit = TABLE.groupby("id").cumcount()
    dates = pd.Timestamp("2020-01-15") + pd.to_timedelta((TABLE["years"] * 365).round(), "D")
    keys = TABLE[["id"]].assign(event="visit_" + visit.astype(str))
    plain = keys.assign(arm=TABLE["arm"].where(visit == 0), y=dates.dt.year, m=dates.dt.month, d=dates.dt.day)
    forms = keys.assign(redcap_repeat_instrument="tests", redcap_repeat_instance=1, fluency=TABLE["fluency"])
    steps = (
        preparing.MergeRepeatingRows("id", "event"),
        preparing.FillConstants("id", ("arm",)),
        preparing.TimeFromLabels("event", {f"visit_{number}": number for number in range(7)}, "visit"),
        preparing.DateFromParts("y", "m", "d"),
        preparing.TimeSinceFirstVisit("id", "visit_date", name="years"),
    )
    return preparing.Preparation(pd.concat([plain, forms], ignore_index=True), steps)


def ask_compare():
    standard = llt.compare(ONE, COHORT)
    chosen = llt.compare(
        {"full": llt.LLT(ONE), "no arm": llt.LLT("fluency ~ years"), "diffuse": fitted("llt-diffuse")}, COHORT
    )
    questions = {"cross-validated": lambda: chosen.cross_validate(2, seed=1)}
    for name, comparison in {"standard": standard, "chosen": chosen}.items():
        questions |= named(name, members(comparison, "table tests cross_validate"))
    return questions | {
        "fits": lambda: {name: fit.loglik for name, fit in standard.fits.items()},
        "set apart": lambda: list(chosen.set_apart),
        "words are text": lambda: all(isinstance(text, str) for text in [chosen.verdict, *chosen.notes]),
    }


def ask_conjugate():
    rows = TABLE.dropna().head(20)
    filtered = llt.ConjugateDLM.filter(
        np.array([[1.0], [np.nan], [2.5], [2.0]]),
        observation=np.array([[1.0, 0]]),
        transition=np.array([[1.0, 1], [0, 1]]),
        noise_var=np.eye(1),
        state_var=0.1 * np.eye(2),
        initial_mean=np.zeros(2),
        initial_var=10 * np.eye(2),
        prior=llt.InverseGamma(2, 1),
    )
    return named("filter", members(filtered, "filtered smoothed shape scale log_marginal_likelihood sample")) | {
        "filter sampled": lambda: filtered.sample(10, seed=1),
        "chunks": lambda: REGRESSION.fit_chunks([TABLE[:70], TABLE[70:]]).coefficients,
        "correlated noise": lambda: REGRESSION.fit(rows, noise_cov=np.eye(20) + 0.5).coefficients,
    }


def ask_studies():
    truth = studies.Truth(llt.LLT("y ~ 0"), {"intercept_var": 4.0, "walk_var": 1.0, "noise_var": 3.0})
    schedule = studies.Schedule(subjects=40, visits=5, dropout=0.1, jitter=0.2)
    scenario = studies.Scenario(truth, schedule, {"time": -0.5, "time_group": -0.3})
    candidates = {"LLT": studies.Candidate(llt.LLT("y ~ time + group + time_group"))}
    with studies.Workers(1) as executor:
        results = studies.Study(scenario, candidates, replicates=3, seed=1).run(executor)
    plan = studies.Plan(truth, schedule, difference=0.5)
    return members(results, "estimates done asked summary coverage") | {
        "summarised": lambda: results.summary(),
        "covered": lambda: results.coverage(["time", "time_group"]),
        "counts": lambda: results.counts.drop(columns="seconds"),
        "failures": lambda: len(results.failures),
        "power": lambda: plan.power([50, 100]),
        "subjects": lambda: plan.subjects_for(0.8),
        "plan from a fit": lambda: studies.plan_from(fitted("llt-ml")).power([50, 100]),
    }


def ask_monitor():
    seen = []

    def watch(progress):
        seen.append(progress)
        if progress.stage == "Sampling" and progress.fraction > 0.5:
            monitor.stop()

    with llt.Monitor(watch) as monitor:
        short = llt.LLT(ONE).fit(COHORT, "gibbs", draws=5000, warmup=20, chains=1, seed=1)
    return {
        "stopped": lambda: monitor.stopped,
        "latest": lambda: monitor.latest is seen[-1],
        "keeps its draws": lambda: short.draws["walk_var"].shape[1] >= 10,
    }


def ask_command_line():
    def run(*arguments):
        return subprocess.run([sys.executable, "-m", "llt_core", *arguments], capture_output=True, text=True)

    def every_flag():
        flags = f"""--subject id --time years --model lmem --method ml --seed 1 --json --header-row 1 --separator ,
            --decimal . --date-order dmy --encoding utf-8 --formula {ONE.replace(" ", "")}"""
        finished = run("fit", str(HERE / "simulated_cohort.csv"), *flags.split())
        assert finished.returncode == 0, finished.stderr
        printed = json.loads(finished.stdout)
        tables = {key: pd.DataFrame(printed[key]).T for key in ("coefficients", "parameters")}
        return printed | tables | {"notes": isinstance(printed["notes"], list)}

    def flags_of(command):
        return {word.strip("[],"): True for word in run(command, "--help").stdout.split() if word.startswith("--")}

    return {
        "json": every_flag,
        "fit flags": partial(flags_of, "fit"),
        "app flags": partial(flags_of, "app"),
        "status of a refusal": lambda: run("fit").returncode,
    }


FILES = {name: HERE / f"{name}.llt" for name in ("prepared", "anonymous", "dashboard")}
FILES["earliest"] = HERE.parent / "export" / "version_1.llt"
TOPICS = {
    "names": ask_names,
    "data": ask_data,
    "compare": ask_compare,
    "conjugate": ask_conjugate,
    "studies": ask_studies,
    "monitor": ask_monitor,
    "command-line": ask_command_line,
} | {f"file-{name}": partial(ask_file, path) for name, path in FILES.items()}
