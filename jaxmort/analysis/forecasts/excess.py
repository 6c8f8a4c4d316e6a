"""Observed deaths against those that a forecast expects."""

import numpy as np
import pandas as pd

from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.forecasts.counts import Counts
from jaxmort.analysis.forecasts.history import interval_rates
from jaxmort.analysis.forecasts.projection import STATUSES, Projection, years_of
from jaxmort.analysis.forecasts.results import limits
from jaxmort.analysis.seeds import seeds_by_keys
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.results import keyed
from jaxmort.io.cells import cells_of
from jaxmort.io.keys import common_codes
from jaxmort.schedules.conversions import years_in
from jaxmort.schedules.keys import describe
from jaxmort.schedules.trouble import warn_of_schedules

_STATUSES = (*STATUSES, "no_forecast", "no_data", "invalid")
#: With more than this share of its deaths above the fitted ages, a total rests on extrapolation.
_MOST_EXTRAPOLATED = 0.1


def excess(projection: Projection, observed: pd.DataFrame, level: float) -> pd.DataFrame:
    normal_quantile(level)
    counts = _observed(projection, observed)
    keys = counts.schedules.keys
    year, series = years_of(keys, projection.plan.over), _series_of(projection, keys)
    status = np.full(len(keys), "no_forecast", object)
    is_shown, ends = np.ones(len(keys), bool), np.full(len(keys), np.inf)
    found, has_rate = np.full((3, len(keys)), np.nan), np.zeros(counts.deaths.shape, bool)
    for number, walk in enumerate(projection.walks):
        rows, last = np.flatnonzero(series == number), projection.last[number]
        is_shown[rows] = year[rows] > (last if walk is None else walk.origin)
        is_in_step = np.round(year[rows] - last, 9) % 1 == 0
        rows = rows[is_shown[rows] & is_in_step & (year[rows] <= projection.plan.to)]
        status[rows] = STATUSES[projection.status[number]]
        if walk is not None and len(rows):
            own, ends[rows] = counts.take(rows), walk.past.end
            found[:, rows], has_rate[rows] = _expected(projection, number, own, year[rows], level)
    if not np.any(is_reached := status == "ok"):
        raise InputError(
            "The forecast has none of the observed years and keys, such as "
            f"{describe(keys, len(keys) - 1)}."
        )
    is_used = has_rate & counts.is_usable
    status[is_reached & np.isnan(found).any(axis=0)] = "undefined"
    status[is_reached & ~is_used.any(axis=1)] = "no_data"
    status[np.any(has_rate & counts.is_invalid, axis=1)] = "invalid"
    is_ok = status == "ok"
    _warn_of_cells(counts.take(np.flatnonzero(is_ok)), has_rate[is_ok], ends[is_ok])
    rows = np.flatnonzero(is_shown)
    _warn_of_statuses(counts.take(rows), has_rate[rows], status[rows])
    deaths, (expected, fewest, most) = np.sum(counts.deaths, axis=1, where=is_used), found
    columns = {"deaths": deaths, "expected": expected, "excess": deaths - expected}
    columns |= {"lower": deaths - most, "upper": deaths - fewest}
    columns = {name: np.where(is_ok, values, np.nan)[rows] for name, values in columns.items()}
    return keyed(keys[is_shown], columns | {"status": pd.Categorical(status[rows], _STATUSES)})


def _observed(projection: Projection, observed: pd.DataFrame) -> Counts:
    """The frame as the fit would read it. Its column of weights tells no schedules apart."""
    history = projection.history
    weights = [name for name in getattr(observed, "columns", ()) if name == history.weights]
    by = list(cells_of(observed, None, weights).grouping.keys)
    schedules = checked_schedules(observed, by, keys=[*projection.keys, projection.plan.over])
    counts = Counts.of(schedules, history.exposure)
    if counts.is_bare:
        raise InputError("Excess deaths need the observed 'deaths' and 'exposure'.")
    return counts


def _series_of(projection: Projection, keys: pd.DataFrame) -> np.ndarray:
    """The forecast series of each observed schedule, or −1."""
    names = list(projection.keys.columns)
    theirs, ours = common_codes(projection.keys, keys, [name for name in names if name in keys])
    if len(set(theirs)) < len(theirs):
        raise InputError(
            f"The observed deaths need the keys of the forecast: {', '.join(map(str, names))}."
        )
    return pd.Index(theirs).get_indexer(ours)


def _expected(
    projection: Projection, series: int, counts: Counts, year: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """For some schedules of a series: the expected deaths, with the fewest and the most that might
    be seen; and the cells that have a forecast."""
    walk, schedules = projection.walks[series], counts.schedules
    assert walk is not None
    found, has_rate = np.full((3, len(year)), np.nan), np.zeros(counts.deaths.shape, bool)
    is_usable, keeps_q = counts.is_usable, projection.history.make_table.keeps_q
    seeds = seeds_by_keys(schedules.keys, projection.plan.seed, "deaths")
    for years, coefficients in projection.in_pieces_of_years(series, np.unique(year)):
        rate = walk.rates(coefficients)
        rate = interval_rates(walk.past.layout, rate, schedules.age, schedules.width, keeps_q)
        if keeps_q:  # from the hazard of q to deaths over person-years, as exposure is converted
            length = years_in(schedules.width)
            rate = np.where(
                np.isinf(schedules.width), rate, 2 / length * np.tanh(length * rate / 2)
            )
        for row in np.flatnonzero(np.isin(year, years)):
            own = rate[np.searchsorted(years, year[row])]
            has_rate[row] = np.isfinite(own[0])
            cells = has_rate[row] & is_usable[row]
            mean = own[:, cells] @ counts.exposure[row, cells]
            if np.isfinite(mean).all():
                drawn = np.random.default_rng(seeds[row]).poisson(np.minimum(mean[1:], 1e15))
                found[:, row] = mean[0], *limits(drawn[None], level)[:, 0]
    return found, has_rate


def _warn_of_statuses(counts: Counts, has_rate: np.ndarray, status: np.ndarray) -> None:
    faults = {name: status == name for name in ("no_data", "invalid")}
    troubles = {"have no forecast": ~np.isin(status, ("ok", *faults)), **faults}

    def explain(row: int) -> str:
        return counts.fault(row, has_rate[row]) or "no age of the forecast has deaths and exposure."

    is_faulty = np.any(list(faults.values()))
    warn_of_schedules(counts.schedules.keys, troubles, explain if is_faulty else None)


def _warn_of_cells(counts: Counts, has_rate: np.ndarray, ends: np.ndarray) -> None:
    """Say what the totals of these schedules lack, and where they rest on ages never fitted."""
    schedules, is_used = counts.schedules, has_rate & counts.is_usable
    is_lost = (counts.deaths > 0) & ~is_used & ~counts.is_invalid
    is_missing = schedules.present & has_rate & ~is_used & ~is_lost & (counts.exposure != 0)
    is_above = is_used & (schedules.age >= ends[:, None])
    above, total = (np.sum(counts.deaths, axis=1, where=cells) for cells in (is_above, is_used))
    is_above &= (above > _MOST_EXTRAPOLATED * total)[:, None]
    findings = {
        f"{counts.deaths[is_lost].sum():,.10g} deaths are left out, at ages with no forecast or no "
        "exposure": is_lost,
        f"{is_missing.sum():,} cells are left out, as their deaths or exposure are missing": (
            is_missing
        ),
        f"{counts.deaths[is_above].sum():,.10g} deaths lie above the fitted ages, where the "
        "expected ones are extrapolated; fit those ages too, or drop their rows": is_above,
    }
    notes = [
        f"{words} (first: {describe(schedules.keys, row)}, age {schedules.age[cell]:g})."
        for words, cells in findings.items()
        for row, cell in np.argwhere(cells)[:1]
    ]
    if notes:
        warn(" ".join(notes), DataWarning)
