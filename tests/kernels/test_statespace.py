"""The general engine against a dense Gaussian and against statsmodels."""

import numpy as np
import pytest
from scipy import linalg, stats
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from llt_core.kernels import statespace as ss
from llt_core.kernels.smoother import KINDS, System, smooth

STARTS = np.array([0, 7, 8, 14])
CASES = {
    "full": {},
    "singular shocks": {"shock_rank": 1},
    "singular noise": {"noise_rank": 1},
    "no noise": {"noise_rank": 0},
    "no shocks": {"shock_rank": 0},
    "diffuse": {"diffuse": [True, True, True]},
    "partly diffuse": {"diffuse": [False, True, False], "shock_rank": 2},
}


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-8, atol=1e-8)


def random_case(seed, shock_rank=3, noise_rank=2, diffuse=None, starts=STARTS):
    rng, rows, subjects = np.random.default_rng(seed), starts[-1], len(starts) - 1

    def covariances(count, size, rank):
        root = rng.normal(size=(count, size, rank)) / 2 + np.eye(size, rank)
        return root @ root.transpose(0, 2, 1)

    model = ss.StateSpace(
        rng.normal(size=(rows, 2, 3)),
        0.7 * np.eye(3) + rng.normal(size=(rows, 3, 3)) / 4,
        covariances(rows, 3, shock_rank),
        covariances(rows, 2, noise_rank),
        covariances(subjects, 3, 3),
        rng.normal(size=(subjects, 3)),
        rng.normal(size=(rows, 3)),
        rng.normal(size=(rows, 2)),
        diffuse,
    )
    scores = ss.simulate(model, starts, rng)[1]
    scores[[0, 3, 3, 5], [1, 0, 1, 0]] = np.nan
    return model, scores


class Dense:
    """One subject's states and scores as one Gaussian vector, with a flat prior on the diffuse states."""

    def __init__(self, model, scores, i, starts=STARTS):
        rows = self.rows = np.arange(starts[i], starts[i + 1])
        difference = np.eye(3 * len(rows))
        for n, j in enumerate(rows[1:], 1):
            difference[3 * n : 3 * n + 3, 3 * n - 3 : 3 * n] = -model.transition[j]
        spread = np.linalg.inv(difference)
        self.mean = spread @ np.r_[model.initial_mean[i], model.drift[rows[1:]].ravel()]
        self.cov = spread @ linalg.block_diag(model.initial_cov[i], *model.state_cov[rows[1:]]) @ spread.T
        self.flat = spread[:, np.flatnonzero(model.diffuse or [])]
        self.loading, self.noise = linalg.block_diag(*model.loading[rows]), linalg.block_diag(*model.noise_cov[rows])
        self.error = (scores - model.offset)[rows].ravel() - self.loading @ self.mean

    def given(self, count):
        """The states' mean and covariance and the log-likelihood, from `count` rows; None if still diffuse."""
        seen = np.flatnonzero(~np.isnan(self.error[: 2 * count]))
        z, error = self.loading[seen], self.error[seen]
        total, x = z @ self.cov @ z.T + self.noise[np.ix_(seen, seen)], z @ self.flat
        if len(x) < x.shape[1]:
            return None
        bordered = np.block([[total, x], [x.T, np.zeros((x.shape[1],) * 2)]])
        cross, padded = np.hstack([self.cov @ z.T, self.flat]), np.r_[error, np.zeros(x.shape[1])]
        solved = np.linalg.solve(bordered, padded)
        loglik = -0.5 * (len(seen) * np.log(2 * np.pi) + np.linalg.slogdet(bordered)[1] + padded @ solved)
        return self.mean + cross @ solved, self.cov - cross @ np.linalg.solve(bordered, cross.T), loglik


def check_row(moments, row, expected, n):
    if expected is None:
        assert moments.unknown[row].any()
        return
    at = slice(3 * n, 3 * n + 3)
    close(moments.mean[row], expected[0][at])
    close(moments.cov[row], expected[1][at, at])
    assert not moments.unknown[row].any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", CASES)
def test_moments_and_likelihood_match_a_dense_gaussian(case, seed):
    model, scores = random_case(seed, **CASES[case])
    result, points = ss.smooth_states(model, STARTS, scores), np.array([1, 7, 8])
    fixed = ss.smooth_fixed_point(model, STARTS, scores, points)
    assert np.isnan(fixed.mean[0]).all()
    for i in range(3):
        dense = Dense(model, scores, i)
        everything = dense.given(len(dense.rows))
        for n, row in enumerate(dense.rows):
            check_row(result.predicted, row, dense.given(n), n)
            check_row(result.filtered, row, dense.given(n + 1), n)
            check_row(result.smoothed, row, everything, n)
            if row >= points[i]:
                check_row(fixed, row, dense.given(n + 1), points[i] - STARTS[i])
        if everything:
            close(result.innovations.loglik[dense.rows].sum(), everything[2])
    close(ss.whiten(model, STARTS, scores).loglik, result.innovations.loglik)


@pytest.mark.filterwarnings("ignore:The univariate filtering approach")
@pytest.mark.parametrize("case", ["full", "singular shocks", "diffuse"])
def test_matches_statsmodels(case):
    starts = np.array([0, 30])
    model, scores = random_case(4, starts=starts, **CASES[case])
    if model.diffuse:
        model = model._replace(initial_cov=np.zeros((3, 3)), initial_mean=None)
    peer = KalmanSmoother(2, 3, 3, tolerance=0)
    peer.bind(scores)
    peer["design"], peer["obs_cov"] = np.moveaxis(model.loading, 0, -1), np.moveaxis(model.noise_cov, 0, -1)
    peer["obs_intercept"], peer["selection"] = model.offset.T, np.eye(3)
    for name, ours in {"transition": "transition", "state_cov": "state_cov", "state_intercept": "drift"}.items():
        peer[name] = np.moveaxis(np.roll(getattr(model, ours), -1, axis=0), 0, -1)
    if model.diffuse:
        peer["transition"], model = model.transition[0], model._replace(transition=model.transition[0])
        peer.initialize(Initialization(3, "diffuse"))
    else:
        peer.initialize_known(model.initial_mean[0], model.initial_cov[0])
    expected, result = peer.smooth(), ss.smooth_states(model, starts, scores)
    close(result.innovations.loglik, expected.llf_obs)
    close(result.filtered.mean, expected.filtered_state.T)
    close(result.filtered.cov, expected.filtered_state_cov.T)
    close(result.smoothed.mean, expected.smoothed_state.T)
    close(result.smoothed.cov, expected.smoothed_state_cov.T)


class Shocks:
    """Stands in for a generator. A draw is linear in its shocks, so unit shocks reveal its exact covariance."""

    def standard_normal(self, shape):
        return np.eye(shape[0] * shape[1], shape[2]).reshape(shape)


@pytest.mark.parametrize("case", CASES)
def test_backward_sampler_has_the_exact_joint_distribution(case):
    starts = np.array([0, 7, 14])
    model, scores = random_case(5, starts=starts, **CASES[case])
    copies = {name: np.repeat(getattr(model, name)[..., None], 43, -1) for name in ("initial_mean", "drift", "offset")}
    draws = ss.draw_states(model._replace(**copies), starts, np.repeat(scores[..., None], 43, -1), Shocks())
    mean, root = draws[..., -1].ravel(), (draws - draws[..., -1:]).reshape(42, 43)
    expected = [Dense(model, scores, i, starts).given(7) for i in range(2)]
    close(mean, np.r_[expected[0][0], expected[1][0]])
    close(root @ root.T, linalg.block_diag(expected[0][1], expected[1][1]))


def test_simulated_scores_have_standard_normal_innovations():
    starts = np.arange(0, 3001, 6)
    model, scores = random_case(6, starts=starts)
    errors = ss.whiten(model, starts, scores).standardised[~np.isnan(scores)]
    assert stats.kstest(errors, "norm").pvalue > 0.01


def test_covariates_in_both_equations_whiten_to_the_likelihood_at_any_coefficients():
    (model, scores), rng = random_case(7), np.random.default_rng(0)
    x, w, beta = rng.normal(size=(14, 2, 4)), rng.normal(size=(14, 3, 4)), rng.normal(size=4)
    stacked, columns = ss.with_covariates(model, scores, x, w)
    known = model._replace(offset=model.offset + x @ beta, drift=model.drift + w @ beta)
    close(ss.whiten(stacked, STARTS, columns).standardised @ np.r_[-beta, 1], ss.whiten(known, STARTS, scores)[0])


def test_a_wrong_shape_is_refused_before_a_kernel_reads_it():
    model, scores = random_case(8)
    with pytest.raises(ValueError, match="transition has shape"):
        ss.whiten(model._replace(transition=model.transition[:5]), STARTS, scores)
    with pytest.raises(ValueError, match="scores has shape"):
        ss.whiten(model, STARTS, scores[:5])


def test_signal_layer_matches_a_dense_gaussian_in_every_column():
    rng = np.random.default_rng(9)
    system = System(rng.normal(size=(14, 3)), rng.normal(size=(14, 3, 3)) / 2, rng.normal(size=(14, 3, 3)), 0.4)
    columns = rng.normal(size=(14, 2))
    signal, model = smooth(system, STARTS, columns), system.state_space(STARTS)
    model = model._replace(
        loading=np.repeat(model.loading, 2, axis=1),
        noise_cov=np.tile(0.4 * np.eye(2), (14, 1, 1)),
        initial_mean=np.zeros((3, 3)),
        drift=np.zeros((14, 3)),
        offset=np.zeros((14, 2)),
    )
    for c in range(2):
        dense = Dense(model, np.column_stack([columns[:, c], np.full(14, np.nan)]), 2)
        for n, row in enumerate(dense.rows):
            for kind, count in zip(KINDS, (n, n + 1, 6), strict=True):
                (mean, cov, _), z = dense.given(count), dense.loading[2 * n]
                close(signal.mean[KINDS.index(kind), row, c], z @ mean)
                close(signal.variance[KINDS.index(kind), row], z @ cov @ z)
    close(signal.loglik[8:], [dense.given(n + 1)[2] for n in range(6)])


def test_a_diffuse_level_is_unknown_until_its_first_score():
    system = System(np.ones((3, 1)), np.ones((3, 1, 1)), np.ones((3, 1, 1)), 2.0)
    signal = smooth(system, np.array([0, 3]), np.array([[np.nan], [5.0], [np.nan]]), diffuse=[True])
    close(signal.variance, [[np.inf, np.inf, 3], [np.inf, 2, 3], [3, 2, 3]])
    close(signal.mean[2], 5)
