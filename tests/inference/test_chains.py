"""The chain runner and the moves, on a posterior that is known exactly."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import llt_core as llt
from llt_core.inference.chains import advance, begin, check_settings
from llt_core.inference.moves import Proposal, independence_move, slice_moves
from tests.support.calibration import calibration_ranks, miscalibrated, uniformity


class State(NamedTuple):
    record: np.ndarray


@dataclass(frozen=True)
class Walk:
    """Its steps depend on its tuning, so tuning at another moment would show in the draws."""

    scale: float = 1.0
    rows = 1

    def start(self, rng):
        return State(rng.standard_normal(2))

    def step(self, state, rng):
        return State(0.5 * state.record + self.scale * rng.standard_normal(2))

    def tuned(self, history):
        return replace(self, scale=history.std())

    def named(self, records):
        return {"a": records[..., 0]}


def stopping_at(fraction):
    monitor = llt.Monitor(lambda progress: progress.fraction >= fraction and monitor.stop())
    return monitor


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_a_run_in_pieces_on_any_threads_is_the_whole_run(threads):
    whole, start = advance(begin(Walk(), 3, 50, 1), 400), begin(Walk(), 3, 50, 1)
    with stopping_at(0.2):
        part = advance(start, 400, threads)
    assert part.kept.shape[1] < 400 and whole.kept.shape == (3, 400, 2)
    for _ in range(2):  # continuing must leave the earlier run as it was
        assert_array_equal(advance(part, 400 - part.kept.shape[1], threads).records, whole.records)
    assert len(np.unique(whole.kept[:, 0, 0])) == 3


def test_stopping_in_warm_up_has_nothing_to_keep():
    with stopping_at(0), pytest.raises(llt.Stopped):
        advance(begin(Walk(), 2, 50, 1), 100)


def test_progress_carries_the_traces_so_far():
    seen = []
    with llt.Monitor(seen.append):
        run = advance(begin(Walk(), 2, 20, 1), 80)
    assert [seen[0].stage, seen[-1].stage, seen[-1].fraction] == ["Warming up", "Sampling", 1]
    for progress in seen:
        assert_array_equal(progress.traces()["a"], run.records[:, : round(100 * progress.fraction), 0])


@pytest.mark.parametrize("settings", [(9, 0, 1, 0), (10.5, 0, 1, 0), (10, -1, 1, 0), (10, 0, 0, 0), (10, 0, 1, -1)])
def test_impossible_settings_are_refused(settings):
    with pytest.raises(llt.InputError, match="whole number"):
        check_settings(*settings)


def test_a_run_too_large_for_memory_is_refused_before_it_starts():
    with pytest.raises(llt.InputError, match="fit in memory"):
        advance(begin(Walk(), 64, 0, 1), 10**6)


def ranks_of(move):
    """A Poisson count with a gamma prior on its rate: skewed, and bounded at zero."""

    def replicate(rng):
        count = rng.poisson(rate := rng.gamma(2))
        shape, draws = Proposal(np.array([1 + count / 2]), np.array([[1.0]])), []

        def log_density(x):
            return (count + 1) * np.log(x[0]) - 2 * x[0] if x[0] > 0 else -np.inf

        x, density = shape.centre, log_density(shape.centre)
        for _ in range(45):
            x, density = move(log_density, x, density, shape, rng)
            draws.append(x[0])
        return {"rate": rate}, {"rate": draws[8:]}

    return calibration_ranks(replicate, 250, kept=9)


def test_moves_are_calibrated():
    assert miscalibrated(ranks_of(independence_move)) == {}
    assert miscalibrated(ranks_of(lambda f, x, now, shape, rng: slice_moves(f, x, now, shape.root, rng))) == {}


def test_calibration_rejects_a_move_without_the_hastings_correction(monkeypatch):
    monkeypatch.setattr(Proposal, "log_proposal", lambda self, x: 0.0)
    assert miscalibrated(ranks_of(independence_move))


def test_the_rank_test_raises_no_more_false_alarms_than_it_says():
    rng = np.random.default_rng(0)
    assert np.mean([uniformity(rng.random(50)) < 0.1 for _ in range(200)]) < 0.13
