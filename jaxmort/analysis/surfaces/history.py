"""A fitted model's past and the course of its indices, for a forecast."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxmort.analysis.forecasts.chance import CohortWalk, Kind, Source
from jaxmort.analysis.forecasts.history import History, Past, Trend
from jaxmort.analysis.forecasts.steps import steps_of
from jaxmort.analysis.surfaces import indices, pooled
from jaxmort.analysis.surfaces.cells import Cells
from jaxmort.analysis.surfaces.closing import Closing
from jaxmort.analysis.surfaces.errors import errors_of
from jaxmort.analysis.surfaces.fit import Fit
from jaxmort.analysis.surfaces.models import SurfaceModel
from jaxmort.analysis.surfaces.run import fitted
from jaxmort.analysis.surfaces.state import Surfaces
from jaxmort.analysis.tables.reading import FromRates
from jaxmort.engine.status import Status
from jaxmort.engine.surfaces import Surface
from jaxmort.runtime.devices import place

#: The cohort index is extended by so many more than the forecast needs.
_SPARE_YEARS = 2


class _Closed(NamedTuple):
    """One series' fit on the single years of its life table."""

    fit: Fit
    cells: Cells
    surface: Surface
    closing: Closing
    spread: np.ndarray  # from all the ages of its cells
    last: int  # the place of its last year
    log_rate: np.ndarray  # (years, ages)


def history_of_surfaces(state: Surfaces, exclude: Sequence[float] = ()) -> History:
    """The model is fitted again without any excluded years, since they bear on all its terms."""
    state = fitted(state, exclude) if np.isin(state.year, exclude).any() else state
    schedules, counts = state.schedules, state.counts
    series, status = np.zeros((2, len(schedules)), int)
    for number, (rows, fit) in enumerate(zip(state.series[1], state.fits, strict=True)):
        is_fitted = fit.cells is None or np.isin(
            state.year[rows], fit.cells.year[fit.cells.has_year]
        )
        series[rows], status[rows] = number, np.where(is_fitted, fit.status, Status.no_data)
    keeps_q = counts.is_bare and counts.source == "probability"

    @cache
    def closed(number: int) -> _Closed:
        return _closed(state.fits[number])

    def past(rows: np.ndarray) -> Past:
        own, year = closed(series[rows[0]]), state.year[rows]
        log_rate = own.log_rate[np.searchsorted(own.cells.year, year - 1e-9)]
        return Past(
            *(year, own.closing.layout, own.closing.rows, log_rate, schedules.age, schedules.width),
            *(*counts.as_population(rows), keeps_q),
            person_years=None if counts.is_bare else counts.exposure[rows],
            unseen_from=own.closing.unseen_from,
            open_from=own.closing.open_from,
            has_bridged_ages=own.closing.has_gaps,
        )

    def trends(members: list[np.ndarray], pasts: list[Past], to: float) -> list[Trend]:
        numbers = [series[rows[0]] for rows in members]
        if not state.model.is_pooled:
            return [
                _trend(state.model, closed(number), past, to, counts.is_bare)
                for number, past in zip(numbers, pasts, strict=True)
            ]
        return [
            _pooled_trend(state.commons[number], closed(number), past, counts.is_bare)
            for number, past in zip(numbers, pasts, strict=True)
        ]

    return History(
        *(schedules.keys, status, past, trends, FromRates(keeps_q), place(), state.model.name),
        exposure=state.exposure,
        is_surface=True,
        tied=state.pool or None,
    )


def _closed(fit: Fit) -> _Closed:
    assert fit.cells is not None
    assert fit.surface is not None
    cells, last = fit.cells, np.flatnonzero(fit.cells.has_year)[-1]
    logs = indices.completed(cells, fit.surface).log_rates()
    # Where the age groups have changed over the years, the last year's hold.
    opens, closes, is_last = cells.age, cells.age + cells.width - 1e-6, cells.exposure[last] > 0
    is_replaced = np.any((opens[:, None] < closes) & (opens < closes[:, None]) & is_last, axis=1)
    seen = is_last | (cells.has_age & ~is_replaced)
    closing = Closing.of(
        opens[seen], cells.width[seen], np.exp(logs[last, seen]), cells.deaths[last, seen] + 1
    )
    spread = np.zeros((len(opens), len(closing.log_rate)))
    spread[seen] = closing.spread
    log_rate = closing.log_rate + (logs - logs[last]) @ spread
    return _Closed(fit, cells, fit.surface, closing, spread, last, log_rate)


def _walking(cells: Cells, surface: Surface, errors: Surface) -> tuple[np.ndarray, np.ndarray]:
    """The drift of the log rates by age, and the errors of their last values and of that drift."""
    first, last = np.flatnonzero(cells.has_year)[[0, -1]]

    def ends(by_year: np.ndarray) -> np.ndarray:
        drift = (by_year[..., last] - by_year[..., first]) / (cells.year[last] - cells.year[first])
        return np.stack([by_year[..., last], drift], axis=-2)

    own = ends(np.asarray(surface.by_year))
    return own[1] @ surface.by_age, own @ errors.by_age + ends(
        np.asarray(errors.by_year)
    ) @ surface.by_age


def _bearing(cells: Cells, errors: Surface) -> Surface:
    """Without the errors that move only the years between the first and the last."""
    ends = errors.by_year[..., np.flatnonzero(cells.has_year)[[0, -1]]]
    is_kept = errors.by_age.any(axis=(1, 2)) | ends.any(axis=(1, 2)) | errors.by_cohort.any(axis=1)
    return Surface._make(own[is_kept] for own in errors)


def _trend(model: SurfaceModel, closed: _Closed, past: Past, to: float, is_bare: bool) -> Trend:
    """The indices by year walk together, with drift."""
    cells, surface, spread = closed.cells, closed.surface, closed.spread
    errors = errors_of(model, closed.fit, is_bare)
    errors = _bearing(cells, errors)
    drift, error = _walking(cells, surface, errors)
    moving = surface.by_year.T[cells.has_year] @ surface.by_age @ spread
    trend = Trend(
        *(past, past.log_rate[-1], drift @ spread, past.log_rate - past.log_rate[-1]),
        steps=steps_of(cells.year[cells.has_year], moving),
        own=(Source(error @ spread, kind=Kind.START),),
    )
    return trend if model.cohorts is None else _with_cohorts(trend, closed, errors, to)


def _with_cohorts(trend: Trend, closed: _Closed, errors: Surface, to: float) -> Trend:
    cells, origin, spread = closed.cells, trend.past.year[-1], closed.spread
    process = indices.cohort_process(cells, closed.surface)
    count = len(cells.cohort) + max(math.ceil(to - cells.year[-1]), 0) + _SPARE_YEARS
    rows = np.vstack([closed.surface.by_cohort, errors.by_cohort])
    rows = indices.extended(cells, rows, process.persistence, count)
    # An age whose weight has faded to zero follows the cohort of the oldest fitted age.
    age, weight = cells.age[len(spread) - 1 - spread[::-1].argmax(axis=0)], spread.sum(axis=0)
    walk = CohortWalk(cells.cohort[0], count, process.persistence, process.spread, age, weight)

    def logs(state: np.ndarray, year: np.ndarray) -> np.ndarray:
        """The state holds the cohorts' drift, so that the drifts of two series are comparable."""
        change = rows[0, walk.place(year)] - rows[0, walk.place(np.array([origin]))]
        return state + weight * (change - process.mean * (year - origin)[:, None])

    newest = cells.cohort[cells.has_cohort][-1]
    unseen = walk.responses(np.arange(newest + 1, origin - age.min() + 0.5))
    drifting = np.cumsum(walk.responses(np.array([newest + 1])), axis=1) * (1 - process.persistence)
    by_cohort = np.vstack([unseen, drifting * process.mean_error / (process.spread + 1e-300)])
    ages = len(weight)
    of_process = Source(np.zeros((len(by_cohort), 1, ages)), np.zeros((2, 1, ages)), by_cohort)
    return trend._replace(
        drift=trend.drift + weight * process.mean,
        own=(trend.own[0]._replace(cohorts=rows[1:]), of_process),
        logs=logs,
        cohorts=walk,
    )


def _pooled_trend(common: Fit | None, closed: _Closed, past: Past, is_bare: bool) -> Trend:
    """The pool's index walks with drift, and the series' own returns to its mean."""
    assert common is not None
    assert common.cells is not None
    assert common.surface is not None
    cells, surface, whole, origin = closed.cells, closed.surface, common.cells, past.year[-1]
    years, ages = pooled.places(whole, cells)
    spread = np.zeros((len(whole.age), closed.spread.shape[1]))
    spread[ages] = closed.spread
    shape, index = common.surface.by_age[1] @ spread, common.surface.by_year[1]
    drift, shared = _walking(whole, common.surface, errors_of(pooled.STAGE, common, is_bare))
    shared[:, 0] = 0  # the series' own terms make up for any error in the pool's level

    own = Surface(surface.by_age[::2], surface.by_year[::2], surface.by_cohort)
    errors = errors_of(
        pooled.STAGE, closed.fit._replace(cells=pooled.beyond(common, cells), surface=own), is_bare
    )
    is_known = cells.has_year
    paths = np.vstack([own.by_year[1], errors.by_year[:, 1]])[:, is_known]
    process = indices.autoregression(paths[0])
    gaps = indices.mean_of(paths, process.persistence) - paths[:, -1]
    # The years may be several apart, and a forecast goes from one to the next.
    step = np.median(np.diff(past.year))
    persistence = max(process.persistence, 0) ** (1 / step)
    size = process.spread * np.sqrt((1 - persistence**2) / (1 - max(process.persistence, 0) ** 2))
    loading = own.by_age[1] @ closed.spread
    start = _walking(cells, own, errors)[1][:, 0] @ closed.spread
    final = (gaps[0] * errors.by_age[:, 1] + np.outer(gaps[1:], own.by_age[1])) @ closed.spread
    none = 0 * loading
    of_process = Source(
        np.array([[none, none, process.mean_error * loading]]), np.array([[none], [size * loading]])
    )

    def logs(state: np.ndarray, year: np.ndarray) -> np.ndarray:
        """The pool's index is known for as long as any of its series goes on."""
        known = np.minimum(year, whole.year[-1])
        change = np.outer(np.interp(known, whole.year, index) - index[years[closed.last]], shape)
        returned = np.outer((1 - persistence ** (year - origin)) * gaps[0], loading)
        return state + change - np.outer(known - origin, drift @ spread) + returned

    return Trend(
        *(past, past.log_rate[-1], drift @ spread, past.log_rate - past.log_rate[-1]),
        steps=steps_of(whole.year, np.outer(index, shape)),
        own=(Source(np.stack([start, 0 * start, final], axis=1), kind=Kind.START), of_process),
        shared=(Source(shared @ spread, kind=Kind.START),),
        logs=logs,
        persistence=persistence,
        known=whole.year[-1] - origin,
    )
