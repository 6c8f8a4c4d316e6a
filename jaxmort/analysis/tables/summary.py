"""`jaxmort.summarize`: quantities of observed life tables."""

import numpy as np
import pandas as pd

from jaxmort.analysis.arguments import check_share
from jaxmort.analysis.tables import statuses
from jaxmort.analysis.tables.built import as_tables, by_layout, is_unclosed, rests_on
from jaxmort.analysis.tables.intervals import intervals
from jaxmort.analysis.tables.open_group import rests_on_open_group
from jaxmort.analysis.tables.quantity import Quantities, Quantity, as_quantities
from jaxmort.analysis.tables.statuses import EXTRAPOLATED, STATUS
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.results import keyed
from jaxmort.io.keys import Keys
from jaxmort.schedules.keys import describe
from jaxmort.schedules.packing import Schedules

STATUSES = (*statuses.STATUSES, "undefined", "no_interval")
_DOUBTS = {
    "extrapolated": "are extrapolated: they rest on the closing of data that end too young, or on "
    "the constant force of a large open group; ask for a quantity that ends within the data, or "
    "set `close` in jaxmort.life_table to a fit of data that reach older ages",
    "no_interval": "have no interval: they rest on no deaths, or chance could leave them "
    "undefined, as it can a mode at the edge of the table; fit a law, and use fits.estimate",
}


def summarize(
    tables: pd.DataFrame,
    quantity: Quantities,
    *,
    by: Keys | None = None,
    level: float | None = None,
) -> pd.DataFrame:
    """Quantities of observed life tables: the keys, `quantity`, `value` and `status`.

    Args:
        tables: from `jaxmort.life_table`; or deaths and exposure, for their default tables.
        quantity: a name, a JAX function of a table, or a list or dict of those.
        by: the columns that tell schedules apart; by default, all that do.
        level: a coverage such as 0.95, which adds `se`, `lower` and `upper`: by Chiang's method,
            or by redrawing the rates for a quantity that is uneven in them, as the mode is. It
            needs deaths and exposure, or tables that were made with `se=True`.

    >>> from jaxmort import life_table
    >>> table = life_table(pd.DataFrame({"age": [84, 85], "rate": [0.1, 0.2]}))
    >>> summarize(table, ["e85", "q84"])["value"].round(4).tolist()
    [5.0, 0.0952]
    """
    quantities = as_quantities(quantity)
    if level is not None:
        check_share("level", level, 0.95)
    schedules = as_tables(tables, by, se=level is not None)
    value, spread, status = read_tables(schedules, quantities, level)
    result = {"quantity": np.tile(list(quantities), len(schedules)), "value": value.ravel()}
    if level is not None:
        result |= dict(zip(("se", "lower", "upper"), spread.reshape(3, -1), strict=True))
    if "status" not in schedules.keys.columns:
        result["status"] = pd.Categorical.from_codes(status.ravel(), STATUSES)
    return keyed(schedules.keys, result, len(quantities))


def read_tables(
    schedules: Schedules, quantities: dict[str, Quantity], level: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By table and quantity: the values, their errors and limits, and places in `STATUSES`."""
    keys, shape = schedules.keys, (len(schedules), len(quantities))
    value, spread, is_unseen = (
        np.full(shape, np.nan),
        np.full((3, *shape), np.nan),
        np.zeros(shape, bool),
    )
    layouts = list(by_layout(schedules))
    for column, (label, one) in enumerate(quantities.items()):
        refusals = []
        for rows, has, built in layouts:
            try:
                value[rows, column], gradient = built.read(one)
            except InputError as error:
                refusals.append(f"{label} of {describe(keys, rows[0])}: {error}")
                continue
            cells = np.ix_(rows, has)
            is_unseen[rows, column] = rests_on(
                schedules.values[STATUS][cells] == EXTRAPOLATED, one, gradient
            ) | rests_on_open_group(built, one)
            if level is not None:
                sound = np.where(is_unseen[rows, column], np.nan, value[rows, column])
                ex_se = schedules.values["ex_se"][cells]
                spread[:, rows, column] = intervals(built, ex_se, one, sound, gradient, level)
        if len(refusals) == len(layouts):
            raise InputError(refusals[0])
        if refusals:
            warn(f"Some values are NaN. {refusals[0]}", DataWarning)
    status = _statuses(schedules, value, is_unseen, np.isnan(spread[0]) & (level is not None))
    value[is_unseen & is_unclosed(schedules)[:, None]] = np.nan
    _warn_of(status, keys, list(quantities))
    return value, spread, status


def _statuses(
    tables: Schedules, value: np.ndarray, is_unseen: np.ndarray, lacks_interval: np.ndarray
) -> np.ndarray:
    """Places in `STATUSES`. A table that failed hands on its own."""
    own = np.nanmax(tables.values[STATUS], axis=1, keepdims=True).astype(int)
    is_blank = np.isnan(tables.values["probability"]).all(axis=1, keepdims=True)
    return np.select(
        [is_blank, ~np.isfinite(value), is_unseen, lacks_interval],
        [
            np.maximum(own, STATUSES.index("no_data")),
            STATUSES.index("undefined"),
            EXTRAPOLATED,
            STATUSES.index("no_interval"),
        ],
    )


def _warn_of(status: np.ndarray, keys: pd.DataFrame, labels: list[str]) -> None:
    notes = []
    for name, words in _DOUBTS.items():
        if len(found := np.argwhere(status == STATUSES.index(name))):
            first = f"{labels[found[0, 1]]} of {describe(keys, found[0, 0])}"
            notes.append(f"{len(found):,} of {status.size:,} values {words} (first: {first}).")
    if notes:
        warn(" ".join(notes), DataWarning)
