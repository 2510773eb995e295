"""Ordered scores against exact answers: a filter on a grid, normal rectangle probabilities, and simulation."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import llt_core as llt
from llt_core.analysis.people.change import chance_past_cut_off, change_in_level
from llt_core.analysis.people.predictions import one_step
from llt_core.models.parameter_set import ParameterSet
from llt_core.results.fit import Fit
from tests.support.cohorts import cohort_of, messy_table, term_matrix
from tests.support.dense import level_covariance, visit_numbers
from tests.support.ordered import FIVE_STEPS, FORMULA, PERSISTENCE, GridFilter, latent_paths, mean_of, simulated

STATES = np.linspace(-14, 14, 281)
KINDS = ["predicted", "filtered", "smoothed"]
FORMS = {
    "slope": (llt.LMEM, {"correlation": None, "random_slope": True}),
    "ar1": (llt.LMEM, {}),
    "ar1 by visit": (llt.LMEM, {"correlation": "ar1_visit"}),
    "ar1 and slope": (llt.LMEM, {"random_slope": True}),
    "walk and slope": (llt.LLT, {"random_slope": True}),
}
RICH = {"intercept_var": 2.0, "slope_var": 0.8, "walk_var": 0.8, "ar_var": 1.5, "rho": 0.6, "noise_var": 1.5}


class Case(NamedTuple):
    table: pd.DataFrame
    fit: Fit
    plain: Fit  # with the estimates taken as known, as the oracle takes them
    oracle: GridFilter
    logliks: np.ndarray
    masses: dict


@cache
def case_of(name):
    rng = np.random.default_rng(3)
    if name == "LLT":
        table, model = simulated(rng, 200), llt.LLT(FORMULA, scores="ordered")
    else:
        table, model = simulated(rng, 200, FIVE_STEPS, PERSISTENCE), llt.MESSM(FORMULA, step=1, scores="ordered")
    fit = model.fit(cohort_of(table))
    plain = replace(fit, estimate=replace(fit.estimate, centre=fit.estimate.centre._replace(covariance=None)))
    oracle = GridFilter.of(fit, STATES)
    return Case(table, fit, plain, oracle, *oracle.run(table))


@pytest.fixture(params=["LLT", "MESSM"])
def case(request):
    return case_of(request.param)


@cache
def form_of(name):
    """Uneven visits, some at one time, and late entry."""
    table = messy_table(5, 70, RICH, most_visits=5, repeats=True).dropna().sort_values(["id", "t"])
    table["y"] = np.searchsorted(table["y"].quantile([0.1, 0.3, 0.5, 0.7]), table["y"])
    model, options = FORMS[name]
    return table, model("y ~ t * group + dose", scores="ordered", **options).fit(cohort_of(table))


def moments(values, masses):
    mean = (values * masses).sum(axis=1)
    return mean, np.sqrt(((values - mean[:, None]) ** 2 * masses).sum(axis=1))


def share_below(limits, values, masses):
    """Of each row's masses, each spread evenly about its value."""
    middles = masses.cumsum(axis=1) - masses / 2
    return np.array([np.interp(*row) for row in zip(limits, values, middles, strict=True)])


def assert_paths_match(paths, oracle, table, masses):
    """`paths(target=…, scale=…)` gives the table of the rows of `table`."""
    levels = oracle.levels(table)
    chances = oracle.step_chances(levels)
    latent, true, score = paths(scale="latent"), paths(), paths(target="score")
    mean, sd = moments(levels, masses)
    assert np.abs((latent["mean"] - mean) / sd).max() < 0.03
    assert_allclose(latent["sd"], sd, rtol=0.06)
    mean, sd = moments(chances @ oracle.scores, masses)
    assert np.abs((true["mean"] - mean) / sd).max() < 0.15
    assert np.median(np.abs(true["sd"] / sd - 1)) < 0.02
    for end, share in (("lower", 0.025), ("upper", 0.975)):
        assert_allclose(share_below(true[end], chances @ oracle.scores, masses), share, atol=0.02)
    steps = np.einsum("js,jsk->jk", masses, chances)
    mean, sd = moments(oracle.scores, steps)
    assert np.abs((score["mean"] - mean) / sd).max() < 0.06
    assert np.median(np.abs(score["sd"] / sd - 1)) < 0.01
    for end, share in (("lower", 0.025), ("upper", 0.975)):
        assert score[end].isin(oracle.scores).all()
        below, upto = (
            (steps * side(oracle.scores, score[[end]].to_numpy())).sum(axis=1) for side in (np.less, np.less_equal)
        )
        assert below.max() < share + 0.01
        assert upto.min() > share - 0.01


def with_visit_ahead(table, ahead):
    last = table.groupby("id").tail(1)
    return pd.concat([table, last.assign(t=last["t"] + ahead, y=np.nan)]).sort_values(["id", "t"], ignore_index=True)


def test_the_log_likelihood_is_that_of_an_exact_filter(case):
    assert case.fit.converged
    assert case.fit.loglik == pytest.approx(case.logliks.sum(), abs=0.2)
    assert_allclose(case.fit.likelihood.by_subject(case.fit.estimate.centre), case.logliks, atol=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_levels_true_scores_and_scores_are_those_of_an_exact_filter(case, kind):
    few = (case.table["id"] < 40).to_numpy()

    def paths(**options):
        return case.plain.trajectories(kind, subjects=range(40), **options)

    assert_paths_match(paths, case.oracle, case.table[few], case.masses[kind][few])


def test_forecasts_are_those_of_an_exact_filter(case):
    table = with_visit_ahead(case.table.query("id < 40"), 2.0)
    ahead, masses = table["y"].isna().to_numpy(), case.oracle.run(table)[1]["filtered"]

    def forecasts(**options):
        return case.plain.forecast(2.0, subjects=range(40), **options)

    assert_paths_match(forecasts, case.oracle, table[ahead], masses[ahead])


def test_doubt_about_the_terms_widens_the_bands_a_little(case):
    full, plain = (fit.trajectories(subjects=range(40), scale="latent") for fit in (case.fit, case.plain))
    assert_allclose(full["mean"], plain["mean"], atol=1e-6)
    assert (full["sd"] / plain["sd"]).between(1, 1.1, inclusive="neither").all()


@pytest.mark.parametrize("subject", [0, 1, 7])
def test_a_true_change_in_points(case, subject):
    own = case.table[case.table["id"] == subject]
    first, last = (case.oracle.step_chances(case.oracle.levels(own)) @ case.oracle.scores)[[0, -1]]
    changes, joint = last - first[:, None], case.oracle.first_and_last(own)
    fall, rise = (change_in_level(case.plain, subject, (0, len(own) - 1), 0.5, worse) for worse in (False, True))
    assert_allclose([joint[changes < end].sum() for end in fall[:3]], [0.5, 0.025, 0.975], atol=0.025)
    assert fall.probability == pytest.approx(joint[changes < -0.5].sum(), abs=0.02)
    assert rise.probability == pytest.approx(joint[changes > 0.5].sum(), abs=0.02)


def test_the_chance_of_passing_a_cut_off(case):
    table, scores = with_visit_ahead(case.table.query("id == 1"), 2.0), case.oracle.scores
    masses, chances = case.oracle.run(table)[1]["filtered"][-1], case.oracle.step_chances(case.oracle.levels(table)[-1])
    for cut_off in (scores[0], scores[-3], scores[-2] - 0.5, scores[-1], scores[-1] + 1):
        true = share_below([cut_off], [chances @ scores], masses[None])[0] if cut_off < scores[-1] else 1
        expected = {
            ("score", False): masses @ chances @ (scores < cut_off),
            ("score", True): masses @ chances @ (scores > cut_off),
            ("level", False): true,
            ("level", True): 1 - true,
        }
        for options, chance in expected.items():
            found = chance_past_cut_off(case.plain, 1, 2.0, cut_off, *options)
            assert found.probability == pytest.approx(chance, abs=0.015), (cut_off, options)


def test_adjusted_means_and_rates_in_points_are_those_of_simulated_people(case):
    rng, times, oracle, means = np.random.default_rng(0), np.array([0.0, 4.0, 10.0]), case.oracle, []
    paths = latent_paths(rng, 200_000, times, oracle.parameters) + rng.standard_normal((200_000, 3))
    for g in (0, 1):
        latent = paths + mean_of({"t": times, "g": g}, oracle.beta)
        means.append(oracle.scores[np.searchsorted(oracle.cuts, latent)].mean(axis=0))
    found = llt.adjusted_means(case.fit, times, by="g")
    assert (np.abs(found["estimate"] - np.ravel(means)) < 0.1 * found["se"]).all()
    rates = [(mean[2] - mean[0]) / 10 for mean in means]
    found = llt.slopes(case.fit, by="g", window=(0, 10), scale="score")
    assert (np.abs(found["estimate"] - [*rates, rates[1] - rates[0]]) < 0.1 * found["se"]).all()


def test_the_errors_of_means_in_points_are_those_of_the_delta_method(case):
    centre, estimate = case.fit.estimate.centre, case.fit.estimate

    def mean_at(point):
        moved = replace(estimate, centre=ParameterSet(*np.split(point, [len(centre.x)])))
        return llt.adjusted_means(replace(case.fit, estimate=moved), 6.0)["estimate"].item()

    moves = 1e-5 * np.eye(len(centre.point))
    slopes = (np.array([mean_at(centre.point + move) for move in moves]) - mean_at(centre.point)) / 1e-5
    se = np.sqrt(slopes @ estimate.covariance @ slopes)
    assert llt.adjusted_means(case.fit, 6.0)["se"].item() == pytest.approx(se, rel=1e-3)


def test_randomised_residuals_are_independent_and_normal_and_lie_in_their_steps(case):
    errors = one_step(case.plain, seed=1)
    chances = np.einsum(
        "js,jsk->jk", case.masses["predicted"], case.oracle.step_chances(case.oracle.levels(case.table))
    )
    seen, shares = case.table[["y"]].to_numpy(), special.ndtr(errors["z"])
    below, own = ((chances * side(case.oracle.scores, seen)).sum(axis=1) for side in (np.less, np.equal))
    assert ((below - 0.01 < shares) & (shares < below + own + 0.01)).all()
    assert_allclose(special.ndtr(one_step(case.plain)["z"]), below + own / 2, atol=0.01)
    assert stats.kstest(errors["z"], "norm").pvalue > 0.01
    assert errors["z"].std() == pytest.approx(1, abs=0.06)
    assert abs(errors["z"].corr(errors.groupby("subject")["z"].shift())) < 0.1


def test_simulated_scores_have_the_exact_chances_of_each_step(case):
    likelihood, params, rng = case.fit.likelihood, case.fit.estimate.centre, np.random.default_rng(0)
    levels = (likelihood.simulate(params, likelihood.visits, rng) for _ in range(100))
    scores = np.array([likelihood.measurement.simulate(own, params, likelihood.visits, rng) for own in levels])
    masses = case.oracle.run(case.table.assign(y=np.nan))[1]["predicted"]
    exact = np.einsum("js,jsk->k", masses, case.oracle.step_chances(case.oracle.levels(case.table))) / len(masses)
    assert_allclose((scores[..., None] == case.oracle.scores).mean(axis=(0, 1)), exact, atol=0.008)


@pytest.mark.parametrize("name", FORMS)
def test_slopes_and_serial_parts_give_the_probability_of_a_normal_rectangle(name):
    table, fit = form_of(name)
    centre, ends = fit.estimate.centre, np.r_[-np.inf, fit.thresholds["cut"], np.inf]
    values, beta = fit.likelihood.space.values(centre.x), fit.coefficients["estimate"]
    assert min(value for key, value in values.items() if key in ("slope_var", "ar_var", "walk_var")) > 0.01
    exact = []
    for _, own in list(table.groupby("id"))[:25]:
        visit = visit_numbers(own["t"]) if name == "ar1 by visit" else None
        covariance = level_covariance(own["t"], values, table["t"].min(), visit) + np.eye(len(own))
        normal = stats.multivariate_normal(term_matrix(own, beta.index) @ beta, covariance, seed=1, maxpts=20_000)
        exact.append(np.log(normal.cdf(ends[own["y"] + 1], lower_limit=ends[own["y"]])))
    # Expectation propagation is least exact for someone who stays at a limit, whose level is far from normal.
    at_a_limit = table["y"].isin([0, 4]).groupby(table["id"]).sum()[:25] > 1
    assert (np.abs(fit.likelihood.by_subject(centre)[:25] - exact) < np.where(at_a_limit, 0.05, 0.003)).all()


@pytest.mark.parametrize("name", ["LLT", "MESSM", *FORMS])
def test_the_gradient_is_that_of_differences_and_vanishes_at_the_estimate(name):
    fit = form_of(name)[1] if name in FORMS else case_of(name).fit
    likelihood, centre, rng = fit.likelihood, fit.estimate.centre, np.random.default_rng(0)

    def at(point):
        return ParameterSet(*np.split(point, [len(centre.x)]))

    point = centre.point + 0.05 * rng.standard_normal(len(centre.point))
    moves = 1e-5 * np.eye(len(point))
    differences = [likelihood.by_subject(at(point + move)) - likelihood.by_subject(at(point - move)) for move in moves]
    assert_allclose(likelihood.gradient_by_subject(at(point)), np.transpose(differences) / 2e-5, atol=1e-4, rtol=1e-4)
    slope = likelihood.gradient_by_subject(centre).sum(axis=0)
    assert slope @ fit.estimate.covariance @ slope < 1e-3


@pytest.mark.parametrize("name", ["LLT", "MESSM"])
def test_compare_gives_normal_scores_the_probability_of_their_steps(name):
    case = case_of(name)
    comparison = llt.compare({"ordered": case.fit, "normal": replace(case.fit.model, scores="normal")}, case.fit.cohort)
    normal, scores = comparison.fits["normal"], case.oracle.scores
    values = normal.likelihood.space.values(normal.estimate.centre.x)
    states = np.linspace(-1, 1, 401) * 7 * case.table["y"].std()
    oracle = GridFilter(dict(normal.coefficients["estimate"]), values, scores[:-1] + 0.5, scores, states)
    logliks = comparison.table["loglik"]
    assert logliks["normal"] == pytest.approx(oracle.run(case.table)[0].sum(), abs=0.2)
    assert logliks["ordered"] == pytest.approx(case.fit.loglik)
    assert comparison.table["aic"].idxmin() == "ordered"
