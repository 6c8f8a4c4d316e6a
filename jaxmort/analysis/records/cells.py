"""`jaxmort.from_records`: individual lives as deaths and exposure by age."""

from collections.abc import Callable, Hashable, Iterator
from numbers import Real
from typing import Any, NamedTuple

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


class _Stretches(NamedTuple):
    """Parts of lives. Each spends `head` in its first interval, `tail` in any later last one, and
    the whole of those between."""

    life: np.ndarray
    year: int  # counted from the first
    first: np.ndarray
    last: np.ndarray
    head: np.ndarray
    tail: np.ndarray | None  # None where each lies within one interval
    is_death: np.ndarray


class _Lives(NamedTuple):
    """The records as batches of stretches, which are made anew for each pass over them."""

    batches: Callable[[], Iterator[_Stretches]]
    units_a_year: float  # of `head` and `tail`
    years: np.ndarray | None = None  # if they are told apart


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
        width: of the age intervals, in years. A death at an exact age on an edge counts in the
            interval that ends there, where its exposure lies.
        birth: the column of dates of birth. With it, `entry` and `exit` hold dates. A death belongs
            to the day on which it is dated, and that day counts as exposure.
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
    size = None if amount is None else numbers(records, "amount", amount)
    if size is not None:
        refuse(records, ~((size >= 0) & (size < np.inf)), amount, "be an amount of 0 or more")
    if birth is None:
        if period is not None or years:
            raise InputError(
                "`period` and `years` need dates: name the column of births in `birth`."
            )
        lives = _between_ages(records, (entry, exit), is_death == 1, width)
    else:
        if width % 1 or (years and "year" in names):
            raise InputError(
                "With dates, `width` is whole years, and `years` makes the key 'year'."
            )
        lives = _between_dates(records, (birth, entry, exit), is_death == 1, period, width, years)
    group = grouping.row_schedule
    lowest, highest = _intervals_reached(lives, group)
    is_seen = lowest <= highest
    seen_group, seen_year = np.nonzero(is_seen)
    keys = records[names].iloc[grouping.first_row[seen_group]]
    keys = keys if lives.years is None else keys.assign(year=lives.years[seen_year])
    if highest.max() - lowest.min() >= MAX_INTERVALS:
        raise InputError(f"width={width:g} makes over {MAX_INTERVALS} intervals. Use a wider one.")
    lengths = highest[is_seen] - lowest[is_seen] + 1
    if lengths.sum() > (most := most_cells(len(records))):
        raise InputError(
            f"The result would have {lengths.sum():,} rows; the limit is {most:,}. Use a greater "
            "`width`, or fewer columns in `by`."
        )
    origin = np.zeros_like(lowest)  # the row of each schedule's interval 0
    origin[is_seen] = np.cumsum(lengths) - lengths - lowest[is_seen]

    # Each life counts once, and then by its amount and by the square of that.
    powers = 1 if size is None else 3
    dead, exposed = ([np.zeros(lengths.sum()) for _ in range(powers)] for _ in range(2))
    for batch in lives.batches():
        row = origin[group[batch.life], batch.year]
        for power in range(powers):
            weight = np.ones(len(row)) if size is None else size[batch.life] ** power
            np.add.at(dead[power], (row + batch.last)[batch.is_death], weight[batch.is_death])
            _add_exposure(exposed[power], row, batch, weight)
    for each in exposed:
        each /= lives.units_a_year
    age = np.round((np.arange(lengths.sum()) - np.repeat(origin[is_seen], lengths)) * width, 12)
    deaths, exposure = dead[0].astype(int), exposed[0]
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
    if size is not None:
        columns["amount_deaths"] = dead[1]
        columns["amount_exposure"], columns["amount_exposure_squared"] = exposed[1:]
    return keyed(keys, columns, lengths)


def _intervals_reached(lives: _Lives, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest, by group and year. They are the wrong way round if nobody is seen."""
    shape = group.max() + 1, 1 if lives.years is None else len(lives.years)
    lowest, highest = np.full(shape, np.iinfo(int).max), np.full(shape, -1)
    for batch in lives.batches():
        np.minimum.at(lowest[:, batch.year], group[batch.life], batch.first)
        np.maximum.at(highest[:, batch.year], group[batch.life], batch.last)
    return lowest, highest


def _add_exposure(
    total: np.ndarray, origin: np.ndarray, batch: _Stretches, weight: np.ndarray
) -> None:
    first, last = origin + batch.first, origin + batch.last
    np.add.at(total, first, weight * batch.head)
    if batch.tail is None:
        return

    def between(values: np.ndarray) -> np.ndarray:
        enter, leave = (np.bincount(rows, values, len(total) + 1) for rows in (first + 1, last))
        return np.cumsum(enter - leave)[:-1]

    np.add.at(total, last, weight * batch.tail)
    spans = weight * (last > first)
    total += (between(spans != 0) > 0) * between(spans)  # rounding must leave nothing in a gap


def _between_ages(
    records: pd.DataFrame, names: tuple[Hashable, Hashable], is_death: np.ndarray, width: float
) -> _Lives:
    """Whole spells, in units of the width."""
    entry, exit = names
    ages = np.array([numbers(records, "entry", entry), numbers(records, "exit", exit)])
    for name, age in zip(names, ages, strict=True):
        is_age = (age >= 0) & (age <= MAX_AGE)
        refuse(records, ~is_age, name, f"be an age in years, from 0 to {MAX_AGE}")
    refuse(records, ages[1] < ages[0], exit, f"not be below {entry!r}")
    units = ages / width
    if units.max() > 2**53:
        raise InputError(f"width={width:g} is too small to tell ages apart. Use a wider one.")
    # Rounding must not move an age off an edge, as in 0.3/0.1.
    start, end = np.where(np.abs(units - np.rint(units)) < 1e-10, np.rint(units), units)
    first = np.floor(start).astype(int)
    last = np.maximum(np.ceil(end).astype(int) - 1, first)
    head, tail = np.minimum(end, first + 1) - start, (last > first) * (end - last)
    spells = _Stretches(np.arange(len(records)), 0, first, last, head, tail, is_death)
    return _Lives(lambda: iter([spells]), 1 / width)


def _between_dates(
    records: pd.DataFrame,
    names: tuple[Hashable, Hashable, Hashable],
    is_death: np.ndarray,
    period: Any,
    width: float,
    by_year: bool,
) -> _Lives:
    """The pieces of the lives within the period, in days."""
    birth, entry, exit = names
    born, start, end = dates(records, {"birth": birth, "entry": entry, "exit": exit})
    opening, closing = (start.min(), end.max() + 1) if period is None else as_period(period)
    if period is not None:
        end = np.where(np.isnat(end) & ~is_death, np.maximum(closing, start), end)
    refuse(records, np.isnat(born), birth, "hold a date")
    refuse(records, np.isnat(start), entry, "hold a date")
    refuse(
        records, np.isnat(end), exit, "hold a date, unless the life is in force through a `period`"
    )
    refuse(records, start < born, entry, f"not be before {birth!r}")
    refuse(records, end < start, exit, f"not be before {entry!r}")
    is_counted = is_death & (opening <= end) & (end < closing)
    if np.any(is_outside := is_death & ~is_counted):
        warn(
            f"{is_outside.sum():,} deaths fall outside the period and are not counted (first: row "
            f"{records.index[is_outside.argmax()]}). Their exposure within it is.",
            DataWarning,
        )
    # The day of a death is a day at risk, so every death lies in a cell with exposure.
    start, end = np.maximum(start, opening), np.minimum(end + is_death.astype(int), closing)
    if not np.any(is_seen := start < end):
        raise InputError("No life is exposed within the period.")
    is_too_old = is_seen & ((end - born).astype(int) > 150 * DAYS_A_YEAR)
    refuse(records, is_too_old, exit, f"be within 150 years of {birth!r}")
    seen = np.flatnonzero(is_seen)
    born, start, end = born[seen], start[seen], end[seen]
    first, last = (day.astype("M8[Y]").astype(int) + 1970 for day in (start.min(), end.max()))

    def batches() -> Iterator[_Stretches]:
        for year, own, age, days, is_last in cut(born, start, end):
            life, interval = seen[own], age // int(width)
            place = year - first if by_year else 0
            yield _Stretches(
                life, place, interval, interval, days, None, is_last & is_counted[life]
            )

    return _Lives(batches, DAYS_A_YEAR, np.arange(first, last + 1) if by_year else None)
