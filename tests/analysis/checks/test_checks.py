"""Each check is silent on data from the model, and speaks when its fault is put in."""

import numpy as np
import pytest
from scipy import stats

import llt_core as llt
from llt_core.analysis.checks.cautions import cautions
from llt_core.analysis.checks.errors import check_errors, predictive_checks
from llt_core.inference.mixture import Components, standing
from tests.support.cohorts import FORMULA, cohort_of, layout, with_scores

RNG = np.random.default_rng(5)
TABLE = with_scores(layout(RNG, 500), RNG)
SHOCK, RETURN = RNG.standard_normal(len(TABLE)), TABLE["id"].duplicated()


def fit_of(table, model=llt.LLT, **options):
    return model(FORMULA, **options).fit(cohort_of(table))


def complaints(fit):
    return " ".join(verdict.sentence for verdict in check_errors(fit).verdicts if not verdict.good)


def test_nothing_is_found_in_data_from_the_model():
    fit = fit_of(TABLE)
    assert complaints(fit) == ""
    assert cautions(fit) == ()
    assert stats.kstest(check_errors(fit).errors["z"], "norm").pvalue > 0.05
    assert predictive_checks(fit)["p"].between(0.005, 0.995).all()


@pytest.mark.parametrize(
    ("added", "words"),
    [(-np.exp(1.2 * SHOCK), "long lower tail"), (SHOCK * TABLE["t"], "spread grows over time")],
    ids=["skew", "spread"],
)
def test_faults_in_the_errors_are_named(added, words):
    assert words in complaints(fit_of(TABLE.assign(y=TABLE["y"] + added)))


def test_a_missed_correlation_is_named():
    assert "still correlated" in complaints(fit_of(TABLE, llt.LMEM, correlation=None))


def test_a_slip_of_the_pen_heads_the_outliers():
    fit = fit_of(TABLE.assign(y=TABLE["y"].mask(TABLE.index == 40, 60)))
    assert check_errors(fit).outliers["row"].iloc[0] == 41
    assert "entry errors" in complaints(fit)


def test_a_ceiling_is_named_and_fails_the_posterior_predictive_check():
    capped = TABLE.assign(y=TABLE["y"].clip(upper=21))
    posterior = llt.LLT(FORMULA).fit(cohort_of(capped), "gibbs", draws=100, warmup=50, chains=2, seed=1)
    assert f"{(capped['y'] == 21).mean():.0%} of “y” scores sit at a ceiling of 21" in cautions(posterior)[0]
    assert predictive_checks(posterior).loc["Highest score", "p"] == 1


def test_selective_dropout_is_named():
    left = (TABLE["y"] < 16).groupby(TABLE["id"]).transform(lambda low: low.shift(fill_value=False).cummax())
    assert any("did not come back" in caution and "lower" in caution for caution in cautions(fit_of(TABLE[~left])))


def test_a_retest_gain_is_named_until_it_is_modelled():
    cohort = cohort_of(TABLE.assign(y=TABLE["y"] + 1.5 * RETURN))
    assert "Retest gain" in cautions(llt.LLT(FORMULA).fit(cohort))[0]
    modelled = llt.LLT(f"{FORMULA} + after_first_visit").fit(cohort)
    assert cautions(modelled) == ()
    assert modelled.coefficients.loc["after_first_visit", "estimate"] == pytest.approx(1.5, abs=0.4)


def test_with_two_visits_practice_is_said_to_be_inseparable_from_time():
    two = TABLE.groupby("id").head(2).assign(t=RETURN * 1.0)
    assert "hardly be told apart" in cautions(fit_of(two, llt.LMEM, correlation=None))[0]


@pytest.mark.parametrize("value", [-60.0, -1.0, 2.5, 9.0])
def test_standing_in_a_mixture(value):
    weight, mean, sd = np.array([0.3, 0.7]), np.array([0.0, 3.0]), np.array([1.0, 0.5])
    found = standing([Components(np.zeros(2, int), weight, mean, sd**2)], np.array([value]))
    tail, ours = (stats.norm.logcdf, found.z) if value < 3 else (stats.norm.logsf, found.z)
    assert tail(ours)[0] == pytest.approx(np.logaddexp(*np.log(weight) + tail(value, mean, sd)))
    assert found.log_density[0] == pytest.approx(np.logaddexp(*np.log(weight) + stats.norm.logpdf(value, mean, sd)))
