"""Where parts are fitted: in this process, or on Dask workers."""

import ctypes
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any, Protocol

from jaxmort.engine.summary import Estimates
from jaxmort.errors import InputError
from jaxmort.fitting.cluster.connect import import_dask
from jaxmort.fitting.run import fit_prepared
from jaxmort.fitting.settings import Settings, prepare_fit
from jaxmort.fitting.shipping import Shipment, receive, ship
from jaxmort.runtime.devices import place
from jaxmort.schedules.packing import Schedules
from jaxmort.version import __version__

#: Blocks that each thread gets in a part, so that few cores idle as the part ends.
_ROUNDS = 2
#: A worker's block is cut into this many parts, so that a few thousand schedules keep many workers
#: busy.
_PARTS_A_BLOCK = 4
_FEWEST_IN_FLIGHT = 8
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class Runner(Protocol):
    settings: Settings  # as they hold in this process
    job: int  # schedules in the whole run

    def part_size(self) -> int:
        """The fewest schedules that are worth a part."""

    def run(self, parts: Iterable[tuple[Any, Schedules | None]]) -> Iterator[tuple[Any, Any]]:
        """Each part's tag and `Estimates`, in any order. None is handed back at once."""


def make_runner(settings: Settings, client: Any) -> Runner:
    return InProcess(settings) if client is None else OnWorkers(settings, client)


class InProcess:
    def __init__(self, settings: Settings) -> None:
        self.job = 0
        self.settings, self._placement = settings, place(settings.devices, settings.chunk_size)

    def part_size(self) -> int:
        return self._placement.block * self._placement.threads * _ROUNDS

    def run(self, parts: Iterable[tuple[Any, Schedules | None]]) -> Iterator[tuple[Any, Any]]:
        for tag, part in parts:
            yield tag, None if part is None else _estimates(part, self.settings, self.job)


class OnWorkers:
    """A part's data travel in its task, so the scheduler can redo it when a worker dies."""

    def __init__(self, settings: Settings, client: Any) -> None:
        self._dask, devices = import_dask(), settings.devices
        if not isinstance(client, self._dask.Client) or client.asynchronous:
            raise InputError(
                f"client must be a blocking distributed.Client, not {type(client).__name__}. "
                "For a cluster or an address, pass Client(cluster)."
            )
        if client.status != "running":
            raise InputError(f"The client is {client.status}. Pass one that is connected.")
        if not isinstance(devices, str | None) and not (
            isinstance(devices, list | tuple | range) and all(type(d) is int for d in devices)
        ):
            raise InputError(
                'With a client, devices are those of each worker: name a platform such as "gpu", '
                "or list their numbers."
            )
        self.settings, self._client, self._shipment = settings.anywhere(), client, ship(settings)
        self.job = 0

    def part_size(self) -> int:
        return self._result(self._client.submit(_part_size, _Task(self._shipment), pure=False))

    def run(self, parts: Iterable[tuple[Any, Schedules | None]]) -> Iterator[tuple[Any, Any]]:
        finished = self._dask.as_completed(loop=self._client.loop)
        tags: dict[Any, Any] = {}

        def collect() -> tuple[Any, Any]:
            future = next(finished)
            estimates = self._result(future)
            return tags.pop(future), estimates

        try:
            most = self._most_in_flight()
            for tag, part in parts:
                if part is None:
                    yield tag, None
                    continue
                future = self._submit(part)
                tags[future] = tag
                finished.add(future)
                while len(tags) >= most or finished.has_ready():
                    yield collect()
                    most = self._most_in_flight()
            while tags:
                yield collect()
        finally:
            if tags and self._client.status == "running":
                self._client.cancel(list(tags))

    def _most_in_flight(self) -> int:
        """Enough to keep the workers fed as they come and go, with little held in memory."""
        return max(3 * sum(self._client.nthreads().values()), _FEWEST_IN_FLIGHT)

    def _submit(self, part: Schedules) -> Any:
        import dask

        task = _Task(self._shipment, part, self.job)
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            return self._client.submit(_fit_part, task, pure=False)

    def _result(self, future: Any) -> Any:
        try:
            return future.result()
        except self._dask.KilledWorker as error:
            raise InputError(
                f"{error.allowed_failures + 1} workers in turn died with the same part. Give them "
                "more memory or a smaller chunk_size; if they were pre-empted, raise Dask's "
                "distributed.scheduler.allowed-failures."
            ) from error


class _Task:
    """A plain object, which Dask does not search for further tasks as it does tuples and dicts."""

    def __init__(self, shipment: Shipment, part: Any = None, job: int = 0) -> None:
        self.job = job
        self.shipment, self.part, self.version = shipment, part, __version__

    def settings(self) -> Settings:
        if self.version != __version__:
            raise InputError(
                f"A worker has jaxmort {__version__} and the client {self.version}. Install the "
                "same one."
            )
        return receive(self.shipment)


def _estimates(
    part: Schedules, settings: Settings, job: int, cores: int | None = None
) -> Estimates:
    return fit_prepared(prepare_fit(part, settings, cores=cores, job=job), settings, progress=False)


def _fit_part(task: _Task) -> Estimates:
    _keep_freed_memory()
    cores = 1  # Dask runs a task on each
    return _estimates(task.part, task.settings(), task.job, cores)


@cache
def _keep_freed_memory() -> None:
    """Dask tells glibc to return freed memory at once. Each run of a compiled program would then
    page its buffers in anew, which takes as long as the fit. A user's own choice is left alone."""
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536":
        with suppress(AttributeError, OSError, TypeError):  # another C library
            libc = ctypes.CDLL(None)
            libc.mallopt(_M_MMAP_THRESHOLD, 2**25)  # the ceilings of glibc's own default
            libc.mallopt(_M_TRIM_THRESHOLD, 2**26)


def _part_size(task: _Task) -> int:
    settings = task.settings()
    placement = place(settings.devices, settings.chunk_size, cores=1)
    return placement.block * placement.threads // _PARTS_A_BLOCK
