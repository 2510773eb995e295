"""The one map for many fits: partitions, folds and simulated cohorts."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from llt_core.errors import InputError
from llt_core.inference.progress import Monitor, Progress, report

Result = TypeVar("Result")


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
        futures = [executor.submit(partial(attempt_at, function), task) for task in tasks]
        for future in futures:
            stack.callback(future.cancel)
        for done, future in enumerate(futures):
            report(Progress(stage, done / len(futures)))
            while not wait([future], timeout=0.2).done:
                report(Progress(stage, done / len(futures)))
            yield future.result()


def attempt_at(function: Callable[[Any], Result], task: Any) -> Attempt[Result]:
    try:
        return Attempt(function(task))
    except InputError as refusal:
        return Attempt(None, str(refusal))
    except (ArithmeticError, ValueError) as error:  # numpy's LinAlgError is a ValueError
        return Attempt(None, f"The calculation broke down ({type(error).__name__}); try a simpler model.")
