"""Compiled programs that threads share, and that can also be traced into a caller's program."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Jaxpr, Primitive, subjaxprs

# Blocks already run side by side, so splitting one small kernel across cores only costs time.
_TUNED: dict[str, Any] = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
# XLA's older CPU emitters compile in two thirds of the time, but vectorise less.
_QUICK_TO_COMPILE = _TUNED | {"xla_cpu_use_fusion_emitters": False}
# A sum over ages vectorises only if its terms may be added in any order. Of fast math that alone
# is allowed: NaN, infinity, division and functions keep their exact meaning.
_QUICK_TO_RUN = _TUNED | {
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_enable_fast_math": True,
    "xla_cpu_fast_math_honor_nans": True,
    "xla_cpu_fast_math_honor_infs": True,
    "xla_cpu_fast_math_honor_division": True,
    "xla_cpu_fast_math_honor_functions": True,
}
# The widest vectors make a step quicker, but with them XLA gets arctan wrong. So they are not used
# for a program that has any special function beyond exponentials, logarithms and roots.
_WIDE = {"xla_cpu_prefer_vector_width": 512}
_SPECIAL = {
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "logistic"),
    *("asinh", "acosh", "atanh", "cbrt", "exp2", "erf", "erfc", "erf_inv", "lgamma", "digamma"),
    *("polygamma", "zeta", "igamma", "igammac", "bessel_i0e", "bessel_i1e"),
    "regularized_incomplete_beta",
}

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
        self._options = _QUICK_TO_RUN if is_hot else _QUICK_TO_COMPILE
        self._gates: dict[Hashable, threading.Lock] = {}
        self._compiled: dict[Hashable, Callable[..., Any]] = {}

    def __call__(self, static: Hashable, *arrays: Any) -> Any:
        leaves, structure = jax.tree.flatten(arrays)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._jitted(static, *arrays)  # a caller's program takes no options of ours
        device = jax.default_device.value
        key = (static, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves), device)
        compiled = self._compiled.get(key) or self._first_use(key, device, static, arrays)
        # A NaN is a value here, with a status beside it.
        with jax.debug_nans(False), jax.debug_infs(False), jax.transfer_guard("allow"):
            return compiled(*arrays)

    def _first_use(self, key: Hashable, *arguments: Any) -> Callable[..., Any]:
        with self._gates.setdefault(key, threading.Lock()):  # other threads wait for this one
            if key not in self._compiled:
                # In a new thread, no trace or JAX setting of the caller's is in force.
                with ThreadPoolExecutor(1) as clean:
                    self._compiled[key] = clean.submit(self._compile, *arguments).result()
        return self._compiled[key]

    def _compile(self, device: Any, static: Hashable, arrays: Any) -> Callable[..., Any]:
        """The executable, with the options and the care that its operations call for."""
        with jax.enable_x64(True), jax.default_device(device):
            traced = self._jitted.trace(static, *arrays)
            used = _primitives(traced.jaxpr.jaxpr)
            options = self._options | ({} if used & _SPECIAL else _WIDE)
            compiled = traced.lower().compile(compiler_options=_known(options))
        return partial(_in_turn, compiled) if used & _LAPACK else compiled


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


def _primitives(jaxpr: Jaxpr) -> set[str]:
    return {step.primitive.name for step in jaxpr.eqns}.union(*map(_primitives, subjaxprs(jaxpr)))


def _in_turn(call: Callable[..., Any], *arguments: Any) -> Any:
    with _LAPACK_TURN:
        return jax.block_until_ready(call(*arguments))


def _known(options: dict[str, Any]) -> dict[str, Any]:
    """XLA's options come and go between releases; without one, only speed is lost."""
    known = {name: value for name, value in options.items() if _is_known(name, value)}
    if not known.keys() >= _QUICK_TO_RUN.keys() - _TUNED.keys():
        known.pop("xla_cpu_enable_fast_math", None)  # never without all its safeguards
    return known


@cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
