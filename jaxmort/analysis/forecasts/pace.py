"""The trend that the deaths themselves show: a pace that is smooth in age, and yearly steps."""

from typing import NamedTuple

import numpy as np

from jaxmort.analysis.forecasts.chance import Source
from jaxmort.analysis.forecasts.family import Family
from jaxmort.analysis.forecasts.history import Steps
from jaxmort.analysis.forecasts.smoothing import Curves, Likelihood, smooth
from jaxmort.analysis.forecasts.steps import steps_of

#: The pace is a weighted mean of two: that of the last `MEMORY` years, and a recent one.
MEMORY, _HALF_LIFE, _RECENT_SHARE = 35, 2.0, 0.6
#: The prior standard deviations of a departure in the pace, and of its change between knots.
_PACE = 0.015, 0.003
#: The prior standard deviations, as in `_PACE`, of one year's departure from the trend.
_YEAR = 0.3, 0.05
#: Above the data, the pace goes on slowing as it does over so many of the last ages.
_LAST_AGES = 15
#: A yearly step counts as permanent if it still shows after this many years.
_LASTING_YEARS = 5
#: `_USUAL_STEP` is the size assumed for a yearly step where noise in the deaths hides it.
#: `_STEP_DOUBT` is how far a step's true variance may differ from that.
_USUAL_STEP, _STEP_DOUBT = 0.015, 0.02**2


class Pace(NamedTuple):
    """Of one series, as in `Trend`."""

    drift: np.ndarray
    backcast: np.ndarray
    steps: Steps | None
    own: Source
    shared: Source


class _Departures(NamedTuple):
    """Each year's smooth departure from a trend, on the coefficients of a basis."""

    values: np.ndarray  # (years, coefficients)
    noise: np.ndarray  # the covariance that chance in the deaths gives one year's


def paces(family: Family) -> list[Pace]:
    basis, count = family.broad(family.age, *_PACE), len(family.pasts)
    long = smooth(_of_slopes(family, 1.0, 0.0), basis, count, level=100, reach=0.05)
    slopes = long.whole @ basis.T
    likelihood = _of_slopes(family, family.weights(_HALF_LIFE), slopes)
    recent = smooth(likelihood, basis, count, level=1, reach=0.05)

    deaths, exposure, _ = family.counts
    expected, by_year = (
        _levelled(deaths, exposure, family.time, slopes),
        family.broad(family.age, *_YEAR),
    )
    common = _departures(deaths.sum(axis=0), expected.sum(axis=0), by_year)
    found = []
    for series, past in enumerate(family.pasts):
        age, rows = past.layout.age + 0.5, np.searchsorted(family.year, past.year)
        of_pace, of_year = family.broad(age, *_PACE).T, family.broad(age, *_YEAR).T
        level = common.values[rows] @ of_year
        steps = _steps(family.year, common, of_year, _USUAL_STEP)
        if count > 1:
            mean = expected[series, rows] * np.exp(common.values[rows] @ by_year.T)
            own = _departures(deaths[series, rows], mean, by_year)
            steps = _added(steps, _steps(past.year, own, of_year, 0.0))
        drift = (long.whole + _RECENT_SHARE * recent.whole)[series] @ of_pace
        backcast = np.outer(past.year - past.year[-1], long.whole[series] @ of_pace)
        errors = (_errors(long, recent, root, series) @ of_pace for root in ("own", "family"))
        sources = (Source(np.stack([0 * each, each], axis=1)) for each in errors)
        found.append(
            Pace(_slowing(age, drift, family.ends), backcast + level - level[-1], steps, *sources)
        )
    return found


def _errors(long: Curves, recent: Curves, whose: str, series: int) -> np.ndarray:
    first, second = (
        each.family_root if whose == "family" else each.own_root[series] for each in (long, recent)
    )
    return np.vstack([first, _RECENT_SHARE * second])


def _levelled(
    deaths: np.ndarray, exposure: np.ndarray, time: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """The deaths that these slopes expect, where each series has its own level at each age."""
    expected = exposure * np.exp(np.clip(time * slopes[:, None], -50, 50))
    return expected * (deaths.sum(axis=1) / (expected.sum(axis=1) + 1e-200))[:, None]


def _of_slopes(
    family: Family, weight: np.ndarray | float, offset: np.ndarray | float
) -> Likelihood:
    """The levels are profiled out, so no fitted curve bears on a slope."""
    deaths, exposure, time = family.counts[0] * weight, family.counts[1] * weight, family.time
    total, observed = deaths.sum(axis=1) + 1e-200, np.sum(deaths * time, axis=1)

    def likelihood(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        timed = _levelled(deaths, exposure, time, offset + slopes) * time
        first = timed.sum(axis=1)
        return observed - first, np.maximum(np.sum(timed * time, axis=1) - first**2 / total, 0)

    return likelihood


def _slowing(age: np.ndarray, drift: np.ndarray, ends: np.ndarray) -> np.ndarray:
    first = max(ends[0], ends[1] - _LAST_AGES)
    before, last = np.interp([first, ends[1]], age, drift)
    slowing = max(before * np.sign(last) - abs(last), 0) / max(ends[1] - first, _LAST_AGES / 3)
    beyond = np.sign(last) * np.maximum(abs(last) - slowing * (age - ends[1]), 0)
    return np.where(age > ends[1], beyond, drift)


def _departures(deaths: np.ndarray, expected: np.ndarray, basis: np.ndarray) -> _Departures:
    information = basis.T * expected[:, None] @ basis
    inverse = np.linalg.inv(information + np.eye(basis.shape[1]))
    values = np.einsum("tij,tj->ti", inverse, (deaths - expected) @ basis)
    return _Departures(values, np.mean(inverse @ information @ inverse, axis=0))


def _steps(year: np.ndarray, found: _Departures, basis: np.ndarray, usual: float) -> Steps | None:
    """The yearly moves of the true rates, without the noise of the deaths. They are split into
    lasting ones, and passing ones that are gone within a few years and so do not accumulate."""
    level, noise = found.values @ basis, np.einsum("ix,ij,jx->x", basis, found.noise, basis)
    if (steps := steps_of(year, level)) is None:
        return None
    lag = int(np.clip(len(year) // 3, 1, _LASTING_YEARS))
    level = level - np.outer(year, level[-1] - level[0]) / steps.span
    gaps = (year[lag:] - year[:-lag])[:, None]
    later = (level[lag:] - level[:-lag]) ** 2 / np.maximum(gaps * (1 - gaps / steps.span), 1e-9)

    def variance(seen: np.ndarray, by_chance: np.ndarray, moves: float) -> np.ndarray:
        trust = _STEP_DOUBT**2 / (_STEP_DOUBT**2 + 3 * by_chance**2 / moves)
        return np.maximum(trust * (seen - by_chance) + (1 - trust) * usual**2, 0)

    seen = np.sum(steps.lasting**2, axis=0)
    lasting = variance(later.mean(axis=0), 2 * noise / gaps.mean(), len(gaps) / lag)
    whole = np.maximum(variance(seen, 2 * noise / np.diff(year).mean(), len(year) - 1), lasting)
    lasting, whole = (steps.lasting * np.sqrt(each / (seen + 1e-12)) for each in (lasting, whole))
    return steps._replace(lasting=lasting, passing=whole - lasting)


def _added(common: Steps | None, own: Steps | None) -> Steps | None:
    if common is None or own is None:
        return common
    rows, moves = np.searchsorted(common.year, own.year), np.stack(common[1:3])
    moves[:, rows] += own[1:3]
    return common._replace(lasting=moves[0], passing=moves[1])
