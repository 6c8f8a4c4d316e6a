"""A sparse design matrix Z: from a group's coefficients to some values in each of its rows."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmort.engine.penalised.crossed import Crossed
from jaxmort.engine.penalised.curvature import Layout, Matrix
from jaxmort.kernels.grid import Numbers
from jaxmort.kernels.linear import product


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Design:
    """Each row has `size` values, and each term adds to the one that is its owner.

    An indexed term adds weight·coefficients[index], as a factor does. A dense term adds its column
    times one coefficient, as a covariate does. Those coefficients come first in the border.
    """

    #: None where term j of row i has coefficient j of unit i, so that no entry need be looked up.
    index: Numbers | None
    weight: Numbers  # (indexed terms, rows)
    columns: Numbers  # (dense terms, rows)
    column_owner: Numbers
    owner: tuple[int, ...] = field(metadata={"static": True})
    size: int = field(metadata={"static": True})
    layout: Layout = field(metadata={"static": True})

    @property
    def squared(self) -> "Design":
        return replace(self, weight=self.weight**2, columns=self.columns**2)

    def begin(self, theta: Array) -> tuple[Array, Array]:
        """The coefficients from which a first step is taken, and a curvature of zero."""
        return jnp.zeros(self.layout.coefficients), jnp.zeros((len(theta), *theta.shape))

    def times(self, coefficients: Array) -> Array:
        """Z·coefficients: (size, rows)."""
        values = product(self._is_column_owner * coefficients[self._dense], self.columns)
        if not self.owner:
            return values
        if self.index is None:
            terms = self.weight * coefficients[: self.layout.local].reshape(self.weight.shape)
        else:
            terms = self.weight * coefficients.at[self.index].get(mode="promise_in_bounds")
        if self._is_plain:
            return values + terms
        is_owner = np.arange(self.size)[:, None] == self.owner
        return values + jnp.sum(jnp.where(is_owner[:, :, None], terms, 0.0), axis=1)

    def transpose_times(self, values: Array) -> Array:
        """Zᵀ·values."""
        sums = jnp.zeros(self.layout.coefficients)
        if self.owner:
            terms = self.weight * self._by_term(values)
            if self.index is None:
                sums = jnp.concatenate([terms.ravel(), sums[terms.size :]])
            else:
                sums = sums.at[self.index].add(terms, mode="drop")
        if not len(self.columns):
            return sums
        dense = jnp.where(self._is_column_owner, product(values, self.columns.T), 0.0)
        return sums + jnp.pad(dense.sum(axis=0), (self._dense.start, len(sums) - self._dense.stop))

    def gram(self, curvature: Array) -> Matrix:
        """ZᵀCZ, for a matrix C in each row: (size, size, rows)."""
        (units, size, is_banded, border), count = self.layout, self.layout.coefficients
        bands = (1 + is_banded) * size * size * units
        flat = jnp.zeros(bands + border * count)
        if self.owner:
            pairs = self._by_term(self._by_term(curvature).swapaxes(0, 1))
            pairs *= self.weight[:, None] * self.weight
            if self.index is not None:
                flat = flat.at[self._addresses(self.index, bands)].add(pairs, mode="drop")
        blocks = (
            pairs[None]
            if self.index is None
            else flat[:bands].reshape(1 + is_banded, size, size, units)
        )
        rows = flat[bands:].reshape(border, count)
        if dense := len(self.columns):
            weighted = curvature[self.column_owner] * self.columns[:, None]
            own = jax.vmap(self.transpose_times)(weighted)
            across = jnp.pad(
                own[:, self._dense.stop :].T, [(0, 0), (self._dense.start, border - dense)]
            )
            rows += jnp.concatenate([own, across])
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
    def _is_column_owner(self) -> Numbers:
        return self.column_owner == np.arange(self.size)[:, None]

    @property
    def _is_plain(self) -> bool:
        return self.owner == tuple(range(self.size))

    def _by_term(self, values: Array) -> Array:
        """The owner's entry of the first axis, for each indexed term."""
        return values if self._is_plain else jnp.stack([values[owner] for owner in self.owner])

    def _addresses(self, index: Numbers, bands: int) -> Array:
        """Where the product of each pair of terms belongs among a matrix's entries."""
        layout, row, column = self.layout, index[:, None], index
        place, unit = (part(index, np.int32(max(layout.units, 1))) for part in (lax.div, lax.rem))
        nowhere = bands + layout.border * layout.coefficients
        band = unit[:, None] - unit
        within = ((band * layout.size + place[:, None]) * layout.size + place) * layout.units
        is_kept = (column < layout.local) & (band >= 0) & (band <= layout.is_banded)
        in_border = bands + (row - layout.local) * layout.coefficients + column
        in_units = jnp.where(is_kept, within + unit[:, None], nowhere)
        return jnp.where(row < layout.local, in_units, in_border)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Identity:
    """The design of a group that is one row, whose θ is the coefficients themselves. `sets` gives
    the size and count of the units in each set, and `held` is the number of constraints on the last
    set."""

    sets: tuple[tuple[int, ...], ...] = field(metadata={"static": True})
    held: int = field(metadata={"static": True})

    @property
    def squared(self) -> "Identity":
        return self

    def begin(self, theta: Array) -> tuple[Array, Crossed]:
        blocks = tuple(jnp.zeros((own[0], *own, 1)) for own in self.sets)
        sizes = [own[0].size for own in blocks]
        across = (jnp.zeros((sum(sizes[at + 1 :]), size, 1)) for at, size in enumerate(sizes[:-1]))
        return theta[:, 0], Crossed(blocks, tuple(across), jnp.zeros((self.held, sizes[-1], 1)))

    def times(self, coefficients: Array) -> Array:
        return coefficients[:, None]

    def transpose_times(self, values: Array) -> Array:
        return values[:, 0]
