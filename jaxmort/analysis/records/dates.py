"""The calendar: exact ages, and spells that are cut at birthdays and at new years."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

DAYS_A_YEAR = 365.25
DAY = np.timedelta64(1, "D")


class Pieces(NamedTuple):
    """Stretches of lives, each within one year of age and all within one calendar year."""

    year: int
    life: np.ndarray
    age: np.ndarray
    days: np.ndarray
    is_last: np.ndarray  # of its life


def year_of(day: np.datetime64) -> float:
    """With the share of its year that has gone when the day starts."""
    year = day.astype("M8[Y]")
    start, end = year.astype("M8[D]"), (year + np.timedelta64(1, "Y")).astype("M8[D]")
    return float(1970 + year.astype(int) + (day - start) / (end - start))


def day_of(year: float) -> np.datetime64:
    start, end = (np.datetime64(int(year) - 1970 + later, "Y").astype("M8[D]") for later in (0, 1))
    return start + round(year % 1 * (end - start).astype(int)) * DAY


def anniversaries(day: np.ndarray, years: np.ndarray | int) -> np.ndarray:
    """Counted on from 1 February, that of the 29th falls on 1 March in other years."""
    month = day.astype("M8[M]")
    return (month + np.timedelta64(12, "M") * years).astype("M8[D]") + (day - month.astype("M8[D]"))


def whole_years(start: np.ndarray, day: np.ndarray | np.datetime64) -> np.ndarray:
    years = (day.astype("M8[Y]") - start.astype("M8[Y]")).astype(int)
    return years - (anniversaries(start, years) > day)


def exact_ages(birth: np.ndarray, day: np.datetime64) -> np.ndarray:
    """Whole years, and the share of the way from one birthday to the next; NaN without a date."""
    known = np.where(np.isnat(birth), day, birth)
    years = whole_years(known, day)
    last, following = anniversaries(known, years), anniversaries(known, years + 1)
    return np.where(np.isnat(birth), np.nan, years + (day - last) / (following - last))


def cut(birth: np.ndarray, start: np.ndarray, end: np.ndarray) -> Iterator[Pieces]:
    """A spell holds the days from `start` up to `end`, but not that one. The pieces come a year at
    a time, so that long spells need no more memory than short ones."""
    month = birth.astype("M8[M]")
    birth_year, month_of_year = np.divmod(month.astype(int), 12)
    day_of_month = (birth - month.astype("M8[D]")).astype(int)
    first, last = (day.astype("M8[Y]").astype(int) for day in (start, end - DAY))
    start, end = start.astype(int), end.astype(int)
    for year in range(first.min(), last.max() + 1):
        life = np.flatnonzero((first <= year) & (year <= last))
        firsts = (12 * year + np.arange(13)).astype("M8[M]").astype("M8[D]").astype(int)
        begins, ends = np.maximum(start[life], firsts[0]), np.minimum(end[life], firsts[12])
        # Counted on from 1 February, a birthday on the 29th falls on 1 March in other years.
        birthday = np.clip(firsts[month_of_year[life]] + day_of_month[life], begins, ends)
        for younger, opens, closes in ((1, begins, birthday), (0, birthday, ends)):
            kept = np.flatnonzero(opens < closes)
            own, days = life[kept], closes[kept] - opens[kept]
            age = year - younger - birth_year[own]
            yield Pieces(1970 + year, own, age, days, closes[kept] == end[own])
