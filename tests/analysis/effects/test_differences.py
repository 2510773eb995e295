"""Differences between groups, and a battery of them. tests/reference holds emmeans' figures."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import llt_core as llt
from tests.support.sites import sited

TABLE = sited(90).assign(sex=lambda table: table["id"] % 5 == 0, age=lambda table: table["id"] % 7.0)
COHORT = llt.Cohort(TABLE, "id", "t")


def test_crossed_groups_count_equally_and_numbers_stand_at_their_mean():
    fit = llt.LLT("y ~ t * arm * (sex + age)").fit(COHORT)
    beta, found = fit.coefficients["estimate"], llt.differences(fit, by="arm").iloc[0]
    expected = beta["t:arm"] + beta["t:arm:sex"] / 2 + beta["t:arm:age"] * TABLE["age"].mean()
    assert found["estimate"] == pytest.approx(expected)
    assert found["standardised"] == pytest.approx(expected / TABLE.groupby("id")["y"].first().std())


def test_a_difference_that_the_formula_holds_at_zero_is_not_tested():
    found = llt.differences(llt.LLT("y ~ t + t:arm").fit(COHORT), [0, 2])
    assert found["estimate"][0] == 0 and found["p_holm"].isna().tolist() == [True, False]


def test_ordered_scores_are_standardised_on_the_latent_scale():
    steps = llt.Cohort(TABLE.assign(y=(TABLE["y"] / 2).round().clip(-2, 1)), "id", "t")
    fit = llt.LLT("y ~ t * arm", scores="ordered").fit(steps)
    beta, firsts, found = fit.coefficients["estimate"], TABLE.groupby("id").first(), llt.differences(fit, 4).iloc[0]
    between = firsts.eval(f"{beta['t']} * t + {beta['arm']} * arm + {beta['t:arm']} * t * arm").var()
    spread = np.sqrt(between + fit.parameters["estimate"]["intercept_var"] + 1)
    assert found["standardised"] == pytest.approx((beta["arm"] + 4 * beta["t:arm"]) / spread, rel=0.02)


@pytest.mark.parametrize(
    ("formula", "times", "words"),
    [("y ~ t", None, "no groups"), ("y ~ t + arm", None, "same rate"), ("y ~ t * arm", [np.nan], "finite")],
)
def test_refusals(formula, times, words):
    with pytest.raises(llt.InputError, match=words):
        llt.differences(llt.LLT(formula).fit(COHORT), times)


def test_a_battery_fits_each_outcome_on_its_own_rows_and_lists_failures():
    noise = np.random.default_rng(1).normal(size=len(TABLE))
    table = TABLE.assign(
        **{"a test": np.where(TABLE["id"] < 60, noise, np.nan), "flat": 1.0, "z": TABLE["y"] + 4 * noise}
    )
    cohort, model = llt.Cohort(table, "id", "t"), llt.LLT("y ~ t * arm")
    found = llt.battery(model, cohort, ["y", "flat", "a test", "absent", "z"]).set_index("outcome")
    alone = llt.differences(llt.LLT("`a test` ~ t * arm").fit(cohort))
    pd.testing.assert_series_equal(found.loc["a test", alone.columns], alone.iloc[0], check_names=False)
    assert found["subjects"].dropna().tolist() == [90, 60, 90]
    assert [name for name, reason in found["reason"].items() if name in reason and reason] == ["flat", "absent"]
    np.testing.assert_allclose(found["q"].dropna(), multipletests(found["p"].dropna(), method="fdr_bh")[1])


def test_a_battery_that_fails_for_one_reason_throughout_says_so_once():
    with pytest.raises(llt.InputError, match="no groups"):
        llt.battery(llt.LLT("y ~ t"), llt.Cohort(TABLE.assign(z=-TABLE["y"]), "id", "t"), ["y", "z"])
