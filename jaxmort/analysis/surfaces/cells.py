"""The cells of one series, as a model of its surface is to see them."""

from typing import NamedTuple

import numpy as np

from jaxmort.analysis.forecasts.counts import Counts
from jaxmort.analysis.surfaces.models import SurfaceModel
from jaxmort.engine.surfaces import cohort_of

FEWEST_YEARS = 3
#: The share of the usual range of ages that a year needs.
_LEAST_REACH = 0.75


class Cells(NamedTuple):
    """Years by ages, with zeros where a cell has no weight. For a model with cohorts, both go in
    steps of one."""

    year: np.ndarray
    age: np.ndarray
    width: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray

    @property
    def has_age(self) -> np.ndarray:
        return self.exposure.sum(axis=0) > 0

    @property
    def has_year(self) -> np.ndarray:
        return self.exposure.sum(axis=1) > 0

    @property
    def cohort(self) -> np.ndarray:
        """The years of birth, taken as the year less the age."""
        return self.year[0] - self.age[-1] + np.arange(len(self.year) + len(self.age) - 1)

    def by_cohort(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(cohort_of(*values.shape).ravel(), values.ravel())

    @property
    def has_cohort(self) -> np.ndarray:
        return self.by_cohort(self.exposure) > 0

    @property
    def middle(self) -> np.ndarray:
        return self.age + np.where(np.isinf(self.width), 1, self.width) / 2


def usable_intervals(model: SurfaceModel, width: np.ndarray) -> np.ndarray:
    """An open group has no one age, and no one cohort."""
    return np.isfinite(width) | (model.cohorts is None and not model.has_age_functions)


def cells_of(
    counts: Counts, rows: np.ndarray, year: np.ndarray, model: SurfaceModel, clip: int
) -> Cells | None:
    """The cells of some schedules in order of time, or None if they have too few deaths. A year
    without deaths is left out, since its level has no estimate. Where each age has its own level,
    so is an age with deaths in under two years."""
    schedules = counts.schedules
    deaths, exposure = (np.fmax(own, 0) for own in counts.as_population(rows))
    years = deaths.any(axis=1)
    ages = np.sum(deaths > 0, axis=0) > 1 if model.levels else exposure.any(axis=0)
    ages &= usable_intervals(model, schedules.width)
    if model.has_age_functions and years.any() and ages.any():
        # A curve through a part of the ages says little of the others.
        age = np.where((exposure > 0) & ages, schedules.age, np.nan)
        reach = np.fmax.reduce(age, axis=1) - np.fmin.reduce(age, axis=1)
        years &= reach >= _LEAST_REACH * np.median(np.nan_to_num(reach[years]))
    if years.sum() < FEWEST_YEARS or ages.sum() < max(2, len(model.form.by_year) + 1):
        return None
    deaths, exposure = deaths[years][:, ages], exposure[years][:, ages]
    cells = Cells(year[years], schedules.age[ages], schedules.width[ages], deaths, exposure)
    cells = cells if model.cohorts is None else _in_steps_of_one(cells)
    born = cells.year[:, None] - cells.age
    if clip:
        seen = born[cells.exposure > 0]
        is_kept = (born > seen.min() + clip - 1e-6) & (born < seen.max() - clip + 1e-6)
        cells = cells._replace(deaths=cells.deaths * is_kept, exposure=cells.exposure * is_kept)
    is_enough = cells.deaths.any(axis=1).sum() >= FEWEST_YEARS and cells.has_age.sum() >= 2
    # Without consecutive years and ages, the cohorts would fall into sets that cannot be compared.
    if model.cohorts is not None:
        is_enough &= all(np.any(has[1:] & has[:-1]) for has in (cells.has_year, cells.has_age))
    return cells if is_enough else None


def _in_steps_of_one(cells: Cells) -> Cells:
    places = [np.rint(own - own[0]).astype(int) for own in (cells.year, cells.age)]
    deaths, exposure = np.zeros((2, places[0][-1] + 1, places[1][-1] + 1))
    deaths[np.ix_(*places)], exposure[np.ix_(*places)] = cells.deaths, cells.exposure
    year, age = cells.year[0] + np.arange(len(deaths)), cells.age[0] + np.arange(deaths.shape[1])
    return Cells(year, age, np.ones(len(age)), deaths, exposure)
