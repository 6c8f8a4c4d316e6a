"""`jaxmort.summarize`: quantities of life tables that are already built."""

import warnings

import numpy as np
import pandas as pd
from jax import Array

from jaxmort.analysis.tables.quantity import Quantities, Quantity, as_quantities
from jaxmort.errors import DataWarning, InputError
from jaxmort.fitting.intake import pack
from jaxmort.fitting.results import keyed
from jaxmort.io.keys import Keys
from jaxmort.kernels.tables.life_table import with_counts
from jaxmort.runtime.blocks import map_schedules
from jaxmort.schedules.keys import describe

_NEEDED = ("rate", "probability", "ax", "ex")


def summarize(
    tables: pd.DataFrame, quantity: Quantities, *, by: Keys | None = None
) -> pd.DataFrame:
    """Quantities of the tables from `jaxmort.life_table`: the keys, `quantity` and `value`.

    `quantity` is a name, a JAX function of a table, or a list or dict of those.

    >>> from jaxmort import life_table
    >>> table = life_table(pd.DataFrame({"age": [84, 85], "rate": [0.1, 0.2]}))
    >>> summarize(table, ["e85", "q84"])["value"].round(4).tolist()
    [5.0, 0.0952]
    """
    quantities = as_quantities(quantity)
    schedules = pack(tables, by)
    if not set(_NEEDED) <= set(schedules.values):
        raise InputError("The tables need mx, qx, ax and ex. Make them with jaxmort.life_table.")
    values = np.full((len(schedules), len(quantities)), np.nan)
    layouts, group = np.unique(np.packbits(schedules.present, axis=1), axis=0, return_inverse=True)
    for index, (label, one) in enumerate(quantities.items()):
        refusals = []
        for layout in range(len(layouts)):
            chosen = np.flatnonzero(group == layout)
            has = schedules.present[chosen[0]]
            age, width = schedules.age[has], schedules.width[has]
            columns = [schedules.values[name][chosen][:, has] for name in _NEEDED]
            try:
                if np.any(np.abs(age[:-1] + width[:-1] - age[1:]) > 1e-6):
                    raise InputError("The table has a gap in its ages. Pass whole tables.")
                static = (one, tuple(age), tuple(width))
                values[chosen, index] = map_schedules(_value, static, None, columns)
            except InputError as error:
                refusals.append(f"{label} of {describe(schedules.keys, chosen[0])}: {error}")
        if len(refusals) == len(layouts):
            raise InputError(refusals[0])
        if refusals:
            warnings.warn(f"Some values are NaN. {refusals[0]}", DataWarning, stacklevel=2)
    result = {"quantity": np.tile(list(quantities), len(schedules)), "value": values.ravel()}
    return keyed(schedules.keys, result, len(quantities))


def _value(
    static: tuple[Quantity, tuple[float, ...], tuple[float, ...]], _: None, row: list[Array]
) -> Array:
    quantity, age, width = static
    mx, qx, ax, ex = row
    return quantity(with_counts(np.array(age), np.array(width), mx, qx, ax, ex))
