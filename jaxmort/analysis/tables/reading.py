"""A quantity read from many tables, with its derivative in what each table was made from."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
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


class FromRates(NamedTuple):
    """Tables from a law's rates. They keep m, or q where that was fitted."""

    keeps_q: bool = False

    def __call__(self, layout: Layout, rate: Any, sex: Any, radix: float = kernel.RADIX) -> Table:
        rule = with_infants(*METHODS["midpoint"], sex)
        rule = following_the_law(rule, layout.keeps_first_year)
        sweeps = _SWEEPS * self.keeps_q
        return kernel.life_table(layout.age, layout.width, rate, rule, sweeps=sweeps, radix=radix)


class FromColumns(NamedTuple):
    """Tables from m, q and a, and from what each row's e has that those do not explain."""

    def __call__(self, layout: Layout, columns: Any, _: Any, radix: float = kernel.RADIX) -> Table:
        mx, qx, ax, rest = columns
        ex = kernel.sum_backwards(kernel.years_lived(layout.width, qx, ax) + rest, 1 - qx)
        return kernel.with_counts(layout.age, layout.width, mx, qx, ax, ex, radix)


class Reader(NamedTuple):
    """How a program gets a quantity from what a table is made of."""

    make_table: FromRates | FromColumns
    function: Callable[..., Array]
    #: For a user's function: the ages and widths, and the number of rows that it is to see.
    fixed: tuple[tuple[float, ...], tuple[float, ...], int] | None

    @classmethod
    def of(
        cls, quantity: Quantity, make_table: FromRates | FromColumns, layout: Layout, rows: int
    ) -> "Reader":
        fixed = (tuple(layout.age), tuple(layout.width), rows) if quantity.is_users else None
        return cls(make_table, quantity.function, fixed)

    def value(self, layout: Layout, arguments: Mapping[str, Any], inputs: Array, sex: Any) -> Array:
        if self.fixed is None:
            return self.function(self.make_table(layout, inputs, sex, 1.0), **arguments)
        age, width, rows = self.fixed
        layout = layout._replace(age=np.array(age), width=np.array(width))
        table = self.make_table(layout, inputs, sex)
        return self.function(table if rows == len(age) else table.until(rows))


def arguments_of(quantity: Quantity) -> dict[str, np.float64]:
    return {name: np.float64(value) for name, value in quantity.arguments.items()}


def read(
    quantity: Quantity,
    make_table: FromRates | FromColumns,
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
    # For few schedules the derivatives cost less than a second program would.
    has_slopes = slopes or not placement.for_job(len(inputs)).is_tuned
    static = Reader.of(quantity, make_table, layout, rows), has_slopes
    common = layout, arguments_of(quantity)
    return map_schedules(_the_quantity, static, common, (inputs, sex), placement)


def _the_quantity(
    static: tuple[Reader, bool],
    common: tuple[Layout, Mapping[str, Array]],
    row: tuple[Array, Array],
) -> tuple[Array, Array]:
    (reader, has_slopes), (inputs, sex) = static, row

    def value(inputs: Array) -> Array:
        return reader.value(*common, inputs, sex)

    return jax.value_and_grad(value)(inputs) if has_slopes else (value(inputs), inputs[:0])
