"""Conjugate regression and the shared-variance DLM against least squares and dense calculations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import linalg, special, stats

import llt_core as llt
from tests.support.standalone import cohort_of, wave_table

FORMULA = "y ~ x * g + C(k)"
PRIOR = {"prior_mean": 0.3, "prior_cov": 4.0, "prior_shape": 2.0, "prior_scale": 3.0}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(70, 5, 90), "g": np.repeat(list("cab"), 30), "k": rng.integers(1, 4, 90)})
    table["y"] = 0.2 * table["x"] + (table["g"] == "a") + rng.standard_normal(90)
    table.loc[[4, 40, 41, 42], "y"] = np.nan
    return table


def test_the_default_prior_gives_least_squares(table):
    fit, ols = llt.ConjugateRegression(FORMULA).fit(table), smf.ols(FORMULA, table).fit()
    ours = fit.coefficients.loc[ols.params.index]
    np.testing.assert_allclose(ours[["estimate", "se", "lower", "upper"]], np.c_[ols.params, ols.bse, ols.conf_int()])
    predicted = ols.get_prediction(table.head(6)).conf_int(obs=True)
    np.testing.assert_allclose(fit.predict(table.head(6).drop(columns="y"))[["lower", "upper"]], predicted)
    assert "Left out 4 rows" in fit.notes[0]


def test_a_proper_prior_and_correlated_noise_match_the_closed_form(table):
    cov, noise = np.array([[9.0, -0.1], [-0.1, 0.5]]), 0.5 ** np.abs(np.subtract.outer(range(90), range(90)))
    fit = llt.ConjugateRegression("y ~ x", prior_mean=[1.0, 0.1], prior_cov=cov, prior_shape=2, prior_scale=3).fit(
        table, noise_cov=noise
    )
    used = table.dropna()
    x, y, v = np.c_[np.ones(86), used["x"]], used["y"].to_numpy(), noise[np.ix_(used.index, used.index)]
    joint, error = x @ cov @ x.T + v, y - x @ [1.0, 0.1]
    gain, shape, scale = cov @ x.T @ linalg.inv(joint), 2 + 43, 3 + error @ linalg.solve(joint, error) / 2
    np.testing.assert_allclose(fit.coefficients["estimate"], [1.0, 0.1] + gain @ error)
    np.testing.assert_allclose(fit.coefficients["se"], np.sqrt(np.diag(cov - gain @ x @ cov) * scale / shape))
    assert fit.parameters.loc["noise_var", "estimate"] == pytest.approx(scale / (shape - 1))
    assert fit.log_marginal_likelihood == pytest.approx(stats.multivariate_t(shape=1.5 * joint, df=4).logpdf(error))


@pytest.mark.parametrize("prior", [{}, PRIOR])
@pytest.mark.parametrize("size", [3, 37])
def test_chunks_give_the_whole_posterior_though_each_lacks_groups(table, tmp_path, prior, size):
    model = llt.ConjugateRegression(FORMULA, **prior)
    table.to_csv(tmp_path / "big.csv", index=False)
    whole = model.fit(pd.read_csv(tmp_path / "big.csv"))
    chunked = model.fit_chunks(lambda: pd.read_csv(tmp_path / "big.csv", chunksize=size))
    for name in ("coefficients", "parameters"):
        pd.testing.assert_frame_equal(getattr(chunked, name), getattr(whole, name), rtol=0, atol=1e-10)
    np.testing.assert_allclose(chunked.log_marginal_likelihood, whole.log_marginal_likelihood, rtol=0, atol=1e-10)
    assert chunked.notes == ("Left out 4 rows with a value missing.",)


def test_chunks_keep_a_chosen_reference_group_and_may_be_read_once(table):
    ordered = table.astype({"g": pd.CategoricalDtype(list("cba"))}).sample(frac=1, random_state=1)
    model, chunks = llt.ConjugateRegression(FORMULA), [ordered[:40], ordered[40:]]
    for given in (chunks, iter(chunks)):
        pd.testing.assert_frame_equal(model.fit_chunks(given).coefficients, model.fit(ordered).coefficients)


def test_draws_follow_the_t_distributions(table):
    fit = llt.ConjugateRegression("y ~ x", **PRIOR).fit(table.head(9))
    draws = fit.sample(4000, seed=1, at=table.tail(1))
    for values, row in ((draws["x"], fit.coefficients.loc["x"]), (draws["predicted"], fit.predict(table).iloc[-1])):
        assert stats.kstest(values.ravel(), stats.t(row["df"], row["estimate"], row["se"]).cdf).pvalue > 0.01


def test_repeated_subjects_are_warned_of(table):
    cohort = cohort_of(table.assign(id=table.index // 3, t=table.index % 3))
    assert "several scores" in llt.ConjugateRegression("y ~ x").fit(cohort).notes[0]


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda t: llt.ConjugateRegression("y ~ ns(x, 3)").fit_chunks([t]), "cannot be read in chunks"),
        (lambda t: llt.ConjugateRegression("y ~ g").fit_chunks(iter([t[:50], t[50:]])), "not in the first chunk"),
        (lambda t: llt.ConjugateRegression("y ~ x").fit_chunks([]), "No chunk"),
        (lambda t: llt.ConjugateRegression("y ~ x").fit_chunks(t), "not a series of tables"),
        (lambda t: llt.ConjugateRegression("y ~ x", prior_cov=[1, 2, 3]).fit(t), "does not suit"),
        (lambda t: llt.ConjugateRegression("y ~ x", prior_cov=-1).fit(t), "above zero"),
        (lambda t: llt.ConjugateRegression("y ~ x", prior_mean=1), "without prior_cov"),
        (lambda t: llt.ConjugateRegression("y ~ x", prior_shape="big"), "finite numbers"),
        (lambda t: llt.ConjugateRegression("y ~ x + I(2 * x)").fit(t), "redundant"),
        (lambda t: llt.ConjugateRegression("y ~ x").fit(t.assign(y=3.0)), "constant"),
        (lambda t: llt.ConjugateRegression("y ~ x").fit(t, noise_cov=np.eye(3)), "90 × 90"),
        (lambda t: llt.ConjugateRegression("y ~ x").fit(t).predict(t.assign(x=t["y"])), "needs every term"),
    ],
)
def test_refusals(table, attempt, words):
    with pytest.raises(llt.InputError, match=words):
        attempt(table)


def test_the_general_dlm_matches_a_dense_calculation():
    rng, (times, n, p) = np.random.default_rng(1), (5, 3, 2)
    f, g, y = rng.normal(size=(times, n, p)), rng.normal(size=(times, p, p)), rng.normal(size=(times, n))
    v, w = (stats.wishart.rvs(5, np.eye(size) / 5, times, rng) for size in (n, p))
    y[2, 1], first, spread = np.nan, np.array([1.0, -1.0]), np.diag([2.0, 0.5])
    matrices = {"observation": f, "transition": g, "noise_var": v, "state_var": w, "initial_var": spread}
    result = llt.ConjugateDLM.filter(y, **matrices, initial_mean=first, prior=llt.InverseGamma(3, 2))
    summing = linalg.inv(np.eye(p * (times + 1)) - np.pad(linalg.block_diag(*g), ((p, 0), (0, p))))[p:]
    mean, cov, seen = summing[:, :p] @ first, summing @ linalg.block_diag(spread, *w) @ summing.T, ~np.isnan(y.ravel())
    loading = linalg.block_diag(*f)[seen]
    joint, error = loading @ cov @ loading.T + linalg.block_diag(*v)[seen][:, seen], y.ravel()[seen] - loading @ mean
    gain, scale = cov @ loading.T @ linalg.inv(joint), 2 + error @ linalg.solve(joint, error) / 2
    mean, cov = mean + gain @ error, cov - gain @ loading @ cov
    assert result.log_marginal_likelihood == pytest.approx(stats.multivariate_t(shape=joint / 1.5, df=6).logpdf(error))
    assert (result.shape[-1], result.scale[-1]) == pytest.approx((10, scale))
    np.testing.assert_allclose(result.smoothed[0].ravel(), mean)
    np.testing.assert_allclose(result.filtered[1][-1], cov[-p:, -p:])
    draws = result.sample(4000, seed=1)
    paths, variance = draws["paths"], draws["shared_var"]
    white = linalg.solve(np.linalg.cholesky(cov), (paths.reshape(4000, -1) - mean).T / np.sqrt(variance))
    np.testing.assert_allclose(white @ white.T / 4000, np.eye(times * p), atol=0.08)
    assert stats.kstest(variance, stats.invgamma(10, scale=scale).cdf).pvalue > 0.01
    with pytest.raises(llt.InputError, match="do not fit together"):
        llt.ConjugateDLM.filter(y[:, :2], **matrices, initial_mean=first, prior=llt.InverseGamma(3, 2))
    with pytest.raises(llt.InputError, match="The prior for"):
        llt.ConjugateDLM.filter(y, **matrices, initial_mean=first, prior=llt.HalfNormal(1))
    for settings in ({"draws": -1}, {"seed": -1}):
        with pytest.raises(llt.InputError, match="whole number"):
            result.sample(**settings)


def dense_dlm(table, drift, ratio):
    """The restricted likelihood with σ² integrated out, and the last wave's mean and scale, by universal kriging."""
    x, y, t = np.c_[np.ones(len(table)), table["x"]], table["y"].to_numpy(), table["t"].to_numpy()
    walk, same = drift * linalg.inv(x.T @ x / len(x)), np.equal.outer(*[table["id"].to_numpy()] * 2)
    weight = linalg.inv(np.eye(len(x)) + ratio * same + np.minimum.outer(t, t) * (x @ walk @ x.T))
    spread = linalg.inv(x.T @ weight @ x)
    first, shape = spread @ x.T @ weight @ y, (len(x) - 2) / 2
    error, cross = y - x @ first, walk @ x.T * t
    scale, left = error @ weight @ error / 2, np.eye(2) - cross @ weight @ x
    log_dets = np.linalg.slogdet(weight)[1] + np.linalg.slogdet(spread)[1]
    cov = walk * t.max() - cross @ weight @ cross.T + left @ spread @ left.T
    loglik = special.gammaln(shape) - shape * np.log(2 * np.pi * scale) + log_dets / 2
    return loglik, first + cross @ weight @ error, stats.t.ppf(0.975, 2 * shape) * np.sqrt(np.diag(cov) * scale / shape)


@pytest.mark.parametrize("intercepts", [True, False])
def test_the_cohort_dlm_matches_a_dense_calculation_at_its_maximum(intercepts):
    rng = np.random.default_rng(2)
    table = wave_table(rng, np.c_[[5, 4, 3, 1], [0, 0.5, 1, 2]], [0, 0.5, 2, 5], 25)
    fit = llt.ConjugateDLM("y ~ x", subject_intercepts=intercepts).fit(cohort_of(table))
    loglik, mean, reach = dense_dlm(table, fit.drift, fit.ratio)
    last = fit.paths.query("time == 5")
    assert fit.log_marginal_likelihood == pytest.approx(loglik, abs=1e-8)
    np.testing.assert_allclose(last[["estimate", "upper"]], np.c_[mean, mean + reach], atol=1e-8)
    for drift, ratio in [(1.02, 1), (0.98, 1), *[(1, 1.02), (1, 0.98)][: 2 * intercepts]]:
        assert dense_dlm(table, fit.drift * drift, fit.ratio * ratio)[0] < loglik
    assert (fit.ratio > 0) == intercepts == all("independent" not in note for note in fit.notes)
    np.testing.assert_allclose(np.quantile(fit.sample(8000, 1)["paths"][:, -1], 0.975, axis=0), mean + reach, atol=0.07)
