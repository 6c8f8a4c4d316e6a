"""Spells between dates, cut at birthdays and at new years."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

DAYS_A_YEAR = 365.25


class Pieces(NamedTuple):
    """Stretches of lives, each within one year of age and all within one calendar year."""

    year: int
    life: np.ndarray
    age: np.ndarray
    days: np.ndarray
    is_last: np.ndarray  # of its life


def cut(birth: np.ndarray, start: np.ndarray, end: np.ndarray) -> Iterator[Pieces]:
    """A spell holds the days from `start` up to `end`, but not that one. The pieces come a year at
    a time, so that long spells need no more memory than short ones."""
    month = birth.astype("M8[M]")
    birth_year, month_of_year = np.divmod(month.astype(int), 12)
    day_of_month = (birth - month.astype("M8[D]")).astype(int)
    first, last = (day.astype("M8[Y]").astype(int) for day in (start, end - 1))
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
