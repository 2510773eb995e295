"""The one way in which long work reports progress and is stopped."""

import threading
from collections.abc import Callable, Mapping
from contextvars import ContextVar, Token
from dataclasses import dataclass, field

from llt_core.arrays import Floats
from llt_core.errors import Stopped


@dataclass(frozen=True)
class Progress:
    """A report from long work to its `Monitor`.

    Attributes:
        stage: A few words on the work in hand, for display.
        fraction: The share done, from 0 to 1; None where the amount of work is not known.

    Examples:
        >>> llt.Monitor().latest
        Progress(stage='Starting', fraction=None)
    """

    stage: str
    fraction: float | None = None
    traces: Callable[[], Mapping[str, Floats]] | None = field(default=None, repr=False)  # (chain, step) so far
    warmup: int = field(default=0, repr=False)  # how many of those steps are warm-up


class Monitor:
    """Watches the work done inside its `with` block, on that thread, and can stop it.

    Args:
        callback: Called with each `Progress`. The last is also kept as `latest`, for another thread to read.

    Examples:
        >>> with llt.Monitor(lambda progress: print(progress.stage)):
        ...     refit = fit.model.fit(cohort)
        Checking the data
        Finding the best fit...
    """

    def __init__(self, callback: Callable[[Progress], object] | None = None) -> None:
        self.latest = Progress("Starting")
        self._callback = callback
        self._stop = threading.Event()
        self._tokens: list[Token[Monitor | None]] = []

    def stop(self) -> None:
        """Stops the work, from the callback or any thread. A sampler returns its draws; other work raises `Stopped`.

        Examples:
            >>> monitor = llt.Monitor()
            >>> monitor.stop()
            >>> monitor.stopped
            True
        """
        self._stop.set()

    @property
    def stopped(self) -> bool:
        """Whether `stop` has been called."""
        return self._stop.is_set()

    def __enter__(self) -> "Monitor":
        self._tokens.append(_current.set(self))
        return self

    def __exit__(self, *exception: object) -> None:
        _current.reset(self._tokens.pop())


_current: ContextVar[Monitor | None] = ContextVar("monitor", default=None)


def report(progress: Progress) -> None:
    if (monitor := _current.get()) is not None:
        monitor.latest = progress
        if monitor._callback is not None:
            monitor._callback(progress)
    stop_if_asked()


def stop_if_asked() -> None:
    if (monitor := _current.get()) is not None and monitor.stopped:
        raise Stopped("The work was stopped before it had a result.")
