"""What an ordered fit must not depend on, and its posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import llt_core as llt
from tests.support.cohorts import cohort_of
from tests.support.ordered import FIVE_STEPS, FORMULA, MMSE_CUTS, PERSISTENCE, WALK, simulated

MODELS = {
    "LLT": lambda unit: llt.LLT(FORMULA, scores="ordered"),
    "slope": lambda unit: llt.LMEM(FORMULA, correlation=None, random_slope=True, scores="ordered"),
    "MESSM": lambda unit: llt.MESSM(FORMULA, step=2 * unit, scores="ordered"),
}
SAMPLING = {"warmup": 100, "chains": 2, "seed": 1}


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    """A table, how to fit it in a unit of time, and its fit."""
    cuts, truth = (FIVE_STEPS, PERSISTENCE) if request.param == "MESSM" else (MMSE_CUTS, WALK)
    table, model = simulated(np.random.default_rng(2), 80, cuts, truth), MODELS[request.param]
    return table, model, model(1).fit(cohort_of(table))


@pytest.fixture(scope="module")
def posterior():
    cohort = cohort_of(simulated(np.random.default_rng(1), 150, FIVE_STEPS))
    return MODELS["LLT"](1).fit(cohort, "gibbs", draws=300, **SAMPLING)


def test_the_order_of_rows_does_not_matter(case):
    table, model, fit = case
    assert_frame_equal(model(1).fit(cohort_of(table.sample(frac=1, random_state=0))).coefficients, fit.coefficients)


@pytest.mark.parametrize(("unit", "origin"), [(365.25, 0), (1e-3, 0), (1, 2000)])
def test_the_unit_and_origin_of_time_do_not_matter(case, unit, origin):
    table, model, fit = case
    other = model(unit).fit(cohort_of(table.assign(t=origin + unit * table["t"])))
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-4)
    rates = (["t", "t:g"], ["estimate", "se"])
    assert_allclose(unit * other.coefficients.loc[rates], fit.coefficients.loc[rates], rtol=2e-3, atol=1e-5)
    assert_allclose(other.forecast(2 * unit)["mean"], fit.forecast(2)["mean"], atol=2e-3)
    assert other.estimate.notes == fit.estimate.notes


def test_reversing_the_scale_mirrors_every_answer(case):
    table, model, fit = case
    other = model(1).fit(cohort_of(table.assign(y=100 - 3 * table["y"])))
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-4)
    assert_allclose(other.coefficients[["estimate", "se"]] * [-1, 1], fit.coefficients[["estimate", "se"]], rtol=5e-3)
    assert_allclose(-other.thresholds["cut"][::-1], fit.thresholds["cut"], atol=5e-3)
    ours, theirs = (llt.adjusted_means(one, [0, 6], by="g") for one in (fit, other))
    assert_allclose(100 - 3 * ours[["estimate", "lower", "upper"]], theirs[["estimate", "upper", "lower"]], atol=0.01)
    ours, theirs = (one.trajectories(subjects=range(10)) for one in (fit, other))
    assert_allclose(100 - 3 * ours[["mean", "lower", "upper"]], theirs[["mean", "upper", "lower"]], atol=0.15)


def test_a_fit_opens_as_it_was_saved(case, tmp_path):
    assert_survives_saving(case[2], tmp_path)


def test_a_posterior_opens_as_it_was_saved_and_goes_on_as_it_would_have(posterior, tmp_path):
    opened, longer = assert_survives_saving(posterior, tmp_path), posterior.extend(20)
    for name, draws in opened.extend(20).draws.items():
        assert draws.shape == (2, 320)
        assert_allclose(draws, longer.draws[name])
        assert_array_equal(draws[:, :300], posterior.draws[name])


def test_in_a_large_cohort_the_posterior_agrees_with_the_likelihood(posterior):
    fit = posterior.model.fit(posterior.cohort)
    for ours, theirs in ((posterior.coefficients, fit.coefficients), (posterior.thresholds, fit.thresholds)):
        assert (np.abs(ours.iloc[:, 0] - theirs.iloc[:, 0]) < 0.5 * theirs["se"]).all()
        assert_allclose(ours["se"], theirs["se"], rtol=0.2)
    ours, theirs = (one.trajectories(subjects=range(10))[["mean", "lower", "upper"]] for one in (posterior, fit))
    assert_allclose(ours, theirs, atol=0.15)


def assert_survives_saving(fit, folder):
    llt.save(folder / "ordered.llt", {"fit": fit})
    opened = llt.load(folder / "ordered.llt")["fit"]
    assert opened.model == fit.model
    for name in ("coefficients", "parameters", "thresholds"):
        assert_frame_equal(getattr(opened, name), getattr(fit, name))
    assert_frame_equal(opened.forecast(2, subjects=range(5)), fit.forecast(2, subjects=range(5)))
    return opened
