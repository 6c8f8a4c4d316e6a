"""Observed deaths against those that a forecast expects."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.forecasts.counts import Counts
from jaxmort.analysis.forecasts.history import Past, interval_rates, overlaps
from jaxmort.analysis.forecasts.population import Population, Spread, fitted_edges
from jaxmort.analysis.forecasts.projection import STATUSES, Projection, years_of
from jaxmort.analysis.forecasts.results import TOO_YOUNG, ends_too_young, limits
from jaxmort.analysis.seeds import seeds_by_keys
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.results import keyed
from jaxmort.fitting.ties.structure import alike
from jaxmort.io.cells import cells_of
from jaxmort.io.keys import common_codes
from jaxmort.schedules.conversions import years_in
from jaxmort.schedules.keys import describe
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.trouble import warn_of_schedules

_STATUSES = (*STATUSES, "no_forecast", "no_data", "invalid")
#: With more than this share of its deaths above the fitted ages, a total rests on extrapolation.
_MOST_EXTRAPOLATED = 0.1
#: An assumed spread of ages matters if it may move the expected deaths by this share.
_MOST_DOUBT = 0.01
#: An age that would hold fewer person-years may well be empty, and need no row.
_FEW_YEARS = 10


class _Findings(NamedTuple):
    """Of each observed schedule. They are filled in for one series at a time."""

    deaths: np.ndarray  # (3, schedules): those expected, and the fewest and most that might be seen
    has_rate: np.ndarray  # (schedules, cells), like the next two
    above: np.ndarray  # the share of a cell's deaths that is expected above the fitted ages
    doubt: np.ndarray  # the share of the total by which its assumed spread of ages may be out
    absent: np.ndarray  # (schedules,) the first age that lacks its row, or NaN


def excess(projection: Projection, observed: pd.DataFrame, level: float) -> pd.DataFrame:
    normal_quantile(level)
    counts = _observed(projection, observed)
    keys = counts.schedules.keys
    year, series = years_of(keys, projection.plan.over), _series_of(projection, keys)
    status = np.full(len(keys), "no_forecast", object)
    is_shown, shape = np.ones(len(keys), bool), counts.deaths.shape
    deaths, absent = np.full((3, len(keys)), np.nan), np.full(len(keys), np.nan)
    found = _Findings(deaths, np.zeros(shape, bool), np.zeros(shape), np.zeros(shape), absent)
    reach = _reach(counts.schedules, projection.plan.over)
    for number, walk in enumerate(projection.walks):
        rows, last = np.flatnonzero(series == number), projection.last[number]
        is_shown[rows] = year[rows] > (last if walk is None else walk.origin)
        is_in_step = np.round(year[rows] - last, 9) % 1 == 0
        rows = rows[is_shown[rows] & is_in_step & (year[rows] <= projection.plan.to)]
        status[rows] = STATUSES[projection.status[number]]
        if walk is not None and len(rows):
            _expect(found, projection, number, counts, rows, year[rows], reach[rows], level)
    if not np.any(is_reached := status == "ok"):
        raise InputError(
            "The forecast has none of the observed years and keys, such as "
            f"{describe(keys, len(keys) - 1)}."
        )
    has_rate = found.has_rate
    is_used = has_rate & counts.is_usable
    status[is_reached & np.isnan(found.deaths).any(axis=0)] = "undefined"
    status[is_reached & ~is_used.any(axis=1)] = "no_data"
    status[np.any(has_rate & counts.is_invalid, axis=1)] = "invalid"
    has_total = status == "ok"
    is_young = np.isin(series, np.flatnonzero(ends_too_young(projection)))
    status[has_total & is_young & np.any(found.above > 0, axis=1)] = "extrapolated"
    _warn_of_cells(counts, found, has_total)
    rows = np.flatnonzero(is_shown)
    _warn_of_statuses(counts.take(rows), has_rate[rows], status[rows])
    deaths, (expected, fewest, most) = np.sum(counts.deaths, axis=1, where=is_used), found.deaths
    columns = {"deaths": deaths, "expected": expected, "excess": deaths - expected}
    columns |= {"lower": deaths - most, "upper": deaths - fewest}
    columns = {name: np.where(has_total, values, np.nan)[rows] for name, values in columns.items()}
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


def _reach(schedules: Schedules, over: Hashable) -> np.ndarray:
    """(schedules, 2): the lowest and highest age that the same keys have in any year."""
    keys, age = schedules.keys, schedules.age
    series = alike(keys, [over])
    has = pd.DataFrame(schedules.present).groupby(series).transform("any").to_numpy()
    return np.c_[
        np.where(has, age, np.inf).min(axis=1), np.where(has, age + schedules.width, 0).max(axis=1)
    ]


def _expect(
    found: _Findings,
    projection: Projection,
    series: int,
    counts: Counts,
    rows: np.ndarray,
    year: np.ndarray,
    reach: np.ndarray,
    level: float,
) -> None:
    """Fill in these rows, which are schedules of one series."""
    walk, schedules = projection.walks[series], counts.schedules
    assert walk is not None
    past, start, end = walk.past, schedules.age, schedules.age + schedules.width
    population = Population.of(past, projection.past_years[series])
    found.has_rate[rows] = (start > population.age[0] - 1e-6) & (start < population.age[-1] + 1)
    is_used = found.has_rate[rows] & counts.take(rows).is_usable
    seeds = seeds_by_keys(schedules.keys.iloc[rows], projection.plan.seed, "deaths")
    # Lives at the start of a group pass through all its ages, so none are shared out.
    is_initial = projection.history.exposure == "initial"
    for years, coefficients in projection.in_pieces_of_years(series, np.unique(year)):
        rates = walk.rates(coefficients)
        for place in np.flatnonzero(np.isin(year, years) & is_used.any(axis=1)):
            row, cells, ahead = rows[place], is_used[place], year[place] - walk.origin
            edges = np.union1d(start[cells], end[cells]) if is_initial else fitted_edges(past)
            exposure = counts.exposure[row, cells]
            spread = population.spread(ahead, edges, start[cells], end[cells], exposure)
            rate = _central_rates(past, rates[np.searchsorted(years, year[place])], spread)
            mean = rate @ spread.exposure.sum(axis=1)
            if not np.isfinite(mean).all():
                continue
            drawn = np.random.default_rng(seeds[place]).poisson(np.minimum(mean[1:], 1e15))
            found.deaths[:, row] = mean[0], *limits(drawn[None], level)[:, 0]
            deaths = rate[0, :, None] * spread.exposure + 1e-300
            found.above[row, cells] = (spread.start > past.end - 1e-6) @ deaths / deaths.sum(axis=0)
            found.doubt[row, cells] = spread.doubt(deaths)
            given = schedules.present[row]
            found.absent[row] = _first_absent(
                population.age, spread.people, reach[place], start[given], end[given]
            )


def _central_rates(past: Past, rate: np.ndarray, spread: Spread) -> np.ndarray:
    """Within a group the ages weigh as they did in the fit, by the life table."""
    width = spread.end - spread.start
    rate = interval_rates(past.layout, rate, spread.start, width, past.keeps_q)
    if not past.keeps_q:
        return rate
    # From the hazard of q to deaths over person-years, as exposure is converted.
    length = years_in(width)
    return np.where(np.isinf(width), rate, 2 / length * np.tanh(length * rate / 2))


def _first_absent(
    age: np.ndarray, people: np.ndarray, reach: np.ndarray, start: np.ndarray, end: np.ndarray
) -> float:
    """The first age within `reach` that has people, but lies in none of the cells."""
    wanted, given = overlaps(age, reach[:1], np.diff(reach)), overlaps(age, start, end - start)
    lacking = (wanted[:, 0] - given.sum(axis=1)).round(4) * people
    return age[np.argmax(lacking > 0)] if lacking.sum() > _FEW_YEARS else np.nan


def _warn_of_statuses(counts: Counts, has_rate: np.ndarray, status: np.ndarray) -> None:
    faults = {name: status == name for name in ("no_data", "invalid")}
    troubles = {f"are extrapolated, as {TOO_YOUNG}": status == "extrapolated"}
    troubles |= {"have no forecast": ~np.isin(status, ("ok", "extrapolated", *faults)), **faults}

    def explain(row: int) -> str:
        return counts.fault(row, has_rate[row]) or "no age of the forecast has deaths and exposure."

    is_faulty = np.any(list(faults.values()))
    warn_of_schedules(counts.schedules.keys, troubles, explain if is_faulty else None)


def _warn_of_cells(counts: Counts, found: _Findings, has_total: np.ndarray) -> None:
    """Say what the totals lack, and where they rest on ages that were not fitted or not seen."""
    schedules, is_used = counts.schedules, found.has_rate & counts.is_usable
    is_left = has_total[:, None] & schedules.present & ~is_used
    is_lost = is_left & (counts.deaths > 0) & ~counts.is_invalid
    is_missing = is_left & found.has_rate & ~is_lost & (counts.exposure != 0)
    deaths = np.where(has_total[:, None] & is_used, counts.deaths, 0)
    above = deaths * found.above
    above *= (above.sum(axis=1) > _MOST_EXTRAPOLATED * deaths.sum(axis=1))[:, None]
    is_absent = has_total & np.isfinite(found.absent)
    is_assumed = has_total & (found.doubt.sum(axis=1) > _MOST_DOUBT)

    def first_age(cells: np.ndarray) -> np.ndarray:
        return np.where(cells.any(axis=1), schedules.age[cells.argmax(axis=1)], np.nan)

    findings = {
        f"{counts.deaths[is_lost].sum():,.10g} deaths are left out, at ages with no forecast or no "
        "exposure": first_age(is_lost),
        f"{is_missing.sum():,} cells are left out, as their deaths or exposure are missing": (
            first_age(is_missing)
        ),
        f"{is_absent.sum():,} totals leave out ages that have no row": (
            np.where(is_absent, found.absent, np.nan)
        ),
        f"{above.sum():,.0f} deaths lie above the fitted ages, where the expected ones are "
        "extrapolated; fit those ages too, or drop their rows": first_age(above > 1e-6),
        f"{is_assumed.sum():,} totals rest on an assumed spread of ages within a group, which may "
        f"move the expected deaths by over {_MOST_DOUBT:.0%} and is not in the limits; give the "
        "fitted and the observed data the same age groups": (
            first_age(is_assumed[:, None] * found.doubt)
        ),
    }
    notes = [
        f"{words} (first: {describe(schedules.keys, row)}, age {age[row]:g})."
        for words, age in findings.items()
        for row in np.flatnonzero(np.isfinite(age))[:1]
    ]
    if notes:
        warn(" ".join(notes), DataWarning)
