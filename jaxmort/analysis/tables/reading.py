"""A quantity read from many tables, with its derivative in what each table was made from."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.analysis.tables.quantity import Quantity
from jaxmort.kernels.tables import life_table as kernel
from jaxmort.kernels.tables.life_table import Table
from jaxmort.kernels.tables.separation import METHODS, following_the_law, with_infants
from jaxmort.runtime.blocks import map_schedules
from jaxmort.runtime.devices import Placement

_SWEEPS = 8


class Layout(NamedTuple):
    """The rows that some tables have in common."""

    age: Any
    width: Any
    keeps_first_year: Any = np.False_
    basis: Any = None  # for `FromLogs`


class FromRates(NamedTuple):
    """Tables from a law's rates. They keep m, or q where that was fitted."""

    keeps_q: bool = False

    def __call__(self, layout: Layout, rate: Any, sex: Any, radix: float = kernel.RADIX) -> Table:
        rule = with_infants(*METHODS["midpoint"], sex)
        rule = following_the_law(rule, layout.keeps_first_year)
        sweeps = _SWEEPS * self.keeps_q
        return kernel.life_table(layout.age, layout.width, rate, rule, sweeps=sweeps, radix=radix)


class FromLogs(NamedTuple):
    """Tables from the coefficients of log rates in the layout's basis."""

    rates: FromRates
    highest: float

    def __call__(self, layout: Layout, logs: Any, sex: Any, radix: float = kernel.RADIX) -> Table:
        return self.rates(
            layout, jnp.exp(jnp.minimum(logs @ layout.basis, self.highest)), sex, radix
        )


class FromColumns(NamedTuple):
    """Tables from m, q and a, and from what each row's e has that those do not explain."""

    def __call__(self, layout: Layout, columns: Any, _: Any, radix: float = kernel.RADIX) -> Table:
        mx, qx, ax, rest = columns
        ex = kernel.sum_backwards(kernel.years_lived(layout.width, qx, ax) + rest, 1 - qx)
        return kernel.with_counts(layout.age, layout.width, mx, qx, ax, ex, radix)


class _Reader(NamedTuple):
    make_table: FromRates | FromLogs | FromColumns
    function: Callable[..., Array]
    #: For a user's function: the ages and widths, and the number of rows that it is to see.
    fixed: tuple[tuple[float, ...], tuple[float, ...], int] | None
    has_slopes: bool


def read(
    quantity: Quantity,
    make_table: FromRates | FromLogs | FromColumns,
    layout: Layout,
    inputs: np.ndarray,
    sex: np.ndarray,
    placement: Placement,
    *,
    rows: int,
    slopes: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """The value for each schedule, and with `slopes` its derivatives in the `inputs`.

    The tables start at the quantity's age. Those `rows` that a user would see end in an open group.
    """
    fixed = (tuple(layout.age), tuple(layout.width), rows) if quantity.is_users else None
    # For few schedules the derivatives cost less than a second program would.
    has_slopes = slopes or not (placement.for_job(len(inputs)).is_tuned or layout.basis is not None)
    reader = _Reader(make_table, quantity.function, fixed, has_slopes)
    arguments = {name: np.float64(value) for name, value in quantity.arguments.items()}
    return map_schedules(
        _the_quantity,
        reader,
        (layout, arguments),
        (inputs, sex),
        placement,
        is_repeated=layout.basis is not None,
    )


def _the_quantity(
    reader: _Reader, common: tuple[Layout, Mapping[str, Array]], row: tuple[Array, Array]
) -> tuple[Array, Array]:
    (layout, arguments), (inputs, sex) = common, row

    def value(inputs: Array) -> Array:
        if reader.fixed is None:
            return reader.function(reader.make_table(layout, inputs, sex, 1.0), **arguments)
        age, width, rows = reader.fixed
        table = reader.make_table(
            layout._replace(age=np.array(age), width=np.array(width)), inputs, sex
        )
        return reader.function(table if rows == len(age) else table.until(rows))

    return jax.value_and_grad(value)(inputs) if reader.has_slopes else (value(inputs), inputs[:0])
