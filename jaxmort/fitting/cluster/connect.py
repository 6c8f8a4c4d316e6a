"""Dask, which is an extra: importing it, and the command line's clusters."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import Any

from jaxmort.errors import InputError
from jaxmort.runtime.devices import count_cores

LOOPBACK = "127.0.0.1"


def import_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'Workers need Dask, which is not installed. Run: pip install "jaxmort[cluster]"'
        ) from None
    return distributed


@contextmanager
def local_client(workers: int) -> Iterator[Any]:
    """A client of worker processes on this machine, which share its cores."""
    distributed = import_dask()
    with (
        TemporaryDirectory(prefix="jaxmort-", ignore_cleanup_errors=True) as scratch,
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=max(count_cores() // workers, 1),
            # Whoever reaches one of these ports can run code. By default the dashboard is public.
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            worker_dashboard_address=f"{LOOPBACK}:0",
            local_directory=scratch,
            memory_limit=None,  # a worker holds no data that it could spill
            silence_logs=logging.CRITICAL,
            env={"XLA_PYTHON_CLIENT_PREALLOCATE": "false"},  # the workers may share a GPU
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.run(_ignore_interrupts)
        yield client


def _ignore_interrupts() -> None:
    """Ctrl-C reaches the workers too, and each would print a traceback. Their parent ends them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def remote_client(address: str) -> Iterator[Any]:
    """A client of a running scheduler. TLS keys come from Dask's own configuration."""
    distributed = import_dask()
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Give the address that it "
            "printed, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield client
