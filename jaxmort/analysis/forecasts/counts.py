"""Any data as deaths and person-years, with the cells that cannot be used."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxmort.fitting.observations import impossible_counts, observations
from jaxmort.schedules.packing import Schedules

#: Rates without counts are taken to rest on about `_BARE_DEATHS` deaths a cell, or
#: `BARE_TABLE_DEATHS` a table.
_BARE_DEATHS, BARE_TABLE_DEATHS = 1000.0, 1e5


@dataclass(frozen=True)
class Counts:
    """The arrays are (schedules, intervals). Bare rates stand as deaths in one person-year."""

    schedules: Schedules
    source: str  # the column that gave the deaths
    is_bare: bool
    deaths: np.ndarray
    exposure: np.ndarray

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, schedules: Schedules, exposure: str) -> "Counts":
        observed = observations(schedules, "poisson", exposure)
        deaths, years = map(np.asarray, observed.data[:2])
        return cls(schedules, observed.source, not observed.has_counts, deaths, years)

    def take(self, rows: np.ndarray) -> "Counts":
        cells = self.deaths[rows], self.exposure[rows]
        return Counts(self.schedules.take(rows), self.source, self.is_bare, *cells)

    @cached_property
    def is_invalid(self) -> np.ndarray:
        return impossible_counts(self.deaths, self.exposure)

    @cached_property
    def is_usable(self) -> np.ndarray:
        return (self.deaths >= 0) & (self.exposure > 0) & ~self.is_invalid

    @cached_property
    def is_lost(self) -> np.ndarray:
        """Deaths without exposure."""
        return (self.deaths > 0) & ~self.is_usable & ~self.is_invalid

    @np.errstate(all="ignore")
    def of_series(self, rows: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Deaths and exposure, NaN where unusable, of schedules that are one series' years."""
        is_usable = self.is_usable[rows]
        deaths = np.where(is_usable, self.deaths[rows], np.nan)
        if not self.is_bare:
            return deaths, np.where(is_usable, self.exposure[rows], np.nan)
        mean = np.nansum(deaths, axis=0) / np.sum(is_usable, axis=0)
        least = np.min(deaths, axis=0, where=deaths > 0, initial=np.inf)
        # An age that is sometimes without deaths is thin: its least rate is about one death.
        exposure = np.where(np.any(deaths == 0, axis=0), 1 / least, _BARE_DEATHS / mean)
        exposure = np.where(is_usable & (exposure > 0), exposure, np.nan)
        return deaths * exposure, exposure

    @np.errstate(all="ignore")
    def as_population(
        self, rows: np.ndarray | slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `of_series`, but bare rates get the exposure of their mean life table. Ages with few
        deaths are the noisiest, and then weigh as little as they would in counts."""
        deaths, exposure = self.of_series(rows)
        if not self.is_bare:
            return deaths, exposure
        rate, is_usable = deaths / exposure, np.isfinite(exposure)
        mean = np.nansum(rate, axis=0) / is_usable.sum(axis=0)
        hazard = np.where(is_usable, np.minimum(mean * self.schedules.width, 10), 0)
        dying = np.exp(hazard - np.cumsum(hazard, axis=1)) * -np.expm1(-hazard)
        lived = dying / dying.sum(axis=1, keepdims=True) * BARE_TABLE_DEATHS / mean
        exposure = np.where(np.any(rate == 0, axis=0), np.minimum(exposure, lived), lived)
        exposure = np.where(is_usable, exposure, np.nan)
        return rate * exposure, exposure

    def fault(self, row: int, among: np.ndarray | bool = True) -> str:
        """The worst of a schedule's cells in words, or nothing."""
        own, age = self.take(np.array([row])), self.schedules.age
        if np.any(is_invalid := own.is_invalid[0] & among):
            cell, names = np.argmax(is_invalid), [self.source, "exposure"][: 2 - self.is_bare]
            found = ", ".join(f"{name} = {own.schedules.values[name][0, cell]:g}" for name in names)
            return f"impossible cell at age {age[cell]:g}: {found}"
        if np.any(is_lost := own.is_lost[0] & among):
            return (
                f"{own.deaths[0, is_lost].sum():,.6g} deaths are left out, in cells with no "
                f"person-years (first at age {age[np.argmax(is_lost)]:g})"
            )
        return ""
