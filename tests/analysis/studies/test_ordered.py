import numpy as np
import pandas as pd
import pytest
from scipy import stats

import llt_core as llt
from llt_core.analysis.studies import Candidate, Scenario, Schedule, Study, Truth
from llt_core.analysis.studies.power import FORMULA

ORDERED, VARIANCES = llt.LLT(FORMULA, scores="ordered"), {"intercept_var": 2.0, "walk_var": 0.5}
CUTS = {1.0: -2.0, 1.5: -1.0, 2.0: 1.0}


@pytest.mark.parametrize(
    ("model", "parameters", "last_var"),
    [
        (ORDERED, VARIANCES, 2 + 2 * 0.5),
        (llt.LMEM(FORMULA, scores="ordered"), {"intercept_var": 2, "ar_var": 1.5, "rho": 0.5}, 2 + 1.5),
        (llt.MESSM(FORMULA, scores="ordered"), {"theta": 0.5, "theta_var": 0, "state_var": 1, "initial_var": 4}, 1.5),
    ],
)
def test_scores_fall_between_their_cuts_as_often_as_they_should(model, parameters, last_var):
    truth = Truth(model, parameters, pd.DataFrame({"cut": CUTS, "se": 0.1}))
    table = Scenario(truth, Schedule(20_000, 3), {"time": -0.4}).simulate(np.random.default_rng(0))
    shares = table.query("time == 2")["y"].value_counts(normalize=True).sort_index().cumsum()
    assert list(shares.index) == [1, 1.5, 2, 2.5]
    assert list(shares)[:-1] == pytest.approx(stats.norm.cdf([*CUTS.values()], -0.8, np.sqrt(last_var + 1)), abs=0.01)


@pytest.mark.parametrize(
    ("truth", "same", "other"),
    [
        (Truth(ORDERED, VARIANCES, CUTS), "ordered", "normal"),
        (Truth(llt.LLT(FORMULA), VARIANCES | {"noise_var": 1.0}), "normal", "ordered"),
    ],
)
def test_across_scales_only_power_and_the_coverage_of_a_zero_are_measured(truth, same, other):
    candidates = {scores: Candidate(llt.LLT(FORMULA, scores=scores)) for scores in (same, other)}
    summary = Study(Scenario(truth, Schedule(150, 4), {"time": -0.6, "time_group": 0}), candidates, 2).run().summary()
    assert summary.loc[same, ["bias", "rmse"]].notna().all(axis=None)
    assert set(summary.loc[same].index) == {"time", "time_group", *truth.parameters}
    assert summary.loc[other, ["bias", "rmse", "length"]].isna().all(axis=None)
    assert summary.loc[other, "coverage"].notna().to_dict() == {"time": False, "time_group": True}
    assert summary.loc[(other, "time"), "power"] == 1


@pytest.mark.parametrize(
    ("model", "cuts", "words"),
    [
        (ORDERED, None, "need thresholds"),
        (ORDERED, {}, "need thresholds"),
        (ORDERED, [0.0, 1.0], "need thresholds"),
        (ORDERED, {0: 1.0, 1: 0.0}, "rise with the score"),
        (ORDERED, {0: np.nan}, "finite cuts"),
        (llt.LLT(FORMULA), CUTS, "Only ordered scores"),
    ],
)
def test_faulty_thresholds_are_refused(model, cuts, words):
    with pytest.raises(llt.InputError, match=words):
        Truth(model, VARIANCES, cuts)
