"""Rows packed into arrays: one row a schedule, one column an age interval."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.keys import Grouping
from jaxmort.io.limits import check_table, check_widths
from jaxmort.schedules.frames import frame_of
from jaxmort.schedules.keys import describe


@dataclass(frozen=True)
class Schedules:
    """Schedules on the union of their age intervals, sorted by key and by (age, width)."""

    keys: pd.DataFrame  # one row a schedule
    age: np.ndarray  # (intervals,)
    width: np.ndarray  # (intervals,); inf for an open group
    present: np.ndarray  # (schedules, intervals): the frame had this row
    values: dict[str, np.ndarray]  # (schedules, intervals) by column; NaN where absent

    def __len__(self) -> int:
        return len(self.present)

    def take(self, rows: np.ndarray | slice) -> "Schedules":
        """Some of the schedules."""
        return replace(
            self,
            keys=self.keys.iloc[rows].reset_index(drop=True),
            present=self.present[rows],
            values={name: values[rows] for name, values in self.values.items()},
        )

    def copy(self) -> "Schedules":
        """With values that share no memory."""
        return replace(self, values={name: values.copy() for name, values in self.values.items()})

    def intervals(self, chosen: np.ndarray | slice) -> "Schedules":
        """Some of the age intervals."""
        values = {name: values[:, chosen] for name, values in self.values.items()}
        present = self.present[:, chosen]
        return Schedules(self.keys, self.age[chosen], self.width[chosen], present, values)

    def between(self, first: float, last: float) -> "Schedules":
        """The intervals that start from `first` to `last`, inclusive."""
        start, stop = np.searchsorted(self.age, first), np.searchsorted(self.age, last, "right")
        return self.intervals(slice(start, stop))


def pack_rows(
    grouping: Grouping,
    age: np.ndarray,
    width: np.ndarray,
    columns: dict[str, np.ndarray],
    *,
    copy: bool = True,
) -> Schedules:
    """Pack columns of one number a row. Without `copy` the values may be their own memory."""
    keys = frame_of(grouping.keys, len(grouping.first_row))
    is_even = len(width) < len(age)
    ages, widths = (age[: len(width)], width) if is_even else map(grouping.common, (age, width))
    if ages is None or widths is None or (ages[1:] <= ages[:-1]).any():
        schedules = _scatter(keys, grouping.row_schedule, age, width, columns)
    else:
        schedules = _reshape(keys, grouping, ages, widths, columns)
        schedules = schedules.copy() if copy else schedules
    _refuse_overlaps(schedules)
    return schedules


def _reshape(
    keys: pd.DataFrame,
    grouping: Grouping,
    ages: np.ndarray,
    widths: np.ndarray,
    columns: dict[str, np.ndarray],
) -> Schedules:
    """Pack without a scatter, where every schedule is one run of the same rising ages."""
    size = len(ages)
    check_widths(widths)
    check_table(len(keys), size, len(keys) * size)
    order = grouping.first_row // size
    rows = slice(None) if (order[1:] > order[:-1]).all() else order
    values = {
        name: column.reshape(-1, size)[rows].astype(float, copy=False)
        for name, column in columns.items()
    }
    present = np.ones((len(keys), size), bool)
    return Schedules(keys, ages.astype(float), widths.astype(float), present, values)


def _scatter(
    keys: pd.DataFrame,
    schedule: np.ndarray,
    age: np.ndarray,
    width: np.ndarray,
    columns: dict[str, np.ndarray],
) -> Schedules:
    age_code, ages = pd.factorize(age, sort=True, use_na_sentinel=False)
    check_table(len(keys), len(ages), len(age))
    has_age = np.zeros((len(keys), len(ages)), bool)
    has_age[schedule, age_code] = True
    if np.count_nonzero(has_age) < len(age):
        row = np.argmax(pd.Index(schedule * len(ages) + age_code).duplicated())
        raise InputError(
            f"Age {age[row]:g} is repeated in {describe(keys, schedule[row])}. Remove the "
            "duplicate rows, or name every column that tells schedules apart in `by`."
        )
    width_code, widths = pd.factorize(width, sort=True, use_na_sentinel=False)
    interval, pairs = pd.factorize(age_code * len(widths) + width_code, sort=True)
    ages, widths = ages[pairs // len(widths)], widths[pairs % len(widths)]
    check_widths(widths)
    check_table(len(keys), len(pairs), len(age))
    place = schedule * len(pairs) + interval

    def spread(column: np.ndarray | bool, absent: float | bool) -> np.ndarray:
        table = np.full(len(keys) * len(pairs), absent)
        table[place] = column
        return table.reshape(len(keys), -1)

    values = {name: spread(column, np.nan) for name, column in columns.items()}
    return Schedules(keys, ages.astype(float), widths.astype(float), spread(True, False), values)


def _refuse_overlaps(schedules: Schedules) -> None:
    age, end = schedules.age, schedules.age + schedules.width - 1e-6
    if np.all(end[:-1] <= age[1:]):
        return
    reach = np.maximum.accumulate(np.where(schedules.present, end, 0), axis=1)
    overlaps = np.argwhere(schedules.present[:, 1:] & (reach[:, :-1] > age[1:]))
    if len(overlaps):
        row, interval = overlaps[0]
        raise InputError(
            f"Age {age[interval + 1]:g} lies inside an earlier age group in "
            f"{describe(schedules.keys, row)}. Remove one of the two, or correct 'width'."
        )
