"""Life tables that are already built, as quantities read them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.tables.observed import life_table
from jaxmort.analysis.tables.quantity import Quantity
from jaxmort.analysis.tables.reading import FromColumns, Layout, read
from jaxmort.analysis.tables.statuses import EXTRAPOLATED, STATUS, with_status_codes
from jaxmort.errors import InputError
from jaxmort.fitting.intake import pack
from jaxmort.io.keys import Keys
from jaxmort.io.widths import in_layouts
from jaxmort.kernels.grid import ROOM
from jaxmort.kernels.tables.life_table import years_lived
from jaxmort.kernels.tables.quantities import mode
from jaxmort.runtime.devices import place
from jaxmort.schedules.packing import Schedules

_NEEDED = ("rate", "probability", "ax", "ex")
#: Tables of age groups are padded to this many rows, so that they share one short program.
_ABRIDGED = 24


class Built(NamedTuple):
    """Tables with the same rows. `columns` is (schedules, m, q, a and the rest of e, rows)."""

    age: np.ndarray
    width: np.ndarray
    columns: np.ndarray

    def read(self, quantity: Quantity, *, slopes: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The values, and with `slopes` their derivatives in the columns."""
        age, width, columns = self
        if np.any(np.abs(age[:-1] + width[:-1] - age[1:]) > 1e-6):
            raise InputError("The table has a gap in its ages. Pass whole tables.")
        first = quantity.first_row(age, width)
        size = len(age) - first
        spare = 0 if quantity.is_users else -size % (ROOM if len(age) > _ABRIDGED else _ABRIDGED)
        later = age[-1] + 1e4 + np.arange(spare)
        layout = Layout(np.append(age[first:], later), np.append(width[first:], later * np.inf))
        inputs = np.pad(columns[..., first:], [(0, 0), (0, 0), (0, spare)])
        inputs[:, :2, size:] = 1
        value, gradient = read(
            quantity,
            FromColumns(),
            layout,
            inputs,
            np.zeros(len(inputs)),
            place(),
            rows=size,
            slopes=slopes,
        )
        if not slopes:
            return value, gradient
        return value, np.pad(gradient[..., :size], [(0, 0), (0, 0), (first, 0)])

    @np.errstate(all="ignore")
    def in_rates(self, gradient: np.ndarray) -> np.ndarray:
        """From derivatives in the columns to those in m, where a closed row keeps its a."""
        mx, _, ax, _ = self.columns.swapaxes(0, 1)
        in_m, in_q, in_a, _ = np.moveaxis(gradient, -2, 0)
        closed = in_q * self.width / (1 + (self.width - ax) * mx) ** 2
        return in_m + np.where(np.isinf(self.width), -in_a / mx**2, closed)


def as_tables(
    frame: pd.DataFrame, by: Keys | None, *, se: bool = False, build: bool = False
) -> Schedules:
    """Life tables, packed. Deaths and exposure are made into tables first, and so with `build` are
    any other data."""
    has_errors = isinstance(frame, pd.DataFrame) and "ex_se" in frame.columns
    coded, extra = with_status_codes(frame)
    schedules = pack(coded, by, extra=extra + ["ex_se"] * (se and has_errors))
    schedules.values.setdefault(STATUS, np.zeros(schedules.present.shape))
    has_counts = {"deaths", "exposure"} <= set(schedules.values)
    if (has_counts or build) and not (
        set(_NEEDED) <= set(schedules.values) and (has_errors or not se)
    ):
        return as_tables(life_table(frame, by=by, se=se), list(schedules.keys.columns), se=se)
    if not set(_NEEDED) <= set(schedules.values):
        raise InputError("The tables need mx, qx, ax and ex. Make them with jaxmort.life_table.")
    if se and not has_errors:
        raise InputError(
            "Intervals need counts. Pass deaths and exposure, or tables that were made from them "
            "by jaxmort.life_table(data, se=True)."
        )
    return schedules


def rests_on(rows: np.ndarray, quantity: Quantity, gradient: np.ndarray) -> np.ndarray:
    """Whether each value depends on the `rows` that are marked in its table. A derivative does not
    show all that the mode, or a user's function that only takes steps, has looked at."""
    is_read = np.asarray(gradient.any(axis=1))
    is_read |= (quantity.function is mode) | (
        quantity.is_users & ~is_read.any(axis=1, keepdims=True)
    )
    return np.any(rows & is_read, axis=1)


def by_layout(tables: Schedules) -> Iterator[tuple[np.ndarray, np.ndarray, Built]]:
    """The numbers of the schedules that have the same rows, a mask of those, and their tables."""
    for rows, has in in_layouts(tables.present, len(tables)):
        yield rows, has, built(tables, rows, has)


def is_unclosed(tables: Schedules) -> np.ndarray:
    """Whether each table has nothing in its extrapolated rows."""
    return np.any((tables.values[STATUS] == EXTRAPOLATED) & np.isnan(tables.values["ex"]), axis=1)


def built(tables: Schedules, rows: np.ndarray, has: np.ndarray) -> Built:
    """Where a table has no closing, stand-ins let its earlier rows be read. They add no years."""
    mx, qx, ax, ex, status = (tables.values[name][np.ix_(rows, has)] for name in (*_NEEDED, STATUS))
    width, later = tables.width[has], np.pad(ex[:, 1:], [(0, 0), (0, 1)])
    rest = ex - years_lived(width, qx, ax) - (1 - qx) * later
    if (is_blank := (status == EXTRAPOLATED) & np.isnan(ex)).any():
        mx[is_blank], ax[is_blank] = 1, 1
        qx = np.where(is_blank, np.where(np.isinf(width), 1, 0.5), qx)
        rest[is_blank.any(axis=1)] = 0
        rest[is_blank] = -years_lived(width, qx, ax)[is_blank]
    return Built(tables.age[has], width, np.stack([mx, qx, ax, rest], axis=1))
