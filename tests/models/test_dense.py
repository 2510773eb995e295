"""Every option against the dense joint Gaussian."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.models.options import MODELS, estimates, fitted, is_diffuse, oracle
from tests.support.cohorts import term_matrix

every_option = pytest.mark.parametrize("name", MODELS)


@every_option
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_fit_is_the_maximum_of_the_dense_likelihood(name, method):
    table, fit = fitted(name, method)
    dense, parameters = oracle(table, fit), estimates(fit)
    exact = dense.fit(parameters)
    assert fit.converged
    assert fit.loglik == pytest.approx(getattr(exact, method), abs=1e-8)
    assert_allclose(fit.coefficients["estimate"], exact.beta, atol=1e-8)
    assert_allclose(fit.coefficients["se"] ** 2, exact.covariance.diagonal(), rtol=1e-8)
    rng, space = np.random.default_rng(0), fit.likelihood.space
    for _ in range(10):
        nearby = space.values(fit.estimate.centre.x + 0.02 * rng.standard_normal(len(space)))
        assert getattr(dense.fit(nearby), method) < fit.loglik + 1e-6


@every_option
@pytest.mark.parametrize("kind", ["predicted", "filtered", "smoothed"])
def test_trajectories(name, kind):
    table, fit = fitted(name)
    dense, parameters = oracle(table, fit), estimates(fit)
    mean, variance = dense.levels(parameters, kind)
    level, score = fit.trajectories(kind), fit.trajectories(kind, target="score")
    assert level["subject"].tolist() == dense.subject.tolist()
    assert_allclose(level["time"], dense.times)
    assert_allclose(np.sort(level["observed"]), np.sort(dense.y))
    # Scores at one time differ in dose, and the oracle may hold them in another order.
    ours, theirs = np.lexsort((level["observed"], level["time"])), np.lexsort((dense.y, dense.times))
    level, score, mean, variance = level.iloc[ours], score.iloc[ours], mean[theirs], variance[theirs]
    assert_allclose(level["mean"], mean, atol=1e-8)
    assert_allclose(level["sd"] ** 2, variance, atol=1e-8)
    assert_allclose(score["sd"] ** 2, variance + parameters.get("noise_var", 0), atol=1e-8)
    assert_allclose(score["upper"], mean + stats.norm.ppf(0.975) * score["sd"], atol=1e-8)
    assert_allclose(score["lower"], mean - stats.norm.ppf(0.975) * score["sd"], atol=1e-8)
    assert level["mean"].isna().any() == (is_diffuse(fit.model) and kind == "predicted")


@every_option
def test_forecasts(name):
    table, fit = fitted(name)
    dense, parameters = oracle(table, fit), estimates(fit)
    subjects = fit.subjects[:4]
    level = fit.forecast(3.0, points=2, subjects=subjects)
    assert len(level) == 8
    for _, row in level.iterrows():
        last = table[table["id"] == row["subject"]].dropna().sort_values(["t", "y"]).tail(1)
        x = term_matrix(last.assign(t=row["time"]), fit.coefficients.index)[0]
        mean, variance = dense.forecast(parameters, np.flatnonzero(dense.subject == row["subject"]), row["time"], x)
        assert round(row["time"] - last["t"].item(), 9) in (1.5, 3.0)
        assert (row["mean"], row["sd"] ** 2) == pytest.approx((mean, variance), abs=1e-8)
    score = fit.forecast(3.0, points=2, subjects=subjects, target="score")
    assert_allclose(score["sd"] ** 2, level["sd"] ** 2 + parameters.get("noise_var", 0))


@pytest.mark.parametrize("name", ["llt-estimated-slope", "lmem-ar1-slope-noise", "lmem-ar1_visit"])
def test_simulated_levels_have_the_dense_covariance(name):
    table, fit = fitted(name)
    dense, parameters, likelihood, copies = oracle(table, fit), estimates(fit), fit.likelihood, 20_000
    visits, rows = likelihood.visits.take(np.full(copies, 1)), dense.rows()[1]
    levels = likelihood.simulate(fit.estimate.centre, visits, np.random.default_rng(0)).reshape(copies, -1)
    expected = dense.covariance(parameters | {"noise_var": 0})[np.ix_(rows, rows)]
    assert_allclose(np.cov(levels.T), expected, atol=0.04 * expected.max())


def test_information_criteria_count_variances_terms_and_scores():
    table, fit = fitted("llt-estimated", "ml")
    assert fit.aic == pytest.approx(-2 * fit.loglik + 2 * 8)
    assert fit.bic == pytest.approx(-2 * fit.loglik + np.log(len(table.dropna())) * 8)
