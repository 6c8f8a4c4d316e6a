"""From the history of many series to a walk for each, with a status where there is none."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts import assumptions, borrowing, trends
from jaxmort.analysis.forecasts.history import History, Past, Trend
from jaxmort.analysis.forecasts.pace import MEMORY
from jaxmort.analysis.forecasts.plan import Plan
from jaxmort.analysis.forecasts.series import members_of, series_of, years_of
from jaxmort.analysis.forecasts.shocks import shocks
from jaxmort.analysis.forecasts.trends import FEWEST_YEARS
from jaxmort.analysis.forecasts.walk import Seeds, Walk, chances
from jaxmort.analysis.seeds import seeds_by_keys
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.fitting.results import keyed
from jaxmort.fitting.ties.structure import alike
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.keys import key_names
from jaxmort.schedules.keys import matching
from jaxmort.schedules.trouble import warn_of_schedules

#: Why a series has no forecast, in words that follow a count.
CAUSES = {
    "too_short": f"have under {FEWEST_YEARS} fitted years, and no forecast",
    "undefined": "have a law that is negative at some age, or never closes",
    "not_converged": "have no forecast, as their fits are not_converged",
    "no_data": "have no forecast, as their fits have no_data",
    "invalid": "have no forecast, as their data are invalid",
}
STATUSES = ("ok", "too_short", "undefined", "extrapolated", "not_converged", "no_data", "invalid")
_FURTHEST = 300
#: A yearly change in a log rate beyond these is not believed, apart from so much in all.
_WILD_PACES, _LEEWAY = (-0.08, 0.02), 0.3
#: Nor is a random walk whose steps have this standard deviation.
_WILD_STEP = 0.4


@dataclass(frozen=True)
class Projection:
    plan: Plan
    history: History
    keys: pd.DataFrame  # a row a series
    walks: list[Walk | None]
    last: np.ndarray  # each series' last year, sound or not
    status: np.ndarray
    members: list[np.ndarray]  # its schedules
    shocks: list[np.ndarray]

    def select(self, keys: Mapping[str, Any]) -> "Projection":
        return self.take(matching(self.keys, keys))

    def take(self, rows: np.ndarray) -> "Projection":
        lists: dict[str, Any] = {
            n: [getattr(self, n)[row] for row in rows] for n in ("walks", "members", "shocks")
        }
        kept = self.keys.iloc[rows].reset_index(drop=True)
        return replace(self, keys=kept, last=self.last[rows], status=self.status[rows], **lists)

    def years(self, series: int) -> np.ndarray:
        return np.arange(self.last[series] + 1, self.plan.to + 1e-9)

    def table(self) -> pd.DataFrame:
        origin = np.array([np.nan if walk is None else walk.origin for walk in self.walks])
        columns = {
            "jump_off_year": origin if np.isnan(origin).any() else whole_if_possible(origin),
            "shocks": np.array(list(map(_listed, self.shocks)), object),
            "status": pd.Categorical.from_codes(self.status, STATUSES),
        }
        return keyed(self.keys, columns)

    def together(self, across: Sequence[Hashable]) -> "Projection":
        """With paths on which series that differ in these keys move together, as in the past."""
        joined = _joined(self.history, self.plan, self.keys)
        if self.plan.trend is not None or set(across) <= set(joined):
            return self
        own = {series: walk.trend for series, walk in enumerate(self.walks) if walk}
        found = _chances(own, self.keys, self.history, self.plan, [*joined, *across])
        walks = [walk and walk._replace(chance=found[at]) for at, walk in enumerate(self.walks)]
        return replace(self, walks=walks)


def project(history: History, plan: Plan, *, is_quiet: bool = False) -> Projection:
    year, (keys, members) = years_of(history.keys, plan.over), series_of(history.keys, plan.over)
    last = np.array([year[rows[-1]] for rows in members])
    is_asked = np.array([rows[0] < (history.asked or np.inf) for rows in members])
    if not last[is_asked].min() + 1 <= plan.to <= last.max() + _FURTHEST:
        raise InputError(
            f"`to` must be a year after {last[is_asked].min():g}, and within {_FURTHEST} of the data."
        )
    joined, families = _joined(history, plan, keys), alike(keys, _tied(history, plan))
    taught = [_taught(history, plan, rows, year[rows]) for rows in members]
    status = np.array(
        [_status(history, plan, *own, year) for own in zip(members, taught, strict=True)]
    )
    pasts = {series: history.past(taught[series]) for series in np.flatnonzero(status == 0)}
    struck = _shocks(pasts, alike(keys, joined))
    is_from_deaths = trends.is_from_deaths(history, plan)
    is_robust = plan.robust and is_from_deaths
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
        for among in _among([series for series in found if is_asked[series]], pools):
            found |= zip(among, trends.pooled([found[series] for series in among], is_from_deaths), strict=True)
    if plan.trend is not None:
        found = {series: borrowing.standing(trend) for series, trend in found.items()}
    walks: list[Walk | None] = [None] * len(keys)
    for series, chance in _chances(found, keys, history, plan, joined).items():
        origin = found[series].past.year[-1]
        end = last[series] + max(np.floor(plan.to - last[series] + 1e-9), 1)
        years = np.append(origin, chance.step_years(end))
        logs = trends.central(found[series], years)
        walks[series] = Walk(found[series], logs[0], years[1:], logs[1:], chance)
    whole = Projection(plan, history, keys, walks, last, status, members, struck)
    projection = whole.take(np.flatnonzero(is_asked))
    projection = replace(projection, walks=_assumed(projection))
    if not is_quiet:
        _warn(projection, year, is_robust)
    return projection


def _tied(history: History, plan: Plan) -> list[Hashable]:
    return [name for name in history.tied or () if name != plan.over]


def _joined(history: History, plan: Plan, keys: pd.DataFrame) -> list[Hashable]:
    """The keys across which series move together."""
    pooled = [] if plan.pool is None else key_names(plan.pool, list(keys.columns), "pool")
    return [*_tied(history, plan), *pooled]


def _among(series: list[int], labels: np.ndarray) -> list[list[int]]:
    return [[series[at] for at in places] for places in members_of(labels[series])]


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
    return STATUSES.index(Status(np.bincount(wanted[wanted > Status.unidentified]).argmax()).name)


def _shocks(pasts: dict[int, Past], groups: np.ndarray) -> list[np.ndarray]:
    """Those that each series shows, or that its group does."""
    found = [np.zeros(0)] * len(groups)
    for among in _among(list(pasts), groups):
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
    for among in _among(list(pasts), families):
        own = trends.of_family([found[series] for series in among], history, plan)
        found |= zip(among, own, strict=True)
    return found


def _chances(
    found: dict[int, Trend],
    keys: pd.DataFrame,
    history: History,
    plan: Plan,
    joined: list[Hashable],
) -> dict[int, Any]:
    # A series that borrows a trend may have the keys of its lender, but not its errors.
    kind = "" if plan.trend is None else "borrower's "
    dropped = {"own": [], "family": _tied(history, plan), "group": joined}
    words = [seeds_by_keys(keys.drop(columns=d), plan.seed, kind + n) for n, d in dropped.items()]
    result: dict[int, Any] = {}
    for among in _among(list(found), alike(keys, joined)):
        seeds = [Seeds._make(each[series] for each in words) for series in among]
        result |= zip(among, chances([found[series] for series in among], seeds), strict=True)
    return result


def _assumed(projection: Projection) -> list[Walk | None]:
    """The walks under the user's assumptions."""
    plan, keys, walks = projection.plan, projection.keys, projection.walks
    make_table = projection.history.make_table
    if isinstance(lender := plan.trend, Projection):
        walks = borrowing.from_forecast(walks, keys, lender.walks, lender.keys)
    elif plan.trend is not None:
        walks = borrowing.from_scale(walks, keys, plan, make_table)
    if plan.long_term_rate is not None:
        walks = [walk and assumptions.converging(walk, plan) for walk in walks]
    return walks if plan.target is None else assumptions.on_target(walks, keys, plan, make_table)


def _warn(projection: Projection, year: np.ndarray, is_robust: bool) -> None:
    plan, history = projection.plan, projection.history
    is_patchy, has_failed, is_wild, is_noisy = np.zeros((4, len(projection.keys)), bool)
    for series, (walk, rows) in enumerate(zip(projection.walks, projection.members, strict=True)):
        if walk is None:
            continue
        rows = rows[year[rows] >= walk.past.year[0]]
        is_failed = (history.status[rows] > Status.unidentified) & ~np.isin(
            year[rows], plan.exclude
        )
        has_failed[series] = is_failed.any()
        is_patchy[series] = len(rows) > 1 and np.ptp(np.diff(year[rows])) > 1e-9
        change = (walk.central[-1] - walk.start)[walk.past.layout.age < walk.past.end]
        low, high = np.multiply(_WILD_PACES, walk.year[-1] - walk.origin)
        is_wild[series] = not np.all((change > low - _LEEWAY) & (change < high + _LEEWAY))
        if (steps := walk.trend.steps) is not None:
            is_noisy[series] = np.linalg.norm(steps.lasting, axis=0).max() > _WILD_STEP
    listed = _listed(np.unique(np.concatenate(projection.shocks))[-5:])
    fate = "which is set aside" if is_robust else "which bends the trend unless it is in `exclude`"
    wild = f"fall by over {-_WILD_PACES[0]:.0%} or rise by over {_WILD_PACES[1]:.0%} a year"
    troubles = {
        "have gaps in their years, which the walk steps across": is_patchy,
        "have failed fits, whose years are left out": has_failed,
        f"have a shock ({listed}), {fate}": np.array([len(own) > 0 for own in projection.shocks]),
        f"have rates that {wild} at some age, which is hard to believe": is_wild
        & (plan.trend is None),
        "have rates that leap from year to year at some age, so that their intervals are useless "
        "(the default forecast of a law or spline suits few deaths)": is_noisy,
        f"end after {plan.to - 1:g}, and have no rows": projection.last + 1 > plan.to,
    }
    troubles |= {why: projection.status == STATUSES.index(name) for name, why in CAUSES.items()}
    opening = f"Of {len(projection.keys):,} series"
    warn_of_schedules(projection.keys, troubles, opening=opening, see="the forecast's `table`")


def _listed(years: np.ndarray) -> str:
    return ", ".join(f"{year:g}" for year in years)
