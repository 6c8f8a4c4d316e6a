"""`jaxmort.from_records`: individual lives as deaths and exposure by age."""

from collections.abc import Callable, Hashable, Iterator
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.records import spells as observed
from jaxmort.analysis.records.columns import column_of, keys_of, numbers
from jaxmort.analysis.records.dates import DAYS_A_YEAR, cut
from jaxmort.analysis.records.spells import Spells
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.results import keyed
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.keys import Keys, group_rows
from jaxmort.io.limits import MAX_AGE, MAX_INTERVALS, most_cells
from jaxmort.io.records.deaths import Fate, fates
from jaxmort.io.records.faults import refuse
from jaxmort.io.table import warn_of_lookalikes
from jaxmort.schedules.keys import describe


class _Stretches(NamedTuple):
    """Parts of lives. Each spends `head` in its first interval, `tail` in any later last one, and
    the whole of those between."""

    life: np.ndarray  # the spell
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
    id: Hashable | None = None,
    durations: bool | int = False,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Deaths and person-years by age, from one row a life or a spell of one.

    Args:
        records: exact ages or dates at entry and exit, and whether the exit was a death (1, True
            or a word such as "Died") or the end of observation.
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
        id: the column that names each life. Exact repeats are then left out with a warning, and
            spells that overlap are an error.
        durations: split by whole years since entry, as the key `duration`. A number is the select
            period: that duration then holds all later ones.
        dayfirst: whether 03/04/2015 is in April, where no other date shows it.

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
    if not isinstance(durations, Integral | np.bool_) or durations < 0:
        raise InputError(f"`durations` is True, or a select period such as 2, not {durations!r}.")
    if birth is None and (period is not None or years):
        raise InputError("`period` and `years` need dates: name the column of births in `birth`.")
    keys = keys_of(records, by)
    if birth is not None and (width % 1 or (years and "year" in keys)):
        raise InputError("With dates, `width` is whole years, and `years` makes the key 'year'.")
    if durations and "duration" in keys:
        raise InputError("`durations` makes the key 'duration', so leave it out of `by`.")
    is_death, size = fates(records, column_of(records, "died", died).name) <= Fate.YES, None
    if amount is not None:
        amount, size = numbers(records, "amount", amount)
        refuse(records, ~((size >= 0) & (size < np.inf)), amount, "be an amount of 0 or more")
        _warn_of_cleared_amounts(amount, size == 0, is_death)
    if birth is None:
        spells = observed.between_ages(records, entry, exit, is_death)
    else:
        dated = {"birth": birth, "entry": entry, "exit": exit}
        spells = observed.between_dates(records, dated, is_death, period is not None, dayfirst)
    read = {died: is_death, entry: spells.start, exit: spells.end, birth: spells.born}
    read = keys.assign(**{str(name): own for name, own in read.items() if own is not None})
    spells = observed.of_distinct_lives(records, spells, id, read)
    if birth is not None:
        spells = observed.within(records, spells, period, dayfirst, exit)
    grouping = group_rows(keys, list(keys))
    keys, group = keys.iloc[grouping.first_row], grouping.row_schedule
    for _, column in keys.items():
        if column.dtype.kind == "O":
            warn_of_lookalikes(column, "The records")
    group = group[spells.row]
    if durations:
        is_open = isinstance(durations, bool | np.bool_)
        spells, duration = observed.by_duration(spells, np.inf if is_open else durations)
        count = duration.max() + 1
        group, pairs = pd.factorize(grouping.row_schedule[spells.row] * count + duration, sort=True)
        keys = keys.iloc[pairs // count].assign(duration=pairs % count)
    lives = _between_ages(spells, width) if birth is None else _between_dates(spells, width, years)
    return _cells(
        keys, lives, group, None if size is None else size[spells.row], width, len(records)
    )


def _warn_of_cleared_amounts(name: Hashable, is_zero: np.ndarray, is_death: np.ndarray) -> None:
    count, expected = np.sum(is_zero & is_death), is_zero[~is_death].sum() * is_death.mean()
    if count > 2 + 3 * expected / max(1 - is_death.mean(), 1e-9):
        warn(
            f"{count:,} of the dead have 0 in {name!r}, which few of the living have. Mortality by "
            "amounts will look too light, unless you restore what they were paid.",
            DataWarning,
        )


def _cells(
    keys: pd.DataFrame,
    lives: _Lives,
    group: np.ndarray,
    size: np.ndarray | None,
    width: float,
    rows: int,
) -> pd.DataFrame:
    """Each spell has its `group` among the keys, and perhaps a `size`."""
    lowest, highest = _intervals_reached(lives, group)
    is_seen = lowest <= highest
    seen_group, seen_year = np.nonzero(is_seen)
    keys = keys.iloc[seen_group]
    keys = keys if lives.years is None else keys.assign(year=lives.years[seen_year])
    if highest.max() - lowest.min() >= MAX_INTERVALS:
        raise InputError(f"width={width:g} makes over {MAX_INTERVALS} intervals. Use a wider one.")
    lengths = highest[is_seen] - lowest[is_seen] + 1
    if lengths.sum() > (most := most_cells(rows)):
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


def _between_ages(spells: Spells, width: float) -> _Lives:
    """Whole spells, in units of the width."""
    units = np.array([spells.start, spells.end]) / width
    if units.max() > 2**53:
        raise InputError(f"width={width:g} is too small to tell ages apart. Use a wider one.")
    # Rounding must not move an age off an edge, as in 0.3/0.1.
    start, end = np.where(np.abs(units - np.rint(units)) < 1e-10, np.rint(units), units)
    first = np.floor(start).astype(int)
    last = np.maximum(np.ceil(end).astype(int) - 1, first)
    head, tail = np.minimum(end, first + 1) - start, (last > first) * (end - last)
    whole = _Stretches(np.arange(len(first)), 0, first, last, head, tail, spells.is_death)
    return _Lives(lambda: iter([whole]), 1 / width)


def _between_dates(spells: Spells, width: float, by_year: bool) -> _Lives:
    """Their pieces, in days."""
    born, start, end = np.asarray(spells.born), spells.start, spells.end
    first, last = (day.astype("M8[Y]").astype(int) + 1970 for day in (start.min(), end.max()))

    def batches() -> Iterator[_Stretches]:
        for year, life, age, days, is_last in cut(born, start, end):
            interval = age // int(width)
            place = year - first if by_year else 0
            yield _Stretches(
                life, place, interval, interval, days, None, is_last & spells.is_death[life]
            )

    return _Lives(batches, DAYS_A_YEAR, np.arange(first, last + 1) if by_year else None)
