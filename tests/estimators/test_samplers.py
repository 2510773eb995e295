"""The samplers against the exact posterior, by calibration, and as users run them."""

import tracemalloc
from functools import cache, partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import llt_core as llt
from llt_core.data.examples.cohorts import EXAMPLES
from llt_core.estimators.sampling import blocked
from llt_core.estimators.standard import sampler_for
from llt_core.inference.chains import advance, begin
from llt_core.models.likelihoods.moments import Regression
from tests.models.options import LLTS, MODELS, by_visit, is_diffuse
from tests.support.calibration import calibration_ranks, miscalibrated
from tests.support.cohorts import FORMULA, cohort_of, dense_of, layout, messy_cohort, with_scores
from tests.support.dense import level_covariance, visit_numbers

PAPER_PRIORS = {
    "coefficients": llt.Normal(0.0, 1000.0),
    "walk_var": llt.InverseGamma(0.005, 0.005),
    "noise_var": llt.InverseGamma(0.005, 0.005),
}
LAYOUT = layout(np.random.default_rng(3), subjects=5, most_visits=4).assign(t=lambda rows: 2 * rows["t"])
TRUTH = {"intercept_var": 0.5, "walk_var": 0.2, "noise_var": 0.3}
TABLE = with_scores(LAYOUT, np.random.default_rng(1), TRUTH, {"Intercept": 1.0, "t": 0.3})
CRITICAL = stats.t.isf(0.01 / 2 / 200, 19)  # some 200 comparisons, each with 20 batches, and 1% false alarms in all
COEFFICIENTS = llt.Normal(0.5, 1.0)
# Both families, so that each of the paper's sampler's ways of drawing a variance is used.
VARIANCES = {
    "intercept_var": llt.HalfNormal(1.5),
    "slope_var": llt.InverseGamma(4, 0.3),
    "walk_var": llt.InverseGamma(3, 1),
    "ar_var": llt.HalfNormal(1.5),
    "noise_var": llt.InverseGamma(3, 2),
}


def on_time_alone(name):
    model = MODELS[name]
    return type(model)(**vars(model) | {"formula": "y ~ t"})


@cache
def names_of(model):
    return model.bind(cohort_of(TABLE)).space.names


def priors_of(model):
    return {"coefficients": COEFFICIENTS} | {name: VARIANCES[name] for name in names_of(model) if name in VARIANCES}


def from_prior(model, rng, size=None):
    drawn = {}
    for name in names_of(model):
        if isinstance(prior := VARIANCES.get(name), llt.HalfNormal):
            drawn[name] = rng.normal(0, prior.scale, size) ** 2
        elif prior:
            drawn[name] = prior.scale / rng.gamma(prior.shape, size=size)
        elif name == "intercept_slope_cov":
            drawn[name] = rng.uniform(-1, 1, size) * np.sqrt(drawn["intercept_var"] * drawn["slope_var"])
        elif by_visit(model):
            drawn[name] = rng.uniform(-1, 1, size)
        else:  # uniform over the median gap
            drawn[name] = rng.random(size) ** (1 / LAYOUT.groupby("id")["t"].diff().median())
    return drawn


@cache
def exact_posterior(model, terms, size=10_000):
    """Draws from the prior, and their weights from the dense likelihood with β integrated out."""
    rng, dense = np.random.default_rng(0), dense_of(TABLE, terms)
    drawn, same = from_prior(model, rng, size), dense.subject[:, None] == dense.subject
    stacked, V = {name: values[:, None, None] for name, values in drawn.items()}, np.zeros((size, *same.shape))
    for rows in dense.rows():
        times, own = dense.times[rows], slice(rows[0], rows[-1] + 1)
        visit = visit_numbers(times) if by_visit(model) else None
        V[:, own, own] = level_covariance(times, stacked, dense.times.min(), visit)
    V += stacked.get("noise_var", 0) * np.eye(len(same)) + COEFFICIENTS.sd**2 * dense.X @ dense.X.T
    X, error = dense.X, dense.y - COEFFICIENTS.mean * dense.X.sum(axis=1)
    if is_diffuse(model):
        change = np.diff(np.eye(len(same)), axis=0)[same.diagonal(1)]
        X, error, V = change @ X, change @ error, change @ V @ change.T
    solved = np.linalg.solve(V, np.column_stack([X, error]))
    for i, term in enumerate(terms):
        mean = COEFFICIENTS.mean + COEFFICIENTS.sd**2 * solved[..., -1] @ X[:, i]
        drawn[term] = rng.normal(mean, COEFFICIENTS.sd * np.sqrt(1 - COEFFICIENTS.sd**2 * solved[..., i] @ X[:, i]))
    return drawn, special.softmax(-(np.linalg.slogdet(V)[1] + solved[..., -1] @ error) / 2)


@pytest.mark.parametrize(("name", "sampler"), [*((name, "blocked") for name in MODELS), *((n, "paper") for n in LLTS)])
def test_draws_follow_the_exact_posterior(name, sampler):
    """Under the same priors, so the two samplers also agree with each other."""
    model = on_time_alone(name)
    settings = {"draws": 400 if sampler == "blocked" else 1500, "warmup": 50, "chains": 1, "seed": 1}
    assert_exact(model.fit(cohort_of(TABLE), "gibbs", priors=priors_of(model), sampler=sampler, **settings))


def test_a_large_cohort_s_batches_follow_the_exact_posterior_and_can_be_paused_midway(monkeypatch):
    monkeypatch.setattr(blocked, "_HIGH_ACCEPTANCE", 0)
    for setting, value in {
        "_FEWEST_SUBJECTS": 0,
        "_SUBJECTS_A_TERM": 0,
        "_VARIANCE_TAILS": 4,
        "_COEFFICIENT_TAILS": 4,
    }.items():
        monkeypatch.setattr(blocked, setting, value)
    model = on_time_alone("llt-estimated")
    fit = partial(model.fit, cohort_of(TABLE), "gibbs", priors=priors_of(model), warmup=200, chains=1, seed=1)
    assert_exact(whole := fit(draws=10_000))
    short = fit(draws=10)
    assert len(short.estimate.run.states[0].ahead)
    assert_array_equal(short.extend(50).draws["t"], whole.draws["t"][:, :60])


def test_a_large_cohort_s_posterior_is_its_reml_fit_and_mixes_well():
    cohort, model = messy_cohort(0, 1200), llt.LLT(FORMULA)
    sampled, best = model.fit(cohort, "gibbs", warmup=100, chains=2, seed=1), model.fit(cohort).coefficients
    assert isinstance(sampled.estimate.run.sampler, blocked.BatchSampler) and sampled.converged
    assert (abs(sampled.coefficients["estimate"] - best["estimate"]) < 4 * sampled.coefficients["mcse"]).all()
    assert_allclose(sampled.coefficients["se"], best["se"], rtol=0.07)


def assert_exact(fit):
    drawn, weights = exact_posterior(fit.model, tuple(fit.coefficients.index))
    assert set(drawn) == set(fit.draws)
    for quantity, draws in fit.draws.items():
        # Each draw's place in the exact posterior, as a normal score: these should have mean 0 and variance 1.
        order = np.argsort(drawn[quantity])
        z = special.ndtri(np.interp(draws[0], drawn[quantity][order], np.cumsum(weights[order])).clip(1e-4, 1 - 1e-4))
        for moment in (z, (z**2 - 1) / np.sqrt(2)):
            # Its variance is known to be 1, so batch means need only show how far the draws are from independent.
            of_chain = max(stats.sem(moment.reshape(20, -1).mean(axis=1)) / moment.std(), len(z) ** -0.5)
            error = np.hypot(of_chain, np.linalg.norm(weights))
            assert abs(moment.mean()) < CRITICAL * error < 1, quantity


def ranks_of(name, sampler, count, draws):
    model = on_time_alone(name)

    def replicate(rng):
        truth = from_prior(model, rng)
        beta = dict(zip(["Intercept", "t"], rng.normal(COEFFICIENTS.mean, COEFFICIENTS.sd, 2), strict=True))
        cohort, seed = cohort_of(with_scores(LAYOUT, rng, truth, beta)), int(rng.integers(2**31))
        settings = {"draws": draws, "warmup": draws // 4, "chains": 1, "seed": seed, "sampler": sampler}
        return truth | beta, model.fit(cohort, "gibbs", priors=priors_of(model), **settings).draws

    return calibration_ranks(replicate, count, kept=9)


@pytest.mark.parametrize(
    ("name", "sampler", "draws"),
    [("llt-estimated", "blocked", 20), ("lmem-ar1", "blocked", 20), ("llt-estimated", "paper", 60)],
)
def test_calibration(name, sampler, draws):
    assert miscalibrated(ranks_of(name, sampler, 50, draws)) == {}


def test_calibration_rejects_a_sampler_whose_coefficients_vary_too_little(monkeypatch):
    right = Regression.coefficients
    monkeypatch.setattr(Regression, "coefficients", lambda self, shock=0.0: right(self, 0.2 * shock))
    assert {*miscalibrated(ranks_of("llt-estimated", "blocked", 50, 20))} & {"Intercept", "t"}


@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.parametrize("model", [llt.LLT, llt.LMEM])
def test_default_settings_converge_on_every_example(model, example):
    fit = model(EXAMPLES[example].formula).fit(EXAMPLES[example].cohort(), "gibbs", seed=1)
    assert max(fit.coefficients["rhat"].max(), fit.parameters["rhat"].max()) < 1.01
    assert fit.converged


@pytest.mark.parametrize("sampler", ["blocked", "paper"])
def test_draws_depend_on_the_seed_alone(sampler):
    cohort, model = messy_cohort(), llt.LLT(FORMULA)
    settings = {"warmup": 20, "chains": 2, "seed": 7, "sampler": sampler, "priors": PAPER_PRIORS}
    whole = model.fit(cohort, "gibbs", draws=100, **settings)
    threaded = advance(begin(sampler_for(whole.likelihood, PAPER_PRIORS, sampler), 2, 20, 7), 100, threads=2)
    assert_array_equal(threaded.records, whole.estimate.run.records)
    with (monitor := llt.Monitor(lambda progress: (progress.fraction or 0) >= 0.25 and monitor.stop())):
        stopped = model.fit(cohort, "gibbs", draws=100, **settings)
    made = stopped.draws["t"].shape[1]
    assert 10 <= made <= 90
    assert_array_equal(stopped.extend(100 - made).estimate.run.records, whole.estimate.run.records)
    assert (model.fit(cohort, "gibbs", draws=100, **settings | {"seed": 8}).draws["t"] != whole.draws["t"]).all()


def test_posterior_trajectories_mix_the_dense_ones_over_the_draws():
    priors = {"coefficients": llt.Normal(0, 1e6)}
    fit = llt.LLT("y ~ t").fit(cohort_of(TABLE), "gibbs", draws=20, warmup=10, chains=1, seed=1, priors=priors)
    dense, smoothed = dense_of(TABLE, ["Intercept", "t"]), fit.trajectories()
    drawn = [{name: fit.draws[name][0, i] for name in fit.parameters.index} for i in range(20)]
    means, variances = np.swapaxes([dense.levels(parameters, "smoothed") for parameters in drawn], 0, 1)
    assert_allclose(smoothed["mean"], means.mean(axis=0), atol=1e-7)
    assert_allclose(smoothed["sd"] ** 2, variances.mean(axis=0) + means.var(axis=0), atol=1e-7)
    assert_allclose(stats.norm.cdf(smoothed["lower"], means, np.sqrt(variances)).mean(axis=0), 0.025, atol=1e-6)


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize("sampler", ["blocked", "paper"])
def test_memory_does_not_grow_as_draws_times_rows(sampler):
    fit = llt.LLT(FORMULA).fit(messy_cohort(0, 400), "gibbs", draws=15, warmup=0, chains=1, seed=1, sampler=sampler)
    stored_levels = 30 * fit.n_obs * 8
    assert peak_memory(lambda: fit.extend(40)) - peak_memory(lambda: fit.extend(10)) < 0.2 * stored_levels
    if sampler == "blocked":
        assert peak_memory(fit.extend(30).trajectories) - peak_memory(fit.trajectories) < stored_levels
