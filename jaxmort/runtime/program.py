"""Compiled programs that threads share, and that can also be traced into a caller's program."""

import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
from jax import lax
from jax.extend.core import Jaxpr, Primitive, subjaxprs

from jaxmort.runtime.options import compiler_options

# A batched LAPACK call waits for other threads of XLA's pool. When programs that make such calls
# fill the pool, they wait for each other for ever. jaxopt makes them, and a user's law may.
_LAPACK_TURN = threading.Lock()
_LAPACK = {value.name for value in vars(lax.linalg).values() if isinstance(value, Primitive)}


class Program:
    """`jax.jit` of a function whose first argument is static, in float64 on the default device.

    One that `is_hot` takes most of a fit's time, and is worth a longer compilation.
    """

    def __init__(self, function: Callable[..., Any], *, is_hot: bool = False) -> None:
        self._jitted = jax.jit(function, static_argnums=0)
        self._is_hot = is_hot
        self._gates: dict[Hashable, threading.Lock] = {}
        self._compiled: dict[Hashable, Callable[..., Any]] = {}

    def __call__(self, static: Hashable, *arrays: Any) -> Any:
        leaves, structure = jax.tree.flatten(arrays)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._jitted(static, *arrays)  # a caller's program takes no options of ours
        device = jax.default_device.value
        key = (static, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves), device)
        compiled = self._compiled.get(key) or self._first_use(key, device, static, arrays)
        with _own_settings():
            return compiled(*arrays)

    def _first_use(self, key: Hashable, *arguments: Any) -> Callable[..., Any]:
        with self._gates.setdefault(key, threading.Lock()):  # other threads wait for this one
            if key not in self._compiled:
                # In a new thread, no trace or JAX setting of the caller's is in force.
                clean = ThreadPoolExecutor(1)
                compiling = clean.submit(self._compile, *arguments)
                clean.shutdown(wait=False)  # so that Ctrl-C need not wait for the compiler
                self._compiled[key] = compiling.result()
        return self._compiled[key]

    def _compile(self, device: Any, static: Hashable, arrays: Any) -> Callable[..., Any]:
        """The executable, with the options and the care that its operations call for."""
        with _own_settings(), jax.enable_x64(True), jax.default_device(device):
            traced = self._jitted.trace(static, *arrays)
            used = _primitives(traced.jaxpr.jaxpr)
            options = compiler_options(used, is_hot=self._is_hot)
            compiled = traced.lower().compile(compiler_options=options)
        return partial(_in_turn, compiled) if used & _LAPACK else compiled


@contextmanager
def _own_settings() -> Iterator[None]:
    """A caller's aids to debugging are for their own code. Here a NaN is a value, with a status."""
    with (
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def _primitives(jaxpr: Jaxpr) -> set[str]:
    return {step.primitive.name for step in jaxpr.eqns}.union(*map(_primitives, subjaxprs(jaxpr)))


def _in_turn(call: Callable[..., Any], *arguments: Any) -> Any:
    with _LAPACK_TURN:
        return jax.block_until_ready(call(*arguments))
