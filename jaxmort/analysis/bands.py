"""The rows of a result whose cells are added over keys and within bands of age."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxmort.analysis.tables.abridge import as_ages
from jaxmort.errors import InputError
from jaxmort.fitting.results import keyed
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.keys import Keys, group_rows, key_names
from jaxmort.schedules.packing import Schedules


def result_rows(
    schedules: Schedules, by: Keys | None, age_groups: Iterable[float] | None, is_within: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """The keys of the result, and the row of it to which each cell belongs."""
    names = list(schedules.keys.columns)
    grouping = group_rows(schedules.keys, names := names if by is None else key_names(by, names))
    keys, row = schedules.keys[names].iloc[grouping.first_row], grouping.row_schedule[:, None]
    if age_groups is None:
        return keys, np.broadcast_to(row, schedules.present.shape)
    starts, age = as_ages(age_groups, "age_groups"), schedules.age
    starts = np.union1d(starts, min(age[is_within][0], starts[0]))  # younger ages are a band too
    for start in starts:
        if np.any((age < start) & (age + schedules.width > start + 1e-9) & is_within):
            raise InputError(f"`age_groups` holds {start:g}, which lies inside an age group.")
    bands = {"age": whole_if_possible(starts), "width": np.diff(starts, append=np.inf)}
    banded = keyed(keys, {n: np.tile(v, len(keys)) for n, v in bands.items()}, len(starts))
    return banded, row * len(starts) + np.maximum(np.searchsorted(starts, age, "right") - 1, 0)
