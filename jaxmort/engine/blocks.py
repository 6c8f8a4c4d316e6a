"""Batches of any size, as blocks of one shape that run side by side on every core and device."""

import os
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from itertools import cycle
from typing import Any

import jax
import numpy as np

from .devices import current_placement
from .program import Program, over_lanes

Progress = Callable[[int], object]


def map_blocks(
    function: Callable[[Any, int, int], Any],
    arrays: Any,
    *,
    progress: Progress | None = None,
) -> Any:
    """Call `function(block, count, lanes)` on padded blocks of rows, in float64, and join the
    first `count` rows of its results as NumPy arrays. `progress` is told of finished rows."""
    total = len(jax.tree.leaves(arrays)[0])
    placement = current_placement()
    devices, lanes, workers = placement
    blocks = max(-(-total // placement.block), 1)
    blocks = min(blocks + -blocks % workers, max(total // lanes, blocks))
    edges = np.linspace(0, total, blocks + 1).astype(int)

    def run(device: Any, start: int, stop: int) -> Any:
        block = jax.tree.map(lambda rows: _padded(rows[start:stop], placement.block), arrays)
        with jax.enable_x64(True), jax.default_device(device):  # these hold for one thread only
            result = function(block, stop - start, lanes)
        result = jax.tree.map(lambda rows: np.asarray(rows)[: stop - start], result)
        if progress is not None:
            progress(stop - start)
        return result

    # Even one block goes to a thread: there, no caller's trace or JAX setting is in force.
    pool = _pool(workers, os.getpid(), threading.get_ident())
    parts = list(pool.map(run, cycle(devices), edges[:-1].tolist(), edges[1:].tolist()))
    return jax.tree.map(lambda *rows: np.concatenate(rows), *parts)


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
    return map_blocks(
        lambda block, count, lanes: _mapped(
            (kernel, static, lanes), common, block, np.int32(count)
        ),
        rows,
        progress=progress,
    )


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


def _padded(rows: np.ndarray, size: int) -> np.ndarray:
    block = np.zeros((size, *rows.shape[1:]), rows.dtype)
    block[: len(rows)] = rows
    return block
