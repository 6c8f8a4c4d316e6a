"""The largest ages and tables that are packed. docs/limits.md states them."""

import numpy as np

from jaxmort.errors import InputError

MAX_AGE = 1000
MAX_INTERVALS = 2000
#: A table of schedules by intervals may have this many cells, or this many for each row given.
FREE_CELLS, CELLS_A_ROW = 10_000_000, 120


def check_ages(ages: np.ndarray) -> None:
    if not (ages.min() >= 0 and ages.max() <= MAX_AGE):
        bad = ages[~((ages >= 0) & (ages <= MAX_AGE))]
        raise InputError(f"Column 'age' must be from 0 to {MAX_AGE}; it holds {bad[0]:g}.")


def check_widths(widths: np.ndarray) -> None:
    if len(bad := widths[~((widths > 0) & ((widths <= MAX_AGE) | np.isinf(widths)))]):
        raise InputError(
            f"Column 'width' must be above 0 and at most {MAX_AGE}, or inf for an open group; "
            f"it holds {bad[0]:g}."
        )


def check_table(schedules: int, intervals: int, rows: int) -> None:
    """Refuse a table of schedules by intervals that is too wide, or large and nearly empty."""
    if intervals > MAX_INTERVALS:
        raise InputError(
            f"The data have {intervals} different age intervals; the limit is {MAX_INTERVALS}. "
            "Group the ages, or fit the schedules in separate calls."
        )
    if schedules * intervals > (most := most_cells(rows)):
        raise InputError(
            f"{schedules:,} schedules on {intervals:,} different age intervals make over {most:,} "
            f"cells, which is the limit for {rows:,} rows. Group the ages, or name the columns "
            "that tell schedules apart in `by`."
        )


def most_cells(rows: int) -> int:
    return max(FREE_CELLS, CELLS_A_ROW * rows)
