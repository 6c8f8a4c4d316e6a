"""From the history of many series to a walk for each, with a status where there is none."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import compress, islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.arguments import check_count
from jaxmort.analysis.forecasts.history import History
from jaxmort.analysis.forecasts.walk import MEMORY, OWN_SHARE, Futures, Walk, walk_of
from jaxmort.analysis.seeds import seeds_by_keys
from jaxmort.errors import FitWarning, InputError, unknown, warn
from jaxmort.fitting.ties.structure import alike
from jaxmort.io.keys import Keys, group_rows, key_names
from jaxmort.schedules.keys import describe, matching
from jaxmort.schedules.trouble import warn_of_schedules

STATUSES = ("ok", "too_short", "undefined", "extrapolated")
FEWEST_YEARS, _FURTHEST = 5, 300
_CHOICES = {"method": ("curve", "parameters"), "jump_off": ("corrected", "fitted", "observed")}
#: Years times paths that are worked on at once.
_PIECE = 2**16
_TIED = (
    "These fits are tied by `shared`, `pool`, `smooth`, `covariates` or `across`, but a forecast "
    "treats each series and year as if fitted alone. Do not trust its intervals or paths: they can "
    "be far too narrow, and series that share a trend do not move together. Its central values can "
    "be off too. Fit the data without ties, and use forecast(pool=...) if series should borrow "
    "trends from each other."
)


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
            raise InputError(
                "`to` is a year such as 2050, and `exclude` a list such as [2020, 2021]."
            )
        object.__setattr__(self, "exclude", years)
        if isinstance(self.pool, Iterator):
            object.__setattr__(self, "pool", list(self.pool))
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
    seeds: list[tuple[np.ndarray, np.ndarray]]  # a series' own, and its pool's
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

    def in_pieces_of_years(
        self, series: int, year: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A few of some rising years at a time, and their coefficients: (years, the central path
        and then the simulated ones, directions)."""
        futures, is_wanted = self._futures(series, year)
        each_year = compress(futures.take(self.plan.paths), is_wanted)
        for years in np.array_split(year, min(self._pieces(year), len(year))):
            yield years, np.stack(list(islice(each_year, len(years))))

    def in_pieces_of_paths(self, series: int, year: np.ndarray) -> Iterator[np.ndarray]:
        """The same coefficients, a few paths at a time. The first piece has the central path."""
        futures, is_wanted = self._futures(series, year)
        for number, paths in enumerate(np.array_split(range(self.plan.paths), self._pieces(year))):
            piece = np.stack(list(compress(futures.take(len(paths)), is_wanted)))
            yield piece[:, 1:] if number else piece

    def _pieces(self, year: np.ndarray) -> int:
        return min(math.ceil(len(year) * self.plan.paths / _PIECE), self.plan.paths)

    def _futures(self, series: int, year: np.ndarray) -> tuple[Futures, np.ndarray]:
        """The paths run from the jump-off, which may lie before the first year that is shown."""
        walk, last = self.walks[series], self.last[series]
        assert walk is not None
        steps = np.arange(1 - math.ceil(last - walk.origin - 1e-9), round(year[-1] - last) + 1)
        futures = Futures(walk, last + steps, *self.seeds[series])
        return futures, np.isin(steps, np.rint(year - last))


def years_of(keys: pd.DataFrame, over: Hashable) -> np.ndarray:
    """Each schedule's year as a number. No series may have one twice."""
    column = keys[key_names([over], list(keys.columns), "over")[0]]
    year = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
    if not np.isfinite(year).all():
        raise InputError(
            f"The key {over!r} must hold years as numbers, but one is "
            f"{column.iloc[np.argmin(np.isfinite(year))]!r}. Convert it, or drop those rows."
        )
    series = alike(keys, [over])
    is_repeated = pd.MultiIndex.from_arrays([series, year]).duplicated()
    if is_repeated.any():
        row = int(np.argmax(is_repeated))
        first, second = column[(series == series[row]) & (year == year[row])].tolist()[:2]
        raise InputError(
            f"A series has the year {year[row]:g} twice, as {first!r} and {second!r} (first: "
            f"{describe(keys, row)}). Write each {over!r} in one way, and remove rows that repeat."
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
    pooled = [] if plan.pool is None else key_names(plan.pool, list(keys.columns), "pool")
    if history.is_spline and plan.method == "parameters":
        raise InputError(f"{history.name} has no named parameters to project. Leave `method` out.")
    if history.is_tied:
        warn(_TIED, FitWarning)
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
    is_short, is_undefined = (status == STATUSES.index(name) for name in ("too_short", "undefined"))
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
    if pooled:
        _pool(walks, group_rows(keys, [name for name in keys if name not in pooled]).row_schedule)
    own = seeds_by_keys(keys, plan.seed, "steps")
    common = seeds_by_keys(keys.drop(columns=pooled), plan.seed, "pace")
    seeds = list(zip(own, common, strict=True))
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
