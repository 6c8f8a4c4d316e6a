"""Small symmetric systems, many at once. The batch is on the last axes, where it vectorises."""

from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

#: A matrix with more than `LARGE` rows is eliminated `_PANEL` rows at a time.
LARGE, _PANEL = 32, 8
_SMALL_PRODUCT = 1024


def identity_like(matrix: Any) -> np.ndarray:
    size = len(matrix)
    return np.eye(size).reshape(size, size, *[1] * (matrix.ndim - 2))


def diagonal(matrix: Array) -> Array:
    flat = matrix.reshape(-1, *matrix.shape[2:])
    return lax.slice_in_dim(flat, 0, None, len(matrix) + 1)


def times(matrix: Array, vector: Array) -> Array:
    if min(matrix.shape[:2]) > LARGE:
        return jnp.einsum("ij...,j...->i...", matrix, vector)
    return (matrix * vector[None]).sum(axis=1)


def outer(left: Array, right: Array) -> Array:
    return left[:, None] * right[None]


def restrict(matrix: Array, is_free: Array) -> Array:
    """The matrix on the free entries, and the identity on the others."""
    return jnp.where(is_free[:, None] & is_free[None], matrix, identity_like(matrix))


def solve(matrix: Any, right: Any) -> Any:
    """Solve for the columns of `right` by Gauss–Jordan elimination, in JAX or in NumPy.

    Like Cholesky's method, it needs no pivoting on a positive definite matrix; and it is a loop
    of one rank-one update, so it compiles as quickly for fifteen parameters as for two.
    """
    size, is_host = len(matrix), isinstance(matrix, np.ndarray)
    row_number = np.arange(size).reshape(size, *[1] * (matrix.ndim - 1))

    def pick(table: Any, k: Any, axis: int) -> Any:
        if is_host:
            return table[k : k + 1] if axis == 0 else table[:, k : k + 1]
        return lax.dynamic_index_in_dim(table, k, axis, allow_negative_indices=False)

    def eliminate(k: Any, table: Any) -> Any:
        row = pick(table, k, 0)
        row = row / pick(row, k, 1)
        if not is_host:
            return jnp.where(row_number == k, row, table - pick(table, k, 1) * row)
        table[:, k + 1 :] -= pick(table, k, 1) * row[:, k + 1 :]  # earlier columns are done with
        table[k] = row[0]
        return table

    if is_host:
        table = np.concatenate([matrix, right], axis=1)
        return reduce(lambda table, k: eliminate(k, table), range(size), table)[:, size:]
    return lax.fori_loop(0, size, eliminate, jnp.concatenate([matrix, right], axis=1))[:, size:]


def ridge_inverse(matrix: Array, is_free: Array, ridge: float) -> Array:
    """The inverse on the free entries, with the diagonal raised by a share; 0 on the others."""
    identity = identity_like(matrix)
    raised = restrict(matrix * (1 + ridge * identity) + 1e-250 * identity, is_free)
    inverse = solve(raised, jnp.broadcast_to(identity, matrix.shape))
    return jnp.where(is_free[:, None] & is_free[None], inverse, 0.0)


def gram(matrix: Array) -> Array:
    """matrixᵀ·matrix."""
    if min(matrix.shape[:2]) > LARGE:
        columns = jnp.moveaxis(matrix, (1, 0), (-2, -1))
        return jnp.moveaxis(columns @ columns.mT, (-2, -1), (0, 1))
    return jnp.sum(matrix[:, :, None] * matrix[:, None], axis=0)


def product(left: Any, right: Any) -> Array:
    """The product of two matrices, without a batch. Small ones are multiplied elementwise, because
    a call to a library would cost more."""
    if left.size * right.shape[1] > _SMALL_PRODUCT:
        return jnp.matmul(left, right)
    return jnp.sum(left[:, :, None] * right, axis=1)


def inverse_root(matrix: Array, scale: Array | None = None) -> Array:
    """L⁻¹, where L·Lᵀ is the matrix. It calls no LAPACK, so a program that uses it can be stored.

    A pivot that is lost in rounding, relative to the diagonal or to a given `scale`, is made small
    and positive. A row of zeros counts as a row of the identity.
    """
    size = len(matrix)
    if not matrix.size:
        return matrix
    scale = diagonal(matrix) if scale is None else scale
    if size > LARGE:
        each = jax.vmap(inverse_root, -1, -1) if matrix.ndim > 2 else _inverse_root_by_panels
        return each(matrix, scale)
    least = jnp.where(scale == 0, 1.0, 1e-15 * jnp.abs(scale))
    row_number = np.arange(size).reshape(size, *[1] * (matrix.ndim - 1))
    column_number = row_number.swapaxes(0, 1)

    # The columns that have been eliminated hold those of L⁻¹.
    def eliminate(k: Array, table: Array) -> Array:
        row, column = (
            lax.dynamic_index_in_dim(table, k, axis, allow_negative_indices=False)
            for axis in (0, 1)
        )
        pivot = lax.dynamic_index_in_dim(row, k, 1, allow_negative_indices=False)
        root = lax.rsqrt(
            jnp.maximum(
                jnp.abs(pivot), lax.dynamic_index_in_dim(least, k, allow_negative_indices=False)
            )
        )
        row = jnp.where(column_number == k, 1.0, row) * root
        rest = jnp.where(column_number == k, 0.0, table) - column * root * row
        return jnp.where(row_number > k, rest, jnp.where(row_number == k, row, table))

    return jnp.where(row_number >= column_number, lax.fori_loop(0, size, eliminate, matrix), 0.0)


def _inverse_root_by_panels(matrix: Array, scale: Array) -> Array:
    """[matrix | I] becomes [Lᵀ | L⁻¹], some rows at a time, by products of matrices."""
    size, spare = len(matrix), -len(matrix) % _PANEL
    matrix, scale = jnp.pad(matrix, (0, spare)), jnp.pad(scale, (0, spare))

    def add_rows(k: Array, table: Array) -> Array:
        panel = partial(lax.dynamic_slice_in_dim, start_index=k * _PANEL, slice_size=_PANEL)
        rows = jnp.concatenate([panel(matrix), panel(np.eye(len(matrix)))], axis=1)
        # A product is slower where it must transpose for itself.
        rows -= lax.optimization_barrier(panel(table, axis=1).T) @ table
        root = inverse_root(panel(rows, axis=1), panel(scale))
        return lax.dynamic_update_slice_in_dim(table, root @ rows, k * _PANEL, 0)

    table = lax.fori_loop(
        0, len(matrix) // _PANEL, add_rows, jnp.zeros((len(matrix), 2 * len(matrix)))
    )
    return table[:size, len(matrix) :][:, :size]
