"""A curvature in two sets of units, such as ages and years, where each touches all the others'.

Its Schur complement is dense, and to factor that would cost the cube of the years. But the two sets
are nearly orthogonal, so a few Hessian-vector products solve it by conjugate gradients.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmort.kernels import linear

#: A step is solved until its expected gain is right to about this share.
_TOLERANCE, _MOST_PRODUCTS = 1e-5, 50


class Crossed(NamedTuple):
    """Of a group that is one row, which is the last axis of these arrays and of θ."""

    first: Array  # (size, size, units)
    second: Array  # likewise
    across: Array  # (the second's coefficients, the first's)

    @property
    def diagonal(self) -> Array:
        return _joined(linear.diagonal(self.first), linear.diagonal(self.second))

    def plus_diagonal(self, extra: Array) -> "Crossed":
        first, second = (
            blocks + linear.identity_like(blocks) * own
            for blocks, own in zip(self[:2], self._split(extra), strict=True)
        )
        return Crossed(first, second, self.across)

    def times(self, theta: Array) -> Array:
        first, second = self._split(theta)
        return _joined(
            linear.times(self.first, first) + self._to_first(second),
            linear.times(self.second, second) + self._to_second(first),
        )

    def solve(self, right: Array) -> Array:
        """Where the curvature is not positive, the step ends with a move that is still downhill."""
        of_first, of_second = (linear.gram(linear.inverse_root(blocks)) for blocks in self[:2])
        first, second = self._split(right[:, None])

        def iterate(state: _Iterate) -> _Iterate:
            direction = state.direction
            product = linear.times(self.second, direction) - self._to_second(
                linear.times(of_first, self._to_first(direction))
            )
            curvature = jnp.sum(direction * product)
            length = state.square / jnp.abs(curvature)
            residual = state.residual - length * product
            scaled = linear.times(of_second, residual)
            square = jnp.where(curvature > 0, jnp.sum(residual * scaled), 0.0)
            return _Iterate(
                state.solution + length * direction,
                *(residual, scaled + square / state.square * direction, square, state.products + 1),
            )

        alone = linear.times(of_first, first)
        residual = second - self._to_second(alone)
        scaled = linear.times(of_second, residual)
        square = jnp.sum(residual * scaled)
        least = _TOLERANCE * (square + jnp.sum(first * alone))
        second = lax.while_loop(
            lambda state: (state.square > least) & (state.products < _MOST_PRODUCTS),
            iterate,
            _Iterate(jnp.zeros_like(second), residual, scaled, square, jnp.zeros(())),
        ).solution
        return _joined(alone - linear.times(of_first, self._to_first(second)), second)[:, 0]

    def _split(self, theta: Array) -> tuple[Array, Array]:
        first, second = jnp.split(theta, [self.across.shape[1]])
        return first.reshape(self.first.shape[1:]), second.reshape(self.second.shape[1:])

    def _to_first(self, second: Array) -> Array:
        return (second.ravel() @ self.across[..., 0]).reshape(self.first.shape[1:])

    def _to_second(self, first: Array) -> Array:
        return (self.across[..., 0] @ first.ravel()).reshape(self.second.shape[1:])


class _Iterate(NamedTuple):
    solution: Array
    residual: Array
    direction: Array
    square: Array  # of the residual, in the preconditioner's norm
    products: Array


def _joined(first: Array, second: Array) -> Array:
    return jnp.concatenate([first.reshape(-1, 1), second.reshape(-1, 1)])
