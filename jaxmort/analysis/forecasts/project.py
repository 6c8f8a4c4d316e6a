"""From the history of many series to a walk for each, with a status where there is none."""

from dataclasses import replace

import numpy as np

from jaxmort.analysis.forecasts import assumptions, borrowing, trends
from jaxmort.analysis.forecasts.history import History, Past, Trend
from jaxmort.analysis.forecasts.pace import MEMORY
from jaxmort.analysis.forecasts.plan import Plan
from jaxmort.analysis.forecasts.projection import (
    STATUSES,
    Projection,
    among_alike,
    chances_of,
    joined_across,
    tied_across,
)
from jaxmort.analysis.forecasts.series import series_of, years_of
from jaxmort.analysis.forecasts.shocks import shocks
from jaxmort.analysis.forecasts.trends import FEWEST_YEARS
from jaxmort.analysis.forecasts.troubles import warn_of_series
from jaxmort.analysis.forecasts.walk import Walk
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.fitting.ties.structure import alike
from jaxmort.io.keys import key_names

_FURTHEST = 300


def project(history: History, plan: Plan, *, is_quiet: bool = False) -> Projection:
    year, (keys, members) = years_of(history.keys, plan.over), series_of(history.keys, plan.over)
    last = np.array([year[rows[-1]] for rows in members])
    is_asked = np.array([rows[0] < (history.asked or np.inf) for rows in members])
    if not last[is_asked].min() + 1 <= plan.to <= last.max() + _FURTHEST:
        raise InputError(
            f"`to` must be a year after {last[is_asked].min():g}, and within {_FURTHEST} of "
            "the data."
        )
    joined, families = joined_across(history, plan, keys), alike(keys, tied_across(history, plan))
    taught = [_taught(history, plan, rows, year[rows]) for rows in members]
    status = np.array(
        [_status(history, plan, *own, year) for own in zip(members, taught, strict=True)]
    )
    pasts = {
        series: history.past(taught[series]) for series in np.flatnonzero(status == 0).tolist()
    }
    struck = _shocks(pasts, families)
    is_robust = trends.sets_shocks_aside(history, plan)
    for series, past in list(pasts.items()):
        if is_robust and len(struck[series]):
            taught[series] = taught[series][~np.isin(past.year, struck[series])]
            pasts[series] = past = history.past(taught[series])
        if not (np.isfinite(past.log_rate).all() and past.has_closed_tail):
            status[series] = STATUSES.index("undefined")
            del pasts[series]
    found = _trends(history, plan, pasts, taught, families)
    if plan.pool is not None:
        pools = alike(keys, key_names(plan.pool, list(keys.columns), "pool"))
        for among in among_alike([series for series in found if is_asked[series]], pools):
            drawn = trends.pooled([found[series] for series in among], history, plan)
            found |= zip(among, drawn, strict=True)
    if plan.trend is not None:
        found = {series: borrowing.standing(trend) for series, trend in found.items()}
    walks: list[Walk | None] = [None] * len(keys)
    for series, chance in chances_of(found, keys, history, plan, joined).items():
        origin = found[series].past.year[-1]
        end = last[series] + max(np.floor(plan.to - last[series] + 1e-9), 1)
        years = np.append(origin, chance.step_years(end))
        logs = trends.central(found[series], years)
        walks[series] = Walk(found[series], logs[0], years[1:], logs[1:], chance)
    whole = Projection(plan, history, keys, walks, last, status, members, struck)
    projection = whole.take(np.flatnonzero(is_asked))
    projection = replace(projection, walks=_assumed(projection))
    if not is_quiet:
        warn_of_series(projection)
    return projection


def _taught(history: History, plan: Plan, rows: np.ndarray, year: np.ndarray) -> np.ndarray:
    """Those of a series' schedules from which its trend is learnt."""
    is_used = ~np.isin(year, plan.exclude) & (history.status[rows] <= Status.unidentified)
    rows, year = rows[is_used], year[is_used]
    if not (len(rows) and trends.is_from_deaths(history, plan)):
        return rows
    first = np.searchsorted(year, year[-1] - MEMORY, "right")
    return rows[min(int(first), max(len(rows) - FEWEST_YEARS, 0)) :]


def _status(
    history: History, plan: Plan, rows: np.ndarray, taught: np.ndarray, year: np.ndarray
) -> int:
    fewest = FEWEST_YEARS if plan.trend is None else 1
    if len(taught) >= fewest:
        return 0
    wanted = history.status[rows[~np.isin(year[rows], plan.exclude)]]
    if len(wanted) < fewest:
        return STATUSES.index("too_short")
    commonest = np.bincount(wanted[wanted > Status.unidentified]).argmax()
    return STATUSES.index(Status(int(commonest)).name)


def _shocks(pasts: dict[int, Past], families: np.ndarray) -> list[np.ndarray]:
    """Each series' shock years: those that it shows itself, or that its family shows together."""
    found = [np.zeros(0)] * len(families)
    for among in among_alike(list(pasts), families):
        own = [pasts[series] for series in among]
        common = shocks(own) if len(own) > 1 else np.zeros(0)
        for series, past in zip(among, own, strict=True):
            years = np.intersect1d(np.union1d(shocks([past]), common), past.year)
            found[series] = years if len(past.year) - len(years) >= FEWEST_YEARS else years[:0]
    return found


def _trends(
    history: History,
    plan: Plan,
    pasts: dict[int, Past],
    taught: list[np.ndarray],
    families: np.ndarray,
) -> dict[int, Trend]:
    fitted = history.trends([taught[series] for series in pasts], list(pasts.values()), plan.to)
    found = dict(zip(pasts, fitted, strict=True))
    for among in among_alike(list(pasts), families):
        own = trends.of_family([found[series] for series in among], history, plan)
        found |= zip(among, own, strict=True)
    return found


def _assumed(projection: Projection) -> list[Walk | None]:
    """The walks under the user's assumptions."""
    plan, keys, walks = projection.plan, projection.keys, projection.walks
    make_table = projection.history.make_table
    if isinstance(lender := plan.trend, Projection):
        walks = borrowing.from_forecast(walks, keys, lender)
    elif plan.trend is not None:
        walks = borrowing.from_scale(walks, keys, plan, make_table)
    if plan.long_term_rate is not None:
        walks = [walk and assumptions.converging(walk, plan) for walk in walks]
    return walks if plan.target is None else assumptions.on_target(walks, keys, plan, make_table)
