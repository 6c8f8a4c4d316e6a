"""Which rows of a frame belong to which schedule."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, unknown


class Grouping(NamedTuple):
    """Runs of adjacent rows with equal keys, and the schedule that each run belongs to."""

    run_start: np.ndarray
    run_length: np.ndarray
    run_schedule: np.ndarray
    first_row: np.ndarray  # of each schedule, in the order of the sorted keys

    @property
    def row_schedule(self) -> np.ndarray:
        return np.repeat(self.run_schedule, self.run_length)

    @property
    def is_mostly_single_rows(self) -> bool:
        return bool(np.mean(np.bincount(self.run_schedule, self.run_length) == 1) >= 0.5)


def group_rows(frame: pd.DataFrame, by: Sequence[Hashable]) -> Grouping:
    """Group rows by key. Only the first row of each run is hashed, so sorted frames are quick."""
    columns = [frame[name].array for name in by]
    starts_run = np.zeros(len(frame), bool)
    starts_run[:1] = True
    for column in columns:
        starts_run[1:] |= _differs_from_previous(column)
    run_start = np.flatnonzero(starts_run)
    run_schedule = np.zeros(len(run_start), np.int64)
    if len(run_start) > 1:
        for column in columns:
            heads = pd.Series(column.take(run_start), copy=False)
            codes, values = heads.factorize(sort=True, use_na_sentinel=False)
            run_schedule = pd.factorize(run_schedule * len(values) + codes, sort=True)[0]
    first_run = np.unique(run_schedule, return_index=True)[1]
    run_length = np.diff(run_start, append=len(frame))
    return Grouping(run_start, run_length, run_schedule, run_start[first_run])


def infer_keys(
    frame: pd.DataFrame, candidates: Sequence[Hashable]
) -> tuple[list[Hashable], Grouping]:
    """The candidates that tell schedules apart, as opposed to notes on single ages.

    A label such as `age_group`, or one more measure, would cut schedules into single rows.
    """
    grouping = group_rows(frame, candidates)
    if not grouping.is_mostly_single_rows or frame["age"].nunique() == 1:
        return list(candidates), grouping
    keys: list[Hashable] = []
    for name in sorted(candidates, key=lambda name: frame[name].nunique()):
        if not group_rows(frame, [*keys, name]).is_mostly_single_rows:
            keys.append(name)
    keys = [name for name in candidates if name in keys]
    return keys, group_rows(frame, keys)


def matching(keys: pd.DataFrame, wanted: Mapping[str, Any]) -> np.ndarray:
    """The numbers of the schedules whose keys have these values, or one of these lists of them."""
    chosen = np.ones(len(keys), bool)
    for name, values in wanted.items():
        if name not in keys.columns:
            raise unknown("key", name, keys.columns)
        values = list(values) if pd.api.types.is_list_like(values) else [values]
        chosen &= keys[name].isin(values).to_numpy(bool)
    if not chosen.any():
        asked = ", ".join(f"{name}={values!r}" for name, values in wanted.items())
        raise InputError(f"No schedule has {asked}. The first has {describe(keys, 0)}.")
    return np.flatnonzero(chosen)


def describe(keys: pd.DataFrame, schedule: int) -> str:
    """One schedule in words, such as `country=SWE, year=2010`."""
    return ", ".join(f"{name}={keys[name].iloc[schedule]}" for name in keys) or "the schedule"


def _differs_from_previous(column: pd.api.extensions.ExtensionArray) -> np.ndarray:
    if isinstance(column, pd.arrays.NumpyExtensionArray):
        values = np.asarray(column)
        try:
            return values[1:] != values[:-1]
        except TypeError:  # pd.NA among objects has no truth value
            return np.ones(len(values) - 1, bool)
    differs = column[1:] != column[:-1]
    return differs if isinstance(differs, np.ndarray) else differs.to_numpy(bool, na_value=True)
