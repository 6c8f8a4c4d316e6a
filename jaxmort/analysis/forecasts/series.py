"""Series: the schedules that differ only in their year."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.fitting.ties.structure import alike
from jaxmort.io.keys import group_rows, key_names
from jaxmort.schedules.keys import describe


def years_of(keys: pd.DataFrame, over: Hashable) -> np.ndarray:
    """Each schedule's year as a number. No series may have one twice."""
    column = keys[key_names([over], list(keys.columns), "over")[0]]
    year = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
    if not np.isfinite(year).all():
        raise InputError(
            f"The key {over!r} must hold years as numbers, but one is "
            f"{column.iloc[np.argmin(np.isfinite(year))]!r}. Convert it, or drop those rows."
        )
    series = alike(keys, [over])
    is_repeated = pd.MultiIndex.from_arrays([series, year]).duplicated()
    if is_repeated.any():
        row = int(np.argmax(is_repeated))
        first, second = column[(series == series[row]) & (year == year[row])].tolist()[:2]
        raise InputError(
            f"A series has the year {year[row]:g} twice, as {first!r} and {second!r} (first: "
            f"{describe(keys, row)}). Write each {over!r} in one way, and remove rows that repeat."
        )
    return year


def series_of(keys: pd.DataFrame, over: Hashable) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """The keys of each series, and its schedules in order of time."""
    year, names = years_of(keys, over), [name for name in keys.columns if name != over]
    grouping = group_rows(keys, names)
    order = np.lexsort((year, grouping.row_schedule))
    members = np.split(order, np.cumsum(np.bincount(grouping.row_schedule))[:-1])
    return keys[names].iloc[grouping.first_row].reset_index(drop=True), members


def members_of(labels: np.ndarray) -> list[np.ndarray]:
    """The places that have each label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []
