import numpy as np
import pytest
from scipy import integrate, stats

from llt_core import Monitor, Stopped
from llt_core.analysis.lessons import assumptions, sampling
from llt_core.analysis.lessons.assumptions import DIALS, FAMILIES, SPECIAL_CASES, TIMES, covariance, truth_of
from llt_core.analysis.lessons.person import simulated, visit_times
from tests.support.dense import level_covariance

VALUES = {name: dial.start for name, dial in DIALS.items()}


@pytest.mark.parametrize("name", FAMILIES)
def test_the_curves_describe_the_paths_that_the_model_simulates(name):
    truth = truth_of(name, VALUES)
    scores, expected = assumptions.sample_paths(truth, 20_000, 1)[1], covariance(truth)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert np.abs((np.cov(scores.T) - expected) / scale).max() < 0.04
    if truth.is_gaussian:
        assert np.allclose(expected, level_covariance(TIMES, truth.parameters) + VALUES["noise_var"] * np.eye(11))


@pytest.mark.parametrize("values", [VALUES, VALUES | {"intercept_var": 0.0, "walk_var": 4.0}])
def test_the_papers_formula_gives_the_llts_correlations(values):
    for visit in (1, 2, 6):
        formula = [assumptions.paper_correlation(values, visit, lag) for lag in range(1, 12 - visit)]
        assert np.allclose(formula, assumptions.correlations(covariance(truth_of("LLT", values)), visit))


def test_each_special_case_makes_one_model_another():
    assert assumptions.twins(VALUES) == []
    assert [assumptions.twins(VALUES | case.values) for case in SPECIAL_CASES] == [
        [("Random intercept", "LLT")],
        [("Random intercept", "Random slope")],
        [("Random intercept", "AR(1)")],
        [("LLT", "MESSM")],
    ]


def test_the_samplers_agree_and_the_blocked_one_mixes_better():
    blocked, paper = (racer.summary for racer in sampling.race(50, 3.0, 1.0, 800).values())
    assert (abs(blocked["estimate"] - paper["estimate"]) < 3.5 * np.hypot(blocked["mcse"], paper["mcse"])).all()
    assert (blocked["ess"] > 2 * paper["ess"]).all()


def test_a_stopped_race_has_no_result():
    with Monitor(lambda progress: progress.stage == "Sampling" and monitor.stop()) as monitor, pytest.raises(Stopped):
        sampling.race(20, 3.0, 1.0, 500)


@pytest.mark.parametrize("worth", [2, 100])
def test_with_no_data_the_posterior_is_the_prior(worth):
    expected = stats.invgamma.ppf([0.025, 0.5, 0.975], worth / 2, scale=worth * 3 / 2)
    assert np.allclose(sampling.updating(None, 3.0, worth).quantiles, expected, rtol=0.02)


def test_the_posterior_is_the_prior_times_the_dense_likelihood():
    people = simulated(3.0, 1.0, visit_times(1), 1, 5)

    def density(walk_var):
        scores = level_covariance(people.times, {"intercept_var": people.start_var, "walk_var": walk_var})
        loglik = stats.multivariate_normal(people.expected, scores + 3 * np.eye(8)).logpdf(people.scores.T).sum()
        return np.exp(loglik - people.loglik) * stats.invgamma.pdf(walk_var, 2.5, scale=7.5)

    below = [integrate.quad(density, 0.01, end)[0] for end in (*sampling.updating(people, 3.0, 5).quantiles, 40)]
    assert np.allclose(np.divide(below[:3], below[3]), [0.025, 0.5, 0.975], atol=1e-3)
