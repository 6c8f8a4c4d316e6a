"""Spells between dates, cut at birthdays and at new years."""

from typing import NamedTuple

import numpy as np

DAYS_A_YEAR = 365.25


class Pieces(NamedTuple):
    """Stretches of lives, each within one year of age and, if asked, one calendar year."""

    life: np.ndarray
    age: np.ndarray
    year: np.ndarray  # in which it starts
    exposure: np.ndarray
    is_last: np.ndarray  # of its life


def age_on(birth: np.ndarray, day: np.ndarray) -> np.ndarray:
    """In completed years."""
    years = (day.astype("M8[Y]") - birth.astype("M8[Y]")).astype(int)
    return years - (birthday(birth, years) > day)


def birthday(birth: np.ndarray, age: np.ndarray) -> np.ndarray:
    """That of a life born on 29 February falls on 1 March in other years."""
    month = birth.astype("M8[M]")
    return _first_days(month.astype(int) + 12 * age) + (birth - month.astype("M8[D]"))


def cut(birth: np.ndarray, start: np.ndarray, end: np.ndarray, by_year: bool) -> Pieces:
    """A spell holds the days from `start` up to `end`, but not that one. An empty spell keeps one
    piece, so that a death on the day of entry has a place."""
    first, last = age_on(birth, start), age_on(birth, np.maximum(end - 1, start))
    count = last - first + 1
    life = np.repeat(np.arange(len(birth)), count)
    age = np.arange(len(life)) - np.repeat(np.cumsum(count) - count - first, count)
    month = birth.astype("M8[M]")
    months, days = month.astype(int)[life] + 12 * age, (birth - month.astype("M8[D]"))[life]
    begins = np.maximum(_first_days(months) + days, start[life])
    ends = np.minimum(_first_days(months + 12) + days, end[life])
    new_year = _first_days(months - months % 12 + 12)
    year = months // 12 + 1970 + (begins >= new_year)
    if by_year:
        is_split = (begins < new_year) & (new_year < ends)
        source = np.repeat(np.arange(len(life)), 1 + is_split)
        is_second = np.diff(source, prepend=-1) == 0
        life, age, year = life[source], age[source], year[source] + is_second
        begins = np.where(is_second, new_year[source], begins[source])
        ends = np.where(is_split[source] & ~is_second, new_year[source], ends[source])
    is_last = np.diff(life, append=len(birth)) > 0
    return Pieces(life, age, year, (ends - begins).astype(float) / DAYS_A_YEAR, is_last)


def _first_days(months: np.ndarray) -> np.ndarray:
    """Of months counted from January 1970. A table is quicker than converting each."""
    table = np.arange(months.min(), months.max() + 1).astype("M8[M]").astype("M8[D]")
    return table[months - months.min()]
