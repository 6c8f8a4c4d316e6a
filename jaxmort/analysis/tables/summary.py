"""`jaxmort.summarize`: quantities of observed life tables."""

import numpy as np
import pandas as pd

from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.tables.built import Built, as_tables, by_layout
from jaxmort.analysis.tables.quantity import Quantities, as_quantities
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.results import keyed
from jaxmort.io.keys import Keys
from jaxmort.schedules.keys import describe


def summarize(
    tables: pd.DataFrame,
    quantity: Quantities,
    *,
    by: Keys | None = None,
    level: float | None = None,
) -> pd.DataFrame:
    """Quantities of observed life tables: the keys, `quantity` and `value`.

    Args:
        tables: from `jaxmort.life_table`; or deaths and exposure, for their default tables.
        quantity: a name, a JAX function of a table, or a list or dict of those.
        by: the columns that tell schedules apart; by default, all that do.
        level: a coverage such as 0.95, which adds `se`, `lower` and `upper` by Chiang's method.
            It needs deaths and exposure, or tables that were made with `se=True`.

    >>> from jaxmort import life_table
    >>> table = life_table(pd.DataFrame({"age": [84, 85], "rate": [0.1, 0.2]}))
    >>> summarize(table, ["e85", "q84"])["value"].round(4).tolist()
    [5.0, 0.0952]
    """
    quantities, z = as_quantities(quantity), None if level is None else normal_quantile(level)
    schedules = as_tables(tables, by, se=z is not None)
    value, se = np.full((2, len(schedules), len(quantities)), np.nan)
    layouts = list(by_layout(schedules))
    for column, (label, one) in enumerate(quantities.items()):
        refusals = []
        for rows, has, built in layouts:
            try:
                value[rows, column], gradient = built.read(one)
            except InputError as error:
                refusals.append(f"{label} of {describe(schedules.keys, rows[0])}: {error}")
                continue
            if z is not None:
                ex, ex_se = (schedules.values[name][np.ix_(rows, has)] for name in ("ex", "ex_se"))
                moves = np.sum(gradient * _noise(built, ex, ex_se), axis=1)
                se[rows, column] = np.sqrt(np.sum(moves**2, axis=1))
        if len(refusals) == len(layouts):
            raise InputError(refusals[0])
        if refusals:
            warn(f"Some values are NaN. {refusals[0]}", DataWarning)
    result = {"value": value}
    if z is not None:
        least, most = np.array([one.span for one in quantities.values()]).T
        ends = np.maximum(value - z * se, least), np.minimum(value + z * se, most)
        result |= {"se": se, "lower": ends[0], "upper": ends[1]}
    labels = {"quantity": np.tile(list(quantities), len(schedules))}
    flat = {name: values.ravel() for name, values in result.items()}
    return keyed(schedules.keys, labels | flat, len(quantities))


@np.errstate(all="ignore")
def _noise(built: Built, ex: np.ndarray, ex_se: np.ndarray) -> np.ndarray:
    """How far one standard error of each row's deaths moves its columns. Chiang's variance of e
    adds the rows up from the top, so each row's own part can be read back from it."""
    (mx, qx, ax, _), is_open = built.columns.swapaxes(0, 1), np.isinf(built.width)
    variance = np.nan_to_num(ex_se) ** 2
    later, later_variance = (np.pad(v[:, 1:], [(0, 0), (0, 1)]) for v in (ex, variance))
    own = np.sqrt(np.maximum(variance - (1 - qx) ** 2 * later_variance, 0))
    in_q = np.where(is_open, 0.0, own / (built.width - ax + later))
    in_m = np.where(is_open, own / ex * mx, in_q * mx / qx * mx / qx * built.width)
    moves = np.stack([in_m, in_q, np.where(is_open, -own, 0.0), 0 * own], axis=1)
    return np.nan_to_num(moves, posinf=0)
