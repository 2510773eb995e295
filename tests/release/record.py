"""Records the answers and saved files of release 0.1.0. It runs only on that release:

    mkdir RELEASE && git archive c565b2e | tar -x -C RELEASE
    cd RELEASE && PYTHONPATH=. python PROJECT/tests/release/record.py

Run it to add a question, never to make a failing test pass.
"""

import json
import sys

from answers import differences, plain
from questions import CASES, HERE, ONE, SHORT, TOPICS, ask_fit, fitted, redcap_preparation, wide_preparation

import llt_core as llt
from llt_core.export.origin import Origin
from llt_core.export.saved import saved_bytes


def save_files():
    llt.save(HERE / "every_model.llt", {case: fitted(case) for case in CASES})
    shared = ("llt-reml", "llt-gibbs-blocked", "messm-scalar-collapsed", "tvpvar-interwoven", "regression-prior")
    llt.save(HERE / "anonymous.llt", {case: fitted(case) for case in shared}, anonymous=True)

    preparation = wide_preparation()
    fit = llt.LLT(f"{ONE} + schooling").fit(llt.Cohort(preparation.table, "id", "years"))
    llt.save(HERE / "prepared.llt", {"LLT": fit}, preparation=preparation)

    # The dashboard adds the source file and its own choices. This is the call that its Save button makes.
    preparation = redcap_preparation()
    cohort = llt.Cohort(preparation.table, "id", "years", "years")
    fits = {"Sampled": llt.LLT("fluency ~ years").fit(cohort, **SHORT), "AR(1)": llt.LMEM(ONE).fit(cohort)}
    fits["Later"] = llt.LLT("fluency ~ years").fit(cohort)
    origin = Origin("simulated_redcap.csv", preparation, {"separator": ",", "date_order": "dmy"})
    choices = {"outcome": "fluency", "current": "AR(1)", "has_cohort": True, "formula": ONE}
    choices |= {"time": "years", "subject": "id"}
    (HERE / "dashboard.llt").write_bytes(saved_bytes(fits, cohort, origin, choices, False))


def answered(topic, questions):
    """Leaves out what this kind of result does not have, and what the release refuses, which is printed."""
    answers = {}
    for name, question in questions.items():
        try:
            answers[name] = plain(question())
        except AttributeError:
            continue
        except llt.InputError as refusal:
            print(f"{topic}, {name}: {refusal}")
    return answers


def write(topic, answers):
    lines = [f"{json.dumps(name)}:{json.dumps(answer, separators=(',', ':'))}" for name, answer in answers.items()]
    (HERE / "recorded" / f"{topic}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    if hasattr(llt, "findings"):
        sys.exit(f"{llt.__file__} is later than the release; see this script's docstring.")
    (HERE / "recorded").mkdir(exist_ok=True)
    save_files()
    opened = llt.load(HERE / "every_model.llt")
    for case in CASES:
        answers = answered(case, ask_fit(fitted(case)))
        # An opened fit answered as a new one did, so one record serves for both.
        questions = ask_fit(opened[case])
        assert not list(differences(answers, {name: plain(questions[name]()) for name in answers}, 0)), case
        write(case, answers)
    for topic, ask in TOPICS.items():
        write(topic, answered(topic, ask()))
