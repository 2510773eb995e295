"""An executor on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from llt_core.errors import InputError
from llt_core.wording.basics import quoted


@contextmanager
def cluster(address: str, timeout: float = 10.0) -> Iterator[Executor]:
    """`address` is the scheduler's. Its workers need this same version of llt_core."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('Dask is not installed; add it with pip install "llt-explorer[cluster]".') from None
    try:
        if not address:  # Dask would start a cluster of its own
            raise ValueError
        client = Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {quoted(address)}; start one, and give its address as tcp://HOST:PORT."
        ) from None
    with client:
        yield client.get_executor(pure=False)
