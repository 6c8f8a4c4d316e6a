"""Years in which mortality left its course, as in a pandemic, and may be expected to return."""

from functools import cache
from statistics import median

import numpy as np

from jaxmort.analysis.forecasts.history import Past

#: A shock lifts all rates by so many times the usual surprise, and by at least so much. A fall,
#: such as that of a year whose deaths are incomplete, must be twice as large.
_SPREADS, _LEAST = 2.5, 0.04
#: Most of that size must come within one year, and be left in each later year of the shock.
_MOST = 0.8
#: A year is set against the level of so many before it, carried on by the slope of so many. The
#: usual surprise is that of so many of the last years.
_LEVEL_YEARS, _SLOPE_YEARS, _USUAL_YEARS = 3, 12, 20
#: What lasts longer than this is the new course.
_LONGEST = 4
_FIRST_JUDGED, _FEWEST_YEARS = 5, 9


@np.errstate(all="ignore")
def shocks(pasts: list[Past]) -> np.ndarray:
    """The years in which some series, taken together, had one."""
    year, places = np.unique(np.concatenate([past.year for past in pasts]), return_inverse=True)
    deaths, expected = (np.bincount(places, each) for each in np.hstack(list(map(_totals, pasts))))
    year, deaths, expected = (each[expected > 0] for each in (year, deaths, expected))
    if len(year) < _FEWEST_YEARS:
        return year[:0]
    level = np.log((deaths + 0.5) / (expected + 0.5))
    is_shock, first = np.zeros(len(year), bool), _FIRST_JUDGED

    def surprises(place: int) -> tuple[np.ndarray, float]:
        """Those of the years from this one on, and this one's step from the year before."""
        before = np.flatnonzero(~is_shock[:place])[-_SLOPE_YEARS:]
        early, late = before[np.array(_pairs(len(before)))]
        rest = level - year * median((level[late] - level[early]) / (year[late] - year[early]))
        return rest[place:] - rest[before[-_LEVEL_YEARS:]].mean(), rest[place] - rest[before[-1]]

    usual = [abs(surprises(place)[0][0]) for place in range(first, len(year))[-_USUAL_YEARS:]]
    # Chance gives about 1.3 over the root of the deaths. Among many thin series, one must not pass.
    by_chance = 2 / np.sqrt(expected * np.median(deaths / expected) + 0.5)
    least = np.maximum(_SPREADS * np.maximum(1.4826 * np.median(usual), by_chance), _LEAST)
    first = max(first, min(_SLOPE_YEARS, len(year) - _LONGEST))  # a few years give a poor slope
    while first < len(year):
        later, step = surprises(first)
        size = least[first:] * (1 if later[0] > 0 else -2)
        is_sudden = later[0] / size[0] > 1 and step / size[0] > _MOST
        length = int(np.argmin(np.append(later / size > _MOST, False))) if is_sudden else 0
        if length and year[first + length - 1] - year[first] < _LONGEST:
            is_shock[first : first + length] = True
        first += min(max(length, 1), _LONGEST)
    return year[is_shock]


@cache
def _pairs(count: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(count, 1)


def _totals(past: Past) -> np.ndarray:
    """Each year's deaths, and those that the mean rates of all the years would give."""
    deaths, exposure = np.nan_to_num([past.deaths, past.exposure + 0 * past.deaths])
    rate = np.nan_to_num(deaths.sum(axis=0) / exposure.sum(axis=0))
    return np.stack([deaths.sum(axis=1), exposure @ rate])
