"""Years in which mortality left its course, as in a pandemic, and may be expected to return."""

from functools import cache
from statistics import median

import numpy as np

from jaxmort.analysis.forecasts.history import Past

#: Each pair is a multiple of the usual one-year forecast error, and a rise in log rates. A shock
#: must exceed both numbers of either pair. A fall, such as that of a year whose deaths are
#: incomplete, must be twice as large, and last one year only.
_LEAST_SHOCKS = (2.5, 0.04), (2.0, 0.06)
#: This share of the threshold must come within one year, and remain in each later year of the
#: shock.
_MOST = 0.75
#: A year is compared with the mean level of the `_LEVEL_YEARS` before it, projected by the slope of
#: the `_SLOPE_YEARS` before it. The usual error is the median of the last `_USUAL_YEARS`.
_LEVEL_YEARS, _SLOPE_YEARS, _USUAL_YEARS = 3, 12, 20
#: A shock that has lasted more years than this is taken as the new level, unless it ends within
#: twice as many.
_LONGEST = 4
_FIRST_JUDGED, _FEWEST_YEARS = 5, 9


@np.errstate(all="ignore")
def shocks(pasts: list[Past]) -> np.ndarray:
    """The years in which some series, taken together, had a shock."""
    year, level, deaths = _levels(pasts)
    if len(year) < _FEWEST_YEARS:
        return year[:0]
    is_shock, first = np.zeros(len(year), bool), _FIRST_JUDGED

    def surprises(place: int) -> tuple[np.ndarray, float]:
        """The forecast errors from this year on, and this year's step from the one before."""
        before = np.flatnonzero(~is_shock[:place])[-_SLOPE_YEARS:]
        early, late = before[np.array(_pairs(len(before)))]
        rest = level - year * median((level[late] - level[early]) / (year[late] - year[early]))
        return rest[place:] - rest[before[-_LEVEL_YEARS:]].mean(), rest[place] - rest[before[-1]]

    usual = [abs(surprises(place)[0][0]) for place in range(first, len(year))[-_USUAL_YEARS:]]
    least = min(max(times * 1.4826 * median(usual), size) for times, size in _LEAST_SHOCKS)
    # Noise alone gives errors of about 1.3/√deaths. The threshold is far above that, so that none
    # of many thin series passes it by chance.
    least = max(least, 5 / np.sqrt(deaths + 0.5))
    first = max(first, min(_SLOPE_YEARS, len(year) - _LONGEST))  # a few years give a poor slope
    moves = np.diff(level) - np.diff(year) * np.median(np.diff(level) / np.diff(year))
    while first < len(year):
        if abs(moves[first - 1]) < least / 3:  # which spares most years the work
            first += 1
            continue
        later, step = surprises(first)
        size = least if later[0] > 0 else -2 * least
        is_sudden = later[0] / size > 1 and step / size > _MOST
        # A return to the earlier level after a long crisis does not count as a fall.
        is_sudden &= size > 0 or level[first] < level[:first][-_SLOPE_YEARS:].min() + size
        lasts = later / size > _MOST
        # A fall that has only slowed is no shock.
        lasts[1:] &= (level[first + 1 :] - level[first - 1]) / size > 1 - _MOST
        length = int(np.argmin(np.append(lasts, False))) if is_sudden else 0
        longest = _LONGEST * (1 + (first + length < len(year))) if size > 0 else 1
        if length and year[first + length - 1] - year[first] < longest:
            is_shock[first : first + length] = True
            first += length
        else:
            first += _LONGEST if length else 1
    return year[is_shock]


@cache
def _pairs(count: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(count, 1)


def _levels(pasts: list[Past]) -> tuple[np.ndarray, np.ndarray, float]:
    """The years, the log of each one's standardised mortality, and a usual year's deaths.

    Each year is linked to the one before by the cells that both have, since ages and series come
    and go. Where those hold under half of the deaths, the link is a usual one.
    """
    year, places = np.unique(np.concatenate([past.year for past in pasts]), return_inverse=True)
    sums = (np.bincount(places, each) + 0.5 for each in np.hstack(list(map(_links, pasts))))
    total, deaths, expected, before, expected_before = sums
    steps, gaps = np.log(deaths / expected * expected_before / before)[1:], np.diff(year)
    is_linked = deaths[1:] > np.minimum(total[1:], total[:-1]) / 2
    usual = np.median((steps / gaps)[is_linked]) if is_linked.any() else 0.0
    level = np.cumsum(np.append(0, np.where(is_linked, steps, usual * gaps)))
    return year, level, float(np.median(total))


def _links(past: Past) -> np.ndarray:
    """By year: all deaths; and in the cells that the year before has too, the deaths of each of
    the two, and those that the mean rates would give."""
    deaths, exposure = np.nan_to_num([past.deaths, past.exposure + 0 * past.deaths])
    expected = exposure * np.nan_to_num(deaths.sum(axis=0) / exposure.sum(axis=0))
    is_common = (exposure[1:] > 0) & (exposure[:-1] > 0)
    linked = np.sum(is_common * np.array([deaths[1:], expected[1:], deaths[:-1], expected[:-1]]), 2)
    return np.vstack([deaths.sum(axis=1), np.pad(linked, [(0, 0), (1, 0)])])
