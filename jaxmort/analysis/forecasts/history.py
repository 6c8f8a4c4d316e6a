"""The past of some series as a forecast needs it, whether a law was fitted or a surface."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts.chance import CohortWalk, Source
from jaxmort.analysis.tables.reading import FromRates, Layout
from jaxmort.fitting.state import FitState
from jaxmort.runtime.devices import Placement
from jaxmort.schedules.conversions import overlaps


class Past(NamedTuple):
    """Some years of one series, on the single years of age of its life table."""

    year: np.ndarray
    layout: Layout
    rows: int  # of the table that a user sees
    log_rate: np.ndarray  # (years, ages), as fitted
    #: The data: intervals, and (years, intervals) with NaN where a cell is missing.
    age: np.ndarray
    width: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray
    #: The rates stand for probabilities, as −ln(1 − q), and so does deaths over exposure.
    keeps_q: bool
    person_years: np.ndarray | None  # the exposure without any weights; None for bare rates
    has_closed_tail: bool = True
    #: For a surface: the age from which the rates close data that end too young, and the age from
    #: which they are one open group's.
    unseen_from: float = np.inf
    open_from: float = np.inf
    has_bridged_ages: bool = False  # which lie between those that were fitted

    @property
    def end(self) -> float:
        """The age at which the data stop."""
        has_data = np.isfinite(self.deaths).any(axis=0)
        return np.max(self.age + self.width, where=has_data, initial=0)

    def expected(self, log_rate: np.ndarray) -> np.ndarray:
        """The deaths in each cell under some log rates by year and age; 0 where it has no data."""
        rate = interval_rates(self.layout, np.exp(log_rate), self.age, self.width, self.keeps_q)
        return np.nan_to_num(self.exposure * rate + 0 * self.deaths, posinf=0)

    def importance(self) -> np.ndarray:
        """How much each age's log rate bears on life expectancy, with a floor for the ages seen."""
        rate = np.exp(self.log_rate[-1])
        alive = np.exp(rate - np.cumsum(rate))
        weight = -np.expm1(-rate) * np.cumsum(alive[::-1])[::-1]
        weight = weight / weight.sum() + 1e-3 * (self.layout.age < self.end)
        return weight / weight.sum()


class Steps(NamedTuple):
    """The yearly moves of the past. Their outer products add up to the covariance of one move."""

    year: np.ndarray
    lasting: np.ndarray  # (years, ages)
    passing: np.ndarray
    span: float  # the years that the drift rests on


class Trend(NamedTuple):
    """Where a series starts, and how it moves. Its state is its log rates, unless it has `logs`."""

    past: Past
    start: np.ndarray
    drift: np.ndarray
    #: (years, ages): the log rates of the past less those of its last year.
    backcast: np.ndarray
    steps: Steps | None = None
    #: Other sources of chance: the series' own, and those of all that were fitted with it.
    own: tuple[Source, ...] = ()
    shared: tuple[Source, ...] = ()
    #: The log rates of some states in some years.
    logs: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    correction: np.ndarray | float = 0.0  # what the jump-off adds to the log rates
    fading: np.ndarray | float = 0.0  # a further drift, which dies away
    rises_fade: bool = False
    doubt: np.ndarray | None = None  # the error of the pace, beyond what the steps imply
    #: As in `Chance`.
    persistence: float = 0.0
    known: float = 0.0
    cohorts: CohortWalk | None = None


class History(NamedTuple):
    keys: pd.DataFrame  # a row a schedule
    status: np.ndarray  # of each one's fit
    past: Callable[[np.ndarray], Past]  # of some sound schedules, in order of time
    #: The trends of the model's own parameters up to a year, for the schedules of some series.
    trends: Callable[[list[np.ndarray], list[Past], float], list[Trend]]
    make_table: FromRates
    placement: Placement
    name: str
    #: How the data were read: the kind of exposure, and any column of weights.
    exposure: str
    weights: str | None = None
    is_surface: bool = False
    #: The keys across which the fits are tied, if they are.
    tied: list[Hashable] | None = None
    #: The schedules from this one on are not forecast, but were fitted with some that are.
    asked: int | None = None
    fits: FitState | None = None  # a row a schedule; None for a surface
    stands_for: FitState | None = None  # the regression of which those are a few representatives


@np.errstate(all="ignore")
def interval_rates(
    layout: Layout, rate: np.ndarray, age: np.ndarray, width: np.ndarray, keeps_q: bool
) -> np.ndarray:
    """Deaths over person-years in some intervals, from rates by single year on the last axis. With
    `keeps_q`, a closed interval gets the constant hazard that gives its probability. An interval
    that starts outside the table gets NaN."""
    parts = overlaps(layout.age, age, width)
    is_inside = (age > layout.age[0] - 1e-6) & parts.any(axis=0)
    first = np.argmax(parts > 0, axis=0)
    found, count = rate[..., first], np.count_nonzero(parts, axis=0)
    for place in np.flatnonzero(is_inside & (count > 1)):
        years = slice(first[place], first[place] + count[place])
        own, length = rate[..., years], parts[years, place]
        hazard = own * length
        if keeps_q and np.isfinite(width[place]):
            found[..., place] = hazard.sum(axis=-1) / length.sum()
            continue
        alive = np.exp(hazard - np.cumsum(hazard, axis=-1))
        died = alive * -np.expm1(-hazard)
        died[..., -1] = alive[..., -1] if np.isinf(width[place]) else died[..., -1]
        found[..., place] = died.sum(axis=-1) / (died / own).sum(axis=-1)
    found[..., ~is_inside] = np.nan
    return found
