"""`jaxmort.from_records`: individual lives as deaths and exposure by age."""

from collections.abc import Hashable
from numbers import Real

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.results import keyed
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.keys import Keys, group_rows, key_names
from jaxmort.io.limits import MAX_AGE, MAX_INTERVALS, most_cells
from jaxmort.schedules.keys import describe


def from_records(
    records: pd.DataFrame,
    *,
    by: Keys | None = None,
    entry: Hashable = "entry_age",
    exit: Hashable = "exit_age",
    died: Hashable = "died",
    width: float = 1.0,
) -> pd.DataFrame:
    """Deaths and person-years by age, from one row a life or a spell of one.

    Args:
        records: exact ages at entry and exit, and whether the exit was a death (1 or True) or
            the end of observation (0 or False).
        by: the columns that tell schedules apart; by default all records make one.
        entry, exit, died: the names of those three columns.
        width: of the age intervals, in years. A death on an edge counts in the interval that ends
            there, where its exposure lies.

    Returns the keys, `age`, `width`, `deaths` and `exposure`, from each schedule's first age to
    its last.

    >>> lives = pd.DataFrame({"entry_age": [60.5, 61], "exit_age": [61.25, 62], "died": [1, 0]})
    >>> from_records(lives)
       age  width  deaths  exposure
    0   60    1.0       0      0.50
    1   61    1.0       1      1.25
    """
    if not isinstance(records, pd.DataFrame) or len(records) == 0:
        raise InputError("records must be a pandas DataFrame with one row a life.")
    if not isinstance(width, Real) or not 0 < float(width) <= MAX_AGE:
        raise InputError(f"`width` must be a positive number of years, not {width!r}.")
    start, end, is_death = _checked(records, entry, exit, died)
    names = [] if by is None else key_names(by, list(records.columns))
    grouping = group_rows(records, names)
    keys, schedule = records[names].iloc[grouping.first_row], grouping.row_schedule

    start, end = _in_intervals(start, width), _in_intervals(end, width)
    if end.max() > 2**53:
        raise InputError(f"width={width:g} is too small to tell ages apart. Use a wider one.")
    first = np.floor(start).astype(int)
    last = np.maximum(np.ceil(end).astype(int) - 1, first)
    if last.max() - first.min() >= MAX_INTERVALS:
        raise InputError(f"width={width:g} makes over {MAX_INTERVALS} intervals. Use a wider one.")
    lowest, highest = np.full(len(keys), last.max()), np.zeros(len(keys), int)
    np.minimum.at(lowest, schedule, first)
    np.maximum.at(highest, schedule, last)
    lengths = highest - lowest + 1
    if lengths.sum() > (most := most_cells(len(records))):
        raise InputError(
            f"The result would have {lengths.sum():,} rows; the limit is {most:,}. Use a greater "
            "`width`, or fewer columns in `by`."
        )
    origin = np.cumsum(lengths) - lengths - lowest  # the row of each schedule's interval 0

    def total(interval: np.ndarray, amount: np.ndarray) -> np.ndarray:
        return np.bincount(origin[schedule] + interval, amount, lengths.sum() + 1)[:-1]

    # A life adds a part of its first and last intervals, and the whole of those between.
    spans = last > first
    whole = np.cumsum(total(first + 1, spans) - total(last, spans))
    parts = total(first, np.minimum(end, first + 1) - start) + total(last, spans * (end - last))
    age = np.round((np.arange(lengths.sum()) - np.repeat(origin, lengths)) * width, 12)
    deaths, exposure = total(last, is_death).astype(int), (whole + parts) * width
    if len(stranded := np.flatnonzero((deaths > 0) & (exposure == 0))):
        owner = np.repeat(np.arange(len(keys)), lengths)[stranded[0]]
        warn(
            f"{deaths[stranded].sum():,} deaths at the moment of entry lie at ages without "
            f"exposure, which a fit leaves out: first at age {age[stranded[0]]:g} of "
            f"{describe(keys, owner)}. Give exact ages, with fractions of a year.",
            DataWarning,
        )
    columns = {
        "age": whole_if_possible(age),
        "width": np.full(len(age), float(width)),
        "deaths": deaths,
        "exposure": exposure,
    }
    return keyed(keys, columns, lengths)


def _in_intervals(age: np.ndarray, width: float) -> np.ndarray:
    """Ages in units of the width. Rounding must not move one off an edge, as in 0.3/0.1."""
    units = age / width
    return np.where(np.abs(units - np.rint(units)) < 1e-10, np.rint(units), units)


def _checked(
    records: pd.DataFrame, entry: Hashable, exit: Hashable, died: Hashable
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    def refuse(is_bad: np.ndarray, name: Hashable, need: str) -> None:
        if is_bad.any():
            row = np.argmax(is_bad)
            raise InputError(
                f"Column {name!r} must {need}, but row {records.index[row]} holds "
                f"{records[name].iloc[row]} ({np.count_nonzero(is_bad):,} such rows in all)."
            )

    def numbers(argument: str, name: Hashable) -> np.ndarray:
        column = records[key_names([name], list(records.columns), argument)[0]]
        if column.ndim > 1:
            raise InputError(f"Two columns are named {name!r}. Rename or remove one.")
        if column.dtype.kind in "mM":
            raise InputError(f"Column {name!r} holds times. Convert them to ages in years.")
        return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)

    start, end, is_death = numbers("entry", entry), numbers("exit", exit), numbers("died", died)
    for name, age in ((entry, start), (exit, end)):
        refuse(~((age >= 0) & (age <= MAX_AGE)), name, f"be an age in years, from 0 to {MAX_AGE}")
    refuse(end < start, exit, f"not be below {entry!r}")
    refuse((is_death != 0) & (is_death != 1), died, "be 1 or True for a death, else 0 or False")
    return start, end, is_death
