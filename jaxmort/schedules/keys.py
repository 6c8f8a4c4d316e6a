"""Which rows of a frame belong to which schedule."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import InputError, unknown
from jaxmort.schedules.runs import run_starts

#: Rows in a part of a schedule that is more likely an age group than a population.
_SHORT = 10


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


def group_rows(frame: pd.DataFrame, by: Sequence[Hashable]) -> Grouping:
    """Group rows by key. Only the first row of each run is hashed, so sorted frames are quick."""
    columns = {name: frame[name].array for name in by}
    run_start = run_starts(columns.values(), len(frame))
    if len(run_start) == 1:
        keys = {name: column[:1].copy() for name, column in columns.items()}
        return Grouping(run_start, np.array([len(frame)]), run_start, run_start, keys)

    heads = {name: column.take(run_start) for name, column in columns.items()}
    run_schedule = np.zeros(len(run_start), np.int64)
    for head in heads.values():
        codes, values = pd.Series(head, copy=False).factorize(sort=True, use_na_sentinel=False)
        run_schedule = pd.factorize(run_schedule * len(values) + codes, sort=True)[0]
    first_run = np.unique(run_schedule, return_index=True)[1]
    run_length = np.diff(run_start, append=len(frame))
    keys = {name: head.take(first_run) for name, head in heads.items()}
    return Grouping(run_start, run_length, run_schedule, run_start[first_run], keys)


def infer_keys(
    frame: pd.DataFrame, candidates: Sequence[Hashable]
) -> tuple[list[Hashable], Grouping]:
    """The candidates that tell schedules apart, as opposed to notes on single ages.

    A label such as `age_group`, a flag or one more measure would only cut schedules up.
    """
    keys, grouping = list(candidates), group_rows(frame, candidates)
    if len(grouping.first_row) == 1 or _share_an_age(frame["age"].to_numpy(), grouping):
        return keys, grouping
    by_variety = sorted(candidates, key=lambda name: frame[name].nunique())
    if grouping.is_mostly_single_rows:
        keys = []
        for name in by_variety:
            if not group_rows(frame, [*keys, name]).is_mostly_single_rows:
                keys.append(name)
        keys = [name for name in candidates if name in keys]
        grouping = group_rows(frame, keys)
    age = pd.factorize(frame["age"], sort=True, use_na_sentinel=False)[0]
    for name in [name for name in reversed(by_variety) if name in keys]:
        others = [key for key in keys if key != name]
        coarser = group_rows(frame, others)
        if _only_cuts_up(name, coarser, grouping, age):
            keys, grouping = others, coarser
    return keys, grouping


def _share_an_age(age: np.ndarray, grouping: Grouping) -> bool:
    """Whether all the schedules have one age in common, so that none is a part of another."""
    first_ages = age[grouping.first_row]
    if np.all(first_ages == first_ages[0]):
        return True
    schedule, count = grouping.row_schedule, len(grouping.first_row)
    shortest = np.argmin(np.bincount(schedule))
    return bool(np.bincount(schedule[age == age[grouping.first_row[shortest]]], None, count).all())


def _only_cuts_up(name: Hashable, whole: Grouping, parts: Grouping, age: np.ndarray) -> bool:
    """Whether no age repeats without a column, and its parts do not look like populations that
    merely cover different ages: they interleave, are many and short, or are named for age."""
    count, added = len(parts.first_row), len(parts.first_row) - len(whole.first_row)
    if added == 0:
        return False
    cell = whole.row_schedule * (age.max() + 1) + age
    if not pd.Index(cell).is_unique:
        return False
    stretches = 1 + np.count_nonzero(np.diff(parts.row_schedule[np.argsort(cell)]))
    is_named = re.search(r"(?<![a-z])age", str(name).lower()) is not None
    return bool(is_named or stretches > count or (added > 3 and len(age) <= _SHORT * count))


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
