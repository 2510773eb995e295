"""The precision sampler against the Kalman engine and statsmodels."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.statespace.mlemodel import MLEModel

import llt_core as llt
from llt_core.inference.conditionals import VariancePriors, draw_inverse_wishart
from llt_core.inference.priors import HalfNormal
from llt_core.kernels import precision, statespace
from llt_core.kernels.statespace import StateSpace
from tests.support.cohorts import messy_cohort


def covariances(rng, count, size):
    roots = rng.standard_normal((count, size, size + 2))
    return roots @ roots.mT / size


def random_model(rng, starts, m, p):
    rows, subjects = starts[-1], len(starts) - 1
    model = StateSpace(
        rng.standard_normal((rows, p, m)),
        0.6 * rng.standard_normal((rows, m, m)),
        covariances(rng, rows, m),
        covariances(rng, rows, p),
        covariances(rng, subjects, m),
        *(rng.standard_normal(shape) for shape in ((subjects, m), (rows, m), (rows, p))),
    )
    return model, np.where(rng.random((rows, p)) < 0.2, np.nan, rng.standard_normal((rows, p)))


@pytest.mark.parametrize("seed", range(12))
def test_likelihood_and_means_are_the_kalman_filters(seed):
    rng, starts = np.random.default_rng(seed), np.array([0, 7, 7, 12, 20])
    m = 1 + seed % 3
    model, scores = random_model(rng, starts, m, 1 + seed % 4)
    if seed % 2:
        model = model._replace(diffuse=np.arange(m) == 0)
    model.transition[[3, 15]], model.state_cov[[3, 15]], model.drift[[3, 15]] = np.eye(m), 0, 0  # repeated times
    kalman = statespace.smooth_states(model, starts, scores)
    assert precision.log_likelihood(model, starts, scores) == pytest.approx(kalman.innovations.loglik.sum(), abs=1e-8)
    np.testing.assert_allclose(precision.state_means(model, starts, scores), kalman.smoothed.mean, atol=1e-7)


class Shocks:
    """Stands in for a generator, so that a draw can be read as a linear map of its shocks."""

    def __init__(self, values):
        self.values = values

    def standard_normal(self, shape):
        return self.values.reshape(shape)


def test_draws_have_the_smoothers_covariance():
    starts = np.array([0, 1, 6])
    model, scores = random_model(np.random.default_rng(1), starts, 2, 3)
    smoothed = statespace.smooth_states(model, starts, scores).smoothed
    spread = np.array([precision.draw_states(model, starts, scores, Shocks(unit)) for unit in np.eye(12)])
    spread -= smoothed.mean
    np.testing.assert_allclose(np.einsum("kta,ktb->tab", spread, spread), smoothed.cov, atol=1e-9)


def in_statsmodels(model, scores):
    other = MLEModel(scores, k_states=3)
    other["selection"] = np.eye(3)
    measured = {"design": model.loading, "obs_cov": model.noise_cov, "obs_intercept": model.offset}
    moved = {"transition": model.transition, "state_cov": model.state_cov, "state_intercept": model.drift}
    for name, values in (measured | moved).items():
        varies = len(values) == len(scores)  # their dynamics lead out of a row, and ours into it
        other[name] = np.moveaxis(np.roll(values, -(name in moved), axis=0), 0, -1) if varies else values
    other.ssm.initialize_known(model.initial_mean[0], model.initial_cov[0])
    return other


def test_draws_and_likelihood_are_statsmodels():
    rng, starts = np.random.default_rng(2), np.array([0, 15])
    model, scores = random_model(rng, starts, 3, 2)
    expected = in_statsmodels(model, scores).ssm.loglike()
    assert precision.log_likelihood(model, starts, scores) == pytest.approx(expected, abs=1e-9)
    # Their Cholesky smoother fails on that model, so for the draws only the loadings vary.
    model = model._replace(
        **{n: getattr(model, n)[0] for n in ("transition", "state_cov", "noise_cov", "drift", "offset")}
    )
    scores, shocks = np.nan_to_num(scores), rng.standard_normal((15, 3))
    smoother = in_statsmodels(model, scores).simulation_smoother(method="cfa")
    smoother.simulate(variates=shocks.T)
    ours = precision.draw_states(model, starts, scores, Shocks(shocks))
    np.testing.assert_allclose(ours, smoother.simulated_state.T, atol=1e-8)


def test_a_singular_covariance_is_not_passed_over():
    starts = np.array([0, 5])
    model, scores = random_model(np.random.default_rng(3), starts, 2, 1)
    with pytest.raises(np.linalg.LinAlgError):
        precision.log_likelihood(model._replace(state_cov=np.diag([1.0, 0.0])), starts, scores)


def test_inverse_wishart_draws_are_scipys():
    rng, scale = np.random.default_rng(4), np.array([[2.0, 0.8], [0.8, 1.0]])
    ours = np.array([draw_inverse_wishart(4.5, scale, rng) for _ in range(2000)]).reshape(-1, 4)
    assert stats.ks_2samp(ours, stats.invwishart.rvs(4.5, scale, 2000, rng).reshape(-1, 4)).pvalue.min() > 0.005


@pytest.mark.parametrize("squares", [0.5, 400.0])
def test_a_variance_under_a_half_normal_prior_even_far_into_its_tail(squares):
    rng, priors, values = np.random.default_rng(5), VariancePriors.of([HalfNormal(0.5)] * 2000), np.ones(2000)
    for _ in range(30):
        values = priors.draw(values, 8, np.full(2000, squares), rng)
    exact = stats.geninvgauss(0.5 - 8 / 2, np.sqrt(squares) / 0.5, scale=np.sqrt(squares) * 0.5)
    assert stats.ks_2samp(values, exact.rvs(4000, rng)).pvalue > 0.005


@pytest.mark.parametrize("initial", ["estimated", "diffuse"])
def test_algorithm_2_has_one_posterior_whichever_way_the_states_are_drawn(initial):
    cohort, model = messy_cohort(1, repeats=True), llt.LLT("y ~ t + dose", initial)
    settings = {"draws": 700, "warmup": 30, "chains": 1, "seed": 1}
    one, other = (model.fit(cohort, "gibbs", sampler=key, **settings).estimate.table for key in ("paper", "precision"))
    assert (np.abs(one["estimate"] - other["estimate"]) < 3.5 * np.hypot(one["mcse"], other["mcse"])).all()
    np.testing.assert_allclose(one["se"], other["se"], rtol=0.35)


def test_a_slope_that_never_moves_has_no_precision():
    with pytest.raises(llt.InputError, match="choose another sampler"):
        llt.LLT("y ~ t", random_slope=True).fit(messy_cohort(1), "gibbs", sampler="precision")
