"""The rates from which a forecast starts."""

from typing import NamedTuple

import numpy as np

from jaxmort.analysis.forecasts.chance import Kind, Source
from jaxmort.analysis.forecasts.family import Family
from jaxmort.analysis.forecasts.history import Past
from jaxmort.analysis.forecasts.smoothing import Likelihood, smooth
from jaxmort.schedules.conversions import overlaps

#: In years: the half-lives of the fitted curves, and of the deaths that correct them.
_OF_CURVES, _OF_DEATHS = 3.0, 2.0
#: Where deaths are few, `_OF_DEATHS` is lengthened to the years that hold this many deaths.
_ENOUGH_DEATHS = 200
_CURRENT_YEARS = 3
#: A fitted log rate counts for no more than this above or below the median of the years.
_FURTHEST = 1.0
#: The prior standard deviations of a level and of its change between knots. `_MISFIT` is for a
#: law's misfit, and `_LAST_YEAR` for what is peculiar to the last year.
_MISFIT, _LAST_YEAR = (0.1, 0.05), (0.03, 0.02)


class Correction(NamedTuple):
    """What is added to one series' log rates, with its errors."""

    value: np.ndarray
    own: Source
    shared: Source


@np.errstate(all="ignore")
def recent_curve(past: Past, drift: np.ndarray) -> tuple[np.ndarray, Source]:
    """The mean of the fitted curves, each carried to the last year, and its error. One thin year's
    curve may have collapsed, or have a spike."""
    time = past.year - past.year[-1]
    logs, weight = past.log_rate - np.outer(time, drift), 0.5 ** (-time / _OF_CURVES)
    logs, weight = (
        logs[weight > 0.01 * weight[-2:].min()],
        weight[weight > 0.01 * weight[-2:].min()],
    )
    middle, weight = np.median(logs, axis=0), weight / weight.sum()
    logs = logs.clip(middle - _FURTHEST, middle + _FURTHEST)
    mean = weight @ logs
    return mean, _of_start(np.sqrt(weight * np.sum(weight**2))[:, None] * (logs - mean))


def _of_start(errors: np.ndarray) -> Source:
    return Source(errors[:, None], kind=Kind.START)


def smooth_corrections(family: Family, log_rates: list[np.ndarray]) -> list[Correction]:
    """The misfit of some log rates to the deaths of the last few years, as a smooth curve in age,
    brought to the level of the last year as far as that has the deaths to show it."""
    expected, count = family.expected(log_rates), len(family.pasts)
    # Age groups that have given way to others say nothing of today's misfit.
    expected *= np.any(expected * (family.time > -_CURRENT_YEARS), axis=1, keepdims=True)
    deaths, tilt = family.counts[0] * (expected > 0), _tilt(family)

    def of_misfit(age: np.ndarray) -> np.ndarray:
        line = tilt * (age.clip(*family.ends) - family.typical_age)
        return np.insert(family.fine(age, *_MISFIT), 1, line, axis=1)

    half_life = max(_OF_DEATHS, _ENOUGH_DEATHS * len(family.year) / (deaths.sum() + 1))
    likelihood, basis = (
        _of_levels(deaths, expected, family.weights(half_life)),
        of_misfit(family.age),
    )
    misfit = smooth(likelihood, basis, count, level=100, reach=1.5, learnt_from=2)
    expected *= np.exp(misfit.whole @ basis.T)[:, None]
    likelihood = _of_levels(deaths, expected, family.time == 0)
    last = smooth(likelihood, family.broad(family.age, *_LAST_YEAR), count, level=1, reach=1.5)

    def correction(series: int, past: Past) -> Correction:
        age = past.layout.age + 0.5
        fine, broad = of_misfit(age).T, family.broad(age, *_LAST_YEAR).T
        own = np.vstack([misfit.own_root[series] @ fine, last.own_root[series] @ broad])
        shared = np.vstack([misfit.family_root @ fine, last.family_root @ broad])
        value = misfit.whole[series] @ fine + last.whole[series] @ broad
        return Correction(value, _of_start(own), _of_start(shared))

    return [correction(*each) for each in enumerate(family.pasts)]


def _tilt(family: Family) -> float:
    """How far the slope in age of the fitted curves jumps from year to year. The slope of their
    mean may be wrong by as much, so this is the prior standard deviation of its correction from the
    deaths."""
    weight = family.counts[0].sum(axis=(0, 1))
    offset = family.age - family.typical_age
    jumps = []
    for past in family.pasts:
        ages = np.searchsorted(past.layout.age, family.age).clip(1, len(past.layout.age)) - 1
        jumps.append(np.diff(past.log_rate[:, ages] @ (weight * offset)))
    squares = np.append(np.concatenate(jumps) ** 2, 0)
    return float(np.sqrt(squares.mean() / 2) / (weight @ offset**2 + 1e-9))


def _of_levels(deaths: np.ndarray, expected: np.ndarray, weight: np.ndarray) -> Likelihood:
    deaths, expected = np.sum(weight * deaths, axis=1), np.sum(weight * expected, axis=1)
    return lambda curve: (deaths - expected * np.exp(curve), expected * np.exp(curve))


@np.errstate(all="ignore")
def observed_correction(past: Past) -> np.ndarray:
    """The log of the last year's observed over fitted rates. An age without deaths keeps its fitted
    rate, and ages beyond the data take the ratio of the last ones."""
    expected = past.expected(past.log_rate)[-1]
    # A year of age takes the whole of a group that it lies in, and of any shorter ones within it.
    share = overlaps(past.layout.age, past.age, past.width) / np.minimum(past.width, 1)
    deaths, expected = share @ np.where(expected > 0, past.deaths[-1], 0), share @ expected
    misfit, seen = (
        np.where(deaths > 0, np.log(deaths / expected), 0.0),
        np.flatnonzero(expected > 0),
    )
    if not len(seen):
        return np.zeros(len(past.layout.age))
    place = np.searchsorted(seen, np.arange(len(misfit)), "right") - 1
    return misfit[seen][np.maximum(place, 0)]
