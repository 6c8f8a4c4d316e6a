"""Rates by series, year and age, and the diagonals on which lives cross them."""

from typing import NamedTuple

import numpy as np

from jaxmort.kernels.tables.valuation import INSTANT

#: A track's number encodes its series, age and step, with these as the bases of the last two.
_STEPS, _AGES = 4096, 256


class Surfaces(NamedTuple):
    """Arrays have a row a series. The first and last ages hold for any beyond them."""

    values: np.ndarray  # (series, years, ages)
    first_age: np.ndarray
    #: From this age on, a life keeps to the calendar year in which it reached it.
    open_age: np.ndarray
    first_year: np.ndarray | None  # None where there is one year, which holds for all
    years: np.ndarray

    def tracks(
        self, series: np.ndarray, age: np.ndarray, year: float | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the two diagonals beside each life, and its share of the later.
        A year of age that starts on 1 April has a quarter of the next calendar year's rate."""
        birthday = np.floor(age + INSTANT)
        place = np.zeros(age.shape)
        if self.first_year is not None:
            place += (year or 0) - self.first_year[series] - (age - birthday)
        step = np.floor(place + INSTANT)
        share = np.where(place - step > INSTANT, place - step, 0.0)
        number = (series * _AGES + birthday.astype(int)) * _STEPS + step.astype(int) + 1
        return np.stack([number, number + (share > 0)], axis=-1), share

    def cells(self, track: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The index of `values` for so many years of age along some tracks. The years may run on
        beyond those that a series has."""
        series, birthday = np.divmod(track[..., None] // _STEPS, _AGES)
        later = np.arange(rows)
        ageing = np.minimum(later, np.maximum(np.ceil(self.open_age[series] - birthday), 0))
        year = (track[..., None] % _STEPS - 1 + ageing.astype(int)).clip(0)
        age = np.rint(birthday - self.first_age[series]).astype(int) + later
        return series, year, age.clip(0, self.values.shape[2] - 1)

    def within(self, track: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `cells`, with a series' last year in place of later ones."""
        series, year, age = self.cells(track, rows)
        return series, np.minimum(year, self.years[series] - 1), age

    def last_years(self, track: np.ndarray, series: np.ndarray, ageing: np.ndarray) -> np.ndarray:
        """The calendar year that each track has reached after so many birthdays."""
        assert self.first_year is not None
        closed = np.maximum(np.ceil(self.open_age[series] - track // _STEPS % _AGES), 0)
        return self.first_year[series] + track % _STEPS - 1 + np.minimum(ageing, closed)


def stacked(parts: list[np.ndarray]) -> np.ndarray:
    """Some (years, ages) as one array, in which each repeats its last year and its last age."""
    shape = np.max([part.shape for part in parts], axis=0)
    return np.stack([np.pad(p, [(0, n) for n in shape - p.shape], mode="edge") for p in parts])
