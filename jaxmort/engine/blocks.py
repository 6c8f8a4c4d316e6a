"""Batches of any size, as blocks of one shape that run side by side on every core and device."""

import math
import os
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from itertools import cycle
from typing import Any

import jax
import numpy as np

from .devices import Placement, current_placement
from .program import Program, over_lanes

Progress = Callable[[int], object]

#: XLA reads an array in place, without a copy, if its address is a multiple of this.
_ALIGNMENT = 64


def map_blocks(
    function: Callable[[Any, Placement], Any], arrays: Any, *, progress: Progress | None = None
) -> Any:
    """Call `function(rows, placement)`, in float64, on at most a block of rows at a time. Its
    results may have rows to spare; the rest are joined as NumPy arrays. `progress` is told of
    finished rows."""
    total = len(jax.tree.leaves(arrays)[0])
    placement = current_placement()
    devices, lanes, workers = placement
    blocks = max(-(-total // placement.block), 1)
    blocks = min(blocks + -blocks % workers, max(total // lanes, blocks))
    edges = [total * index // blocks for index in range(blocks + 1)]

    def run(device: Any, start: int, stop: int) -> Any:
        with jax.enable_x64(True), jax.default_device(device):  # these hold for one thread only
            result = function(jax.tree.map(lambda rows: rows[start:stop], arrays), placement)
        result = jax.tree.map(lambda rows: np.asarray(rows)[: stop - start], result)
        if progress is not None:
            progress(stop - start)
        return result

    # Even one block goes to a thread: there, no caller's trace or JAX setting is in force.
    pool = _pool(workers, os.getpid(), threading.get_ident())
    parts = list(pool.map(run, cycle(devices), edges[:-1], edges[1:]))
    return jax.tree.map(lambda *rows: np.concatenate(rows), *parts)


def padded(arrays: Any, *shape: int) -> Any:
    """Copies with zeros added, so that their first axes have these lengths."""

    def pad(values: np.ndarray) -> np.ndarray:
        whole = (*shape, *values.shape[len(shape) :])
        size = math.prod(whole) * values.itemsize
        memory = np.zeros(size + _ALIGNMENT, np.uint8)
        first = -memory.__array_interface__["data"][0] % _ALIGNMENT
        block = memory[first : first + size].view(values.dtype).reshape(whole)
        block[tuple(map(slice, values.shape))] = values
        return block

    return jax.tree.map(pad, arrays)


def map_schedules(
    kernel: Callable[..., Any],
    static: Hashable,
    common: Any,
    rows: Any,
    *,
    progress: Progress | None = None,
) -> Any:
    """`kernel(static, common, row)` for every row of some arrays, compiled once for each kernel,
    static value and shape of a row."""

    def run(part: Any, placement: Placement) -> Any:
        count, block = len(jax.tree.leaves(part)[0]), padded(part, placement.block)
        return _mapped((kernel, static, placement.lanes), common, block, np.int32(count))

    return map_blocks(run, rows, progress=progress)


@Program
def _mapped(
    static: tuple[Callable[..., Any], Hashable, int], common: Any, rows: Any, count: Any
) -> Any:
    kernel, own, lanes = static
    return over_lanes(jax.vmap(lambda row: kernel(own, common, row)), lanes, count, rows)


@lru_cache(maxsize=32)
def _pool(workers: int, process: int, caller: int) -> ThreadPoolExecutor:
    """Kept between calls, since a new thread begins with cold caches. Each calling thread has its
    own, so that callers do not queue, and so has a fork, which inherits no threads."""
    return ThreadPoolExecutor(workers, thread_name_prefix="jaxmort")
