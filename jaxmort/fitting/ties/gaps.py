"""The places of schedules along a smoothed key, and the places that the data skip."""

from collections.abc import Hashable
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.keys import group_rows
from jaxmort.schedules.keys import describe
from jaxmort.schedules.packing import Schedules

#: A path may have this many gaps for each schedule in it. More suggests a key such as 20240131.
_MOST_GAPS = 50


def positions(keys: pd.DataFrame, name: Hashable) -> np.ndarray:
    values = keys[name].tolist()
    for value in values:
        if not isinstance(value, Real) or isinstance(value, bool) or not np.isfinite(float(value)):
            raise InputError(
                f"`smooth` needs a number for every {name!r}, but one is {value!r}. Convert the "
                "column to numbers, such as the middle of each period, or drop those rows."
            )
    return np.array(values)


def with_gaps_filled(schedules: Schedules, groups: np.ndarray, name: Hashable) -> Schedules:
    """Each group steps by the greatest whole number that divides all its gaps, so a series of
    every fifth year stays one. A group with fractional places is left as it is."""
    place = positions(schedules.keys, name)
    order = np.lexsort((place, groups))
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    index, size = np.unique(groups[order], return_inverse=True, return_counts=True)[1:]
    is_whole = np.logical_and.reduceat(place[order] == np.round(place[order]), starts)
    gap = np.diff(place[order], append=0).astype(np.int64) * is_whole[index]
    gap[starts + size - 1] = 0
    step = np.maximum(np.gcd.reduceat(gap, starts), 1)[index]
    missing = np.maximum(gap // step - 1, 0)
    if not missing.any():
        return schedules
    if np.any(is_sparse := np.add.reduceat(missing, starts) > _MOST_GAPS * size):
        worst = order[np.argmax(missing * is_sparse[index])]
        raise InputError(
            f"`smooth` would have to fill in over {_MOST_GAPS} values of {name!r} for each that "
            f"the data have; the longest gap follows {describe(schedules.keys, worst)}. Correct "
            "that value, or count the key in its own steps, such as years."
        )
    copies = np.repeat(np.arange(len(order)), missing + 1)
    later = np.arange(len(copies)) - np.searchsorted(copies, copies)
    keys = schedules.keys.iloc[order[copies]].reset_index(drop=True)
    keys[name] = place[order[copies]] + later * step[copies]
    ranked = group_rows(keys, list(keys.columns)).first_row
    filled = schedules.take(order[copies][ranked])
    for values in filled.values.values():
        values[later[ranked] > 0] = np.nan
    return replace(filled, keys=keys.iloc[ranked].reset_index(drop=True))
