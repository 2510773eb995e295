"""An executor on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from llt_core.errors import InputError
from llt_core.wording.basics import quoted


@contextmanager
def cluster(address: str, timeout: float = 10.0) -> Iterator[Executor]:
    """Connects to a Dask cluster, whose workers need this same version of llt_core.

    Args:
        address: The scheduler's, as tcp://HOST:PORT.
        timeout: The seconds to wait for its answer.

    Returns:
        For a `with` block, an executor to pass to `Study.run` or `Comparison.cross_validate`.

    Examples:
        >>> from distributed import LocalCluster
        >>> here = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
        >>> with LocalCluster(n_workers=1, processes=False, protocol="tcp", **here) as local:
        ...     with cluster(local.scheduler_address) as executor:
        ...         results = plan_from(fit).study(2).run(executor)
    """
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
