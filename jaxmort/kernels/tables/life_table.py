"""The life table of one schedule, differentiable in its rates."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxmort.errors import InputError
from jaxmort.kernels.tables.separation import Separation, constant_hazard

RADIX = 100_000.0

#: From width, m, q and a, the years left to those who reach the last row.
Closing = Callable[[Array, Array, Array, Array], Array]


@dataclass(frozen=True)
class Table:
    """The columns of a life table, as `table.ex` or `table["ex"]`.

    A quantity sees `age` and `width` as NumPy arrays, so it can select rows by age.
    """

    age: Any
    width: Any
    mx: Array
    qx: Array
    ax: Array
    lx: Array
    dx: Array
    Lx: Array
    Tx: Array
    ex: Array

    def __getitem__(self, column: str) -> Array:
        return vars(self)[column]

    def row(self, age: float) -> int:
        """The index of the row that starts at `age`."""
        found = np.flatnonzero(np.abs(self.age - age) < 1e-9)
        if len(found) == 0:
            raise InputError(
                f"No row of the life table starts at age {age:g}; its {len(self.age)} rows start "
                f"from {self.age[0]:g} to {self.age[-1]:g}. Ask for an age at which one starts."
            )
        return int(found[0])

    def from_age(self, age: float) -> "Table":
        """The table of one person alive at `age`: its rows from there on, with l = 1."""
        rows = slice(self.row(age), None)
        mx, qx, ax, ex = (column[rows] for column in (self.mx, self.qx, self.ax, self.ex))
        return with_counts(self.age[rows], self.width[rows], mx, qx, ax, ex, radix=1.0)


COLUMNS = tuple(field.name for field in fields(Table))


def open_ended(width: Array, mx: Array, qx: Array, ax: Array) -> Array:
    """The last row's rate holds for ever."""
    return 1 / mx


def limit_age(width: Array, mx: Array, qx: Array, ax: Array) -> Array:
    """Nothing is lived past the end of the last row."""
    return width - (width - ax) * qx


def life_table(
    age: ArrayLike,
    width: ArrayLike,
    rate: Array,
    separation: Separation,
    closing: Closing = open_ended,
    *,
    sweeps: int = 0,
    size: ArrayLike | None = None,
) -> Table:
    """The table for one rate an interval. Rows from `size` on are padding, and hold no lives.

    With no `sweeps` the table keeps m = rate. Otherwise it keeps q = 1 − exp(−width·rate), and
    alternates that many times between a from m and m from (q, a).
    """
    start, n = jnp.asarray(age), jnp.where(jnp.isinf(width), 0.0, width)
    if sweeps:
        mx, qx, ax = _keeping_probabilities(start, n, rate, separation, sweeps)
    else:
        mx, qx, ax = _keeping_rates(start, n, rate, separation)
    is_last = jnp.arange(len(rate)) >= (len(rate) if size is None else size) - 1
    years_left = jnp.where(is_last, closing(n, jnp.where(is_last, mx, 1.0), qx, ax), 1.0)
    mx = jnp.where(is_last & (n > 0), 1 / years_left, mx)
    qx, ax = jnp.where(is_last, 1.0, qx), jnp.where(is_last, years_left, ax)
    # From the top down, not as T/l, so that e is defined even where nobody is left.
    ex = _sum_backwards(n * (1 - qx) + ax * qx, 1 - qx)
    return with_counts(age, width, mx, qx, ax, ex)


def with_counts(
    age: Any, width: Any, mx: Array, qx: Array, ax: Array, ex: Array, radix: float = RADIX
) -> Table:
    """A whole table from the columns that do not depend on the radix."""
    _, lx = lax.scan(lambda alive, q: (alive * (1 - q), alive), jnp.full_like(qx[0], radix), qx)
    dx = lx * qx
    lived = jnp.where(jnp.isinf(width), 0.0, width) * (lx - dx) + ax * dx
    return Table(age, width, mx, qx, ax, lx, dx, lived, lx * ex, ex)


def chiang_variance(table: Table, deaths: Array, open_row: ArrayLike) -> Array:
    """Chiang's variance of e(x), with the share of an open group that starts at `open_row`."""
    is_open = jnp.arange(len(deaths)) >= open_row
    per_death = jnp.where(deaths > 0, 1 / jnp.where(deaths > 0, deaths, 1.0), 0.0)
    years_lost = jnp.where(is_open, 0.0, table.width - table.ax + jnp.roll(table.ex, -1))
    closed = years_lost**2 * table.qx**2 * (1 - table.qx)
    return _sum_backwards(
        jnp.where(is_open, table.ex**2, closed) * per_death,
        jnp.where(is_open, 0.0, (1 - table.qx) ** 2),
    )


def _keeping_rates(
    age: Array, n: Array, mx: Array, separation: Separation
) -> tuple[Array, Array, Array]:
    ax = separation(age, n, mx)
    # a·m > 1 would make q > 1.
    ax = jnp.where(ax * mx > 1, constant_hazard(age, n, mx), ax)
    return mx, jnp.minimum(n * mx / (1 + (n - ax) * mx), 1.0), ax


def _keeping_probabilities(
    age: Array, n: Array, rate: Array, separation: Separation, sweeps: int
) -> tuple[Array, Array, Array]:
    qx = -jnp.expm1(-n * rate)

    def sweep(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        ax = separation(age, n, state[0])
        lived = n * (1 - qx) + ax * qx
        return jnp.where(lived > 0, qx / jnp.where(lived > 0, lived, 1.0), rate), ax

    mx, ax = lax.fori_loop(0, sweeps, sweep, (rate, jnp.zeros_like(rate)))
    return mx, qx, ax


def _sum_backwards(term: Array, carried: Array) -> Array:
    """s[i] = term[i] + carried[i]·s[i + 1]."""

    def step(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        total = row[0] + row[1] * later
        return total, total

    return lax.scan(step, jnp.zeros_like(term[0]), (term, carried), reverse=True)[1]
