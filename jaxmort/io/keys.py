"""Which rows of a frame belong to which schedule."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxmort.errors import InputError, unknown
from jaxmort.io.runs import run_starts

Keys = str | Sequence[Hashable]


class Grouping(NamedTuple):
    """Runs of adjacent rows with equal keys, and the schedule that each run belongs to."""

    run_start: np.ndarray
    run_length: np.ndarray
    run_schedule: np.ndarray
    first_row: np.ndarray  # of each schedule, in the order of the sorted keys
    keys: dict[Hashable, Any]  # each schedule's values, by column

    @property
    def row_schedule(self) -> np.ndarray:
        return np.repeat(self.run_schedule, self.run_length)

    @property
    def is_mostly_single_rows(self) -> bool:
        return bool(np.mean(np.bincount(self.run_schedule, self.run_length) == 1) > 0.5)

    def common(self, column: np.ndarray) -> np.ndarray | None:
        """One schedule's values, if each schedule is a single run and all have the same."""
        size, count = self.run_length[0], len(self.first_row)
        if len(self.run_start) == 1:
            return column
        if len(self.run_start) != count or np.any(self.run_length != size):
            return None
        return column[:size] if np.array_equal(column[size:], column[:-size]) else None


def group_rows(frame: pd.DataFrame, by: Sequence[Hashable]) -> Grouping:
    """Group rows by key. Only the first row of each run is hashed, so sorted frames are quick."""
    columns = {name: frame[name].array for name in by}
    for name, column in columns.items():
        if not can_be_key(column):
            raise InputError(
                f"Column {name!r} holds lists or the like, which cannot tell schedules apart. "
                "Make them text or tuples, or leave the column out."
            )
    run_start = run_starts(columns.values(), len(frame))
    if len(run_start) == 1:
        keys = {name: column[:1].copy() for name, column in columns.items()}
        return Grouping(run_start, np.array([len(frame)]), run_start, run_start, keys)

    heads = {name: column.take(run_start) for name, column in columns.items()}
    run_schedule = np.zeros(len(run_start), np.int64)
    for head in heads.values():
        codes, values = codes_of(head, sort=True)
        run_schedule = pd.factorize(run_schedule * len(values) + codes, sort=True)[0]
    first_run = np.unique(run_schedule, return_index=True)[1]
    run_length = np.diff(run_start, append=len(frame))
    keys = {name: head.take(first_run) for name, head in heads.items()}
    return Grouping(run_start, run_length, run_schedule, run_start[first_run], keys)


def can_be_key(column: Any) -> bool:
    """Lists, sets, dicts and arrays cannot: they can be neither compared nor looked up."""
    if isinstance(column.dtype, pd.ArrowDtype):
        return not pa.types.is_nested(column.dtype.pyarrow_dtype)
    if column.dtype.type is not np.object_:
        return True
    values = np.asarray(column)
    is_mixed = pd.api.types.infer_dtype(values).startswith(("mixed", "unknown"))
    return not is_mixed or all(map(pd.api.types.is_hashable, values))


def codes_of(column: Any, sort: bool = False) -> tuple[np.ndarray, Any]:
    """Each row's place among the distinct values of a key, and those values."""
    series = pd.Series(column, dtype=column.dtype, copy=False)
    try:
        return series.factorize(sort=sort, use_na_sentinel=False)
    except TypeError:  # values such as bytes and numbers, which have no order among them
        codes, values = series.factorize(use_na_sentinel=False)
        order = np.argsort([ascii(value) for value in values])
        return np.argsort(order)[codes], values.take(order)


def key_names(by: Keys, columns: Sequence[Hashable], argument: str = "by") -> list[Hashable]:
    """One name or several as a list, each checked against the columns that exist."""
    names: list[Any] = list(by) if pd.api.types.is_list_like(by) else [by]
    for name in names:
        if not isinstance(name, Hashable) or name not in columns:
            raise unknown(f"`{argument}` column", name, columns)
    return list(dict.fromkeys(names))


def common_codes(
    first: pd.DataFrame, second: pd.DataFrame, names: list[Hashable]
) -> list[np.ndarray]:
    """For the rows of each frame, codes that are equal wherever these keys are."""
    both = pd.concat([first[names], second[names]], ignore_index=True)
    return np.split(group_rows(both, names).row_schedule, [len(first)])
