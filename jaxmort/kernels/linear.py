"""Small symmetric systems, many at once. The batch is on the last axes, where it vectorises."""

from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def identity_like(matrix: Any) -> np.ndarray:
    size = len(matrix)
    return np.eye(size).reshape(size, size, *[1] * (matrix.ndim - 2))


def diagonal(matrix: Array) -> Array:
    flat = matrix.reshape(-1, *matrix.shape[2:])
    return lax.slice_in_dim(flat, 0, None, len(matrix) + 1)


def times(matrix: Array, vector: Array) -> Array:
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
