"""From the history of many series to a walk for each, with a status where there is none."""

import hashlib
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.arguments import check_count
from jaxmort.analysis.forecasts.history import History
from jaxmort.analysis.forecasts.walk import MEMORY, OWN_SHARE, Walk, walk_of
from jaxmort.errors import InputError, unknown
from jaxmort.io.keys import Keys, group_rows, key_names
from jaxmort.schedules.keys import matching
from jaxmort.schedules.trouble import warn_of_schedules

STATUSES = ("ok", "too_short", "undefined")
FEWEST_YEARS, _FURTHEST = 5, 300
_CHOICES = {"method": ("curve", "parameters"), "jump_off": ("corrected", "fitted", "observed")}


@dataclass(frozen=True)
class Plan:
    """The arguments of `Fits.forecast`, checked."""

    to: float
    over: Hashable = "year"
    method: str = "curve"
    jump_off: str = "corrected"
    pool: Keys | None = None
    exclude: Any = ()
    paths: int = 1000
    seed: int = 0

    def __post_init__(self) -> None:
        for name, known in _CHOICES.items():
            if getattr(self, name) not in known:
                raise unknown(f"`{name}`", getattr(self, name), known)
        years = list(self.exclude) if isinstance(self.exclude, Iterable) else [self.exclude]
        if not all(
            isinstance(year, Real) and np.isfinite(float(year)) for year in [self.to, *years]
        ):
            raise InputError("`to` is a year such as 2050, and `exclude` a list of years.")
        object.__setattr__(self, "exclude", years)
        check_count("paths", self.paths, 100_000)
        check_count("seed", self.seed, 2**63)
        if self.paths < 2:
            raise InputError("A forecast needs at least two `paths`.")


@dataclass(frozen=True)
class Projection:
    plan: Plan
    history: History
    keys: pd.DataFrame  # a row a series
    walks: list[Walk | None]
    last: np.ndarray  # each series' last year, sound or not
    status: np.ndarray
    seeds: list[tuple[list[int], list[int]]]
    past_years: list[np.ndarray]

    def select(self, keys: Mapping[str, Any]) -> "Projection":
        rows = matching(self.keys, keys)
        lists: dict[str, Any] = {
            n: [getattr(self, n)[row] for row in rows] for n in ("walks", "seeds", "past_years")
        }
        kept = self.keys.iloc[rows].reset_index(drop=True)
        return replace(self, keys=kept, last=self.last[rows], status=self.status[rows], **lists)

    def years(self, series: int) -> np.ndarray:
        return np.arange(self.last[series] + 1, self.plan.to + 1e-9)

    def coefficients(self, series: int, year: np.ndarray) -> np.ndarray:
        """(years, the central path and then the simulated ones, directions). The years may also be
        those between the jump-off and the first that is shown."""
        walk = self.walks[series]
        assert walk is not None
        every = np.arange(
            self.last[series] - np.ceil(self.last[series] - walk.origin) + 1, year.max() + 1e-9
        )
        simulated = walk.simulate(every, self.plan.paths, *self.seeds[series])
        chosen = np.searchsorted(every, year - 1e-9) if len(year) < len(every) else slice(None)
        return np.concatenate([walk.central(year)[:, None], simulated[chosen]], axis=1)


def years_of(keys: pd.DataFrame, over: Hashable) -> np.ndarray:
    column = keys[key_names([over], list(keys.columns), "over")[0]]
    year = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
    if not np.isfinite(year).all():
        raise InputError(
            f"The key {over!r} must hold years as numbers, but one is "
            f"{column.iloc[np.argmin(np.isfinite(year))]!r}. Convert it, or drop those rows."
        )
    return year


def series_of(keys: pd.DataFrame, over: Hashable) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """The keys of each series, and its schedules in order of time."""
    year, names = years_of(keys, over), [name for name in keys.columns if name != over]
    grouping = group_rows(keys, names)
    order = np.lexsort((year, grouping.row_schedule))
    members = np.split(order, np.cumsum(np.bincount(grouping.row_schedule))[:-1])
    return keys[names].iloc[grouping.first_row].reset_index(drop=True), members


def project(history: History, plan: Plan, *, is_quiet: bool = False) -> Projection:
    year, (keys, members) = years_of(history.keys, plan.over), series_of(history.keys, plan.over)
    last = np.array([year[rows[-1]] for rows in members])
    if not last.min() + 1 <= plan.to <= last.max() + _FURTHEST:
        raise InputError(
            f"`to` must be a year after {last.min():g}, and within {_FURTHEST} of the data."
        )
    walks: list[Walk | None] = []
    status, past_years = np.zeros(len(keys), int), []
    is_patchy, has_failed = np.zeros((2, len(keys)), bool)
    for series, rows in enumerate(members):
        wanted = ~np.isin(year[rows], plan.exclude)
        used = rows[wanted & history.is_sound[rows]]
        if len(used) and plan.method == "curve" and not history.is_classical:
            first = np.searchsorted(year[used], year[used[-1]] - MEMORY)
            used = used[min(int(first), max(len(used) - FEWEST_YEARS, 0)) :]
        walk, status[series] = _walk(history, plan, used, year[used])
        if walk is not None:
            is_recent = year[rows] >= year[used[0]]
            has_failed[series] = np.any(is_recent & wanted & ~history.is_sound[rows])
            is_patchy[series] = np.ptp(np.diff(year[rows[is_recent]])) > 1e-9
        walks.append(walk)
        past_years.append(year[used])
    shocks = np.array([np.nan if walk is None else walk.shock for walk in walks])
    listed = ", ".join(f"{shock:g}" for shock in np.unique(shocks[shocks > -np.inf])[-5:])
    has_shock = shocks > -np.inf
    is_short, is_undefined = (status == STATUSES.index(name) for name in STATUSES[1:])
    troubles = {
        "have gaps in their years, which the walk steps across": is_patchy,
        "have failed fits, whose years are left out": has_failed,
        f"have a shock ({listed}), which bends the trend unless it is in `exclude`": has_shock,
        f"end after {plan.to - 1:g}, and have no rows": last + 1 > plan.to,
        "have a law that is negative at some age, or never closes": is_undefined,
        f"have under {FEWEST_YEARS} fitted years, and no forecast": is_short,
    }
    warn_of_schedules(
        keys,
        {} if is_quiet else troubles,
        opening=f"Of {len(keys):,} series",
        see="`status` in `estimate`",
    )
    pooled = [] if plan.pool is None else key_names(plan.pool, list(keys.columns), "pool")
    if pooled:
        _pool(walks, group_rows(keys, [name for name in keys if name not in pooled]).row_schedule)
    seeds = [
        (_seed(plan.seed, 0, keys, series, []), _seed(plan.seed, 1, keys, series, pooled))
        for series in range(len(keys))
    ]
    return Projection(plan, history, keys, walks, last, status, seeds, past_years)


def _walk(
    history: History, plan: Plan, rows: np.ndarray, year: np.ndarray
) -> tuple[Walk | None, int]:
    if len(rows) < FEWEST_YEARS:
        return None, STATUSES.index("too_short")
    past = history.past(rows)
    if not (np.isfinite(past.log_rate).all() and past.has_closed_tail):
        return None, STATUSES.index("undefined")
    return walk_of(past, year, plan.method, plan.jump_off, history.is_classical), 0


def _pool(walks: list[Walk | None], labels: np.ndarray) -> None:
    """Each drift starts halfway to the median of its pool and ends there, so that the gaps between
    the series level off."""
    pools: dict[Hashable, dict[int, Walk]] = {}
    for series, walk in enumerate(walks):
        if walk is not None:
            kind = labels[series], walk.past.layout.age[0], len(walk.drift)
            pools.setdefault(kind, {})[series] = walk
    for pool in pools.values():
        common = np.median([walk.drift for walk in pool.values()], axis=0)
        for series, walk in pool.items():
            walks[series] = walk._replace(drift=common, fading=OWN_SHARE * (walk.drift - common))


def _seed(seed: int, stream: int, keys: pd.DataFrame, series: int, without: list) -> list[int]:
    """From the series' own keys, so that its paths do not depend on the rest of the batch."""
    text = repr(sorted(str(keys[name].iloc[series]) for name in keys if name not in without))
    return [seed, stream, int.from_bytes(hashlib.sha256(text.encode()).digest()[:8])]
