"""The largest files, ages and tables that are read. docs/data.md states them."""

import numpy as np

from jaxmort.errors import InputError

MAX_BYTES = 2**30
#: A packed file may swell to this many bytes, or to this many times its size.
FREE_BYTES, MOST_SWELLING = 2**25, 300
FREE_BLANKS = 200_000
MAX_COLUMNS = 2500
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


def check_size(size: int, packed: int | None = None) -> None:
    """Refuse a file that is too large, or that swells beyond anything that data do."""
    if size > MAX_BYTES:
        raise InputError(
            f"The file is larger than {MAX_BYTES / 2**20:,.0f} MiB unpacked, which is the limit. "
            "Split it into several files."
        )
    if packed is not None and size > max(FREE_BYTES, MOST_SWELLING * packed):
        raise InputError(
            f"The file unpacks to over {MOST_SWELLING} times its size, which is the limit. If it "
            "is sound, save it as a CSV file that is not compressed."
        )


def check_blanks(cells: int, filled: int) -> None:
    """Refuse a table that is nearly all blank, before room is made for its cells."""
    if cells > FREE_BLANKS + 2 * filled:
        raise InputError(
            f"The table has over {FREE_BLANKS:,} blank lines or cells, which is the limit. Remove "
            "them, and any stray cell far from the table."
        )
