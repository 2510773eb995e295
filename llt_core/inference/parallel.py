"""The one map for many fits: partitions, folds and simulated cohorts."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from llt_core.errors import InputError
from llt_core.inference.progress import Monitor, Progress, report

Result = TypeVar("Result")
_LOST = "Its worker was lost, perhaps for lack of memory; run it again, with fewer workers or a smaller cohort."


class Attempt(NamedTuple, Generic[Result]):
    """A task's result, or the reason that it has none."""

    result: Result | None
    failure: str | None = None


def cores() -> int:
    """Those that this process may use, which in a container can be fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def attempts(
    function: Callable[[Any], Result], tasks: Sequence[Any], stage: str, executor: Executor | None = None
) -> Iterator[Attempt[Result]]:
    """In the order of `tasks`, whatever the workers do. A task that uses random numbers must carry its own seed."""
    with ExitStack() as stack:
        if executor is None:
            workers = Monitor()  # so that tasks already running end with the map
            executor = ThreadPoolExecutor(cores(), initializer=workers.__enter__)
            stack.callback(workers.stop)
            stack.callback(executor.shutdown, wait=False)
        futures = [_submitted(executor, partial(attempt_at, function), task) for task in tasks]
        for future in futures:
            stack.callback(future.cancel)
        for done, future in enumerate(futures):
            report(Progress(stage, done / len(futures)))
            while not (future.cancelled() or wait([future], timeout=0.2).done):
                report(Progress(stage, done / len(futures)))
            yield _outcome(future)


def attempt_at(function: Callable[[Any], Result], task: Any) -> Attempt[Result]:
    try:
        return Attempt(function(task))
    except InputError as refusal:
        return Attempt(None, str(refusal))
    except (ArithmeticError, ValueError) as error:  # numpy's LinAlgError is a ValueError
        return Attempt(None, f"The calculation broke down ({type(error).__name__}); try a simpler model.")


def _submitted(executor: Executor, function: Callable[[Any], Attempt[Result]], task: Any) -> Future[Attempt[Result]]:
    try:
        return executor.submit(function, task)
    except BrokenExecutor:
        lost = Future[Attempt[Result]]()
        lost.cancel()
        return lost


def _outcome(future: Future[Attempt[Result]]) -> Attempt[Result]:
    try:
        return future.result()
    except Exception as error:
        # Dask is optional, so its exception is known by name.
        if isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ == "KilledWorker":
            return Attempt(None, _LOST)
        raise
