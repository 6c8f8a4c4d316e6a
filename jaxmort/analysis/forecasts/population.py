"""Who is at risk within an age group, in the years after a fit."""

from typing import NamedTuple

import numpy as np

from jaxmort.analysis.forecasts.history import Past
from jaxmort.kernels.course import HIGHEST_LOG_RATE
from jaxmort.schedules.conversions import overlaps

#: Whether a population ages by cohort is judged on so many years.
_TRIAL_YEARS = 5
#: The relative error of the population at some ages of a group, against its other ages. It is
#: `_YEARLY_ERROR` for each year ahead, and `_UNKNOWN_ERROR` where no population is known. About one
#: national total in twenty is further out.
_YEARLY_ERROR, _UNKNOWN_ERROR = 0.005, 0.1
#: A fitted group is split if the observed cells hold less than this share of its people.
_WHOLE = 0.9


class Spread(NamedTuple):
    """Some observed cells, laid over the groups that each have one rate."""

    start: np.ndarray  # (groups,) of the part that the cells cover
    end: np.ndarray
    is_split: np.ndarray
    error: np.ndarray  # of its share of a cell
    exposure: np.ndarray  # (groups, cells)
    people: np.ndarray  # by single year, on the scale of the observed exposure

    def doubt(self, deaths: np.ndarray) -> np.ndarray:
        """For each cell, the share of all these expected deaths by which it may be out."""
        even = self.exposure * deaths.sum(axis=0) / self.exposure.sum(axis=0)
        doubt = self.error @ np.abs(deaths - even) + _UNKNOWN_ERROR * self.is_split @ deaths
        return doubt / deaths.sum()


class Population(NamedTuple):
    """By the single years of a series' life table."""

    age: np.ndarray
    alive: np.ndarray  # the person-years of the last fitted table
    size: np.ndarray  # the last observed person-years over `alive`: each cohort's size
    counted_to: float  # the age from which the sizes are a guess
    blur: float  # the years by which a cohort in a fitted group may be misplaced
    #: Cohorts keep their sizes, as in a nation. In a workforce it may be the ages that do.
    is_ageing: bool

    @classmethod
    def of(cls, past: Past) -> "Population":
        year = past.year
        age, rate = past.layout.age, np.exp(np.clip(past.log_rate[-1], -50, HIGHEST_LOG_RATE))
        alive = np.exp(-np.minimum(np.cumsum(rate) - rate, 300)) * -np.expm1(-rate) / rate
        if past.person_years is None or not np.isfinite(past.deaths[-1]).any():
            return cls(age, alive, np.ones(len(age)), 0, 0, False)
        then = min(int(np.searchsorted(year, year[-1] - _TRIAL_YEARS)), max(len(year) - 2, 0))
        before, size = (_sizes(past, alive, past.person_years[row]) for row in (then, -1))
        deaths = (alive * rate)[:, None] * overlaps(age, past.age, past.width)
        real, held, aged = (
            sizes @ deaths / np.sum(sizes @ deaths)
            for sizes in (size, before, np.interp(age - year[-1] + year[then], age, before))
        )
        is_ageing = np.abs(aged - real).sum() < np.abs(held - real).sum()
        blur = np.median(np.minimum(past.width[np.isfinite(past.deaths[-1])], 20) // 2)
        return cls(age, alive, size, past.end, float(blur), is_ageing)

    def spread(
        self,
        ahead: float,
        edges: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
        exposure: np.ndarray,
    ) -> Spread:
        """Share out the `exposure` of some cells among the groups between the `edges`, as the
        population will be so many years `ahead`."""
        age_then = self.age - ahead * self.is_ageing
        people = self.alive * np.interp(age_then, self.age, self.size)
        low, high = np.maximum(edges[:-1, None], start), np.minimum(edges[1:, None], end)
        shared, whole = self._within(people, low, high), self._within(people, edges[:-1], edges[1:])
        foreseen, is_met = shared.sum(axis=0), shared.any(axis=1)
        # Where the cells' exposures differ from the projected ones, as a region's may, the spread
        # of ages within each cell is likely to differ too. A single cell can show that only by its
        # total.
        scale = exposure.sum() / foreseen.sum()
        surprise = np.abs(exposure - foreseen * (scale if len(start) > 1 else 1)).sum()
        error = max(_YEARLY_ERROR * (ahead + self.blur), surprise / exposure.sum())
        is_counted = edges[:-1] - ahead * self.is_ageing < self.counted_to - 1e-6
        return Spread(
            start=np.where(shared > 0, low, np.inf).min(axis=1)[is_met],
            end=np.where(shared > 0, high, 0).max(axis=1)[is_met],
            is_split=((shared.sum(axis=1) < _WHOLE * whole) & (np.diff(edges) > 1.5))[is_met],
            error=np.where(is_counted, min(error, _UNKNOWN_ERROR), _UNKNOWN_ERROR)[is_met],
            exposure=shared[is_met] / foreseen * exposure,
            people=people * scale,
        )

    def _within(self, people: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """How many of some `people` lie between two ages."""
        older = np.append(np.cumsum(people[::-1])[::-1], 0)
        edges = np.append(self.age, self.age[-1] + 1)
        found = np.interp(start, edges, older) - np.interp(end, edges, older)
        return np.where(end - start > 1e-6, np.maximum(found, 1e-300), 0.0)


def fitted_edges(past: Past) -> np.ndarray:
    """The edges of the last year's age groups, and of single years elsewhere."""
    has_data, age = np.isfinite(past.deaths[-1]), past.layout.age[:, None]
    start, end = past.age[has_data], (past.age + past.width)[has_data]
    is_inside = np.any((start < age) & (age < end), axis=1)
    return np.unique(np.r_[start, end, age[~is_inside, 0], np.inf])


def _sizes(past: Past, alive: np.ndarray, person_years: np.ndarray) -> np.ndarray:
    """A group's cohorts are of one size, and those without data are like their neighbours."""
    parts = overlaps(past.layout.age, past.age, past.width)
    is_known = (person_years >= 0) & np.isfinite(person_years) & parts.any(axis=0)
    parts, person_years = parts[:, is_known], person_years[is_known]
    has_data = parts.any(axis=1)
    size = parts[has_data] @ (person_years / (alive @ parts)) / parts[has_data].sum(axis=1)
    size = np.interp(past.layout.age, past.layout.age[has_data], size)
    # Somebody may yet be seen at an age that was empty.
    return size + 1e-6 * person_years.sum() / alive.sum()
