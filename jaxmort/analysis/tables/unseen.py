"""The closing of observed tables whose data stop while many are still alive.

One rate held for ever would leave them decades to live. So Kannisto's law, fitted to the last
twenty years of each table, takes over wherever that matters, and the user is told.
"""

import numpy as np

from jaxmort.analysis.tables.closing import OLD_AGE, first_hole
from jaxmort.analysis.tables.old_age import Kannisto, fit_kannisto
from jaxmort.analysis.tables.rows import Rows
from jaxmort.schedules.conversions import sum_from

#: The law is fitted to so many years, none of them below the age at which ageing shows.
WINDOW, YOUNGEST, _FEWEST_ROWS, _FEWEST_DEATHS = 20, 30, 3, 5
#: Rates that rise more slowly than this give no ground for a law of ageing.
_LEAST_SLOPE = 0.03
#: A rate without counts is taken to rest on so many deaths.
_BARE_DEATHS = 100
#: A closing matters if it moves the first life expectancy by this many years; or, below an age,
#: its own by this share.
_YEARS, _BELOW_AGE, _SHARE = 0.05, 95, 0.1
#: No population lives to this age on average.
_BEYOND_BELIEF = 130
#: With this rate and a = 0, nothing is lived. It stands in where no closing can be believed.
_AT_ONCE = 1e9
_REMEDY = "give the last group a `width` of inf if it is open, or set `close`"


@np.errstate(all="ignore")
def close_unseen_tails(rows: Rows) -> None:
    """Put the law's rates in the rows that the data leave open. No row is added or removed."""
    (schedule, last), age = rows.last, rows.age
    # The first row that the data do not settle: a last one that is closed could also be open.
    has_deaths = sum_from(np.where(rows.used, np.nan_to_num(rows.rate), 0.0)) > 0
    start = np.minimum(first_hole(rows), last)
    is_blank = ~has_deaths[schedule, start]
    is_closed = np.isfinite(rows.width[rows.last]) & (start == last)
    is_closed &= ~is_blank
    # Without exposure or deaths, the data do show those ages: nobody is left.
    is_empty = (rows.exposure[schedule, start] == 0) & ~(rows.deaths[schedule, start] > 0)
    is_doubtful = (is_closed | is_blank) & has_deaths[:, 0] & ~rows.is_smoothed & (rows.status == 0)
    hazard = np.where(rows.column < start[:, None], rows.rate * rows.width, 0.0)
    alive, first = np.exp(-hazard.sum(axis=1)), age[schedule, start]
    is_doubtful &= (alive > _YEARS / 100) | (first < _BELOW_AGE)
    if not is_doubtful.any():
        return

    is_near = (age >= first[:, None] - WINDOW) | (rows.column >= start[:, None] - _FEWEST_ROWS)
    is_known = is_near & (rows.column < start[:, None]) & is_doubtful[:, None]
    curve = law_through(rows, is_known, _FEWEST_ROWS, _FEWEST_DEATHS)
    years = np.minimum(np.nan_to_num(rows.width, nan=1), 10)
    rate = curve.hazard(age + years / 2)
    own_rate = rows.rate[schedule, np.where(is_closed, start, np.maximum(start - 1, 0))]
    by_law, by_own = curve.expectancy(first), 1 / own_rate
    # An open group's rate is near 1/e, and well above that of its first years.
    looks_open = is_closed & (own_rate**2 > rate[schedule, start] / by_law)
    gap = np.minimum(np.abs(by_own - by_law), by_law * np.where(own_rate > 0, np.inf, 1))
    matters = (alive * gap > _YEARS) | ((first < _BELOW_AGE) & (gap > _SHARE * by_law) & ~is_empty)
    # Without a law, the last rate would hold for ever; or the mean since the last death.
    last_death = np.maximum(has_deaths.sum(axis=1) - 1, 0)
    pooled = np.maximum(start - last_death + ~np.isnan(rows.rate[schedule, start]), 1)
    by_pool = pooled / rows.rate[schedule, last_death]
    lawless = np.where(first < OLD_AGE, by_pool, np.where(own_rate > 0, by_own, 0))
    years_left = np.where(np.isnan(by_law) | looks_open, lawless, by_law)
    rows.is_unclosed |= rows.note(
        is_doubtful & (first + years_left > _BEYOND_BELIEF),
        f"end too young for any law to close them, so life expectancy is NaN; {_REMEDY}",
    )
    np.fmin(rows.unseen_from, first, out=rows.unseen_from, where=rows.is_unclosed)
    matters &= is_doubtful & ~rows.is_unclosed
    chosen = rows.is_unclosed | rows.note(
        matters & ~looks_open,
        f"stop short of the oldest ages, and are closed by Kannisto's law; {_REMEDY}",
    )
    rows.note(
        matters & looks_open,
        f"end in a group that is taken to be open, at its own rate; {_REMEDY}",
    )
    is_unseen = chosen[:, None] & (rows.column >= start[:, None]) & rows.used
    rate[rows.last] = 1 / curve.expectancy(age[rows.last])
    rate[rows.is_unclosed] = _AT_ONCE
    rows.rate[is_unseen], rows.ax[is_unseen], rows.deaths[is_unseen] = rate[is_unseen], np.nan, 0.0
    rows.ax[is_unseen & rows.is_unclosed[:, None]] = 0
    np.copyto(rows.width[:, :-1], np.diff(age), where=is_unseen[:, :-1] & rows.used[:, 1:])
    rows.width[schedule[chosen], last[chosen]] = np.inf
    rows.is_smoothed |= chosen


def is_short(age: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Whether tables have too few adult rows to show ageing, as a worked example has."""
    return np.sum((age >= YOUNGEST) & np.isfinite(width), axis=-1) < _FEWEST_ROWS


def law_through(
    rows: Rows, is_known: np.ndarray, fewest_rows: int, fewest_deaths: float
) -> Kannisto:
    """The law through some rows; NaN where they are too few or do not rise."""
    is_known = is_known & (rows.age >= YOUNGEST)
    deaths = np.where(rows.exposure > 0, rows.deaths, _BARE_DEATHS * (rows.rate > 0))
    exposure = np.where(rows.exposure > 0, rows.exposure, deaths / rows.rate)
    deaths = np.where(is_known, deaths, np.nan)
    chosen = (is_known.sum(axis=1) >= fewest_rows) & (np.nansum(deaths, axis=1) >= fewest_deaths)
    curve = np.full((2, len(chosen)), np.nan)
    middle = rows.age + rows.width / 2
    curve[:, chosen] = fit_kannisto(
        middle[chosen], deaths[chosen], exposure[chosen], is_guided=True
    )
    return Kannisto(*np.where(curve[1] >= _LEAST_SLOPE, curve, np.nan))
