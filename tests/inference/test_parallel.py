"""The map over many fits."""

import threading
import time
from concurrent.futures import BrokenExecutor, CancelledError, ThreadPoolExecutor

import numpy as np
import pytest

import llt_core as llt
from llt_core.inference.parallel import Attempt, attempts
from llt_core.inference.progress import stop_if_asked


def test_results_keep_the_order_of_the_tasks():
    seen = []
    with llt.Monitor(seen.append):
        found = list(attempts(lambda wait: time.sleep(wait) or wait, [0.05, 0.0, 0.01], "Waiting"))
    assert found == [Attempt(0.05), Attempt(0.0), Attempt(0.01)]
    assert {(progress.stage, round(3 * progress.fraction)) for progress in seen} == {("Waiting", n) for n in range(3)}
    assert list(attempts(abs, [], "Nothing")) == []


def test_a_task_that_fails_gives_its_reason_and_the_rest_go_on():
    tasks = [lambda: llt.Normal(0, -1), lambda: np.linalg.cholesky([[-1.0]]), lambda: 3]
    refused, broken, fine = attempts(lambda task: task(), tasks, "Fitting")
    assert "above zero" in refused.failure and "broke down" in broken.failure and fine == Attempt(3)


def test_a_fault_in_the_code_is_not_hidden():
    with pytest.raises(KeyError):
        list(attempts({}.__getitem__, [1], "Fitting"))


def test_a_callers_executor_is_used_and_left_open():
    with ThreadPoolExecutor(1, thread_name_prefix="theirs") as executor:
        (attempt,) = attempts(lambda _: threading.current_thread().name, [0], "Fitting", executor)
        assert attempt.result.startswith("theirs") and executor.submit(abs, -1).result() == 1


def test_stopping_ends_running_tasks_and_starts_no_more():
    begun, ended = [], threading.Event()

    def task(number):
        begun.append(number)
        monitor.stop()
        try:
            for _ in range(1000):
                stop_if_asked()
                time.sleep(0.01)
        except llt.Stopped:
            ended.set()

    with (monitor := llt.Monitor()), pytest.raises(llt.Stopped):
        list(attempts(task, range(1000), "Fitting"))
    assert ended.wait(5) and len(begun) < 1000


@pytest.mark.parametrize("loss", [BrokenExecutor, CancelledError, type("KilledWorker", (Exception,), {})])
def test_a_lost_worker_fails_its_own_task_alone(loss):
    def task(number):
        if number == 2:
            raise loss
        return number

    before, lost, after = attempts(task, [1, 2, 3], "Fitting")
    assert (before, after) == (Attempt(1), Attempt(3)) and "worker was lost" in lost.failure
