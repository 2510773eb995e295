"""The variogram of simulated cohorts, against each model's closed form."""

import itertools

import numpy as np
import pandas as pd
import pytest

import llt_core as llt
from llt_core.analysis.exploring.scores import scores_of
from llt_core.analysis.exploring.variogram import variogram
from tests.support.cohorts import cohort_of, messy_table
from tests.support.dense import level_covariance

MODELS = {
    "flat": ({"intercept_var": 4, "noise_var": 1.5}, lambda gap: 1.5 + 0 * gap, "no correlation"),
    "straight": ({"intercept_var": 4, "walk_var": 1, "noise_var": 1.5}, lambda gap: 1.5 + gap / 2, "the LLT"),
    "levelling": ({"intercept_var": 4, "ar_var": 3, "rho": 0.5}, lambda gap: 3 * (1 - 0.5**gap), "LMEM-AR(1)"),
    "steepening": ({"slope_var": 0.3, "noise_var": 1.5}, lambda gap: 1.5 + 0.15 * gap**2, "random slopes"),
}


def yearly_cohort(truth, subjects, seed):
    """Two groups with curved means of their own, and a fifth of the visits missed."""
    rng, times = np.random.default_rng(seed), np.arange(8.0)
    covariance = level_covariance(times, truth) + truth.get("noise_var", 0) * np.eye(8)
    table = pd.DataFrame({"id": np.repeat(np.arange(subjects), 8), "t": np.tile(times, subjects)})
    table["group"] = table["id"] % 2
    table["y"] = rng.multivariate_normal(np.zeros(8), covariance, subjects).ravel() - table.eval("t**2 * (1 + group)")
    return cohort_of(table[rng.random(len(table)) > 0.2])


@pytest.mark.parametrize("shape", MODELS)
def test_it_follows_the_closed_form(shape):
    truth, closed_form, _ = MODELS[shape]
    table = variogram(scores_of(yearly_cohort(truth, 3000, 0), "y", "group")).table
    assert table["gap"].tolist() == [1, 2, 3, 4, 5, 6, 7]
    errors = np.log(table["upper"] / table["value"]) / 1.96
    assert errors.max() < 0.04
    assert (np.abs(np.log(table["value"] / closed_form(table["gap"]))) < 3.5 * errors).all()


@pytest.mark.parametrize("shape", MODELS)
def test_its_sentence_names_the_model_and_its_band_covers(shape):
    truth, closed_form, name = MODELS[shape]
    found = [variogram(scores_of(yearly_cohort(truth, 800, seed), "y", "group")) for seed in range(10)]
    assert sum(name in one.sentence for one in found) >= 9
    table = pd.concat([one.table for one in found])
    assert closed_form(table["gap"]).between(table["lower"], table["upper"]).mean() > 0.85


def test_a_small_cohort_whose_changes_fade_is_not_sent_to_the_llt():
    shapes = [variogram(scores_of(yearly_cohort(MODELS["levelling"][0], 60, s), "y", "group")).shape for s in range(10)]
    assert "straight" not in shapes and "rising" in shapes


def test_it_equals_a_loop_over_pairs():
    cohort = yearly_cohort(MODELS["straight"][0], 60, 1)
    table = cohort.table.assign(y=lambda own: own["y"] - own.groupby("t")["y"].transform("mean"))
    pairs = [
        (later.t - earlier.t, (later.y - earlier.y) ** 2 / 2)
        for _, own in table.groupby("id")
        for earlier, later in itertools.combinations(own.itertuples(), 2)
    ]
    expected = pd.DataFrame(pairs).groupby(0)[1].agg(["mean", "size"])
    np.testing.assert_allclose(variogram(scores_of(cohort, "y")).table[["value", "pairs"]], expected)


def test_uneven_visits_in_any_unit_and_order():
    table = messy_table(0, 1200)
    found = variogram(scores_of(cohort_of(table), "y", "group"))
    again = variogram(scores_of(cohort_of(table.assign(t=table["t"] * 365 + 9000)[::-1]), "y", "group"))
    assert found.shape == again.shape == "straight"
    np.testing.assert_allclose(again.table["value"], found.table["value"], rtol=1e-6)


def test_too_little_data_suggests_nothing():
    assert variogram(scores_of(yearly_cohort(MODELS["straight"][0], 8, 0), "y")).shape == "unknown"
    once = pd.DataFrame({"id": [1, 2, 3], "t": [0, 1, 2], "y": [1, 5, 2]})
    with pytest.raises(llt.InputError, match="at two times"):
        variogram(scores_of(cohort_of(once), "y"))
