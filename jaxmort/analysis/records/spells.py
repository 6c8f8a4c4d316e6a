"""The spells for which lives were observed: read, checked, and cut at anniversaries of entry."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.records.columns import column_of, numbers
from jaxmort.analysis.records.dates import DAY, DAYS_A_YEAR, anniversaries, whole_years
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.limits import MAX_AGE
from jaxmort.io.records.dates import as_day, to_days
from jaxmort.io.records.faults import refuse, row_name
from jaxmort.io.records.layout import role_of

_IN_FORCE = np.datetime64("9999-12-31")
_OLDEST = 150
#: Beside a year with so many deaths, one without any is no accident.
_TELLING_DEATHS = 30


class Spells(NamedTuple):
    """Between ages, or between days if there are dates of birth."""

    row: np.ndarray
    start: np.ndarray
    end: np.ndarray
    is_death: np.ndarray
    entered: np.ndarray  # from when durations count
    born: np.ndarray | None = None

    def take(self, chosen: np.ndarray) -> "Spells":
        return Spells._make(None if own is None else own[chosen] for own in self)


def between_ages(
    records: pd.DataFrame, entry: Hashable, exit: Hashable, is_death: np.ndarray
) -> Spells:
    (entry, start), (exit, end) = numbers(records, "entry", entry), numbers(records, "exit", exit)
    for name, age in (entry, start), (exit, end):
        is_age = (age >= 0) & (age <= MAX_AGE)
        refuse(records, ~is_age, name, f"be an age in years, from 0 to {MAX_AGE}")
    refuse(records, end < start, exit, f"not be below {entry!r}")
    return Spells(np.arange(len(records)), start, end, is_death, start)


def between_dates(
    records: pd.DataFrame,
    names: dict[str, Hashable],
    is_death: np.ndarray,
    has_period: bool,
    dayfirst: bool | None,
) -> Spells:
    birth, entry, exit = (column_of(records, *pair).name for pair in names.items())
    days = dict(
        zip(
            own := list({birth: 0, entry: 0, exit: 0}),
            to_days(records, own, dayfirst)[0],
            strict=True,
        )
    )
    born, start, end = days[birth], days[entry], days[exit]
    end = np.where(np.isnat(end) & ~is_death & has_period, _IN_FORCE, end)
    refuse(records, np.isnat(born), birth, "hold a date")
    refuse(records, np.isnat(start), entry, "hold a date")
    need = "hold a date, unless the life is in force through a `period`"
    refuse(records, np.isnat(end), exit, need)
    refuse(records, start < born, entry, f"not be before {birth!r}")
    refuse(records, end < start, exit, f"not be before {entry!r}")
    return Spells(np.arange(len(records)), start, end, is_death, start, born)


def of_distinct_lives(
    records: pd.DataFrame, spells: Spells, id: Hashable | None, read: pd.DataFrame
) -> Spells:
    """Without exact repeats, and with durations from each life's first entry. `read` has those
    columns of the records that may be written in several ways, as they were understood."""
    guessed = [name for name in records if (role_of(name) or "_")[0] == "member"]
    if id is None and not guessed:
        return spells
    column = column_of(records, "id", guessed[0] if id is None else id)
    life = pd.factorize(column.replace("", None))[0]
    shared = np.flatnonzero(pd.Index(life).duplicated(keep=False) & (life >= 0))
    others = records.iloc[shared].drop(columns=[name for name in read if name in records])
    rows = pd.concat(
        [own.reset_index(drop=True) for own in (others.astype(str), read.iloc[shared])],
        axis=1,
        ignore_index=True,
    )
    repeats = shared[rows.duplicated().to_numpy()]
    if len(repeats):
        fate = "are left out" if id is not None else f"are counted again; pass id={column.name!r}"
        warn(
            f"{len(repeats):,} rows repeat an earlier one exactly, and {fate} (first: "
            f"{row_name(records, repeats[0])}).",
            DataWarning,
        )
    if id is None:
        return spells
    refuse(records, life < 0, column.name, "name a life")
    kept = np.delete(spells.row, repeats)
    spells = spells.take(kept[np.lexsort((spells.end[kept], spells.start[kept], life[kept]))])
    is_same = np.diff(life[spells.row]) == 0
    faults = {
        "overlap": spells.start[1:] < spells.end[:-1],
        "go on after a death": spells.is_death[:-1],
        "have different dates of birth": spells.born is not None
        and spells.born[1:] != spells.born[:-1],
    }
    for words, is_so in faults.items():
        for place in np.flatnonzero(is_same & is_so):
            first, second = spells.row[place : place + 2]
            raise InputError(
                f"The spells of {column.name!r} {column.iloc[first]} {words}, in rows "
                f"{records.index[first]} and {records.index[second]} ({np.sum(is_same & is_so):,} "
                "such pairs in all). Correct them, or join them into one."
            )
    first = np.maximum.accumulate(np.append(0, np.where(is_same, 0, np.arange(1, len(kept)))))
    return spells._replace(entered=spells.start[first])


def within(
    records: pd.DataFrame, spells: Spells, period: Any, dayfirst: bool | None, exit: Hashable
) -> Spells:
    """The days at risk within the period, up to but not including the `end`."""
    start, end, is_death = spells.start, spells.end, spells.is_death
    opening, closing = (
        (start.min(), end.max() + DAY) if period is None else as_period(period, dayfirst)
    )
    is_counted = is_death & (opening <= end) & (end < closing)
    if np.any(is_outside := is_death & ~is_counted):
        warn(
            f"{is_outside.sum():,} deaths fall outside the period and are not counted (first: "
            f"{row_name(records, spells.row[is_outside].min())}). Their exposure within it is.",
            DataWarning,
        )
    # The day of a death is a day at risk, so every death lies in a cell with exposure.
    start, end = np.maximum(start, opening), np.minimum(end + is_death * DAY, closing)
    if not np.any(is_seen := start < end):
        raise InputError("No life is exposed within the period.")
    is_too_old = np.zeros(len(records), bool)
    is_too_old[spells.row] = is_seen & ((end - spells.born).astype(int) > _OLDEST * DAYS_A_YEAR)
    name = column_of(records, "exit", exit).name
    refuse(records, is_too_old, name, f"be within {_OLDEST} years of the birth")
    spells = spells._replace(start=start, end=end, is_death=is_counted).take(is_seen)
    _warn_of_empty_years(spells)
    return spells


def _warn_of_empty_years(spells: Spells) -> None:
    """A period that reaches beyond the file's own has exposure, but no deaths."""
    first, last = (
        spells.start.astype("M8[Y]").astype(int),
        (spells.end - DAY).astype("M8[Y]").astype(int),
    )
    origin, count = first.min(), last.max() - first.min() + 1
    deaths = np.bincount(last - origin, spells.is_death, count)
    if deaths.all() or not len(telling := np.flatnonzero(deaths >= _TELLING_DEATHS)):
        return
    empty, edges = (
        np.flatnonzero(deaths == 0),
        (origin + np.arange(count + 1)).astype("M8[Y]").astype("M8[D]"),
    )
    nearest = telling[np.abs(empty[:, None] - telling).argmin(axis=1)]

    def days(year: np.integer) -> int:
        within = np.minimum(spells.end, edges[year + 1]) - np.maximum(spells.start, edges[year])
        return np.maximum(within.astype(int), 0).sum()

    is_odd = [2 * days(own) > days(other) for own, other in zip(empty, nearest, strict=True)]
    if any(is_odd):
        years = ", ".join(map(str, 1970 + origin + empty[is_odd][:6]))
        warn(
            f"Nobody dies in {years}, though many are exposed. If the records lack those years' "
            "deaths, mortality will look too light: narrow the `period`.",
            DataWarning,
        )


def as_period(period: Any, dayfirst: bool | None) -> tuple[np.datetime64, np.datetime64]:
    ends = list(period) if pd.api.types.is_list_like(period, allow_sets=False) else []
    days = [as_day(end) for end in ends]
    days = [
        as_day(end, dayfirst) if np.isnat(day) else day for end, day in zip(ends, days, strict=True)
    ]
    if len(days) != 2 or not days[0] < days[1]:
        raise InputError(
            f"`period` is a start and an end, such as ('2015-01-01', '2020-01-01'), not {period!r}."
        )
    return days[0], days[1]


def by_duration(spells: Spells, ultimate: float) -> tuple[Spells, np.ndarray]:
    """Cut at each anniversary of entry, up to the `ultimate` one; and each part's whole years."""
    if spells.born is None:
        first = np.floor(spells.start - spells.entered + 1e-10)
        last = np.maximum(np.ceil(spells.end - spells.entered - 1e-10) - 1, first)
    else:
        first, last = (whole_years(spells.entered, day) for day in (spells.start, spells.end - DAY))
    first, last = (np.minimum(own, ultimate).astype(int) for own in (first, last))
    whole = np.repeat(np.arange(len(first)), last - first + 1)
    duration = first[whole] + np.arange(len(whole)) - np.searchsorted(whole, whole)
    parts, later = spells.take(whole), np.add if spells.born is None else anniversaries
    is_last = duration == last[whole]
    return parts._replace(
        start=np.where(duration == first[whole], parts.start, later(parts.entered, duration)),
        end=np.where(is_last, parts.end, later(parts.entered, duration + 1)),
        is_death=parts.is_death & is_last,
    ), duration
