"""Batches of any size, as blocks of one shape that run side by side on every core and device."""

import math
import os
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from itertools import cycle
from typing import Any

import jax
import numpy as np

from jaxmort.runtime.devices import Placement, count_cores, place
from jaxmort.runtime.lanes import over_lanes
from jaxmort.runtime.options import Tuning
from jaxmort.runtime.program import Program
from jaxmort.runtime.progress import Progress
from jaxmort.tracing import own_arithmetic

#: XLA reads an array in place, without a copy, if its address is a multiple of this.
_ALIGNMENT = 64
#: The schedules in a core's block for `map_schedules`. It is short because no lane waits for
#: another there, and the results may be large.
_SHORT_BLOCK = 512
_HOST_BLOCK = 256


def map_blocks(
    function: Callable[[Any], Any], arrays: Any, placement: Placement, progress: Progress | None
) -> Any:
    """Call a function, in float64, on at most a block of rows at a time. Its results may have
    rows to spare; the rest are joined as NumPy arrays. `progress` is told of finished rows."""
    total = len(jax.tree.leaves(arrays)[0])
    devices, lanes, workers = placement.devices, placement.lanes, placement.threads
    blocks = max(-(-total // placement.block), 1)
    blocks = min(blocks + -blocks % workers, max(total // lanes, blocks))
    edges = [total * index // blocks for index in range(blocks + 1)]

    def run(device: Any, start: int, stop: int) -> Any:
        with own_arithmetic(), jax.default_device(device):  # these hold for one thread only
            result = function(jax.tree.map(lambda rows: rows[start:stop], arrays))
        result = jax.tree.map(lambda rows: np.asarray(rows)[: stop - start], result)
        if progress is not None:
            progress(stop - start)
        return result

    if blocks == 1:  # waking a thread would take longer than a small fit
        return jax.tree.map(np.array, run(devices[0], 0, total))
    pool = _pool(workers, os.getpid(), threading.get_ident())
    parts = list(pool.map(run, cycle(devices), edges[:-1], edges[1:]))
    return jax.tree.map(lambda *rows: np.concatenate(rows), *parts)


def map_on_host(function: Callable[..., Any], *arrays: np.ndarray) -> Any:
    """A NumPy function of some rows, on every core and in pieces that stay in its cache."""
    starts = range(0, max(len(arrays[0]), 1), _HOST_BLOCK)
    each = map if len(starts) == 1 else _pool(count_cores(), os.getpid(), threading.get_ident()).map
    parts = each(lambda at: function(*(rows[at : at + _HOST_BLOCK] for rows in arrays)), starts)
    return jax.tree.map(lambda *rows: np.concatenate(rows), *parts)


def as_block(arrays: Any, placement: Placement, columns: int | None = None) -> Any:
    """Copies with the rows of a block, and any `columns` added as zeros. Spare rows are zeros as
    far as a lane can reach. Those beyond are left unset, and bear on no result that is kept."""

    def pad(values: np.ndarray) -> np.ndarray:
        shape = (placement.block, *(values.shape[1:] if columns is None else [columns]))
        size = math.prod(shape) * values.itemsize
        memory = np.empty(size + _ALIGNMENT, np.uint8)
        first = -memory.__array_interface__["data"][0] % _ALIGNMENT
        block = memory[first : first + size].view(values.dtype).reshape(shape)
        block[: len(values) + placement.lanes] = 0
        block[tuple(map(slice, values.shape))] = values
        return block

    return jax.tree.map(pad, arrays)


def map_schedules(
    kernel: Callable[..., Any],
    static: Hashable,
    common: Any,
    rows: Any,
    placement: Placement | None = None,
    *,
    is_repeated: bool = False,
    chunks: int | None = None,
    is_batched: bool = False,
) -> Any:
    """`kernel(static, common, row)` for every row of some arrays, compiled once for each kernel,
    static value and shape of a row. Work that `is_repeated`, in a loop, is worth some tuning,
    and longer blocks. `chunks` sets their length, where rows have large results. A kernel
    that `is_batched` takes a chunk of rows at once."""
    plan, tuning = _planned(rows, placement or place(), is_repeated)
    plan = plan._replace(chunks=chunks or plan.chunks)

    def run(part: Any) -> Any:
        count, block = np.int32(len(jax.tree.leaves(part)[0])), as_block(part, plan)
        return _mapped(
            (kernel, static, plan.lanes, is_batched), common, block, count, tuning=tuning
        )

    return map_blocks(run, rows, plan, None)


def begin_schedules(
    kernel: Callable[..., Any],
    static: Hashable,
    common: Any,
    rows: Any,
    placement: Placement,
    *,
    is_repeated: bool = False,
) -> None:
    """Have the program of `map_schedules` made, without waiting for it."""
    plan, tuning = _planned(rows, placement, is_repeated)
    block = jax.tree.map(lambda v: np.broadcast_to(v[:1], (plan.block, *v.shape[1:])), rows)
    with jax.default_device(plan.devices[0]):
        _mapped.begin(
            (kernel, static, plan.lanes, False), common, block, np.int32(0), tuning=tuning
        )


def _planned(rows: Any, placement: Placement, is_repeated: bool) -> tuple[Placement, Tuning]:
    total = len(jax.tree.leaves(rows)[0])
    plan = placement.for_job(total).sized(total)
    if plan.stride == 1:
        block, longer = (_SHORT_BLOCK, 8) if plan.is_tuned else (8 * plan.lanes, 4)
        plan = plan._replace(chunks=-(-block * (longer if is_repeated else 1) // plan.lanes))
    return plan, Tuning.FULL if plan.is_tuned else Tuning.LIGHT if is_repeated else Tuning.NONE


@partial(Program, label=lambda static: static[0].__name__.strip("_").replace("_", " "))
def _mapped(
    static: tuple[Callable[..., Any], Hashable, int, bool], common: Any, rows: Any, count: Any
) -> Any:
    kernel, own, lanes, is_batched = static
    function = partial(kernel, own, common)
    return over_lanes(function if is_batched else jax.vmap(function), lanes, count, rows)


@lru_cache(maxsize=32)
def _pool(workers: int, process: int, caller: int) -> ThreadPoolExecutor:
    """The thread pool, which is kept between calls since a new thread begins with cold caches. Each
    calling thread has its own, so that callers do not queue. A forked process gets its own too,
    because it inherits no threads."""
    return ThreadPoolExecutor(workers, thread_name_prefix="jaxmort")
