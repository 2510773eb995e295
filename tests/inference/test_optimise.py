"""The optimiser and profile intervals, on the likelihood of a normal variance."""

import numpy as np
import pytest
from scipy import optimize, stats

import llt_core as llt
from llt_core.inference.optimise import Objective, judged, minimise
from llt_core.inference.parameters import Space, Variance
from llt_core.inference.profile import profile_interval

COUNT = 40


def space_of(*names):
    return Space(tuple(Variance(name, 1.0, llt.HalfNormal(1)) for name in names))


def loss(variance, mean_square):
    """Of scores whose variance is 1 + `variance`."""
    return COUNT / 2 * (np.log(1 + variance) + mean_square / (1 + variance))


def objective_of(mean_square):
    return Objective(lambda x: loss(x @ x, mean_square), COUNT)


@pytest.mark.parametrize("start", [0.0, 0.5, -8.0])
@pytest.mark.parametrize("mean_square", [0.8, 1.2, 5.0])
def test_the_estimate_and_interval_of_a_variance(mean_square, start):
    objective, space, best = objective_of(mean_square), space_of("a"), max(mean_square - 1, 0)
    optimum = minimise(objective, space, [np.array([start])])
    assert optimum.converged and optimum.x[0] ** 2 == pytest.approx(best, rel=1e-5, abs=0)

    def excess(variance):
        return 2 * (loss(variance, mean_square) - loss(best, mean_square)) - stats.chi2.ppf(0.95, 1)

    expected = optimize.brentq(excess, 0, best) if excess(0) > 0 else 0, optimize.brentq(excess, best, 100)
    assert profile_interval(objective, space, optimum, 0) == pytest.approx(expected, rel=3e-3)


def test_variances_that_only_count_as_a_sum_are_flat():
    assert minimise(objective_of(5.0), space_of("a", "b"), [np.array([1.0, 0.7])]).flat_among([0, 1]) == [0, 1]


def test_a_point_short_of_the_optimum_has_not_converged():
    assert not judged(objective_of(5.0), space_of("a"), np.array([1.9])).converged
    assert not judged(objective_of(5.0), space_of("a"), np.array([0.0])).converged  # level, but a hilltop
    assert not judged(Objective(lambda x: np.inf, COUNT), space_of("a"), np.ones(1)).converged
    assert judged(objective_of(5.0), space_of("a"), np.array([2.0])).converged
