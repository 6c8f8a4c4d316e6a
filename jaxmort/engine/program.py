"""Compiled programs that threads share, and that can also be traced into a caller's program."""

import threading
from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Jaxpr, Primitive, subjaxprs

from ..kernels.arrays import is_traced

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
    """`jax.jit` of a function whose first argument is static.

    One that `is_hot` takes most of a fit's time, and is worth a longer compilation.
    """

    def __init__(self, function: Callable[..., Any], *, is_hot: bool = False) -> None:
        self._function = function
        self._options = _QUICK_TO_RUN if is_hot else _QUICK_TO_COMPILE
        self._gates: dict[Hashable, threading.Lock] = {}
        self._calls: dict[Hashable, Callable[..., Any]] = {}  # by signature, once compiled
        #: For use inside another program, where compiler options are not allowed.
        self.traceable = jax.jit(function, static_argnums=0)

    def __call__(self, static: Hashable, *arrays: Any) -> Any:
        if is_traced(arrays):
            return self.traceable(static, *arrays)
        key = _signature(static, arrays)
        if key not in self._calls:
            # JAX would let every thread compile the same program at once.
            with self._gates.setdefault(key, threading.Lock()):
                if key not in self._calls:
                    call = self._tuned(static, arrays)
                    result = call(static, *arrays)
                    self._calls[key] = call
                    return result
        return self._calls[key](static, *arrays)

    def _tuned(self, static: Hashable, arrays: Any) -> Callable[..., Any]:
        """The jitted function, with the options and the care that its operations call for."""
        used = _primitives(self.traceable.trace(static, *arrays).jaxpr.jaxpr)
        options = self._options | ({} if used & _SPECIAL else _WIDE)
        call = jax.jit(self._function, static_argnums=0, compiler_options=_known(options))
        return partial(_in_turn, call) if used & _LAPACK else call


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
    shapes = tuple(getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(arrays))
    return static, shapes, jax.default_device.value  # each device has its own compilation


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
