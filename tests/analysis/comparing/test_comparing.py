import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import llt_core as llt
from llt_core.analysis.comparing.nesting import likelihood_ratio_tests
from llt_core.data.examples.cohorts import EXAMPLES
from tests.support.cohorts import FORMULA, LLT_TRUTH, cohort_of, dense_of, layout, messy_table, with_scores

TABLE = messy_table(4, 80)
COHORT = cohort_of(TABLE)
INTERCEPT = llt.LMEM(FORMULA, correlation=None)
TRUTHS = {
    "LLT": {"intercept_var": 4.0, "walk_var": 2.0, "noise_var": 1.0},
    "LMEM-AR(1)": {"intercept_var": 6.0, "ar_var": 3.0, "rho": 0.4},
    "Random intercept": {"intercept_var": 4.0, "noise_var": 2.0},
    "Random slope": {"intercept_var": 4.0, "slope_var": 0.5, "noise_var": 2.0},
}


def simulated(truth, seed, subjects):
    rng = np.random.default_rng(seed)
    table = layout(rng, subjects, 8)
    return with_scores(table.assign(t=table.groupby("id").cumcount()), rng, truth)


def test_fits_are_remade_by_ml_on_the_rows_that_all_can_use():
    shuffled = cohort_of(TABLE.sample(frac=1, random_state=1).reset_index(drop=True))
    comparison = llt.compare({"few": llt.LLT("y ~ t").fit(shuffled), "many": llt.LLT(FORMULA).fit(COHORT)})
    expected = [llt.LLT(formula).fit(cohort_of(TABLE.dropna()), "ml") for formula in (FORMULA, "y ~ t")]
    table = comparison.table
    assert table["n_parameters"].to_dict() == {"many": 8, "few": 5}
    assert_allclose(table[["loglik", "aic", "bic"]], [[fit.loglik, fit.aic, fit.bic] for fit in expected])
    assert table["weight"].iloc[1] == pytest.approx(1 / (1 + np.exp((expected[1].aic - expected[0].aic) / 2)))
    assert f"{len(TABLE.dropna(subset='y')) - len(TABLE.dropna())} scores" in comparison.notes[1]
    assert comparison.tests["p"].item() == pytest.approx(
        stats.chi2.sf(2 * (expected[0].loglik - expected[1].loglik), 3)
    )


def test_what_cannot_be_ranked_is_set_apart_and_spoils_nothing():
    entries = {
        "LLT": llt.LLT(FORMULA),
        "intercept": INTERCEPT,
        "log": llt.LLT("log(y) ~ t"),
        "diffuse": llt.LLT(FORMULA, initial="diffuse"),
        "broken": llt.LLT("y ~ nothing"),
        "two": llt.MESSM("y + dose ~ t"),
        "other data": llt.LLT(FORMULA).fit(cohort_of(messy_table(9))),
    }
    table = llt.compare(entries, COHORT).table
    assert list(table.dropna().index) == ["LLT", "intercept"]
    assert table.loc["LLT", "loglik"] == pytest.approx(entries["LLT"].fit(COHORT, "ml").loglik)
    for name, reason in {
        "log": "transformed",
        "diffuse": "free starting",
        "broken": "no column",
        "two": "y + dose",
        "other data": "other",
    }.items():
        assert reason in table.loc[name, "note"]


def test_a_model_entered_twice_counts_once():
    posterior = llt.LLT(FORMULA).fit(COHORT, "gibbs", draws=20, warmup=0, seed=1)
    once = llt.compare({"A": posterior, "B": llt.LMEM(FORMULA)}, COHORT)
    twice = llt.compare({"A": posterior, "again": llt.LLT("y ~ dose + group * t"), "B": llt.LMEM(FORMULA)}, COHORT)
    assert_allclose(
        twice.table.loc[["A", "again", "B"], "weight"], once.table.loc[["A", "A", "B"], "weight"], rtol=1e-4
    )
    assert twice.verdict == once.verdict


def test_nested_pairs_get_the_right_reference_distribution():
    cohort, formula = EXAMPLES["sleep"].cohort(), "Reaction ~ Days"
    tests = llt.compare(formula, cohort).tests.set_index(["simpler", "larger"])
    # lme4's anova() of these two models prints 42.139.
    assert tests.loc[("Random intercept", "Random slope"), "statistic"] == pytest.approx(42.139, abs=1e-3)
    for pair, df in {
        ("Random intercept", "Random slope"): 2,
        ("Random intercept", "LLT"): 1,
        ("LLT", "MESSM"): 2,
    }.items():
        statistic, p = tests.loc[pair, ["statistic", "p"]]
        assert p == pytest.approx((stats.chi2.sf(statistic, df) + (df > 1) * stats.chi2.sf(statistic, 1)) / 2)
    assert np.isnan(tests.loc[("Random intercept", "MESSM"), "p"])
    assert len(tests) == 5
    vanishing = llt.compare({"a": INTERCEPT, "b": llt.LMEM(FORMULA, noise=True)}, COHORT).tests
    assert vanishing["p"].isna().all() and "ρ" in vanishing["note"].item()


def test_the_boundary_test_has_its_nominal_size():
    models = {"null": llt.LMEM("y ~ t * group + dose", correlation=None), "walk": llt.LLT(FORMULA)}
    cohorts = (cohort_of(simulated(TRUTHS["Random intercept"], seed, 100)) for seed in range(80))
    pairs = ({name: model.fit(cohort, "ml") for name, model in models.items()} for cohort in cohorts)
    rejected = sum(likelihood_ratio_tests(fits)["p"].item() < 0.3 for fits in pairs)
    assert stats.binomtest(rejected, 80, 0.3).pvalue > 0.02


@pytest.mark.parametrize("truth", TRUTHS)
def test_the_model_that_made_the_data_usually_wins(truth):
    winners = [llt.compare(FORMULA, cohort_of(simulated(TRUTHS[truth], seed, 250))).table.index[0] for seed in range(4)]
    assert winners.count(truth) >= 3


def test_the_verdict_admits_a_tie():
    comparison = llt.compare(
        {"A": INTERCEPT, "B": llt.LLT(FORMULA)}, cohort_of(simulated(TRUTHS["Random intercept"], 1, 50))
    )
    assert "cannot tell" in comparison.verdict
    assert "“B” describes these data best" in llt.compare({"A": INTERCEPT, "B": llt.LLT(FORMULA)}, COHORT).verdict


def test_leaving_out_one_subject_at_a_time_matches_dense_predictions():
    table = messy_table(6, 14).dropna()
    errors, variances = [], []
    for subject, own in table.sort_values("t").groupby("id"):
        rest = table[table["id"] != subject]
        values = llt.LLT(FORMULA).fit(cohort_of(rest), "ml").parameters["estimate"].to_dict()
        trained, held = dense_of(rest).fit(values), dense_of(own)
        V, left = held.covariance(values), held.y - held.X @ trained.beta
        for j in range(1, len(own)):
            weights = np.append(-np.linalg.solve(V[:j, :j], V[:j, j]), 1)
            slope = weights @ held.X[: j + 1]
            errors.append(weights @ left[: j + 1])
            variances.append(weights @ V[: j + 1, : j + 1] @ weights + slope @ trained.covariance @ slope)
    row = llt.compare({"LLT": llt.LLT(FORMULA)}, cohort_of(table)).cross_validate(table["id"].nunique()).iloc[0]
    assert row["visits"] == len(errors)
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=1e-6)
    assert row["log_score"] == pytest.approx(stats.norm.logpdf(errors, 0, np.sqrt(variances)).mean(), rel=1e-6)


def test_cross_validation_covers_95_percent_and_its_errors_match_the_spread_over_cohorts():
    models = {"LLT": llt.LLT(FORMULA), "intercept": INTERCEPT}
    runs = [llt.compare(models, cohort_of(simulated(LLT_TRUTH, seed, 200))).cross_validate(3) for seed in range(16)]
    true, wrong = (pd.DataFrame([run.loc[name] for run in runs]) for name in models)
    assert true["coverage"].mean() == pytest.approx(0.95, abs=0.008)
    for name in ("log_score_difference", "rmse_difference"):
        assert 0.6 < wrong[name].std() / wrong[f"{name}_se"].mean() < 1.6
    assert (wrong["log_score_difference"] < 0).all()


def test_a_model_that_fails_in_a_fold_spoils_no_other():
    cohort = cohort_of(TABLE.assign(rare=TABLE["id"] == "s00001"))
    table = llt.compare({"rare": llt.LLT("y ~ t + rare"), "plain": llt.LLT("y ~ t")}, cohort).cross_validate()
    assert table["log_score"].notna().to_dict() == {"plain": True, "rare": False}
    assert "rare" in table.loc["rare", "note"]


def test_a_first_visit_that_is_cut_from_the_common_rows_still_gave_practice():
    table = TABLE.dropna().sort_values(["id", "t"])
    table = table.assign(seen=table["id"].duplicated() * 1.0)
    table.loc[(table["seen"] == 0) & (table["group"] == "a"), "dose"] = np.nan
    models = {"few": llt.LLT("y ~ t + after_first_visit"), "many": llt.LLT("y ~ t + after_first_visit + dose")}
    expected = llt.LLT("y ~ t + seen").fit(cohort_of(table.dropna()), "ml")
    assert llt.compare(models, cohort_of(table)).table.loc["few", "loglik"] == pytest.approx(expected.loglik)
