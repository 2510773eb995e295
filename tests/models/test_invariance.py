"""No result depends on the order of rows, on time's unit or origin, or on the outcome's."""

import math

import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from tests.models.options import MODELS, estimates, fitted
from tests.support.cohorts import cohort_of

SECONDS, EPOCH = 3.15e7, 1.7e9
POWERS_OF_TIME = {"walk_var": 1, "intercept_slope_cov": 1, "slope_var": 2}
SHORT = {"draws": 10, "warmup": 10, "chains": 1, "seed": 1}
WAYS = {
    "joint": {"method": "joint"},
    "partition": {"method": "partition", "seed": 1},
    "blocked": {"method": "gibbs", **SHORT},
    "paper": {"method": "gibbs", "sampler": "paper", **SHORT},
}


@pytest.mark.parametrize("name", MODELS)
def test_units_and_origins(name):
    table, fit = fitted(name, "ml")
    other = fit.model.fit(cohort_of(table.assign(t=EPOCH + SECONDS * table["t"], y=1e3 + 1e-3 * table["y"])), "ml")
    scores = fit.likelihood.n_informative
    assert other.loglik == pytest.approx(fit.loglik + scores * math.log(1e3), abs=1e-5)
    for parameter, value in estimates(other).items():
        back = value * 1e6 * SECONDS ** POWERS_OF_TIME.get(parameter, 0)
        if parameter == "rho":
            back = value**SECONDS if fit.model.correlation == "ar1" else value
        assert back == pytest.approx(estimates(fit)[parameter], rel=1e-3, abs=1e-5)
    rate = other.coefficients.loc["t"] * [1e3 * SECONDS, 1e3 * SECONDS, 1e3 * SECONDS, 1e3 * SECONDS, 1, 1]
    assert_allclose(rate, fit.coefficients.loc["t"], rtol=5e-3)
    assert_allclose(1e3 * other.forecast(SECONDS)["sd"], fit.forecast(1)["sd"], rtol=1e-3)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", ["llt-estimated", "llt-diffuse"])
def test_every_method_ignores_row_order_and_time_scale(name, way):
    table, _ = fitted(name)
    changed = table[::-1].reset_index(drop=True), table.assign(t=EPOCH + SECONDS * table["t"])
    fit, reordered, rescaled = (MODELS[name].fit(cohort_of(rows), **WAYS[way]) for rows in (table, *changed))
    assert_frame_equal(reordered.trajectories(), fit.trajectories(), check_exact=True)
    assert_allclose(rescaled.trajectories()[["mean", "sd"]], fit.trajectories()[["mean", "sd"]], rtol=1e-3)
