"""A curvature in a few sets of units, such as ages, years and cohorts, that all touch each other.

Once the first set is eliminated the rest is dense, and to factor that would cost the cube of the
years. But the sets are nearly orthogonal, so conjugate gradients solve it in a few products.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmort.kernels import linear

#: A step is solved until its expected gain is right to about this share.
_TOLERANCE, _MOST_PRODUCTS = 1e-5, 100


class Crossed(NamedTuple):
    """The curvature of a group that is one row. That row is the last axis of these arrays and of
    θ."""

    blocks: tuple[Array, ...]  # for each set: (size, size, units)
    #: For each set but the last: (the coefficients of all later sets, its own).
    across: tuple[Array, ...]
    #: Rows whose outer products add to the last set's part. They hold it to some constraints.
    held: Array

    @property
    def diagonal(self) -> Array:
        return _joined([linear.diagonal(own) for own in self.blocks])

    def plus_diagonal(self, extra: Array) -> "Crossed":
        parts = zip(self.blocks, _split(self.blocks, extra), strict=True)
        return self._replace(
            blocks=tuple(own + linear.identity_like(own) * more for own, more in parts)
        )

    def times(self, theta: Array) -> Array:
        found, last = _by_blocks(self.blocks, theta)[:, 0], self.held.shape[1]
        for across in self.across:
            later, own = across.shape[:2]
            first, matrix = len(theta) - later - own, across[..., 0]
            both = [theta[-later:, 0] @ matrix, matrix @ theta[first:-later, 0]]
            found += jnp.pad(jnp.concatenate(both), (first, 0))
        if len(held := self.held[..., 0]):
            found += jnp.pad(held @ theta[-last:, 0] @ held, (len(theta) - last, 0))
        return found[:, None]

    def solve(self, right: Array) -> Array:
        """Solve by conjugate gradients. On meeting curvature that is not positive, they stop after
        a last move that still goes downhill."""
        inverses = [linear.gram(linear.inverse_root(own)) for own in self.blocks]
        if not self.across:
            return _by_blocks(inverses, right[:, None])[:, 0]
        rest, across = Crossed(self.blocks[1:], self.across[1:], self.held), self.across[0][..., 0]

        def of_first(values: Array) -> Array:
            return _by_blocks(inverses[:1], values[:, None])[:, 0]

        def of_rest(values: Array) -> Array:
            return _by_blocks(inverses[1:], values[:, None])[:, 0]

        def iterate(state: _Iterate) -> _Iterate:
            direction = state.direction
            product = rest.times(direction[:, None])[:, 0] - across @ of_first(direction @ across)
            curvature = jnp.sum(direction * product)
            length = state.square / jnp.abs(curvature)
            residual = state.residual - length * product
            scaled = of_rest(residual)
            square = jnp.where(curvature > 0, jnp.sum(residual * scaled), 0.0)
            return _Iterate(
                state.solution + length * direction,
                *(residual, scaled + square / state.square * direction, square, state.products + 1),
            )

        first, second = jnp.split(right, [across.shape[1]])
        alone = of_first(first)
        residual = second - across @ alone
        scaled = of_rest(residual)
        square = jnp.sum(residual * scaled)
        least = _TOLERANCE * (square + jnp.sum(first * alone))
        second = lax.while_loop(
            lambda state: (state.square > least) & (state.products < _MOST_PRODUCTS),
            iterate,
            _Iterate(jnp.zeros_like(second), residual, scaled, square, jnp.zeros(())),
        ).solution
        return jnp.concatenate([alone - of_first(second @ across), second])


class _Iterate(NamedTuple):
    solution: Array
    residual: Array
    direction: Array
    square: Array  # of the residual, in the preconditioner's norm
    products: Array


def _split(blocks: Sequence[Array], theta: Array) -> list[Array]:
    ends = list(accumulate(own.shape[1] * own.shape[2] for own in blocks))
    parts = jnp.split(theta, ends[:-1])
    return [part.reshape(own.shape[1:]) for part, own in zip(parts, blocks, strict=True)]


def _by_blocks(blocks: Sequence[Array], theta: Array) -> Array:
    return _joined(list(map(linear.times, blocks, _split(blocks, theta))))


def _joined(parts: list[Array]) -> Array:
    return jnp.concatenate([part.reshape(-1, 1) for part in parts])
