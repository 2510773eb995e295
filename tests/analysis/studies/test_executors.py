"""Real worker processes and a real Dask cluster, on loopback only."""

import os
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd
import psutil
import pytest
from distributed import LocalCluster

import llt_core as llt
from llt_core.analysis.comparing.validation import cross_validate
from llt_core.analysis.studies import Candidate, Scenario, Schedule, Study, Truth, Workers, cluster
from llt_core.analysis.studies import study as engine
from tests.support.browser import free_port
from tests.support.cohorts import messy_cohort

TRUTH = Truth(llt.LLT("y ~ 0"), {"intercept_var": 2.0, "walk_var": 1.0, "noise_var": 3.0})
MODEL = llt.LLT("y ~ time")
CANDIDATES = {"REML": Candidate(MODEL), "Groups": Candidate(MODEL, "partition", {"partitions": 2}, replicates=4)}
STUDY = Study(Scenario(TRUTH, Schedule(20, 4), {"time": -0.5}), CANDIDATES, 16)
# Given no host, Dask finds its own by way of a public address, and serves its status page on every interface.
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def expected():
    with ThreadPoolExecutor(1) as executor:
        return STUDY.run(executor).estimates


def children():
    return {child.pid for child in psutil.Process().children()}


def test_by_default_a_study_uses_processes_and_leaves_none(expected, monkeypatch):
    monkeypatch.setattr(engine, "workers_for", lambda seconds: 2)
    before, seen = children(), set()
    results = STUDY.run_watched(watch=lambda outcomes: seen.update(children() - before))
    pd.testing.assert_frame_equal(results.estimates, expected, check_exact=True)
    assert len(seen) == 2
    assert not seen & children()


def test_a_worker_returns_errors_and_ends_mid_task_when_its_pipe_closes():
    with Workers(1) as workers:
        assert workers.submit(print, "this must not garble the reply").result() is None
        assert workers.submit(os.getpid).result() != os.getpid()
        with pytest.raises(llt.InputError, match="number of visits"):
            workers.submit(Schedule, 10, visits=1).result()
        busy = workers.submit(time.sleep, 600)
        time.sleep(0.2)
        workers._processes[0].stdin.close()  # as when the parent is killed
        with pytest.raises(BrokenExecutor):
            busy.result(timeout=60)
        assert workers._idle.get().poll() is None  # a live one has taken its place


def test_on_dask_results_are_the_same_with_two_workers_or_one_and_survive_a_loss(expected):
    with ExitStack() as stack:
        local = LocalCluster(n_workers=0, protocol="tcp", scheduler_kwargs={"dashboard": False}, **LOOPBACK)
        address, processes = stack.enter_context(local).scheduler_address, []
        for _ in range(2):
            options = [f"--{name.replace('_', '-')}={value}" for name, value in LOOPBACK.items()]
            command = [sys.executable, "-m", "dask", "worker", address, "--nthreads=1", "--no-nanny", "--no-dashboard"]
            processes.append(stack.enter_context(subprocess.Popen([*command, *options], stderr=subprocess.DEVNULL)))
            stack.callback(processes[-1].kill)
        local.wait_for_workers(2, timeout=180)
        executor = stack.enter_context(cluster(address))
        two = STUDY.run(executor)
        fits = {"LLT": llt.LLT("y ~ t").fit(messy_cohort())}
        pd.testing.assert_frame_equal(cross_validate(fits, 2, 1, executor), cross_validate(fits, 2, 1, None))
        interrupted = []

        def lose_one(outcomes):
            if outcomes[0].replicate == 0:
                interrupted.append(min(len(worker.processing) for worker in local.scheduler.workers.values()))
                processes[0].kill()

        lost = STUDY.run_watched(executor, watch=lose_one)
        assert interrupted[0] > 0
        assert len(local.scheduler.workers) == 1
        for results in (two, lost, STUDY.run(executor)):
            pd.testing.assert_frame_equal(results.estimates, expected, check_exact=True)


def test_an_address_with_no_scheduler_is_refused():
    for address in (f"tcp://127.0.0.1:{free_port()}", ""):
        with pytest.raises(llt.InputError, match="No Dask scheduler answers"), cluster(address, timeout=0.3):
            pass
