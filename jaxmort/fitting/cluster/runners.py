"""Where parts are fitted: in this process, or on Dask workers."""

import ctypes
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any, Protocol

from jaxmort import __version__
from jaxmort.api.fit import fit_prepared
from jaxmort.engine.summary import Estimates
from jaxmort.errors import InputError
from jaxmort.fitting.cluster.connect import import_dask
from jaxmort.fitting.settings import Settings, prepare_fit
from jaxmort.runtime.devices import Devices, check_chunk_size, place, placed
from jaxmort.schedules.packing import Schedules

#: Blocks that each thread gets in a part, so that few cores idle as the part ends.
_ROUNDS = 2
#: A worker's part is this share of a block, so that a few thousand schedules feed many workers.
_PARTS_A_BLOCK = 4
_FEWEST_IN_FLIGHT = 8
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class Runner(Protocol):
    def part_size(self) -> int:
        """The fewest schedules that are worth a part."""

    def run(self, parts: Iterable[tuple[Any, Schedules | None]]) -> Iterator[tuple[Any, Any]]:
        """Each part's tag and `Estimates`, in any order. None is handed back at once."""


def make_runner(
    settings: Settings, client: Any, devices: Devices | None, chunk_size: int | None
) -> Runner:
    if client is None:
        return InProcess(settings, devices, chunk_size)
    return OnWorkers(settings, client, devices, chunk_size)


class InProcess:
    def __init__(self, settings: Settings, devices: Devices | None, chunk_size: int | None) -> None:
        self._settings, self._placement = settings, place(devices, chunk_size)

    def part_size(self) -> int:
        return self._placement.block * self._placement.threads * _ROUNDS

    def run(self, parts: Iterable[tuple[Any, Schedules | None]]) -> Iterator[tuple[Any, Any]]:
        for tag, part in parts:
            with placed(self._placement):
                estimates = None if part is None else _estimates(part, self._settings)
            yield tag, estimates


class OnWorkers:
    """A part's data travel in its task, so the scheduler can redo it when a worker dies."""

    def __init__(
        self, settings: Settings, client: Any, devices: Devices | None, chunk_size: int | None
    ) -> None:
        self._dask = import_dask()
        from jaxmort.fitting.cluster.shipping import ship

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
        check_chunk_size(chunk_size)
        self._client, self._shipment = client, ship(settings)
        self._choices = (__version__, devices, chunk_size)

    def part_size(self) -> int:
        return self._result(self._client.submit(_part_size, *self._choices, pure=False))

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

        task = _Task(self._shipment, part, self._choices)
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

    def __init__(self, shipment: dict[str, bytes], part: Schedules, choices: tuple) -> None:
        self.shipment, self.part, self.choices = shipment, part, choices


def _estimates(part: Schedules, settings: Settings) -> Estimates:
    return fit_prepared(prepare_fit(part, settings), settings, progress=False)


def _fit_part(task: _Task) -> Estimates:
    from jaxmort.fitting.cluster.shipping import receive

    _keep_freed_memory()
    with placed(_worker_placement(*task.choices)):
        return _estimates(task.part, receive(task.shipment))


@cache
def _keep_freed_memory() -> None:
    """Dask tells glibc to return freed memory at once. Each run of a compiled program would then
    page its buffers in anew, which takes as long as the fit. A user's own choice is left alone."""
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536":
        with suppress(AttributeError, OSError, TypeError):  # another C library
            libc = ctypes.CDLL(None)
            libc.mallopt(_M_MMAP_THRESHOLD, 2**25)  # the ceilings of glibc's own default
            libc.mallopt(_M_TRIM_THRESHOLD, 2**26)


def _part_size(version: str, devices: Devices | None, chunk_size: int | None) -> int:
    placement = _worker_placement(version, devices, chunk_size)
    return placement.block * placement.threads // _PARTS_A_BLOCK


def _worker_placement(version: str, devices: Devices | None, chunk_size: int | None) -> Any:
    if version != __version__:
        raise InputError(
            f"A worker has jaxmort {__version__} and the client {version}. Install the same one."
        )
    return place(devices, chunk_size, cores=1)  # Dask runs a task on each of a worker's cores
