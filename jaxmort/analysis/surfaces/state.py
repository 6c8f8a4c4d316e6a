"""A model fitted to the surfaces of many series, and what it gives as frames."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, kl_div, xlogy

from jaxmort.analysis.arguments import check_count
from jaxmort.analysis.forecasts.counts import BARE_TABLE_DEATHS, Counts
from jaxmort.analysis.forecasts.series import members_of, series_of, years_of
from jaxmort.analysis.surfaces import parameters, pooled
from jaxmort.analysis.surfaces.cells import FEWEST_YEARS, Cells, cells_of, usable_intervals
from jaxmort.analysis.surfaces.fit import Fit, Hold, fit_all
from jaxmort.analysis.surfaces.indices import completed
from jaxmort.analysis.surfaces.models import SurfaceModel
from jaxmort.engine.status import Status
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.results import keyed, status_names
from jaxmort.fitting.ties.structure import alike
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.keys import Keys, key_names
from jaxmort.schedules.conversions import with_probabilities
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.trouble import warn_of_schedules

USUAL_AGES, _USUAL_CLIP = (0, 100), 3
#: Below this age, log rates are far from a line or a parabola.
_YOUNGEST_FOR_CURVES = 30
_HELD = {
    Hold.cohort_trend: "its cohort index is held to have no trend",
    Hold.lent_deaths: "each cell is lent half a death, since some have none",
}


@dataclass(frozen=True)
class Surfaces:
    model: SurfaceModel
    schedules: Schedules
    exposure: str  # its kind
    over: Hashable
    clip: int
    pool: list[Hashable]
    fits: Sequence[Fit] = ()  # one for each series
    commons: Sequence[Fit | None] = ()  # for a pooled model, that of each series' pool

    @cached_property
    def counts(self) -> Counts:
        return Counts.of(self.schedules, self.exposure)

    @cached_property
    def year(self) -> np.ndarray:
        return years_of(self.schedules.keys, self.over)

    @cached_property
    def series(self) -> tuple[pd.DataFrame, list[np.ndarray]]:
        """Their keys, and the schedules of each."""
        return series_of(self.schedules.keys, self.over)

    @property
    def keys(self) -> pd.DataFrame:
        return self.series[0]

    def unfitted(self, exclude: Sequence[float] = ()) -> list[Fit]:
        """The cells of each series, or the reason why it has none."""

        def of_series(rows: np.ndarray) -> Fit:
            rows = rows[~np.isin(self.year[rows], exclude)]
            if self.counts.is_invalid[rows].any():
                return Fit(None, None, Status.invalid)
            cells = cells_of(self.counts, rows, self.year[rows], self.model, self.clip)
            return Fit(cells, None, Status.no_data)

        return list(map(of_series, self.series[1]))

    def pools(self, fits: Sequence[Fit]) -> list[list[int]]:
        found = [
            [at for at in own if fits[at].cells] for own in members_of(alike(self.keys, self.pool))
        ]
        return list(filter(None, found))

    def fitted(self, exclude: Sequence[float] = ()) -> "Surfaces":
        fits = self.unfitted(exclude)
        cells: list[Any] = [fit.cells for fit in fits]
        commons: list[Fit | None] = [None] * len(fits)
        if self.model.is_pooled:
            pools = self.pools(fits)
            found = pooled.fit_pools([[cells[at] for at in own] for own in pools])
            for own, (common, members) in zip(pools, found, strict=True):
                for at, fit in zip(own, members, strict=True):
                    fits[at], commons[at] = fit, common
        else:
            chosen = [at for at, own in enumerate(cells) if own]
            for at, fit in zip(
                chosen, fit_all(self.model, [cells[at] for at in chosen]), strict=True
            ):
                fits[at] = fit
        result = replace(self, fits=fits, commons=commons)
        vars(result).update({name: getattr(self, name) for name in ("counts", "year", "series")})
        return result

    def table(self) -> pd.DataFrame:
        names = "deviance", "loglik", "n_parameters", "n_ages", "n_years", "n_cells"
        found = dict(zip(names, np.array(list(map(self._measures, self.fits))).T, strict=True))
        count, cells = found["n_parameters"], np.maximum(found["n_cells"], 1)
        columns: dict[str, Any] = {"deviance": found["deviance"]}
        columns |= {name: found[name].astype(int) for name in names[2:]}
        columns |= {"status": status_names(np.array([fit.status for fit in self.fits]))}
        columns |= {"loglik": found["loglik"], "aic": 2 * count - 2 * found["loglik"]}
        columns |= {"bic": np.log(cells) * count - 2 * found["loglik"]}
        columns["message"] = np.array(list(map(self.message, range(len(self.fits)))), object)
        return keyed(self.keys, columns)

    @np.errstate(all="ignore")
    def _measures(self, fit: Fit) -> tuple[float, ...]:
        if (cells := fit.cells) is None:
            return np.nan, np.nan, 0, 0, 0, 0
        deaths, expected, ages = cells.deaths, fit.expected, cells.has_age.sum()
        deviance = 2 * kl_div(deaths, expected).sum()
        loglik = np.sum(xlogy(deaths, expected) - expected - gammaln(deaths + 1))
        if self.counts.is_bare:
            deviance, loglik = deviance * ages / BARE_TABLE_DEATHS, np.nan
        count = parameters.n_parameters(self.model, cells) - bool(fit.hold & Hold.cohort_trend)
        return deviance, loglik, count, ages, cells.has_year.sum(), np.count_nonzero(cells.exposure)

    def message(self, series: int) -> str:
        fit, rows = self.fits[series], self.series[1][series]
        if fit.status == Status.no_data:
            ages = max(2, len(self.model.form.by_year) + 1)
            return f"it needs deaths in {FEWEST_YEARS} years and at {ages} ages, outside the clipped cohorts"
        if fit.status == Status.not_converged:
            return "the search stopped short of an optimum; try fewer or wider age groups"
        if fit.hold:
            held = " and ".join(words for hold, words in _HELD.items() if fit.hold & hold)
            return f"the free optimum lies at infinity, so {held}"
        faults = 2 * self.counts.is_invalid[rows].any(axis=1) + self.counts.is_lost[rows].any(
            axis=1
        )
        row = rows[np.argmax(faults)]
        return f"in {self.schedules.keys[self.over].iloc[row]}, {self.counts.fault(row)}" * bool(
            faults.any()
        )

    def factors(self, fit: Fit) -> dict[Any, tuple[str, np.ndarray, np.ndarray]]:
        """By name: what each runs over, those ages, years or cohorts, and its values there."""
        assert fit.cells is not None
        assert fit.surface is not None
        cells, (by_age, by_year, by_cohort), (_, terms, *_) = fit.cells, fit.surface, self.model
        by_age, by_year = (
            np.where(cells.has_age, by_age, np.nan),
            np.where(cells.has_year, by_year, np.nan),
        )
        found = {terms[at][0]: ("age", cells.age, by_age[at]) for at in self.model.form.by_age}
        found |= {terms[at][1]: ("year", cells.year, by_year[at]) for at in self.model.form.by_year}
        if len(by_cohort):
            found["gamma"] = "cohort", cells.cohort, np.where(cells.has_cohort, by_cohort, np.nan)
        return found

    def by_age(self) -> pd.DataFrame:
        age, width = self.schedules.age, self.schedules.width
        names = {self.model.terms[term][0]: term for term in self.model.form.by_age}
        values = np.full((len(self.model.terms), len(self.fits), len(age)), np.nan)
        for series, (cells, surface, *_) in enumerate(self.fits):
            if cells and surface:
                is_own = (cells.age[:, None] == age) & (cells.width[:, None] == width)
                own, places = np.nonzero(is_own & cells.has_age[:, None])
                values[:, series, places] = surface.by_age[:, own]
        columns = {"age": np.tile(whole_if_possible(age), len(self.fits))}
        return keyed(
            self.keys, columns | {n: values[term].ravel() for n, term in names.items()}, len(age)
        )

    def by_year(self) -> pd.DataFrame:
        names = {self.model.terms[term][1]: term for term in self.model.form.by_year}
        values = np.full((len(self.model.terms), len(self.year)), np.nan)
        for rows, (cells, surface, *_) in zip(self.series[1], self.fits, strict=True):
            if cells and surface:
                _, places, own = np.intersect1d(self.year[rows], cells.year, return_indices=True)
                values[:, rows[places]] = np.where(cells.has_year, surface.by_year, np.nan)[:, own]
        rows = np.concatenate(self.series[1])
        return keyed(
            self.schedules.keys.iloc[rows], {n: values[term, rows] for n, term in names.items()}
        )

    def by_cohort(self) -> pd.DataFrame:
        def of_series(cells: Cells, fit: Fit) -> dict[Hashable, np.ndarray]:
            assert fit.surface is not None
            index = np.asarray(fit.surface.by_cohort)
            known = np.flatnonzero(cells.has_cohort) if len(index) else np.zeros(0, int)
            return {"cohort": cells.cohort[known], "gamma": index[known]}

        return self._frame(of_series, ["cohort", "gamma"])

    def predict(self) -> pd.DataFrame:
        def of_series(cells: Cells, fit: Fit) -> dict[Hashable, np.ndarray]:
            assert fit.surface is not None
            rate = np.exp(completed(cells, fit.surface).log_rates())
            years, ages = np.nonzero(cells.has_year[:, None] & cells.has_age)
            return {self.over: cells.year[years], "age": cells.age[ages], "rate": rate[years, ages]}

        return self._frame(of_series, [self.over, "age", "rate"])

    def _frame(self, of_series: Any, names: list[Hashable]) -> pd.DataFrame:
        blank = dict.fromkeys(names, np.zeros(0))
        parts = [of_series(fit.cells, fit) if fit.cells else blank for fit in self.fits]
        columns: dict[Any, Any] = {
            name: np.concatenate([own[name] for own in parts]) for name in names
        }
        columns |= {name: whole_if_possible(columns[name]) for name in names[:-1]}
        return keyed(self.keys, columns, np.array([len(own[names[0]]) for own in parts]))


def fit_surfaces(
    model: SurfaceModel,
    schedules: Schedules,
    ages: tuple[float, float] | None,
    over: Hashable,
    exposure: str,
    clip: int | None = None,
    pool: Keys | None = None,
) -> Surfaces:
    first, last = ages or USUAL_AGES
    schedules = with_probabilities(schedules).between(first, last).copy()
    if len(schedules.age) < 2:
        raise InputError(
            f"{model.name} needs at least two ages from {first:g} to {last:g}. Choose others with "
            "`ages`."
        )
    clip = _USUAL_CLIP * (model.cohorts is not None) if clip is None else clip
    check_count("clip", clip, 100)
    if model.is_pooled != (pool is not None):
        raise InputError(
            "li_lee needs `pool`, the keys across which series have a trend in common."
            if model.is_pooled
            else f"{model.name} fits each series alone. Give `pool` to its forecast, or use li_lee."
        )
    others = [name for name in schedules.keys if name != over]
    names = [] if pool is None else key_names(pool, others, "pool")
    state = Surfaces(model, schedules, exposure, over, clip, names)
    _check_ages(state, is_chosen=ages is not None)
    state = state.fitted()
    status = np.array([fit.status for fit in state.fits])
    is_lost = np.array([state.counts.is_lost[rows].any() for rows in state.series[1]])
    troubles = {"with deaths that lack exposure, and are left out": is_lost}
    troubles |= {"held by a constraint, with the status boundary": status == Status.boundary}
    troubles |= {each.name: status == each for each in Status if each > Status.boundary}
    opening = f"Of {len(status):,} series"
    warn_of_schedules(state.keys, troubles, lambda at: state.message(at) + ".", opening=opening)
    return state


def _check_ages(state: Surfaces, is_chosen: bool) -> None:
    model, age, width = state.model, state.schedules.age, state.schedules.width
    is_usable = usable_intervals(model, width)
    is_single = np.all(width[is_usable] == 1) and not np.any((age - age[0]) % 1)
    if model.cohorts is not None and not (
        is_single and not np.any((state.year - state.year[0]) % 1)
    ):
        raise InputError(
            f"{model.name} follows cohorts, so it needs single years of age and whole calendar "
            "years. jaxmort.ungroup splits age groups."
        )
    if not is_usable.all():
        warn(
            f"{model.name} has no place for an open age group, so that from {age[~is_usable][0]:g} "
            "is left out.",
            DataWarning,
        )
    if not (model.levels or is_chosen) and age[0] < _YOUNGEST_FOR_CURVES:
        warn(
            f"{model.name} is a model of older ages, but is fitted from age {age[0]:g}. Choose "
            "others, such as ages=(55, 89).",
            DataWarning,
        )
