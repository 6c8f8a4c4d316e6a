"""A sparse design matrix Z: from a group's coefficients to some values in each of its rows."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.engine.penalised.curvature import Layout, Matrix
from jaxmort.kernels.linear import product


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Design:
    """Each row has `size` values, and each term adds to the one that is its owner.

    An indexed term adds weight·coefficients[index], as a factor does. A dense term adds its column
    times one coefficient, as a covariate does. Those coefficients come first in the border.
    """

    index: Array  # (indexed terms, rows)
    weight: Array
    columns: Array  # (dense terms, rows)
    column_owner: Array
    owner: tuple[int, ...] = field(metadata={"static": True})
    size: int = field(metadata={"static": True})
    layout: Layout = field(metadata={"static": True})

    @property
    def squared(self) -> "Design":
        return replace(self, weight=self.weight**2, columns=self.columns**2)

    def times(self, coefficients: Array) -> Array:
        """Z·coefficients: (size, rows)."""
        values = product(self._is_column_owner * coefficients[self._dense], self.columns)
        if not self.owner:
            return values
        terms = self.weight * coefficients.at[self.index].get(mode="promise_in_bounds")
        is_owner = np.arange(self.size)[:, None] == self.owner
        return values + jnp.sum(jnp.where(is_owner[:, :, None], terms, 0.0), axis=1)

    def transpose_times(self, values: Array) -> Array:
        """Zᵀ·values."""
        sums = jnp.zeros(self.layout.coefficients)
        if self.owner:
            sums = sums.at[self.index].add(self.weight * self._by_term(values), mode="drop")
        if not len(self.columns):
            return sums
        dense = jnp.where(self._is_column_owner, product(values, self.columns.T), 0.0)
        return sums.at[self._dense].add(dense.sum(axis=0))

    def gram(self, curvature: Array) -> Matrix:
        """ZᵀCZ, for a matrix C in each row: (size, size, rows)."""
        (units, size, is_banded, border), count = self.layout, self.layout.coefficients
        bands = (1 + is_banded) * size * size * units
        flat = jnp.zeros(bands + border * count)
        if self.owner:
            pairs = self._by_term(self._by_term(curvature).swapaxes(0, 1))
            pairs *= self.weight[:, None] * self.weight
            flat = flat.at[self._addresses(bands, len(flat))].add(pairs, mode="drop")
        blocks = flat[:bands].reshape(1 + is_banded, size, size, units)
        rows = flat[bands:].reshape(border, count)
        if dense := len(self.columns):
            weighted = curvature[self.column_owner] * self.columns[:, None]
            own = jax.vmap(self.transpose_times)(weighted)
            rows = rows.at[:dense].add(own)
            rows = rows.at[dense:, self._dense].add(own[:, self._dense.stop :].T)
        return Matrix(blocks[0], blocks[1] if is_banded else None, rows)

    def blocks_of(self, matrix: Matrix) -> Array:
        """Each row's block of Z·matrix·Zᵀ. This is the adjoint of `gram`."""
        # An entry that is stored once stands on both sides of the diagonal.
        copies = 1 + (np.arange(self.layout.coefficients) < self.layout.local)
        below = None if matrix.below is None else 2 * matrix.below
        shape = jax.ShapeDtypeStruct((self.size, self.size, self.weight.shape[1]), float)
        adjoint = jax.linear_transpose(self.gram, shape)
        (blocks,) = adjoint(Matrix(matrix.blocks, below, matrix.border * copies))
        return (blocks + blocks.swapaxes(0, 1)) / 2

    @property
    def _dense(self) -> slice:
        return slice(self.layout.local, self.layout.local + len(self.columns))

    @property
    def _is_column_owner(self) -> Array:
        return self.column_owner == np.arange(self.size)[:, None]

    def _by_term(self, values: Array) -> Array:
        """The owner's entry of the first axis, for each indexed term."""
        is_plain = self.owner == tuple(range(self.size))
        return values if is_plain else values.at[np.array(self.owner)].get(mode="promise_in_bounds")

    def _addresses(self, bands: int, nowhere: int) -> Array:
        """Where the product of each pair of terms belongs among a matrix's entries."""
        layout, row, column = self.layout, self.index[:, None], self.index
        place, unit = jnp.divmod(self.index, max(layout.units, 1))
        band = unit[:, None] - unit
        within = ((band * layout.size + place[:, None]) * layout.size + place) * layout.units
        is_kept = (column < layout.local) & (band >= 0) & (band <= layout.is_banded)
        in_border = bands + (row - layout.local) * layout.coefficients + column
        in_units = jnp.where(is_kept, within + unit[:, None], nowhere)
        return jnp.where(row < layout.local, in_units, in_border)
