"""Logarithms and sums, written so that they vectorise.

XLA's float64 logarithm calls the C library once an element on a CPU, which costs more than the
rest of a scoring step. These are plain arithmetic, and as accurate to a few units of rounding.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxmort.tracing import is_vectorising

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52
_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_STIRLING_FROM = 8


@jax.custom_jvp
def log(x: ArrayLike) -> Array:
    """The natural logarithm."""
    x = jnp.asarray(x)
    return _log(x, x - 1) if _is_written_out(x) else jnp.log(x)


@jax.custom_jvp
def log1p(x: ArrayLike) -> Array:
    """ln(1 + x), accurate for small x."""
    x = jnp.asarray(x)
    return _log(1 + x, x) if _is_written_out(x) else jnp.log1p(x)


log.defjvps(lambda tangent, _, x: tangent / x)
log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


def _is_written_out(x: Array) -> bool:
    return x.dtype == jnp.float64 and is_vectorising.get()


@jax.jit  # so that it is traced once, however many logarithms a program takes
def _log(x: Array, x_less_one: Array) -> Array:
    """Split x into 2^k·(1 + f) with 1 + f near 1, and sum the series of 2·artanh(f/(2 + f))."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    k = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (k << _MANTISSA_BITS), jnp.float64)
    power = k.astype(jnp.int32).astype(jnp.float64)
    f = jnp.where(power == 0, x_less_one, mantissa - 1)
    s = f / (2 + f)
    square, series = s * s, jnp.full_like(s, 2 / 19)
    for odd in range(17, 0, -2):
        series = series * square + 2 / odd
    beyond = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, jnp.inf, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), power * math.log(2) + s * series, beyond)


def log_factorial_rest(z: Array) -> Array:
    """ln Γ(z + 1) − z·ln z + z, for z > 0.

    Likelihoods written with it do not cancel large log-gammas against each other. A small z is
    first raised, by Γ's recurrence, to where Stirling's series is exact.
    """
    is_small = z < _STIRLING_FROM
    small = jnp.where(is_small, z, 1.0)
    top = jnp.where(is_small, z + _STIRLING_FROM, z)
    inverse = 1 / top
    series = jnp.zeros_like(z)
    for coefficient in reversed(_STIRLING_SERIES):
        series = series * inverse**2 + coefficient
    rising = math.prod((small + step) * inverse for step in range(1, _STIRLING_FROM + 1))
    spread = top / jnp.where(is_small, rising, 1.0) ** 2
    shift = jnp.where(is_small, -small * log(small * inverse) - _STIRLING_FROM, 0.0)
    return 0.5 * log(2 * math.pi * spread) + shift + series * inverse


def totals(rows: Sequence[Array]) -> list[Array]:
    """The sum of each of some vectors, all in one pass, so that none is ever stored."""
    zeros = [jnp.zeros((), row.dtype) for row in rows]
    return lax.reduce(list(rows), zeros, lambda a, b: list(map(lax.add, a, b)), [0])
