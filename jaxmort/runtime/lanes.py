"""A batched function over the filled rows of a block, a chunk of lanes at a time."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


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
    return lax.fori_loop(
        jnp.int32(0), (count + width - 1) // width, fill, varying(empty, like=arrays)
    )


def in_front(is_chosen: Array, values: Array) -> tuple[Array, Array]:
    """The chosen values and then zeros, and how many were chosen up to each place."""
    number = jnp.cumsum(is_chosen, dtype=jnp.int32)
    place = jnp.where(is_chosen, number - 1, len(values))
    return jnp.zeros_like(values).at[place].set(values, mode="drop"), number


def varying(state: Any, *, like: Any) -> Any:
    """Within a caller's `shard_map`, the first state of a loop must be marked as differing between
    devices wherever its data do."""
    axes = frozenset().union(*(_varying_axes(leaf) for leaf in jax.tree.leaves(like)))
    if not axes:
        return state
    return jax.tree.map(
        lambda leaf: lax.pcast(leaf, tuple(axes - _varying_axes(leaf)), to="varying"), state
    )


def _varying_axes(leaf: Any) -> frozenset:
    return jax.typeof(leaf).manual_axis_type.varying
