"""The boundary of the array functions: checked arguments, and float64 for any caller."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.errors import InputError
from jaxmort.kernels.definition import Definition, Params
from jaxmort.kernels.own_laws import for_programs
from jaxmort.tracing import own_arithmetic


def is_traced(arrays: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arrays))


def as_numbers(name: str, values: Any) -> Any:
    """Concrete values as float64 NumPy arrays, which no JAX setting rounds; traced as floats."""
    if is_traced(values):
        values = jnp.asarray(values)
        return values if jnp.issubdtype(values.dtype, jnp.floating) else values.astype(float)
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None


def as_intervals(ages: Any, widths: Any = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Concrete ages and widths, as two checked vectors."""
    if is_traced((ages, widths)):
        raise InputError("ages and widths must be concrete: under jit, give them as NumPy arrays.")
    age, width = np.atleast_1d(as_numbers("ages", ages)), as_numbers("widths", widths)
    if age.ndim != 1 or len(age) == 0 or not np.all(np.isfinite(age) & (age >= 0)):
        raise InputError("ages must be one or more finite numbers, none of them negative.")
    if width.shape not in ((), age.shape) or not np.all(width > 0):
        raise InputError("widths must be one positive number, or one for each age.")
    return age, np.broadcast_to(width, age.shape)


def in_float64(function: Callable[..., Array], *arrays: Any) -> Any:
    """Call `function(*arrays)` in float64, whatever the caller's JAX settings.

    Each argument and the result is a matrix with one independent row a schedule. A float32 caller
    gets float64 NumPy arrays from a plain call, and float32 under a transformation.
    """
    function = _on_each_shard(function, arrays)
    if jax.enable_x64.value:
        with own_arithmetic():
            return function(*(jnp.asarray(values, float) for values in arrays))
    traced = [index for index, values in enumerate(arrays) if is_traced(values)]

    def of_traced(*values: Array) -> Array:
        chosen = dict(zip(traced, values, strict=True))
        return function(*(jnp.asarray(chosen.get(i, a), float) for i, a in enumerate(arrays)))

    if traced:
        return _narrowed(of_traced)(*(arrays[index] for index in traced))
    with own_arithmetic():
        result = of_traced()
        return result.astype(jnp.float32) if is_traced(result) else np.asarray(result)


def unless_sound(is_sound: Array, tangent: Array) -> Array:
    """NaN as the forward derivative of what failed. In reverse, nothing passes back through it, so
    a caller who masks it keeps finite gradients for the rest."""
    return jnp.where(is_sound, tangent, jnp.nan)


def _on_each_shard(function: Callable[..., Array], arrays: Any) -> Callable[..., Array]:
    """Under a mesh with explicit axes, each device works on its own rows."""
    shardings = [jax.typeof(values).sharding for values in arrays if is_traced(values)]
    shardings = [each for each in shardings if each.mesh.explicit_axes]
    if not shardings:
        return function
    spec = jax.P(next((each.spec[0] for each in shardings if each.spec[0]), None))
    mesh = shardings[0].mesh

    def sharded(*rows: Array) -> Array:
        placed = [jax.sharding.reshard(values, jax.NamedSharding(mesh, spec)) for values in rows]
        return jax.shard_map(function, mesh=mesh, in_specs=spec, out_specs=spec)(*placed)

    return sharded


def _narrowed(function: Callable[..., Array]) -> Callable[..., Array]:
    """A float32 function that works in float64.

    JAX runs a backward pass after the float64 block has closed, and then mixes the types. So the
    whole Jacobian is made inside the block, and only its product with the tangent is left outside.
    """

    @jax.custom_jvp
    def narrow(*arrays: Array) -> Array:
        with own_arithmetic():
            wide = [jnp.asarray(values, jnp.float64) for values in arrays]
            return function(*wide).astype(jnp.float32)

    @narrow.defjvp
    def _(arrays: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        tangent = jnp.concatenate(tangents, axis=1)
        both = _narrowed(partial(_value_and_jacobian, function))(*arrays)
        both = both.reshape(len(tangent), -1, 1 + tangent.shape[1])
        is_sound = jnp.isfinite(both).all(axis=2)
        jacobian = jnp.where(is_sound[..., None], both[..., 1:], 0.0)
        change = jnp.einsum("sij,sj->si", jacobian, tangent, precision="highest")
        return both[..., 0], unless_sound(is_sound, change)

    return narrow


def _value_and_jacobian(function: Callable[..., Array], *arrays: Array) -> Array:
    """Each output followed by its derivatives, flat. Rows are independent, so one tangent serves
    them all."""
    splits = np.cumsum([values.shape[1] for values in arrays])
    joined = jnp.concatenate(arrays, axis=1)
    value, push = jax.linearize(lambda x: function(*jnp.split(x, splits[:-1], axis=1)), joined)
    if value.shape[1] < joined.shape[1]:
        transposed = jax.linear_transpose(push, joined)
        rows = jax.vmap(lambda unit: transposed(jnp.zeros_like(value) + unit)[0], out_axes=1)
        jacobian = rows(jnp.eye(value.shape[1]))
    else:
        columns = jax.vmap(lambda unit: push(jnp.zeros_like(joined) + unit), out_axes=2)
        jacobian = columns(jnp.eye(joined.shape[1]))
    return jnp.concatenate([value[..., None], jacobian], axis=2).reshape(len(value), -1)


def as_rows(columns: Sequence[Any], what: str) -> tuple[tuple[int, ...], list[Any]]:
    """Arrays with one last axis each, broadcast against each other: their leading shape, and each
    as a matrix with a row a schedule."""
    try:
        shape = np.broadcast_shapes(*(values.shape[:-1] for values in columns))
    except ValueError as error:
        raise InputError(f"The shapes of {what} do not match: {error}") from None
    wide = [namespace(v).broadcast_to(v, (*shape, v.shape[-1])) for v in columns]
    return shape, [values.reshape(math.prod(shape), values.shape[-1]) for values in wide]


def parameter_columns(names: Sequence[str], params: Params, owner: str) -> list[Any]:
    if missing := [name for name in names if name not in params]:
        raise InputError(f"params needs a value for {', '.join(missing)} of {owner}.")
    return [as_numbers(name, params[name])[..., None] for name in names]


def over_params(curve: Callable[[Any, Array], Array], law: Definition, params: Params) -> Any:
    """Apply `curve`, from a law and (schedules, parameters) to (schedules, ages), to broadcast
    parameters."""
    own = for_programs(law)
    columns = parameter_columns(law.parameters, params, law.name)
    shape, rows = as_rows([own.values, *columns], "the parameters")

    def one(closure: Array, row: Array) -> Array:
        with own.holding(closure):
            return curve(own.law, row[None])[0]

    def of_rows(closure: Array, *columns: Array) -> Array:
        if own.constant is not None:
            return jax.vmap(one)(closure, jnp.concatenate(columns, axis=1))
        return curve(own.law, (jnp if is_traced(columns) else np).concatenate(columns, axis=1))

    result = in_float64(of_rows, *rows)
    return result.reshape(*shape, result.shape[-1])


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise NumPy, which compiles nothing."""
    return jnp if any(isinstance(values, Array) for values in arrays) else np
