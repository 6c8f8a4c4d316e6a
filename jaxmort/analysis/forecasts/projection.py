"""The walks of many series, and which of them move together."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts.chance import Chance
from jaxmort.analysis.forecasts.history import History, Trend
from jaxmort.analysis.forecasts.plan import Plan
from jaxmort.analysis.forecasts.series import members_of
from jaxmort.analysis.forecasts.trends import FEWEST_YEARS
from jaxmort.analysis.forecasts.walk import Seeds, Walk, chances
from jaxmort.analysis.seeds import seeds_by_keys
from jaxmort.fitting.ties.structure import alike
from jaxmort.io.keys import key_names
from jaxmort.schedules.keys import matching

#: Why a series has no forecast, in words that follow a count.
CAUSES = {
    "too_short": f"have under {FEWEST_YEARS} fitted years, and no forecast",
    "undefined": "have a law that is negative at some age, or never closes",
    "not_converged": "have no forecast, as the fits are not_converged",
    "no_data": "have no forecast, as the fits have no_data",
    "invalid": "have no forecast, as the data are invalid",
}
STATUSES = ("ok", "too_short", "undefined", "extrapolated", "not_converged", "no_data", "invalid")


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


def tied_across(history: History, plan: Plan) -> list[Hashable]:
    return [name for name in history.tied or () if name != plan.over]


def joined_across(history: History, plan: Plan, keys: pd.DataFrame) -> list[Hashable]:
    """The keys across which series move together."""
    pooled = [] if plan.pool is None else key_names(plan.pool, list(keys.columns), "pool")
    return [*tied_across(history, plan), *pooled]


def among_alike(series: list[int], labels: np.ndarray) -> list[list[int]]:
    return [[series[at] for at in places] for places in members_of(labels[series])]


def chances_of(
    found: dict[int, Trend],
    keys: pd.DataFrame,
    history: History,
    plan: Plan,
    joined: list[Hashable],
) -> dict[int, Chance]:
    # A series that borrows a trend gets other seeds, since it may have the same keys as the series
    # it borrows from, but must not share its errors.
    kind = "" if plan.trend is None else "borrower's "
    dropped = {"own": [], "family": tied_across(history, plan), "group": joined}
    words = [seeds_by_keys(keys.drop(columns=d), plan.seed, kind + n) for n, d in dropped.items()]
    result: dict[int, Chance] = {}
    for among in among_alike(list(found), alike(keys, joined)):
        seeds = [Seeds._make(each[series] for each in words) for series in among]
        result |= zip(among, chances([found[series] for series in among], seeds), strict=True)
    return result
