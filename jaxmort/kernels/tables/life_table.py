"""Life tables, differentiable in their rates. Age is on the last axis.

NumPy arrays give a NumPy table, which needs no compilation, and JAX's give one with derivatives.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmort.errors import InputError
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.tables.separation import Array, Separation, constant_hazard

RADIX = 100_000.0
#: From width, m, q and a, the years left to those who reach the last row.
Closing = Callable[[Array, Array, Array, Array], Array]


@dataclass(frozen=True)
class Table:
    """The columns of a life table, as `table.ex` or `table["ex"]`.

    A user's quantity sees `age` and `width` as NumPy arrays, so it can select rows by age.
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
        return row_at(self.age, age)

    def from_age(self, age: float) -> "Table":
        """The table of one person alive at `age`: its rows from there on, with l = 1."""
        rows = slice(self.row(age), None)
        mx, qx, ax, ex = (column[..., rows] for column in (self.mx, self.qx, self.ax, self.ex))
        return with_counts(self.age[rows], self.width[rows], mx, qx, ax, ex, radix=1.0)

    def until(self, rows: int) -> "Table":
        """The first rows, of which the last is an open group that holds all the rest."""
        xp, is_last = namespace(self.ex), np.arange(rows) == rows - 1
        head = {name: column[..., :rows] for name, column in vars(self).items()}
        ending = {"mx": 1 / head["ex"], "qx": 1.0, "ax": head["ex"]}
        ending |= {"dx": head["lx"], "Lx": head["Tx"]}
        head |= {name: xp.where(is_last, value, head[name]) for name, value in ending.items()}
        return Table(**head | {"width": np.where(is_last, np.inf, head["width"])})


COLUMNS = tuple(field.name for field in fields(Table))


def row_at(ages: np.ndarray, age: float) -> int:
    found = np.flatnonzero(np.abs(ages - age) < 1e-9)
    if len(found) == 0:
        raise InputError(
            f"No row of the life table starts at age {age:g}; its {len(ages)} rows start "
            f"from {ages[0]:g} to {ages[-1]:g}. Ask for an age at which one starts."
        )
    return int(found[0])


def open_ended(width: Array, mx: Array, qx: Array, ax: Array) -> Array:
    """The last row's rate holds for ever."""
    return 1 / mx


def limit_age(width: Array, mx: Array, qx: Array, ax: Array) -> Array:
    """Nothing is lived past the end of the last row."""
    return width - (width - ax) * qx


@np.errstate(all="ignore")
def life_table(
    age: Array,
    width: Array,
    rate: Array,
    separation: Separation,
    closing: Closing = open_ended,
    *,
    sweeps: int = 0,
    size: Array | None = None,
    radix: float = RADIX,
) -> Table:
    """The table for one rate an interval. Rows from `size` on are padding, and hold no lives.

    With no `sweeps` the table keeps m = rate. Otherwise it keeps q = 1 − exp(−width·rate), and
    alternates that many times between a from m and m from (q, a).
    """
    xp, rows = namespace(age, width, rate), rate.shape[-1]
    n = xp.where(xp.isinf(width), 0.0, width)
    if sweeps:
        mx, qx, ax = _keeping_probabilities(age, n, rate, separation, sweeps)
    else:
        mx, qx, ax = _keeping_rates(age, n, rate, separation)
    is_last = np.arange(rows) >= (rows if size is None else size) - 1
    years_left = xp.where(is_last, closing(n, xp.where(is_last, mx, 1.0), qx, ax), 1.0)
    mx = xp.where(is_last & (n > 0), 1 / years_left, mx)
    qx, ax = xp.where(is_last, 1.0, qx), xp.where(is_last, years_left, ax)
    # From the top down, not as T/l, so that e is defined even where nobody is left.
    ex = sum_backwards(years_lived(width, qx, ax), 1 - qx)
    return with_counts(age, width, mx, qx, ax, ex, radix)


def years_lived(width: Array, qx: Array, ax: Array) -> Array:
    """The years lived in each row by a person who is alive at its start."""
    xp = namespace(width)
    return xp.where(xp.isinf(width), 0.0, width) * (1 - qx) + ax * qx


def with_counts(
    age: Any, width: Any, mx: Array, qx: Array, ax: Array, ex: Array, radix: float = RADIX
) -> Table:
    """A whole table from the columns that do not depend on the radix."""
    lx = survivors(qx, radix)
    return Table(age, width, mx, qx, ax, lx, lx * qx, lx * years_lived(width, qx, ax), lx * ex, ex)


def survivors(qx: Array, radix: Array) -> Array:
    if namespace(qx) is np:
        first = np.full_like(qx[..., :1], radix)
        return np.cumprod(np.concatenate([first, 1 - qx[..., :-1]], axis=-1), axis=-1)
    start, rows = jnp.full_like(qx[..., 0], radix), jnp.moveaxis(qx, -1, 0)
    return jnp.moveaxis(lax.scan(lambda alive, q: (alive * (1 - q), alive), start, rows)[1], 0, -1)


@np.errstate(all="ignore")
def chiang_variance(table: Table, deaths: np.ndarray, open_row: Array) -> np.ndarray:
    """Chiang's variance of e(x), with the share of an open group that starts at `open_row`."""
    is_open = np.arange(deaths.shape[-1]) >= open_row
    closed = years_lost(table) ** 2 * table.qx**2 * (1 - table.qx)
    return sum_backwards(
        np.where(is_open, table.ex**2, closed) * np.where(deaths > 0, 1 / deaths, 0.0),
        np.where(is_open, 0.0, (1 - table.qx) ** 2),
    )


def years_lost(table: Table) -> np.ndarray:
    """The years of life lost by a death in each closed row."""
    return table.width - table.ax + np.roll(table.ex, -1, axis=-1)


def sum_backwards(term: Array, carried: Array) -> Array:
    """s[i] = term[i] + carried[i]·s[i + 1]."""
    xp = namespace(term, carried)
    term, carried = xp.moveaxis(term, -1, 0), xp.moveaxis(carried, -1, 0)
    if xp is np:
        sums, carried = term.copy(), carried.copy()
        for row in range(len(sums) - 2, -1, -1):
            sums[row] += carried[row] * sums[row + 1]
        return np.moveaxis(sums, 0, -1)

    def step(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        total = row[0] + row[1] * later
        return total, total

    _, sums = lax.scan(step, jnp.zeros_like(term[0]), (term, carried), reverse=True)
    return jnp.moveaxis(sums, 0, -1)


def _keeping_rates(
    age: Array, n: Array, mx: Array, separation: Separation
) -> tuple[Array, Array, Array]:
    xp, ax = namespace(n, mx), separation(age, n, mx)
    # a·m > 1 would make q > 1.
    if xp is not np or np.any(ax * mx > 1):
        ax = xp.where(ax * mx > 1, constant_hazard(age, n, mx), ax)
    return mx, xp.minimum(n * mx / (1 + (n - ax) * mx), 1.0), ax


def _keeping_probabilities(
    age: Array, n: Array, rate: Array, separation: Separation, sweeps: int
) -> tuple[Array, Array, Array]:
    xp = namespace(n, rate)
    qx = -xp.expm1(-n * rate)

    def sweep(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        ax = separation(age, n, state[0])
        lived = n * (1 - qx) + ax * qx
        return xp.where(lived > 0, qx / xp.where(lived > 0, lived, 1.0), rate), ax

    mx, ax = rate, xp.zeros_like(rate)
    if xp is not np:
        mx, ax = lax.fori_loop(0, sweeps, sweep, (mx, ax))
        return mx, qx, ax
    for number in range(sweeps):
        before, (mx, ax) = mx, sweep(number, (mx, ax))
        if not np.any(np.abs(mx - before) > 1e-15 * mx):
            break
    return mx, qx, ax
