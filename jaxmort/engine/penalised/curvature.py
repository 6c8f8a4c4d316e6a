"""The curvature of one group's objective in its coefficients: dense, arrow or banded.

The coefficients are those of many small *units*, and then a *border* that any unit may touch. With
no units the matrix is dense. With units that do not touch each other it is an arrow, and where each
touches the one before, it is banded.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmort.kernels import linear
from jaxmort.kernels.linear import inverse_root, product


class Layout(NamedTuple):
    """Coefficient j of unit u has the place j·units + u, and the border follows the units."""

    units: int
    size: int  # of a unit
    is_banded: bool
    border: int

    @property
    def local(self) -> int:
        return self.units * self.size

    @property
    def coefficients(self) -> int:
        return self.local + self.border


class Matrix(NamedTuple):
    """The entries of a symmetric matrix that its `Layout` allows."""

    blocks: Array  # (size, size, units)
    below: Array | None  # between each unit and the one before it
    border: Array  # (border, coefficients)

    @property
    def diagonal(self) -> Array:
        corner = self.border[:, self.border.shape[1] - len(self.border) :]
        own = linear.diagonal(self.blocks) if self.blocks.size else jnp.zeros(0)
        return jnp.concatenate([own.ravel(), jnp.diagonal(corner)])

    def plus(self, other: "Matrix") -> "Matrix":
        return jax.tree.map(jnp.add, self, other)


class _Units(Protocol):
    """The Cholesky factor L of the units' part of a matrix. Vectors are (size, units)."""

    def forward(self, vector: Array) -> Array:
        """L⁻¹·vector."""

    def backward(self, vector: Array) -> Array:
        """L⁻ᵀ·vector."""

    def inverse(self) -> tuple[Array, Array | None]:
        """The `blocks` and `below` of the inverse."""


class _Separate(NamedTuple):
    roots: Array  # L⁻¹ of each unit

    def forward(self, vector: Array) -> Array:
        return linear.times(self.roots, vector)

    def backward(self, vector: Array) -> Array:
        if len(vector) > linear.LARGE:
            return linear.times(self.roots.swapaxes(0, 1), vector)
        return jnp.sum(self.roots * vector[:, None], axis=0)

    def inverse(self) -> tuple[Array, None]:
        return linear.gram(self.roots), None


class _Chain(NamedTuple):
    """The Cholesky factor of a block-tridiagonal matrix, with the units on the first axis."""

    roots: Array  # the inverses of the diagonal blocks of L
    below: Array  # the blocks of L beside them

    @classmethod
    def of(cls, matrix: Matrix) -> "_Chain":
        def eliminate(before: Array, unit: tuple[Array, Array]) -> tuple[Array, "_Chain"]:
            block, below = unit[0], product(unit[1], before.T)
            root = inverse_root(block - product(below, below.T), jnp.diagonal(block))
            return root, cls(root, below)

        units = jax.tree.map(lambda part: jnp.moveaxis(part, -1, 0), matrix[:2])
        return lax.scan(eliminate, jnp.zeros_like(units[0][0]), units)[1]

    def forward(self, vector: Array) -> Array:
        def step(before: Array, unit: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            root, below, own = unit
            found = linear.times(root, own - linear.times(below, before))
            return found, found

        return lax.scan(step, jnp.zeros(len(vector)), (*self, vector.T))[1].T

    def backward(self, vector: Array) -> Array:
        def step(after: Array, unit: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            root, below, own = unit
            found = linear.times(root.T, own - after)
            return linear.times(below.T, found), found

        return lax.scan(step, jnp.zeros(len(vector)), (*self, vector.T), reverse=True)[1].T

    def inverse(self) -> tuple[Array, Array]:
        """By Takahashi's recurrence, from the last unit back."""

        def step(after: Array, unit: tuple[Array, Array, Array]) -> tuple[Array, tuple]:
            own, root, next_below = unit
            link = product(next_below, root)
            across = -product(after, link)
            block = own - product(link.T, across)
            return block, (block, across)

        own = jax.vmap(lambda root: product(root.T, root))(self.roots)
        units = own, self.roots, jnp.roll(self.below, -1, axis=0)
        blocks, across = lax.scan(step, jnp.zeros_like(own[0]), units, reverse=True)[1]
        return jnp.moveaxis(blocks, 0, -1), jnp.moveaxis(jnp.roll(across, 1, axis=0), 0, -1)


class Curvature(NamedTuple):
    """A factored `Matrix`. The units are eliminated first, and leave the border a dense system:
    their Schur complement."""

    units: _Units
    link: Array  # L⁻¹ times the entries between units and border: (border, size, units)
    root: Array  # the inverse Cholesky factor of the Schur complement

    @classmethod
    def of(cls, matrix: Matrix) -> "Curvature":
        (size, _, count), border = matrix.blocks.shape, len(matrix.border)
        units: _Units
        if matrix.below is None:
            units = _Separate(inverse_root(matrix.blocks))
        else:
            units = _Chain.of(matrix)
        link, corner = jnp.split(matrix.border, [size * count], axis=1)
        link = link.reshape(border, size, count)
        link = jax.vmap(units.forward)(link) if border else link
        flat = link.reshape(border, size * count)
        return cls(units, link, inverse_root(corner - product(flat, flat.T), jnp.diagonal(corner)))

    def solve(self, right: Array) -> Array:
        border, size, count = self.link.shape
        link = self.link.reshape(border, size * count)
        own = self.units.forward(right[: size * count].reshape(size, count)).ravel()
        rest = right[size * count :] - product(link, own[:, None])[:, 0]
        rest = linear.times(self.root.T, linear.times(self.root, rest))
        own = self.units.backward((own - product(rest[None], link)[0]).reshape(size, count))
        return jnp.concatenate([own.ravel(), rest])

    def inverse(self) -> Matrix:
        """The entries of the inverse where the matrix itself has entries."""
        (border, size, count), (blocks, below) = self.link.shape, self.units.inverse()
        if not border:
            return Matrix(blocks, below, jnp.zeros((0, size * count)))
        loading = product(self.root, self.link.reshape(border, size * count))
        loading = jax.vmap(self.units.backward)(loading.reshape(self.link.shape))
        if below is not None:
            earlier = jnp.roll(loading, 1, axis=-1) * (np.arange(count) > 0)
            below += jnp.sum(loading[:, :, None] * earlier[:, None], axis=0)
        rows = jnp.concatenate([-loading.reshape(border, size * count), self.root], axis=1)
        return Matrix(blocks + linear.gram(loading), below, product(self.root.T, rows))
