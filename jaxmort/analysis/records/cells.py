"""`jaxmort.from_records`: individual lives as deaths and exposure by age."""

from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.records.columns import as_period, dates, numbers, refuse
from jaxmort.analysis.records.dates import DAYS_A_YEAR, cut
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
    birth: Hashable | None = None,
    period: tuple[Any, Any] | None = None,
    years: bool = False,
    amount: Hashable | None = None,
) -> pd.DataFrame:
    """Deaths and person-years by age, from one row a life or a spell of one.

    Args:
        records: exact ages or dates at entry and exit, and whether the exit was a death (1 or True)
            or the end of observation (0 or False).
        by: the columns that tell schedules apart; by default all records make one.
        entry: the column of ages or dates at entry.
        exit: the column of ages or dates at exit. With a `period`, a blank means still in force.
        died: the column that marks deaths.
        width: of the age intervals, in years. A death on an edge, such as a birthday, counts in the
            interval that ends there, where its exposure lies.
        birth: the column of dates of birth. With it, `entry` and `exit` hold dates.
        period: the first day of the study, and the day after its last.
        years: split by calendar year, as the key `year`.
        amount: a column such as the pension. It adds `amount_deaths`, `amount_exposure` and
            `amount_exposure_squared`, in which each life counts by its amount or by its square.

    Returns:
        The keys, `age`, `width`, `deaths` and `exposure`, from each schedule's first age to its
        last.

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
    is_death = numbers(records, "died", died)
    refuse(
        records,
        (is_death != 0) & (is_death != 1),
        died,
        "be 1 or True for a death, else 0 or False",
    )
    names = [] if by is None else key_names(by, list(records.columns))
    grouping = group_rows(records, names)
    keys, schedule = records[names].iloc[grouping.first_row], grouping.row_schedule
    if birth is None:
        if period is not None or years:
            raise InputError(
                "`period` and `years` need dates: name the column of births in `birth`."
            )
        life, (start, end) = np.arange(len(records)), _in_intervals(records, entry, exit, width)
        first = np.floor(start).astype(int)
        last = np.maximum(np.ceil(end).astype(int) - 1, first)
        head, tail = np.minimum(end, first + 1) - start, (last > first) * (end - last)
    else:
        if width % 1 or (years and "year" in names):
            raise InputError(
                "With dates, `width` is whole years, and `years` makes the key 'year'."
            )
        pieces, is_death = _between_dates(records, (birth, entry, exit), is_death, period, years)
        life, first = pieces.life, pieces.age // int(width)
        last, head, tail, schedule = first, pieces.exposure / width, None, schedule[life]
        span = np.ptp(pieces.year) + 1 if years else 1
        code = schedule * span + (pieces.year - pieces.year.min()) * years
        is_present = np.bincount(code) > 0
        schedule, kept = (np.cumsum(is_present) - 1)[code], np.flatnonzero(is_present)
        keys = keys.iloc[kept // span]
        keys = keys.assign(year=kept % span + pieces.year.min()) if years else keys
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

    def exposed(weight: Any) -> np.ndarray:
        """A spell adds a part of its first and last intervals, and the whole of those between."""
        parts = total(first, weight * head)
        if tail is not None:
            spans = weight * (last > first)
            is_spanned = np.cumsum(total(first + 1, spans != 0) - total(last, spans != 0)) > 0
            parts += total(last, weight * tail) + is_spanned * np.cumsum(
                total(first + 1, spans) - total(last, spans)
            )
        return parts * width

    age = np.round((np.arange(lengths.sum()) - np.repeat(origin, lengths)) * width, 12)
    deaths, exposure = total(last, is_death).astype(int), exposed(1.0)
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
    if amount is not None:
        size = numbers(records, "amount", amount)
        refuse(records, ~((size >= 0) & (size < np.inf)), amount, "be an amount of 0 or more")
        columns["amount_deaths"] = total(last, is_death * size[life])
        columns["amount_exposure"] = exposed(size[life])
        columns["amount_exposure_squared"] = exposed(size[life] ** 2)
    return keyed(keys, columns, lengths)


def _in_intervals(
    records: pd.DataFrame, entry: Hashable, exit: Hashable, width: float
) -> np.ndarray:
    """Ages in units of the width. Rounding must not move one off an edge, as in 0.3/0.1."""
    ages = np.array([numbers(records, "entry", entry), numbers(records, "exit", exit)])
    for name, age in zip((entry, exit), ages, strict=True):
        is_age = (age >= 0) & (age <= MAX_AGE)
        refuse(records, ~is_age, name, f"be an age in years, from 0 to {MAX_AGE}")
    refuse(records, ages[1] < ages[0], exit, f"not be below {entry!r}")
    units = ages / width
    if units.max() > 2**53:
        raise InputError(f"width={width:g} is too small to tell ages apart. Use a wider one.")
    return np.where(np.abs(units - np.rint(units)) < 1e-10, np.rint(units), units)


def _between_dates(
    records: pd.DataFrame,
    names: tuple[Hashable, Hashable, Hashable],
    is_death: np.ndarray,
    period: Any,
    by_year: bool,
) -> tuple[Any, np.ndarray]:
    """The pieces of the lives within the period, and which of them end in a death."""
    birth, entry, exit = names
    born, start, end = dates(records, {"birth": birth, "entry": entry, "exit": exit})
    opening, closing = (start.min(), end.max()) if period is None else as_period(period)
    if period is not None:
        end = np.where(np.isnat(end) & (is_death == 0), np.maximum(closing, start), end)
    refuse(records, np.isnat(born), birth, "hold a date")
    refuse(records, np.isnat(start), entry, "hold a date")
    refuse(
        records, np.isnat(end), exit, "hold a date, unless the life is in force through a `period`"
    )
    refuse(records, start < born, entry, f"not be before {birth!r}")
    refuse(records, end < start, exit, f"not be before {entry!r}")
    is_instant = (start == end) & (start >= opening) & ((start < closing) | (period is None))
    is_seen = ((end > opening) & (start < closing) & (start < end)) | (is_instant & (is_death == 1))
    is_inside = is_seen & (end <= closing)
    if np.any(is_outside := (is_death == 1) & ~is_inside):
        warn(
            f"{is_outside.sum():,} deaths fall outside the period and are not counted (first: row "
            f"{records.index[is_outside.argmax()]}). Their exposure within it is.",
            DataWarning,
        )
    if not is_seen.any():
        raise InputError("No life is exposed within the period.")
    start, end = np.maximum(start, opening), np.minimum(end, closing)
    is_too_old = is_seen & ((end - born).astype(int) > 150 * DAYS_A_YEAR)
    refuse(records, is_too_old, exit, f"be within 150 years of {birth!r}")
    lives = np.flatnonzero(is_seen)
    pieces = cut(born[lives], start[lives], end[lives], by_year)
    life = lives[pieces.life]
    return pieces._replace(life=life), pieces.is_last * (is_death * is_inside)[life]
