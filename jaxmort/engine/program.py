"""Compiled programs that threads share, and that can also be traced into a caller's program."""

import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..kernels.arrays import is_traced

# Blocks already run side by side, so splitting one small kernel across cores only costs time.
_CPU_OPTIONS = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
}


class Program:
    """`jax.jit` of a function whose first argument is static."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._gates: dict[Hashable, threading.Lock] = {}
        self._ready: set[Hashable] = set()
        #: For use inside another program, where compiler options are not allowed.
        self.traceable = jax.jit(function, static_argnums=0)

    def __call__(self, static: Hashable, *arrays: Any) -> Any:
        if is_traced(arrays):
            return self.traceable(static, *arrays)
        key = _signature(static, arrays)
        if key not in self._ready:
            # JAX would let every thread compile the same program at once.
            with self._gates.setdefault(key, threading.Lock()):
                if key not in self._ready:
                    result = self._tuned(static, *arrays)
                    self._ready.add(key)
                    return result
        return self._tuned(static, *arrays)

    def compile_ahead(self, static: Hashable, *arrays: Any) -> None:
        """Compile for arguments like these on another core, by running them and dropping the
        result. An error is left for the real call to raise."""
        if is_traced(arrays) or _signature(static, arrays) in self._gates:
            return

        def run() -> None:
            with jax.enable_x64(True), suppress(Exception):
                self(static, *arrays)

        threading.Thread(target=run).start()

    @cached_property
    def _tuned(self) -> Any:
        return jax.jit(self._function, static_argnums=0, compiler_options=_compiler_options())


def over_lanes(function: Callable[..., Any], width: int, count: Array, *arrays: Any) -> Any:
    """Apply a batched function to the first `count` rows, `width` rows at a time.

    That keeps the work in cache, and a nearly empty block costs little. Later rows come out as 0.
    """
    rows = len(jax.tree.leaves(arrays)[0])
    function = jax.jit(function)  # traced once, for its shapes and for the loop

    def chunk(index: Array | int) -> Any:
        return jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, index * width, width), arrays)

    def fill(index: Array, results: Any) -> Any:
        return jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, index * width, 0),
            results,
            function(*chunk(index)),
        )

    shapes = jax.eval_shape(function, *chunk(0))
    empty = jax.tree.map(lambda part: jnp.zeros((rows, *part.shape[1:]), part.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), (count + width - 1) // width, fill, empty)


def _signature(static: Hashable, arrays: Any) -> Hashable:
    return static, tuple(getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(arrays))


@cache
def _compiler_options() -> dict[str, Any] | None:
    """XLA's options come and go between releases; without them, only speed is lost."""
    try:
        jax.jit(lambda: None, compiler_options=_CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return None
    return _CPU_OPTIONS
