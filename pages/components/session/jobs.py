"""Work that runs beside the page. A job's thread never calls Streamlit: pages poll it."""

import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Generic, TypeVar

import streamlit as st
from streamlit import runtime
from streamlit.runtime.scriptrunner import get_script_run_ctx

from llt_core.analysis.warming import warm_up
from llt_core.errors import Stopped
from llt_core.inference.parallel import cores
from llt_core.inference.progress import Monitor, Progress
from pages.components.display import explained

Result = TypeVar("Result")

PATIENCE = 0.8  # seconds for which a page waits before it shows progress
POLL = 0.5
# A job outlives its tab for a while, so that a dropped connection does not end it.
GRACE = float(os.environ.get("LLT_SECONDS_AFTER_LEAVING", 60))
FITS_AT_ONCE = int(os.environ.get("LLT_FITS_AT_ONCE", max(2, cores())))
WAITING = "Waiting for other work to finish"
# All users share these. Fits have a queue of their own, so that a long one cannot hold up anyone's figures.
FITS = ThreadPoolExecutor(FITS_AT_ONCE, "fit")
FIGURES = ThreadPoolExecutor(max(4, cores()), "figure")


class Job(Generic[Result]):
    """Once `done`, it has a `result` or a `failure`, unless it was stopped with nothing to keep."""

    def __init__(self, work: Callable[[], Result], queue: ThreadPoolExecutor) -> None:
        self.result: Result | None = None
        self.error: Exception | None = None
        self.failure: str | None = None
        self._monitor = Monitor(self._stop_if_abandoned)
        self._monitor.latest = Progress(WAITING)
        context = get_script_run_ctx(suppress_warning=True)
        self._session, self._last_seen = context and context.session_id, time.monotonic()
        self._future: Future[None] = queue.submit(self._run, work)

    @property
    def done(self) -> bool:
        return self._future.done()

    @property
    def progress(self) -> Progress:
        return self._monitor.latest

    @property
    def stopped(self) -> bool:
        return self._monitor.stopped

    def stop(self) -> None:
        self._monitor.stop()
        self._future.cancel()

    def wait_briefly(self) -> bool:
        return self.done or bool(wait([self._future], PATIENCE).done)

    def _run(self, work: Callable[[], Result]) -> None:
        self._monitor.latest = Progress("Working")
        try:
            with self._monitor:
                self.result = work()
        except Stopped:
            pass
        except Exception as error:
            self.error, self.failure = error, explained(error)
            error.__traceback__ = None  # its frames would keep their arrays alive

    def _stop_if_abandoned(self, progress: Progress) -> None:
        if not (self._session and runtime.exists()) or runtime.get_instance().is_active_session(self._session):
            self._last_seen = time.monotonic()
        server_is_closing = not threading.main_thread().is_alive()
        if time.monotonic() - self._last_seen > GRACE or server_is_closing:
            self._monitor.stop()


@st.cache_resource(show_spinner=False)
def compile_in_background() -> None:
    # A thread that leaves the GIL for a kernel would otherwise wait 5 ms to get it back from a busy one.
    sys.setswitchinterval(0.0005)
    threading.Thread(target=warm_up, name="compile", daemon=True).start()
