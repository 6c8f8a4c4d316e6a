"""What a fitted model gives as frames: its table, its parameters and its rates."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, kl_div, xlogy

from jaxmort.analysis.forecasts.counts import BARE_TABLE_DEATHS
from jaxmort.analysis.surfaces import parameters
from jaxmort.analysis.surfaces.cells import FEWEST_YEARS, Cells
from jaxmort.analysis.surfaces.fit import Fit, Hold
from jaxmort.analysis.surfaces.indices import completed
from jaxmort.analysis.surfaces.state import Surfaces
from jaxmort.engine.status import Status
from jaxmort.fitting.results import keyed, status_names
from jaxmort.io.ages import whole_if_possible

_HELD = {
    Hold.cohort_trend: "its cohort index is held to have no trend",
    Hold.lent_deaths: "each cell is lent half a death, since some have none",
}


def table(state: Surfaces) -> pd.DataFrame:
    names = "deviance", "loglik", "n_parameters", "n_ages", "n_years", "n_cells"
    found = dict(
        zip(names, np.array(list(map(partial(_measures, state), state.fits))).T, strict=True)
    )
    count, cells = found["n_parameters"], np.maximum(found["n_cells"], 1)
    columns: dict[str, Any] = {"deviance": found["deviance"]}
    columns |= {name: found[name].astype(int) for name in names[2:]}
    columns |= {"status": status_names(np.array([fit.status for fit in state.fits]))}
    columns |= {"loglik": found["loglik"], "aic": 2 * count - 2 * found["loglik"]}
    columns |= {"bic": np.log(cells) * count - 2 * found["loglik"]}
    columns["message"] = np.array(
        list(map(partial(message, state), range(len(state.fits)))), object
    )
    return keyed(state.keys, columns)


@np.errstate(all="ignore")
def _measures(state: Surfaces, fit: Fit) -> tuple[Any, ...]:
    if (cells := fit.cells) is None:
        return np.nan, np.nan, 0, 0, 0, 0
    deaths, expected, ages = cells.deaths, fit.expected, cells.has_age.sum()
    deviance = 2 * kl_div(deaths, expected).sum()
    loglik = np.sum(xlogy(deaths, expected) - expected - gammaln(deaths + 1))
    if state.counts.is_bare:
        deviance, loglik = deviance * ages / BARE_TABLE_DEATHS, np.nan
    count = parameters.n_parameters(state.model, cells) - bool(fit.hold & Hold.cohort_trend)
    return deviance, loglik, count, ages, cells.has_year.sum(), np.count_nonzero(cells.exposure)


def left_out(state: Surfaces, series: int) -> np.ndarray:
    """The years that a fitted series has no index for."""
    cells, year = state.fits[series].cells, state.year[state.series[1][series]]
    return (
        year[:0]
        if cells is None
        else np.setdiff1d(year, [*cells.year[cells.has_year], *state.excluded])
    )


def message(state: Surfaces, series: int) -> str:
    fit, rows = state.fits[series], state.series[1][series]
    if fit.status == Status.no_data:
        ages = max(2, len(state.model.form.by_year) + 1)
        clipped = ", outside the clipped cohorts" * bool(state.clip)
        consecutive = ", some of them consecutive" * (state.model.cohorts is not None)
        return f"it needs deaths in {FEWEST_YEARS} years and at {ages} ages{consecutive}{clipped}"
    if fit.status == Status.not_converged:
        return "the search stopped short of an optimum; try fewer or wider age groups"
    if fit.hold:
        held = " and ".join(words for hold, words in _HELD.items() if fit.hold & hold)
        return f"the free fit runs towards infinity, so {held}"
    if len(years := left_out(state, series)):
        return f"{years[0]:g} is left out, as it has no deaths or too few of the ages"
    faults = 2 * state.counts.is_invalid[rows].any(axis=1) + state.counts.is_lost[rows].any(axis=1)
    row = rows[np.argmax(faults)]
    return f"in {state.schedules.keys[state.over].iloc[row]}, {state.counts.fault(row)}" * bool(
        faults.any()
    )


def factors(state: Surfaces, fit: Fit) -> dict[Any, tuple[str, np.ndarray, np.ndarray]]:
    """By name: what each runs over, those ages, years or cohorts, and its values there."""
    assert fit.cells is not None
    assert fit.surface is not None
    cells, (by_age, by_year, by_cohort), (_, terms, *_) = fit.cells, fit.surface, state.model
    by_age, by_year = (
        np.where(cells.has_age, by_age, np.nan),
        np.where(cells.has_year, by_year, np.nan),
    )
    found = {terms[at][0]: ("age", cells.age, by_age[at]) for at in state.model.form.by_age}
    found |= {terms[at][1]: ("year", cells.year, by_year[at]) for at in state.model.form.by_year}
    if len(by_cohort):
        found["gamma"] = "cohort", cells.cohort, np.where(cells.has_cohort, by_cohort, np.nan)
    return found


def by_age(state: Surfaces) -> pd.DataFrame:
    age, width = state.schedules.age, state.schedules.width
    names = {str(state.model.terms[term][0]): term for term in state.model.form.by_age}
    values = np.full((len(state.model.terms), len(state.fits), len(age)), np.nan)
    for series, (cells, surface, *_) in enumerate(state.fits):
        if cells and surface:
            is_own = (cells.age[:, None] == age) & (cells.width[:, None] == width)
            own, places = np.nonzero(is_own & cells.has_age[:, None])
            values[:, series, places] = surface.by_age[:, own]
    columns = {"age": np.tile(whole_if_possible(age), len(state.fits))}
    if len(set(age)) < len(age):
        columns["width"] = np.tile(width, len(state.fits))
    return keyed(
        state.keys, columns | {n: values[term].ravel() for n, term in names.items()}, len(age)
    )


def by_year(state: Surfaces) -> pd.DataFrame:
    names = {str(state.model.terms[term][1]): term for term in state.model.form.by_year}
    values = np.full((len(state.model.terms), len(state.year)), np.nan)
    for rows, (cells, surface, *_) in zip(state.series[1], state.fits, strict=True):
        if cells and surface:
            _, places, own = np.intersect1d(state.year[rows], cells.year, return_indices=True)
            values[:, rows[places]] = np.where(cells.has_year, surface.by_year, np.nan)[:, own]
    rows = np.concatenate(state.series[1])
    return keyed(
        state.schedules.keys.iloc[rows], {n: values[term, rows] for n, term in names.items()}
    )


def by_cohort(state: Surfaces) -> pd.DataFrame:
    def of_series(cells: Cells, fit: Fit) -> dict[Hashable, np.ndarray]:
        assert fit.surface is not None
        index = np.asarray(fit.surface.by_cohort)
        known = np.flatnonzero(cells.has_cohort) if len(index) else np.zeros(0, int)
        return {"cohort": cells.cohort[known], "gamma": index[known]}

    return _frame(state, of_series, ["cohort", "gamma"])


def predict(state: Surfaces) -> pd.DataFrame:
    def of_series(cells: Cells, fit: Fit) -> dict[Hashable, np.ndarray]:
        assert fit.surface is not None
        rate = np.exp(completed(cells, fit.surface).log_rates())
        years, ages = np.nonzero(cells.has_year[:, None] & cells.has_age)
        return {state.over: cells.year[years], "age": cells.age[ages], "rate": rate[years, ages]}

    return _frame(state, of_series, [state.over, "age", "rate"])


def _frame(state: Surfaces, of_series: Any, names: list[Hashable]) -> pd.DataFrame:
    blank = dict.fromkeys(names, np.zeros(0))
    parts = [of_series(fit.cells, fit) if fit.cells else blank for fit in state.fits]
    columns: dict[Any, Any] = {name: np.concatenate([own[name] for own in parts]) for name in names}
    columns |= {name: whole_if_possible(columns[name]) for name in names[:-1]}
    return keyed(state.keys, columns, np.array([len(own[names[0]]) for own in parts]))
