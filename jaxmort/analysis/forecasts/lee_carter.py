"""Lee and Carter's model, ln m = a(x) + b(x)·k(t), by Poisson likelihood."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jax import Array

from jaxmort.analysis.forecasts.counts import BARE_TABLE_DEATHS, Counts
from jaxmort.analysis.forecasts.history import History, Past, overlaps
from jaxmort.analysis.forecasts.projection import series_of, years_of
from jaxmort.analysis.tables.observed import tabulate
from jaxmort.analysis.tables.old_age import fit_kannisto
from jaxmort.analysis.tables.reading import FromRates, Layout
from jaxmort.analysis.tables.support import row_statuses
from jaxmort.engine.status import Status
from jaxmort.engine.surfaces import Series, fit_surfaces
from jaxmort.errors import InputError
from jaxmort.fitting.results import keyed, status_names
from jaxmort.io.ages import whole_if_possible
from jaxmort.kernels.grid import ROOM
from jaxmort.kernels.tables.separation import LAST_AGE
from jaxmort.runtime.devices import place
from jaxmort.schedules.conversions import with_probabilities
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.trouble import warn_of_schedules

USUAL_AGES = (0, 100)
_FEWEST_YEARS, _CLOSING_YEARS = 3, 15


class Fit(NamedTuple):
    """One series. `a` and `b` are NaN at ages without deaths, and `k` in years without."""

    a: np.ndarray
    b: np.ndarray
    k: np.ndarray
    deviance: float
    cells: int
    status: Status


@dataclass(frozen=True)
class LeeCarterState:
    counts: Counts
    exposure: str  # its kind
    over: Hashable
    keys: pd.DataFrame  # a row a series
    members: list[np.ndarray]
    fits: list[Fit]

    @property
    def schedules(self) -> Schedules:
        return self.counts.schedules

    def table(self) -> pd.DataFrame:
        ages, years = (
            np.array([np.isfinite(getattr(f, n)).sum() for f in self.fits]) for n in "ak"
        )
        columns = {
            "deviance": np.array([fit.deviance for fit in self.fits]),
            "n_parameters": np.maximum(2 * ages + years - 2, 0),
            **{"n_ages": ages, "n_years": years, "n_cells": np.array([f.cells for f in self.fits])},
            "status": status_names(np.array([fit.status for fit in self.fits])),
        }
        return keyed(self.keys, columns)

    def by_age(self) -> pd.DataFrame:
        columns = {"age": np.tile(whole_if_possible(self.schedules.age), len(self.fits))}
        columns |= {name: np.concatenate([getattr(f, name) for f in self.fits]) for name in "ab"}
        return keyed(self.keys, columns, len(self.schedules.age))

    def by_year(self) -> pd.DataFrame:
        rows = np.concatenate(self.members)
        return keyed(
            self.schedules.keys.iloc[rows], {"k": np.concatenate([fit.k for fit in self.fits])}
        )

    def history(self, exclude: Sequence[float] = ()) -> History:
        """A series with excluded years is fitted again without them, since they bear on its b."""
        is_kept = ~np.isin(years_of(self.schedules.keys, self.over), exclude)
        series, k = np.empty(len(self.schedules), int), np.full(len(self.schedules), np.nan)
        fits, keeps_q = list(self.fits), self.counts.is_bare and self.counts.source == "probability"
        kept = [rows[is_kept[rows]] for rows in self.members]
        cut = [number for number, rows in enumerate(self.members) if not is_kept[rows].all()]
        for number, fit in zip(cut, _fit(self.counts, [kept[n] for n in cut]), strict=True):
            fits[number] = fit
        for number, fit in enumerate(fits):
            series[self.members[number]] = number
            k[kept[number]] = fit.k if fit.status == Status.converged else np.nan

        def past(rows: np.ndarray) -> Past:
            fit, (deaths, exposure) = fits[series[rows[0]]], self.counts.as_population(rows)
            seen, last_k = _last_groups(fit, self.schedules, deaths[-1]), k[rows[-1]]
            start, width = self.schedules.age[seen], self.schedules.width[seen]
            a, b = fit.a[seen], fit.b[seen]
            rate, count = np.exp(a + last_k * b), np.nan_to_num(deaths[-1, seen]) + 1
            end = start[-1] + np.nan_to_num(width[-1], posinf=0)
            layout, size, a, b = _by_single_year(start, width, a, b, last_k, count)
            error = b[None] / np.sqrt(np.nansum(deaths[-1] * fit.b**2))
            cells = self.schedules.age, self.schedules.width, deaths, exposure
            return Past(
                *(layout, size, a + k[rows, None] * b, error, *cells, keeps_q),
                person_years=None if self.counts.is_bare else self.counts.exposure[rows],
                unseen_from=end if _ends_too_young(start, width, rate, count) else np.inf,
                open_from=end if np.isinf(width[-1]) else np.inf,
            )

        return History(
            *(self.schedules.keys, np.isfinite(k), past, FromRates(keeps_q), place(), "lee_carter"),
            exposure=self.exposure,
            is_classical=True,
        )


def fit_lee_carter(
    schedules: Schedules, ages: tuple[float, float] | None, over: Hashable, exposure: str
) -> LeeCarterState:
    first, last = ages or USUAL_AGES
    schedules = with_probabilities(schedules).between(first, last).copy()
    if len(schedules.age) < 2:
        raise InputError(
            f"Lee–Carter needs at least two ages from {first:g} to {last:g}. Choose others with "
            "`ages`."
        )
    keys, members = series_of(schedules.keys, over)
    counts = Counts.of(schedules, exposure)
    fits = _fit(counts, members)
    status = np.array([fit.status for fit in fits])
    is_lost, is_invalid = (
        np.count_nonzero(own, axis=1) > 0 for own in (counts.is_lost, counts.is_invalid)
    )

    def explain(series: int) -> str:
        rows = members[series]
        if status[series] == Status.no_data:
            return f"it needs deaths in {_FEWEST_YEARS} years and at two ages."
        if status[series] == Status.not_converged:
            return "the search stopped short of an optimum; try fewer or wider age groups."
        row = rows[np.argmax(2 * is_invalid[rows] + is_lost[rows])]
        return f"in {schedules.keys[over].iloc[row]}, {counts.fault(row)}."

    troubles = {
        "with deaths that lack exposure, and are left out": np.array(
            [is_lost[rows].any() for rows in members]
        )
    }
    troubles |= {each.name: status == each for each in Status if each > Status.boundary}
    warn_of_schedules(keys, troubles, explain, opening=f"Of {len(keys):,} series")
    return LeeCarterState(counts, exposure, over, keys, members, fits)


def _predictor(by_age: Sequence[Array], by_year: Sequence[Array]) -> Array:
    (a, b), (k,) = by_age, by_year
    return a + b * k


@np.errstate(all="ignore")
def _fit(counts: Counts, members: list[np.ndarray]) -> list[Fit]:
    """The sums of b and of k are 1 and 0."""
    fits, chosen, series = [], [], []
    for number, rows in enumerate(members):
        (deaths, exposure), is_invalid = counts.as_population(rows), counts.is_invalid[rows].any()
        years, ages = np.any(deaths > 0, axis=1), np.sum(deaths > 0, axis=0) > 1
        a, b, k = (np.full(len(mask), np.nan) for mask in (ages, ages, years))
        fits.append(Fit(a, b, k, np.nan, 0, Status.invalid if is_invalid else Status.no_data))
        if not is_invalid and years.sum() >= _FEWEST_YEARS and ages.sum() >= 2:
            chosen.append((number, years, ages))
            series.append(_series(*(np.fmax(own[years][:, ages], 0) for own in (deaths, exposure))))
    ends = fit_surfaces(_predictor, series, place())
    for (number, years, ages), cells, end in zip(chosen, series, ends, strict=True):
        fit, (a, b), (k,) = fits[number], end.by_age, end.by_year
        fit.a[ages], fit.b[ages] = a + k.mean() * b, b / b.sum()
        fit.k[years] = (k - k.mean()) * b.sum()
        fits[number] = fit._replace(
            deviance=float(end.deviance) / (BARE_TABLE_DEATHS / len(a) if counts.is_bare else 1),
            cells=int(np.count_nonzero(cells.exposure)),
            status=Status.converged if end.is_optimum else Status.not_converged,
        )
    return fits


def _series(deaths: np.ndarray, exposure: np.ndarray) -> Series:
    """k starts as each year's standardised mortality ratio, and a and b as a regression on it."""
    k = np.log(deaths.sum(axis=1) / (exposure @ (deaths.sum(axis=0) / exposure.sum(axis=0))))
    weight = deaths + (exposure > 0) / 2
    powers, observed = np.stack([k**0, k, k**2]), np.log(np.fmax(weight / exposure, 1e-300))
    (w0, w1, w2), (s0, s1) = powers @ weight, powers[:2] @ (weight * observed)
    b = (s1 - w1 * s0 / w0 + 1) / (w2 - w1**2 / w0 + 1)  # near 1 where k hardly varies
    return Series(deaths, exposure, np.stack([(s0 - w1 * b) / w0, b]), k[None])


def _last_groups(fit: Fit, schedules: Schedules, deaths: np.ndarray) -> np.ndarray:
    """The fitted age groups. Where they have changed over the years, the last year's hold."""
    opens, closes = schedules.age, schedules.age + schedules.width - 1e-6
    is_last = np.isfinite(fit.a) & np.isfinite(deaths)
    is_replaced = np.any((opens[:, None] < closes) & (opens < closes[:, None]) & is_last, axis=1)
    return np.flatnonzero(is_last | (np.isfinite(fit.a) & ~is_replaced))


def _ends_too_young(
    start: np.ndarray, width: np.ndarray, rate: np.ndarray, deaths: np.ndarray
) -> bool:
    """As an observed life table of these rates would be judged."""
    values = {"deaths": deaths[None], "exposure": (deaths / rate)[None]}
    width, present = np.append(np.diff(start), width[-1]), np.ones((1, len(start)), bool)
    schedule = Schedules(pd.DataFrame(index=[0]), start, width, present, values)
    return bool(row_statuses(*tabulate(schedule, None, None, None), "")[-1])


def _by_single_year(
    start: np.ndarray,
    width: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    last_k: float,
    deaths: np.ndarray,
) -> tuple[Layout, int, np.ndarray, np.ndarray]:
    """A table's layout and rows, and a and b at its ages. An age group keeps one rate. Beyond the
    data, Kannisto's law carries on the last year's rates, and b falls to nothing at 110."""
    rows = math.ceil(max(LAST_AGE, start[-1]) - start[0]) + 1
    age = start[0] + np.arange(ROOM * math.ceil((rows + 10) / ROOM))
    # Each group reaches to the next, and a year that holds several takes their mean.
    parts = overlaps(age, start, np.diff(start, append=np.inf)) * np.exp(a + last_k * b)
    b_by_age, end = parts @ b / parts.sum(axis=1), start[-1] + width[-1]
    a_by_age = np.log(parts.sum(axis=1)) - last_k * b_by_age
    if np.isfinite(end):
        near, middle = start >= min(end - _CLOSING_YEARS, start[-2]), start + width / 2
        count = deaths[near]
        curve = fit_kannisto(
            middle[near], count[None], (count / np.exp(a + last_k * b)[near])[None], is_guided=True
        )
        is_beyond = age >= end
        b_by_age[is_beyond] *= np.clip(
            (LAST_AGE - age[is_beyond]) / max(LAST_AGE - start[-1], 1), 0, 1
        )
        a_by_age[is_beyond] = (np.log(curve.hazard(age + 0.5)[0]) - last_k * b_by_age)[is_beyond]
    return Layout(age, np.append(np.ones(len(age) - 1), np.inf)), rows, a_by_age, b_by_age
