"""A tidy frame packed into arrays: one row a schedule, one column an age interval."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.errors import InputError, unknown
from jaxmort.io.names import MEASURES
from jaxmort.io.tidy import tidy
from jaxmort.schedules.frames import frame_of
from jaxmort.schedules.keys import Grouping, describe, group_rows, infer_keys
from jaxmort.schedules.widths import infer_widths, widths_shown_by

#: What the `status` column of an observed life table holds.
TABLE_STATUSES = ("ok", "no_data", "invalid")
_NOTES = ["status", "ex_se", "crude", "smoothed", "fitted", "splice_age"]
_NOTES += [f"{name}_{end}" for name in ("rate", "probability") for end in ("lower", "upper")]
MAX_AGE = 1000
MAX_INTERVALS = 2000

Keys = str | Sequence[Hashable]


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


def pack(
    data: pd.DataFrame, by: Keys | None = None, *, extra: Sequence[str] = (), copy: bool = True
) -> Schedules:
    """Pack the measures of a frame, and any `extra` columns. The frame is never changed, but
    without `copy` the values may be its own memory."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"data must be a pandas DataFrame, not {type(data).__name__}. "
            "Read files with jaxmort.read."
        )
    frame = _without_table_notes(tidy(data))
    for name in ["age", *extra]:
        if not isinstance(name, Hashable):
            raise InputError("Give the name of a column of the data, not its values.")
        if name not in frame.columns:
            found = ", ".join(map(str, frame.columns))
            raise InputError(f"The data have no {name!r} column. Their columns are: {found}.")
    if len(frame) == 0:
        raise InputError("The data have no rows.")
    measures = [
        name for name in frame.columns.tolist() if name in extra or _is_measure(frame, name)
    ]
    grouping = _group(frame, by, {"age", "width", *measures})
    keys = frame_of(grouping.keys, len(grouping.first_row))
    age = _numbers(frame, "age")
    width = _numbers(frame, "width") if "width" in frame.columns else None
    columns = {name: _numbers(frame, name) for name in measures}
    schedules = _reshape(keys, grouping, age, width, columns)
    if schedules is None:
        schedules = _scatter(keys, grouping.row_schedule, age, width, columns)
    elif copy:
        schedules = schedules.copy()
    _refuse_overlaps(schedules)
    return schedules


def key_names(by: Keys, columns: Sequence[Hashable], argument: str = "by") -> list[Hashable]:
    """One name or several as a list, each checked against the columns that exist."""
    names: list[Any] = list(by) if pd.api.types.is_list_like(by) else [by]
    for name in names:
        if not isinstance(name, Hashable) or name not in columns:
            raise unknown(f"`{argument}` column", name, columns)
    return list(dict.fromkeys(names))


def _is_measure(frame: pd.DataFrame, name: Hashable) -> bool:
    """`population` may count people, or name them."""
    return name in MEASURES and (name != "population" or frame[name].dtype.kind in "iuf")


def _without_table_notes(frame: pd.DataFrame) -> pd.DataFrame:
    """Our life tables and crude rates are data too, and their notes are not keys."""
    is_ours = "status" in frame.columns and ("ex" in frame.columns or "rate_lower" in frame.columns)
    if is_ours and frame["status"].isin((*TABLE_STATUSES, "not_converged")).all():
        return frame.drop(columns=_NOTES, errors="ignore")
    return frame


def _group(frame: pd.DataFrame, by: Keys | None, measures: set[str]) -> Grouping:
    candidates = [name for name in frame.columns.tolist() if name not in measures]
    if by is None:
        return infer_keys(frame, candidates)[1]
    return group_rows(frame, key_names(by, candidates))


def _numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    column = frame[name]
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column.to_numpy()
    try:
        return column.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"Column {name!r} must hold numbers: {error}.") from None


def _reshape(
    keys: pd.DataFrame,
    grouping: Grouping,
    age: np.ndarray,
    width: np.ndarray | None,
    columns: dict[str, np.ndarray],
) -> Schedules | None:
    """Pack without a scatter, if every schedule is one run of the same rising ages."""
    size = grouping.run_length[0]
    if len(grouping.run_start) != len(keys) or np.any(grouping.run_length != size):
        return None
    labels = [age] if width is None else [age, width]
    if not all(np.array_equal(label[size:], label[:-size]) for label in labels):
        return None
    ages = age[:size].astype(float)
    widths = widths_shown_by(ages) if width is None else width[:size].astype(float)
    if widths is None or np.any(np.diff(ages) <= 0):
        return None
    _check_intervals(ages, widths)
    order = grouping.first_row // size
    rows = slice(None) if (order[1:] > order[:-1]).all() else order
    values = {
        name: column.reshape(-1, size)[rows].astype(float, copy=False)
        for name, column in columns.items()
    }
    return Schedules(keys, ages, widths, np.ones((len(keys), size), bool), values)


def _scatter(
    keys: pd.DataFrame,
    schedule: np.ndarray,
    age: np.ndarray,
    width: np.ndarray | None,
    columns: dict[str, np.ndarray],
) -> Schedules:
    age_code, ages = pd.factorize(age, sort=True, use_na_sentinel=False)
    _check_intervals(ages, np.ones(1))
    has_age = np.zeros((len(keys), len(ages)), bool)
    has_age[schedule, age_code] = True
    if np.count_nonzero(has_age) < len(age):
        row = np.argmax(pd.Index(schedule * len(ages) + age_code).duplicated())
        raise InputError(
            f"Age {age[row]:g} is repeated in {describe(keys, schedule[row])}. Remove the "
            "duplicate rows, or name every column that tells schedules apart in `by`."
        )
    if width is None:
        width = infer_widths(ages.astype(float), has_age)[schedule, age_code]
    width_code, widths = pd.factorize(width, sort=True, use_na_sentinel=False)
    interval, pairs = pd.factorize(age_code * len(widths) + width_code, sort=True)
    ages, widths = ages[pairs // len(widths)], widths[pairs % len(widths)]
    _check_intervals(ages, widths)
    place = schedule * len(pairs) + interval

    def spread(column: np.ndarray | bool, absent: float | bool) -> np.ndarray:
        table = np.full(len(keys) * len(pairs), absent)
        table[place] = column
        return table.reshape(len(keys), -1)

    values = {name: spread(column, np.nan) for name, column in columns.items()}
    return Schedules(keys, ages.astype(float), widths.astype(float), spread(True, False), values)


def _check_intervals(ages: np.ndarray, widths: np.ndarray) -> None:
    bad_ages = ages[~((ages >= 0) & (ages <= MAX_AGE))]
    if len(bad_ages):
        raise InputError(f"Column 'age' must be from 0 to {MAX_AGE}; it holds {bad_ages[0]:g}.")
    bad_widths = widths[~((widths > 0) & ((widths <= MAX_AGE) | np.isinf(widths)))]
    if len(bad_widths):
        raise InputError(
            f"Column 'width' must be above 0 and at most {MAX_AGE}, or inf for an open group; "
            f"it holds {bad_widths[0]:g}."
        )
    if len(ages) > MAX_INTERVALS:
        raise InputError(
            f"The data have {len(ages)} different age intervals; the limit is {MAX_INTERVALS}. "
            "Group the ages, or fit the schedules in separate calls."
        )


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
