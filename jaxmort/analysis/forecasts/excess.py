"""Observed deaths against those that a forecast expects."""

from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.bands import result_rows
from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.forecasts.borrowing import together
from jaxmort.analysis.forecasts.counts import Counts
from jaxmort.analysis.forecasts.estimates import limits
from jaxmort.analysis.forecasts.history import Past, interval_rates
from jaxmort.analysis.forecasts.population import Population, Spread, fitted_edges
from jaxmort.analysis.forecasts.projection import STATUSES, Projection
from jaxmort.analysis.forecasts.reach import TOO_YOUNG, ends_too_young
from jaxmort.analysis.forecasts.series import years_of
from jaxmort.analysis.seeds import seeds_by_keys
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.results import keyed
from jaxmort.fitting.ties.structure import alike
from jaxmort.io.cells import cells_of
from jaxmort.io.keys import Keys, common_codes
from jaxmort.schedules.conversions import overlaps, years_in
from jaxmort.schedules.keys import describe
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.trouble import warn_of_schedules

_STATUSES = (*STATUSES, "no_forecast")
#: With more than this share of its deaths above the fitted ages, a total rests on extrapolation.
_MOST_EXTRAPOLATED = 0.1
#: An assumed spread of ages matters if it may move the expected deaths by this share.
_MOST_DOUBT = 0.01
#: An age that would hold fewer person-years may well be empty, and need no row.
_FEW_YEARS = 10


class _Findings(NamedTuple):
    """What may need a warning in each observed schedule. It is filled in a series at a time."""

    has_rate: np.ndarray  # (schedules, cells), like the next two
    above: np.ndarray  # the share of a cell's deaths that is expected above the fitted ages
    doubt: np.ndarray  # the share of the total by which its assumed spread of ages may be out
    absent: np.ndarray  # (schedules,) the first age that lacks its row, or NaN


def excess(
    projection: Projection,
    observed: pd.DataFrame,
    level: float,
    by: Keys | None,
    age_groups: Iterable[float] | None,
) -> pd.DataFrame:
    normal_quantile(level)
    counts, over = _observed(projection, observed), projection.plan.over
    schedules, shape = counts.schedules, counts.deaths.shape
    series, status, has_rate = _reached(projection, schedules)
    totals, place = result_rows(schedules, by, age_groups, np.sum(has_rate, axis=0) > 0)
    projection = together(projection, [name for name in projection.keys if name not in totals])
    found = _Findings(has_rate, np.zeros(shape), np.zeros(shape), np.full(shape[0], np.nan))
    is_used, is_reached = has_rate & counts.is_usable, status == "ok"
    expected, fewest, most = _totals(
        projection, counts, found, series, np.where(is_used, place, -1), totals, level
    )
    status[is_reached & ~is_used.any(axis=1)] = "no_data"
    status[np.any(has_rate & counts.is_invalid, axis=1)] = "invalid"
    is_young = np.isin(series, np.flatnonzero(ends_too_young(projection)))
    is_extrapolated = (is_young & (status == "ok"))[:, None] & (found.above > 0)
    _warn_of_cells(counts, found, status == "ok")
    # If some series in a total forecast a year that another series was fitted on, the total lacks
    # that series' forecast. Years that were fitted in all of them are not shown.
    in_year = alike(
        schedules.keys, [name for name in schedules.keys if name not in [*totals, over]]
    )
    is_shown = np.isin(in_year, in_year[status != "fitted"])
    status[status == "fitted"] = "no_forecast"
    _warn_of_parts(schedules.keys[is_shown], [name for name in totals if name != over], over)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(place.ravel(), (values * is_shown[:, None]).ravel(), len(totals))

    verdict = np.where(total(is_used) > 0, "ok", "no_data").astype(object)
    verdict[np.isnan(expected + fewest) & (verdict == "ok")] = "undefined"
    verdict[(total(is_extrapolated) > 0) & (verdict == "ok")] = "extrapolated"
    for row in np.flatnonzero(is_shown & (status != "ok")):
        verdict[place[row]] = status[row]
    status[is_extrapolated.any(axis=1)] = "extrapolated"
    rows = np.flatnonzero(is_shown)
    _warn_of_statuses(counts.take(rows), has_rate[rows], status[rows])
    deaths, has_values = (
        total(np.where(is_used, counts.deaths, 0)),
        np.isin(verdict, ("ok", "extrapolated")),
    )
    columns = {"deaths": deaths, "expected": expected, "excess": deaths - expected}
    columns |= {"lower": deaths - most, "upper": deaths - fewest}
    columns = {name: np.where(has_values, values, np.nan) for name, values in columns.items()}
    result = keyed(totals, columns | {"status": pd.Categorical(verdict, _STATUSES)})
    return result[total(schedules.present) > 0].reset_index(drop=True)


def _reached(projection: Projection, schedules: Schedules) -> tuple[np.ndarray, ...]:
    """Each schedule's series and status, and the cells for which the forecast has a rate."""
    keys, start = schedules.keys, schedules.age
    year, series = years_of(keys, projection.plan.over), _series_of(projection, keys)
    status = np.full(len(keys), "no_forecast", object)
    has_rate = np.zeros(schedules.present.shape, bool)
    for number, walk in enumerate(projection.walks):
        rows, last = np.flatnonzero(series == number), projection.last[number]
        is_later = year[rows] > (last if walk is None else walk.origin)
        status[rows[~is_later]] = "fitted"
        is_in_step = np.round(year[rows] - last, 9) % 1 == 0
        rows = rows[is_later & is_in_step & (year[rows] <= projection.plan.to)]
        status[rows] = STATUSES[projection.status[number]]
        if walk is not None:
            age = walk.past.layout.age
            has_rate[rows] = (start > age[0] - 1e-6) & (start < age[-1] + 1)
    if not np.any(status == "ok"):
        raise InputError(
            "The forecast has none of the observed years and keys, such as "
            f"{describe(keys, len(keys) - 1)}."
        )
    if not has_rate.any():
        raise InputError("The forecast has none of the observed ages.")
    return series, status, has_rate


def _totals(
    projection: Projection,
    counts: Counts,
    found: _Findings,
    series: np.ndarray,
    place: np.ndarray,
    totals: pd.DataFrame,
    level: float,
) -> np.ndarray:
    """(3, totals): the deaths that are expected, and the fewest and most that might be seen. Each
    cell has its `place` among the totals, or −1."""
    result, sums = np.full((3, len(totals)), np.nan), dict[int, np.ndarray]()
    seeds = seeds_by_keys(totals, projection.plan.seed, "deaths")
    reach = _reach(counts.schedules, projection.plan.over)
    is_used, last = place >= 0, np.full(len(totals), -1)
    np.maximum.at(last, place[is_used], series[np.nonzero(is_used)[0]])
    for number in np.unique(series[is_used.any(axis=1)]):
        rows = np.flatnonzero((series == number) & is_used.any(axis=1))
        for total, means in _expect(found, projection, number, counts, rows, place, reach):
            sums[total] = sums.get(total, 0) + means
        for total in np.flatnonzero(last == number).tolist():  # so few paths are held at once
            if np.isfinite(mean := sums.pop(total)).all():
                drawn = np.random.default_rng(seeds[total]).poisson(np.minimum(mean[1:], 1e15))
                result[:, total] = mean[0], *limits(drawn[None], level)[:, 0]
    return result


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
    place: np.ndarray,
    reach: np.ndarray,
) -> Iterator[tuple[int, np.ndarray]]:
    """What these schedules of one series add to each total, on the central and the other paths."""
    walk, schedules = projection.walks[series], counts.schedules
    assert walk is not None
    past, start, end = walk.past, schedules.age, schedules.age + schedules.width
    years, when = np.unique(
        years_of(schedules.keys.iloc[rows], projection.plan.over), return_inverse=True
    )
    population, spreads = Population.of(past), []
    # Lives at the start of a group pass through all its ages, so none are shared out.
    is_initial = projection.history.exposure == "initial"
    for row, year in zip(rows, years[when], strict=True):
        cells, given = place[row] >= 0, schedules.present[row]
        edges = np.union1d(start[cells], end[cells]) if is_initial else fitted_edges(past)
        exposure = counts.exposure[row, cells]
        spread = population.spread(year - walk.origin, edges, start[cells], end[cells], exposure)
        deaths = (
            _central_rates(past, walk.rates(np.array(year)), spread)[:, None] * spread.exposure
            + 1e-300
        )
        found.above[row, cells] = (spread.start > past.end - 1e-6) @ deaths / deaths.sum(axis=0)
        found.doubt[row, cells] = spread.doubt(deaths)
        found.absent[row] = _first_absent(
            population.age, spread.people, reach[row], start[given], end[given]
        )
        spreads.append(spread)
    totals = [np.unique(place[row][place[row] >= 0]) for row in rows]
    means: list[list[np.ndarray]] = [[] for _ in rows]
    for rate in map(walk.course(years).rates, walk.draws(years[-1], projection.plan.paths)):
        for number, (row, spread) in enumerate(zip(rows, spreads, strict=True)):
            exposure = spread.exposure @ (place[row][place[row] >= 0, None] == totals[number])
            means[number].append(_central_rates(past, rate[:, when[number]], spread) @ exposure)
    for own, pieces in zip(totals, means, strict=True):
        yield from zip(own, np.concatenate(pieces).T, strict=True)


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


def _warn_of_parts(keys: pd.DataFrame, kept: list[Hashable], over: Hashable) -> None:
    """Warn of series that are added to a total in some years and not in others."""
    total = alike(keys, [name for name in keys if name not in kept])
    years = pd.Series(years_of(keys, over))
    own, whole = (years.groupby(by).transform("nunique") for by in (alike(keys, [over]), total))
    for row in np.flatnonzero(own < whole)[:1]:
        warn(
            "Some totals lack a series in the years for which it has no rows (first: "
            f"{describe(keys.drop(columns=[over]), row)}).",
            DataWarning,
        )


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
