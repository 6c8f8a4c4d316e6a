"""A model's optimum for each series: the free one, or one that is held back from infinity."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.special import kl_div

from jaxmort.analysis.surfaces import parameters
from jaxmort.analysis.surfaces.cells import Cells
from jaxmort.analysis.surfaces.models import SurfaceModel
from jaxmort.engine.status import Status
from jaxmort.engine.surfaces import End, Series, Surface, fit_surfaces
from jaxmort.runtime.devices import place

#: `_RACING_STEPS` are enough to tell which start is best. A whole search may take `_MOST_STEPS`.
_RACING_STEPS, _MOST_STEPS = 50, 400
#: An alternative start gives the cohort index a trend of at least `_LEAST_TILT`. An optimum is
#: accepted only if that trend is below `_STEEPEST_TILT`.
_LEAST_TILT, _STEEPEST_TILT = 0.03, 0.25
#: A cell without deaths is on its way to a rate of zero if its log rate lies so far below that of
#: its age and year.
_VANISHING = 5.0
_LENT_DEATHS = 0.5


class Hold(IntEnum):
    """What keeps an optimum finite."""

    none = 0
    cohort_trend = 1  # which is held at zero, as by Hunt and Villegas (2015)
    lent_deaths = 2  # half a death is added to each cell, at its age-and-period rate
    both = 3


class Fit(NamedTuple):
    cells: Cells | None
    surface: Surface | None
    status: Status
    hold: Hold = Hold.none

    @property
    def expected(self) -> np.ndarray:
        assert self.cells is not None
        assert self.surface is not None
        return _expected(self.cells, self.surface)

    @property
    def residuals(self) -> np.ndarray:
        """Those of the deviance; NaN where a cell has no weight."""
        assert self.cells is not None
        deaths, expected = self.cells.deaths, self.expected
        signed = np.sign(deaths - expected) * np.sqrt(2 * kl_div(deaths, expected).clip(0))
        return np.where(self.cells.exposure > 0, signed, np.nan)


@np.errstate(all="ignore")
def fit_all(model: SurfaceModel, series: list[Cells]) -> list[Fit]:
    fits = _fit(model, series)
    again = [number for number, fit in enumerate(fits) if _is_endless(model, fit)]
    for number, fit in zip(
        again, _fit(model, [lent(model, series[at]) for at in again]), strict=True
    ):
        status = max(fit.status, Status.boundary)
        fits[number] = Fit(series[number], fit.surface, status, Hold(fit.hold | Hold.lent_deaths))
    return fits


def lent(model: SurfaceModel, cells: Cells) -> Cells:
    by_age, by_year = parameters.age_and_period(model, cells)
    more = _LENT_DEATHS * (cells.exposure > 0)
    return cells._replace(
        deaths=cells.deaths + more,
        exposure=cells.exposure + more / np.exp(by_age + by_year[:, None]),
    )


def _is_endless(model: SurfaceModel, fit: Fit) -> bool:
    assert fit.cells is not None
    assert fit.surface is not None
    cells, (by_age, by_year) = fit.cells, parameters.age_and_period(model, fit.cells)
    is_empty = (cells.deaths == 0) & (cells.exposure > 0)
    if model.levels:
        is_vanishing = fit.surface.log_rates() < by_age + by_year[:, None] - _VANISHING
    else:
        is_vanishing = fit.expected < 1e-6
    return bool(np.any(is_empty & (is_vanishing | (fit.status == Status.not_converged))))


def _fit(model: SurfaceModel, series: list[Cells]) -> list[Fit]:
    starts = [parameters.start_of(model, cells) for cells in series]
    if model.cohorts is None or not model.products:
        ends = _search(model, series, starts, model.cohorts)
        return [_judged(model, *each, Hold.none) for each in zip(series, ends, strict=True)]
    held = _search(model, series, starts, model.cohorts + 1)
    free = _free(model, series, [end.surface for end in held])
    return [
        _judged(model, cells, end, Hold.none)
        if end
        else _judged(model, cells, own, Hold.cohort_trend)
        for cells, end, own in zip(series, free, held, strict=True)
    ]


def _free(model: SurfaceModel, series: list[Cells], held: list[Surface]) -> list[End | None]:
    """The optima with a free trend in the cohort index, or None where there is none. A product term
    can nearly offset that trend, and does so exactly as it becomes infinite. A search that starts
    on the wrong side of the optimum diverges towards that limit, so starts on both sides are
    tried."""
    starts = [_tilts(model, *each) for each in zip(series, held, strict=True)]
    rivals = [
        _search(model, series, list(own), model.cohorts, _RACING_STEPS)
        for own in zip(*starts, strict=True)
    ]
    raced = [
        sorted(ends, key=lambda end: _deviance(cells, end.surface))
        for cells, *ends in zip(series, *rivals, strict=True)
    ]
    going = [number for number, ends in enumerate(raced) if not ends[0].is_optimum]
    further = [series[at] for at in going], [raced[at][0].surface for at in going]
    for number, end in zip(going, _search(model, *further, model.cohorts), strict=True):
        raced[number][0] = end

    def best(cells: Cells, ends: list[End]) -> End | None:
        for end in ends:
            if end.is_optimum and abs(parameters.cohort_trend(cells, end.surface)) < _STEEPEST_TILT:
                return end
        return None

    return list(map(best, series, raced))


def _tilts(model: SurfaceModel, cells: Cells, surface: Surface) -> list[Surface]:
    """Surfaces with nearly the same rates, in which the cohorts carry several trends."""
    (level,), (term,) = model.levels, model.products
    year, age = cells.year - cells.year.mean(), cells.age - cells.age.mean()
    scale = surface.by_age[term, cells.has_age].mean()
    shape, index = surface.by_age[term] / scale, surface.by_year[term] * scale
    pace = np.polyfit(year[cells.has_year], np.nan_to_num(index[cells.has_year]), 1)[0]

    def tilted(trend: float) -> Surface:
        by_age, by_year = np.array(surface.by_age), np.array(surface.by_year)
        by_age[level] += trend * age
        by_age[term], by_year[term] = (shape * pace - trend) / (pace - trend), index - trend * year
        born = cells.cohort - cells.year.mean() + cells.age.mean()
        return Surface(by_age, by_year, surface.by_cohort + trend * born)

    tilt = max(2 * abs(pace), _LEAST_TILT)
    return [surface, tilted(tilt), tilted(-tilt)]


def _search(
    model: SurfaceModel,
    series: list[Cells],
    starts: list[Surface],
    degree: int | None,
    steps: int = _MOST_STEPS,
) -> list[End]:
    """Fit with the cohort index constrained to be orthogonal to polynomials up to this `degree`."""

    def problem(cells: Cells, start: Surface) -> Series:
        held = np.zeros((0, 0)) if degree is None else parameters.polynomials(cells, degree)
        return Series(cells.deaths, cells.exposure, start, held * np.sqrt(cells.deaths.sum()))

    return fit_surfaces(model.form, list(map(problem, series, starts)), place(), steps)


def _judged(model: SurfaceModel, cells: Cells, end: End, hold: Hold) -> Fit:
    is_optimum = end.is_optimum and np.isfinite(_deviance(cells, end.surface))
    status = (Status.boundary if hold else Status.converged) if is_optimum else Status.not_converged
    return Fit(cells, parameters.identified(model, cells, end.surface), status, hold)


def _expected(cells: Cells, surface: Surface) -> np.ndarray:
    return cells.exposure * np.exp(np.where(cells.exposure > 0, surface.log_rates(), 0))


def _deviance(cells: Cells, surface: Surface) -> float:
    return float(
        np.nan_to_num(
            2 * kl_div(cells.deaths, _expected(cells, surface)).sum(), nan=np.inf, posinf=np.inf
        )
    )
