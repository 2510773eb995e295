"""The MESSM with several states or outcomes, against brute force."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import llt_core as llt
from llt_core.estimators.maximum.general_messm import Marginal
from llt_core.estimators.standard import maximise
from llt_core.inference.mixture import summarise
from llt_core.inference.optimise import derivative
from llt_core.kernels.smoother import KINDS
from tests.models.messm import oracle
from tests.models.messm.oracle import BIVARIATE, RICH, RICH_OPTIONS
from tests.support.cohorts import cohort_of

GRID = {"points": 25, "reach": 5.0}


@pytest.fixture(scope="module")
def table():
    """With gaps, missing scores, and one visit repeated."""
    rows = oracle.simulate(RICH, np.random.default_rng(0), subjects=5, steps=12, missed=0.6, blank=0.2)
    repeat = rows.iloc[[0]].assign(u=lambda first: first["u"] + 0.5, v=lambda first: first["v"] - 0.3)
    return pd.concat([rows, repeat], ignore_index=True)


@pytest.fixture(scope="module")
def people(table):
    return oracle.people(RICH, table, **GRID)


@pytest.fixture(scope="module")
def bound(table):
    return oracle.bound_at(llt.MESSM("u + v ~ 0", **RICH_OPTIONS), table, oracle.full_values(RICH), RICH.tau)


def marginal_at(likelihood, member):
    quadratic = likelihood.quadratic(member, likelihood.visits)
    integral = Marginal(likelihood, member.linear, np.eye(likelihood.n_linear), quadratic, None).at_level(0)
    return integral, np.r_[member.x, np.zeros(likelihood.n_linear)]


def test_quadrature_and_importance_sampling_match_a_dense_mixture(bound, people):
    (integral, point), expected = marginal_at(*bound), sum(person.given()[0] for person in people)
    assert integral.accuracy(point).loglik == pytest.approx(expected, abs=1e-3)
    assert integral.sampled(1024, np.random.default_rng(0)).by_subject(point).sum() == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("noise", ["full", "diagonal"])
@pytest.mark.parametrize("sampled", [False, True])
def test_gradient_matches_differences(table, noise, sampled):
    model = llt.MESSM("u + v ~ 0 + dose", **RICH_OPTIONS | {"noise_var": noise})
    integral, point = marginal_at(*oracle.bound_at(model, table, oracle.full_values(RICH), [0.1, -0.2, *RICH.tau]))
    integral = integral.sampled(16, np.random.default_rng(0)) if sampled else integral
    expected = derivative(integral.objective().value, point + 0.05, 1e-5)
    np.testing.assert_allclose(integral.loss(point + 0.05)[1], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_levels_match_a_dense_mixture(bound, people, table, kind):
    (likelihood, member), keys = bound, ["id", "t", "outcome", "y"]
    ours = pd.DataFrame(summarise([likelihood.levels(member, likelihood.visits, kind)]))
    order = pd.DataFrame(
        dict(
            zip(
                keys,
                [
                    likelihood.visits.owner,
                    likelihood.visits.times,
                    likelihood.visits.outcome,
                    likelihood.design.observed,
                ],
                strict=True,
            )
        )
    )
    expected = oracle.long_form(table, RICH.outcomes).reset_index(drop=True)
    expected = np.vstack([person.levels(kind) for person in people])[expected.sort_values(keys).index]
    errors = (ours.loc[order.sort_values(keys).index, ["mean", "sd"]] - expected) / expected[:, 1:]
    assert abs(errors).max(axis=None) < 0.01


def test_subject_parameters_match_a_dense_mixture(bound, people):
    likelihood, member = bound
    found = likelihood.subject_parameters(member, likelihood.visits, np.zeros((20, 20)))
    for k, name in enumerate(["theta[a]", "theta[b]"]):
        ours = summarise([found[name]])
        for i, person in enumerate(people):
            weight, thetas = person.given()[1], person.thetas[:, k]
            mean = weight @ thetas
            assert [ours["mean"][i], ours["sd"][i]] == pytest.approx(
                [mean, np.sqrt(weight @ (thetas - mean) ** 2)], abs=2e-3
            )


def test_simulated_levels_have_the_models_moments(bound, people):
    (likelihood, member), person = bound, people[1]
    copies = likelihood.visits.take(np.ones(4000, np.int64))
    levels = likelihood.simulate(member, copies, np.random.default_rng(0)).reshape(4000, -1)
    _, weight, means, variances = person.given(False)
    mean = weight @ means
    variance = weight @ (variances + (means - mean) ** 2)
    assert (abs(levels.mean(axis=0) - mean) < 4 * np.sqrt(variance / 4000)).all()
    np.testing.assert_allclose(levels.var(axis=0), variance, rtol=0.2)


def test_the_general_form_of_the_default_model_gives_the_same_fit():
    cohort = cohort_of(oracle.simulate(oracle.scalar(), np.random.default_rng(1), 30, 8, missed=0.2))
    fast = llt.MESSM("y ~ 0 + dose").fit(cohort)
    likelihood = fast.likelihood.general
    slow = replace(fast, likelihood=likelihood, estimate=maximise(likelihood))
    assert slow.loglik == pytest.approx(fast.loglik, abs=1e-4)
    np.testing.assert_allclose(slow.coefficients, fast.coefficients, rtol=5e-3)
    np.testing.assert_allclose(slow.parameters["estimate"], fast.parameters["estimate"], rtol=5e-3)
    np.testing.assert_allclose(slow.forecast(2).iloc[:, 3:-1], fast.forecast(2).iloc[:, 3:-1], atol=0.01)
    np.testing.assert_allclose(slow.subject_parameters().iloc[:, 2:], fast.subject_parameters().iloc[:, 2:], atol=2e-3)
    np.testing.assert_allclose(
        llt.adjusted_means(slow, [0, 3])[["estimate", "se"]],
        llt.adjusted_means(fast, [0, 3])[["estimate", "se"]],
        rtol=5e-3,
    )
    changes = [
        summarise(
            [
                f.likelihood.changes(
                    fast.estimate.centre, likelihood.visits, likelihood.visits.first, likelihood.visits.last
                )
            ]
        )
        for f in (slow, fast)
    ]
    np.testing.assert_allclose(pd.DataFrame(changes[0]), pd.DataFrame(changes[1]), atol=0.01)
    np.testing.assert_allclose(likelihood.prior_products({}), fast.likelihood.prior_products({}))
    assert likelihood.coordinates.log_prior({})(fast.estimate.centre.x) == pytest.approx(
        fast.likelihood.space.log_prior(fast.estimate.centre.x, {})
    )


@pytest.fixture(scope="module")
def two_tests():
    truth = oracle.Truth(
        lambda a, b: (np.diag([a, b]), np.eye(2)),
        [0.8, 0.6],
        0.02 * np.eye(2),
        np.eye(2),
        0.5 * np.eye(2),
        4 * np.eye(2),
        [0, 0],
        ("u", "v"),
    )
    table = oracle.simulate(truth, np.random.default_rng(3), 20, 7, blank=0.15)
    table = table.assign(v=100 * table["v"] + 30 * table["t"])
    return table, llt.MESSM("u + v ~ t").fit(cohort_of(table))


def test_unlinked_outcomes_fit_as_they_do_alone(two_tests):
    table, joint = two_tests
    alone = {name: llt.MESSM(f"{name} ~ t").fit(cohort_of(table)) for name in "uv"}
    assert joint.loglik == pytest.approx(sum(fit.loglik for fit in alone.values()), abs=0.01)
    assert list(joint.coefficients.index) == ["u ~ Intercept", "u ~ t", "v ~ Intercept", "v ~ t"]
    assert set(joint.forecast(1, subjects=[0])["outcome"]) == {"u", "v"}
    own, size = llt.for_outcome(joint, "v"), table["v"].std()
    np.testing.assert_allclose(
        own.coefficients[["estimate", "se"]], alone["v"].coefficients[["estimate", "se"]], rtol=0.02, atol=0.1
    )
    np.testing.assert_allclose(
        own.trajectories(target="score").iloc[:, 1:],
        alone["v"].trajectories(target="score").iloc[:, 1:],
        atol=0.02 * size,
    )
    np.testing.assert_allclose(
        llt.slopes(own)[["estimate", "se"]], llt.slopes(alone["v"])[["estimate", "se"]], rtol=0.02
    )
    newcomer = cohort_of(table[table["id"] == 2])
    np.testing.assert_allclose(
        own.trajectories(cohort=newcomer)["mean"], own.trajectories(subjects=[2])["mean"], atol=0.01 * size
    )


def test_an_analysis_of_one_outcome_refuses_a_fit_to_several(two_tests):
    with pytest.raises(llt.InputError, match="for_outcome"):
        llt.slopes(two_tests[1])


def test_several_outcomes_do_not_depend_on_row_order_or_time_unit(table):
    other = table.sample(frac=1, random_state=1).assign(t=lambda rows: 12 * rows["t"] + 5)
    first, second = (llt.MESSM("u + v ~ t", noise_var="full").bind(cohort_of(own)) for own in (table, other))
    np.testing.assert_array_equal(first.design.observed, second.design.observed)
    np.testing.assert_array_equal(
        first.scores(np.zeros(4), first.visits).moves, second.scores(np.zeros(4), second.visits).moves
    )


def test_the_bivariate_examples_parameters_are_recovered():
    table = oracle.simulate(BIVARIATE, np.random.default_rng(0), 80, 20)
    fit = llt.MESSM("y ~ 0", preset="bivariate", initial_mean=20, initial_var=100).fit(cohort_of(table))
    truth, found = np.array([0.3, 0.6, 0.0064, 1.0, 1.44]), fit.parameters
    assert fit.converged
    assert list(found.index) == ["theta[a]", "theta[b]", "theta_var", "state_var", "noise_var"]
    assert ((found["lower"] < truth) & (truth < found["upper"])).all()
    assert (found["upper"] - found["lower"] < [0.15, 0.1, 0.01, 0.6, 0.7]).all()


def test_ar2_with_common_coefficients_matches_a_dense_gaussian():
    truth = oracle.Truth(
        lambda a, b: ([[a, b], [1, 0]], [[1, 0]]),
        [1.2, -0.6],
        1e-14 * np.eye(2),
        np.diag([1.0, 0]),
        [[0.5]],
        3 * np.eye(2),
        [0, 0],
    )
    table = oracle.simulate(truth, np.random.default_rng(0), 30, 12, missed=0.1)
    fit = llt.MESSM("y ~ 0", preset="ar2", theta_var=0, initial_mean=0).fit(cohort_of(table))
    a, b, q, r, start = fit.parameters["estimate"]
    fitted = oracle.Truth(truth.matrices, [a, b], truth.D, np.diag([q, 0]), [[r]], start * np.eye(2), [0, 0])
    assert [a, b] == pytest.approx(truth.theta, abs=0.12)
    assert fit.loglik == pytest.approx(sum(person.given()[0] for person in oracle.people(fitted, table, points=3)))
    assert fit.subject_parameters([0])["estimate"].tolist() == pytest.approx([a, b])


def test_the_hiv_model_is_fitted_by_importance_sampling_with_a_stated_error():
    def matrices(delta, k, c, n):
        return [[1 - delta, k, 0], [0, 1 - c, 0], [n, 0, 1 - c]], [[1, 0, 0], [0, 1, 1]]

    truth = oracle.Truth(
        matrices,
        [0.3, 0.2, 0.5, 0.6],
        0.002 * np.eye(4),
        0.2 * np.eye(3),
        0.3 * np.eye(2),
        9 * np.eye(3),
        [20, 30, 0],
        ("cells", "virus"),
    )
    model = llt.MESSM(
        "cells + virus ~ 0",
        preset="hiv",
        theta_var="scalar",
        state_var="scalar",
        noise_var="scalar",
        initial_var=9,
        initial_mean=truth.tau,
    )
    fit = model.fit(cohort_of(oracle.simulate(truth, np.random.default_rng(0), 12, 8)))
    assert fit.converged
    assert any("importance sampling, with a standard error" in note for note in fit.notes)
    np.testing.assert_allclose(fit.parameters["estimate"][:4], truth.theta, atol=0.06)


def test_the_wishart_prior_is_the_density_of_the_matrix_times_the_jacobian(table):
    scale = np.eye(3) + 0.3
    model = llt.MESSM("u ~ 0", transition=0.5 * np.eye(3), state_var="full", noise_var=1, initial_var=1)
    coordinates = model.bind(cohort_of(table)).coordinates
    density, block = coordinates.log_prior({"state_var": llt.InverseWishart(5, scale)}), coordinates.placed[0]

    def difference(x):
        jacobian = derivative(lambda at: coordinates.block(at, block)[np.tril_indices(3)], x, 1e-6)
        return (
            density(x) - stats.invwishart.logpdf(coordinates.block(x, block), 5, scale) - np.linalg.slogdet(jacobian)[1]
        )

    points = np.random.default_rng(0).uniform(0.3, 1.2, (4, 6)) * [1, 1, 1, -1, 1, -1]
    assert np.ptp([difference(x) for x in points]) < 1e-6
    flipped = points[0] * [1, -1, 1, 1, 1, 1]
    np.testing.assert_allclose(
        coordinates.block(coordinates.space.folded(flipped), block), coordinates.block(flipped, block)
    )
    np.testing.assert_allclose(coordinates.with_block(points[1], block, coordinates.block(points[0], block)), points[0])
