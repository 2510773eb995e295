"""No impossible score is shown, and the user is told where the model leaves the range."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import llt_core as llt
from llt_core.analysis.people.change import (
    chance_past_cut_off,
    change_in_level,
    changed_most,
    describe_change,
    require_possible,
)
from llt_core.analysis.people.predictions import one_step
from llt_core.analysis.people.reliable import model_index
from llt_core.analysis.people.view import paths_to_show, round_amounts
from llt_core.analysis.ranges import range_of, stopped_at, where_it_leaves
from llt_core.data.cohorts.score_range import ScoreRange
from llt_core.wording.basics import number
from tests.support.cohorts import cohort_of


def bounded_table():
    """A simulated test scored from 0 to 30, on which a few people fall ever faster. Nobody scores under 2."""
    rng = np.random.default_rng(5)
    who, t = np.repeat(np.arange(80), 5), np.tile(np.arange(5.0), 80)
    fall = (rng.normal(2, 1, 80)[who] * rng.normal(1.1, 0.35, 80)[who].clip(0) ** t) + rng.standard_normal(400)
    return pd.DataFrame({"id": who, "t": t, "y": (30 - fall).round().clip(2, 30), "other": rng.normal(100 - t, 5)})


TABLE = bounded_table()
COHORT = cohort_of(TABLE)


@pytest.fixture(scope="module")
def fit():
    return llt.LLT("y ~ t").fit(COHORT)


@pytest.fixture(scope="module")
def messm():
    return llt.MESSM("y ~ t").fit(COHORT)


def test_a_forecast_gains_two_columns_and_stops_nothing(fit):
    forecast = fit.forecast(60, points=6)
    assert list(forecast) == [*fit.trajectories(), "median", "beyond_range"]
    np.testing.assert_allclose(forecast["median"], forecast["mean"])
    np.testing.assert_allclose(forecast["upper"], stats.norm.ppf(0.975, forecast["mean"], forecast["sd"]))
    for ranges, low in ((None, 2), ({"y": (0, 30)}, 0), ({"y": (None, 99)}, 2), ({"y": (-math.inf, 30)}, -math.inf)):
        assert fit.forecast(60, points=6, ranges=ranges)["beyond_range"].equals(forecast["mean"].lt(low))
    assert forecast["mean"].between(0, 2).any()


def test_a_mixtures_median_halves_it_while_its_mean_runs_away(messm):
    forecast = messm.forecast(25, target="score")
    far = forecast.loc[(forecast["mean"] - forecast["median"])[~forecast["beyond_range"]].abs().idxmax()]
    assert not 0 <= far["mean"] <= 30 and 2 <= far["median"] <= 30
    assert chance_past_cut_off(messm, far["subject"], 25, far["median"]).probability == pytest.approx(0.5, abs=1e-5)


def test_new_people_are_judged_by_the_fitted_range(fit):
    new = cohort_of(pd.DataFrame({"id": [1, 2], "t": 0.0, "y": [25.0, 90.0]}))
    assert fit.forecast(1, cohort=new)["beyond_range"].tolist() == [False, True]


def test_each_outcome_has_its_own_range():
    joint = llt.MESSM("y + other ~ t").fit(cohort_of(TABLE[TABLE["id"] < 25]))
    forecast = joint.forecast(40, points=4, ranges={"y": (0, 30)})
    seen = TABLE["other"][TABLE["id"] < 25]
    for outcome, ends in {"y": (0, 30), "other": (seen.min(), seen.max())}.items():
        own = forecast[forecast["outcome"] == outcome]
        assert own["beyond_range"].equals(~own["median"].between(*ends)) and not own["beyond_range"].all()
        view = llt.for_outcome(joint, outcome).forecast(40, points=4, ranges={"y": (0, 30)})
        assert view["beyond_range"].tolist() == own["beyond_range"].tolist()


@pytest.mark.parametrize(
    ("outcome", "ends", "expected"),
    [
        ("log(y)", (0, 30), (-math.inf, math.log(30), True, True)),
        ("log(y)", (-5, 40), (math.log(2), math.log(40), False, True)),
        ("sqrt(30 - y)", (0, None), (0, math.sqrt(30), False, True)),
        ("I(y + other)", (0, 200), (0, 200, True, True)),
    ],
)
def test_a_range_follows_the_outcomes_transform(outcome, ends, expected):
    limits = range_of(llt.LLT(f"{outcome} ~ t").fit(COHORT), {outcome if "other" in outcome else "y": ends})
    assert (limits.low, limits.high, limits.low_is_given, limits.high_is_given) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("ranges", "words"),
    [
        ({"y": (0, 29)}, "from 2 to 30"),
        ({"y": (30, 0)}, "from 2 to 30"),
        ({"Y": (0, 30)}, "no column"),
        ({"y": (0, math.nan)}, "not two numbers"),
        ({"y": 30}, "not two numbers"),
        ((0, 30), "under its name"),
    ],
)
def test_a_wrong_range_is_refused(fit, ranges, words):
    with pytest.raises(llt.InputError, match=words):
        fit.forecast(1, ranges=ranges)


def test_only_a_given_end_makes_a_score_impossible(fit):
    path = pd.DataFrame({"time": [1, 2, 3], "median": [28, 1, -4], "lower": [25, -3, -9], "upper": [31, 5, 1]})
    seen, given = (where_it_leaves(path, range_of(fit, ranges), "it") for ranges in (None, {"y": (0, 30)}))
    assert "below 2, the lowest score seen, at times between 2 and 3" in seen and "do not rely" not in seen
    assert "below 0, the lowest possible score, at time 3" in given and "do not rely" in given
    assert "interval of it passes 30, the highest possible score, at time 1" in given
    assert stopped_at(path, range_of(fit)).iloc[:, 1:].to_numpy().tolist() == [[28, 25, 30], [2, 2, 5], [2, 2, 2]]


def test_a_score_at_the_floor_is_not_better_than_an_impossible_prediction(messm):
    fallen = messm.following(cohort_of(pd.DataFrame({"id": 0, "t": [0, 1, 2, 3, 7], "y": [27, 24, 17, 5, 2]})))
    plain, judged = (one_step(fallen, None, limits)["z"] for limits in (None, range_of(fallen)))
    assert plain[4] > 2 and np.isnan(judged[4]) and judged[:4].equals(plain[:4])
    assert changed_most(fallen)["z"][0] == pytest.approx(plain[1:4].sum() / np.sqrt(3))
    assert np.isnan((index := model_index(fallen, 0, (3, 4))).z) and "a direction and no more" in index.note


def test_an_index_that_could_flag_no_score_says_so(fit):
    fallen = fit.following(cohort_of(pd.DataFrame({"id": 0, "t": [0, 1, 25], "y": [27, 24, 2]})))
    short, long = (model_index(fallen, 0, (0, later)).note for later in (1, 2))
    assert "Even 2, the lowest score seen, would not be flagged" in long and "Even 2" not in short


def test_a_true_change_keeps_to_the_range_as_the_path_does(messm):
    fallen = messm.following(cohort_of(pd.DataFrame({"id": 0, "t": [0, 1, 2, 3], "y": [27, 22, 13, 2]})))
    levels, limits = fallen.paths("smoothed", "level", None)["median"], ScoreRange(5.0, 30, False, False, 0)
    sentence = describe_change(fallen, 0, (0, 3), change_in_level(fallen, 0, (0, 3), 1), limits)
    assert levels[3] < 5 and f"about {number(5 - levels[0])}." in sentence


def test_a_path_through_scores_at_the_limit_raises_no_alarm():
    exact = llt.LMEM("y ~ t").fit(COHORT)
    assert paths_to_show(exact, exact.subjects, range_of(exact))[1] == ""


@pytest.mark.parametrize(
    ("cut_off", "worse", "words"), [(0, False, "No"), (31, False, "Every"), (30, True, "No"), (-1, True, "Every")]
)
def test_a_cut_off_must_part_possible_scores(fit, cut_off, worse, words):
    require_possible(cut_off, range_of(fit), worse)
    require_possible(usual := round_amounts(fit, worse)[1], given := range_of(fit, {"y": (0, 30)}), worse)
    assert 2 < usual < 30
    with pytest.raises(llt.InputError, match=f"{words} score lies"):
        require_possible(cut_off, given, worse)
