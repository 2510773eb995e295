"""What can be wrong with a cohort's data, each with a scenario in which the usual model is misled."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from llt_core.analysis.lessons.assumptions import Dial
from llt_core.analysis.studies.power import FORMULA
from llt_core.analysis.studies.scenario import DIFFERENCE, Scenario, Schedule
from llt_core.analysis.studies.study import Candidate
from llt_core.analysis.studies.truth import Truth
from llt_core.registry import LLT, LMEM

# Estimated from the MMSE in the PAQUID sample of the R package lcmm. The cut between 27 and 28 is at 0.
_MMSE_CUTS = np.r_[
    [-6.5, -6.37, -6.27, -6.19, -6.11, -6.02, -5.93, -5.82, -5.71, -5.58, -5.45, -5.32, -5.18, -5.04, -4.9],
    [-4.75, -4.58, -4.4, -4.18, -3.92, -3.63, -3.28, -2.89, -2.44, -1.96, -1.41, -0.77, 0, 1.01, 2.45],
]
_FIRST_LEVEL = -0.7  # of the lower group, on the scale of those cuts
_SUBJECTS_FOR_MEANS = 20_000
_LEAVING = Schedule(200, 5, gap=2.0, dropout=0.13)
_LOG_HAZARD_RATIO = -0.7  # a point lower doubles the hazard


class Flaw(NamedTuple):
    story: str
    why: str  # the usual model is misled, and the remedy is not
    dial_title: str
    dial: Dial  # how bad the flaw is
    scenario: Callable[[int, float], Scenario]  # from the number of subjects and the dial
    candidates: Mapping[str, Candidate]  # the usual model, then the remedies
    prompts: Mapping[str, str]
    cohorts: int = 100  # to simulate at first


def _ceiling(subjects: int, head_start: float) -> Scenario:
    cuts = dict(enumerate(_MMSE_CUTS - _FIRST_LEVEL))
    truth = Truth(LLT("y ~ 0", scores="ordered"), {"intercept_var": 1.35**2, "walk_var": 0.53**2}, cuts)
    return Scenario(truth, Schedule(subjects, 5, gap=2.0), {"time": -0.18, "group": head_start, DIFFERENCE: 0.0})


def _dropout(subjects: int, unseen: float) -> Scenario:
    truth = Truth(LLT("y ~ 0"), {"intercept_var": 2.0, "walk_var": 0.6, "noise_var": 1.0})
    level, last_score = _LOG_HAZARD_RATIO * unseen / 100, _LOG_HAZARD_RATIO * (1 - unseen / 100)
    return Scenario(truth, replace(_LEAVING, subjects=subjects, level=level, last_score=last_score), {"time": -0.3})


FLAWS = {
    "A ceiling": Flaw(
        story=(
            "Two groups take a test like the MMSE every two years. One starts higher, and both decline at **exactly "
            "the same rate**. So a model that finds a difference in rate raises a **false alarm**, which a test at 5% "
            "should do in one cohort of twenty. The data are simulated, with the test's steps estimated from the MMSE "
            "in the PAQUID study."
        ),
        why=(
            "Near the top score of 30, it takes a large fall in ability to lose one point. Lower down, the same fall "
            "costs several. So the higher group loses fewer points, and normal scores, which take every point to be "
            "worth the same, report a slower decline. Ordered scores estimate what each point is worth, and compare "
            "the groups on the level behind the score."
        ),
        dial_title="Head start of the higher group (noise SDs)",
        dial=Dial(1.4, 0.0, 3.0, 0.2),
        scenario=_ceiling,
        candidates={
            "Normal scores": Candidate(LLT(FORMULA)),
            "Ordered scores": Candidate(LLT(FORMULA, scores="ordered")),
        },
        prompts={
            "Double the subjects. Does more data rescue normal scores?": (
                "No, it makes them worse. The gap in points really does widen, so a larger study is surer to find it. "
                "The mistake is to read that as a difference in the decline of ability."
            ),
            "Set the head start to 0. Why do the false alarms go?": (
                "Both groups now pass over the same steps of the test, which bends their paths alike. A randomised "
                "trial of a treatment that does nothing is like this; groups that differ at the start are not."
            ),
            "Few people here score 30. Would leaving them out help?": (
                "No. The steps widen well below the top score, and choosing people by their score adds a bias of its "
                "own. Choose ordered scores on the Model page instead."
            ),
        },
    ),
    "Dropout": Flaw(
        story=(
            "People take a test every two years, and decline by **0.3 points a year** on average. Those who are doing "
            "badly tend not to come back. The cause may be their last score, which we saw, or their level when the "
            "next visit fell due, which we never see. Each model estimates the average rate of change. The data are "
            "simulated."
        ),
        why=(
            "The plain fit copes with leaving that follows a score we saw. It cannot know of a fall after the last "
            "visit, so it reports too slow a decline. A **joint model** fits the leaving together with the scores, and "
            "infers that fall from how people are assumed to change. That is **another assumption, not a cure**: the "
            "third model is a joint one too, but wrongly takes everyone to decline in parallel."
        ),
        dial_title="Part of the cause that is unseen (%)",
        dial=Dial(100.0, 0.0, 100.0, 25.0),
        scenario=_dropout,
        candidates={
            "Plain LLT": Candidate(LLT("y ~ time")),
            "Joint LLT": Candidate(LLT("y ~ time", dropout=_LEAVING.joint_dropout)),
            "Joint with parallel lines": Candidate(LMEM("y ~ time", correlation=None, dropout=_LEAVING.joint_dropout)),
        },
        prompts={
            "Set the unseen part to 0. Those who came still score too well, so why is the plain fit right?": (
                "The low scores that made people leave are in the data, and the model carries each person on from "
                "there. This is what missing at random means. The joint LLT is right too, with longer intervals."
            ),
            "Put it back and double the subjects. Does more data rescue the plain fit?": (
                "No. Its bias stays and its intervals shrink, so they hold the truth even less often."
            ),
            "With real data, how would you know which of the three to believe?": (
                "You could not be sure, as the scores that would settle it are the missing ones. Check the model of "
                "change, and report the plain and the joint fit side by side. A finding that holds in both is safer."
            ),
        },
        cohorts=50,
    ),
}


def group_means(scenario: Scenario) -> pd.DataFrame:
    """By group and time: the true mean `level`, and in a very large cohort the number `seen` and their `score`."""
    large = replace(scenario, schedule=replace(scenario.schedule, subjects=_SUBJECTS_FOR_MEANS))
    rows = large.simulate(np.random.default_rng(0))
    rows["level"] = sum(value * rows[name] for name, value in scenario.coefficients.items())
    return rows.groupby(["group", "time"]).agg(level=("level", "mean"), score=("y", "mean"), seen=("y", "size"))
