"""What the chance in a forecast does to totals.

Log rates are linear in normal draws, so a total's derivatives give its variance to first order,
from every member and with no simulation. Its curvature, which skews it, is read off the forecast's
paths for a few members who stand for the rest.
"""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import jax
import numpy as np
from numpy.polynomial.hermite_e import hermevander

from jaxmort.analysis.forecasts.chance import Kind
from jaxmort.analysis.forecasts.series import members_of
from jaxmort.analysis.forecasts.walk import Walk
from jaxmort.analysis.valuation.program import Output
from jaxmort.analysis.valuation.run import TRACKS, Valuation
from jaxmort.analysis.valuation.surfaces import Surfaces
from jaxmort.analysis.valuation.totals import added

#: Model points for one total, and for all that are worked on together.
POINTS, _ALL_POINTS = 128, 2048
_FEWEST_PATHS, _MOST_VALUATIONS = 100, 2**19
#: Years of age, over all their points and paths, whose rates are in memory at once.
_PIECE = 2**22


class Slopes(NamedTuple):
    """The derivatives of some totals in the log rates along some tracks."""

    total: np.ndarray
    track: np.ndarray
    values: np.ndarray  # (pairs of those, years of age)

    @classmethod
    def of(
        cls,
        valuation: Valuation,
        lives: np.ndarray,
        total: np.ndarray,
        weight: np.ndarray,
        in_logs: np.ndarray,
    ) -> "Slopes":
        (track, share), totals = valuation.tracks(lives), total.max() + 1
        weights = weight[:, None] * np.stack([1 - share, share], axis=1)
        pairs, sums = added(track * totals + total[:, None], weights, in_logs)
        return cls(pairs % totals, pairs // totals, sums)


class Skew(NamedTuple):
    """A total's departure from its value, beyond the first order: `hermite` polynomials in the
    standardised first-order term, and a `rest`, all as multiples of that term's deviation."""

    hermite: np.ndarray  # (totals, 4)
    rest: np.ndarray  # a variance


def linear_variances(
    walks: list[Walk], surfaces: Surfaces, slopes: list[Slopes], totals: int
) -> dict[Kind, np.ndarray]:
    """Series that take the same draws add their derivatives, and not their variances."""
    by_series = defaultdict[int, list[Slopes]](list)
    for part in slopes:
        series = surfaces.cells(part.track, 1)[0][:, 0]
        for rows in members_of(series):
            by_series[series[rows[0]]].append(Slopes._make(each[rows] for each in part))
    streams = defaultdict[tuple[Kind, Hashable], list](list)
    for number, parts in by_series.items():
        walk, own = walks[number], np.unique(np.concatenate([part.total for part in parts]))
        year, ages = _years(walk), len(walk.start)
        gradient = np.zeros((len(own), len(year), ages))
        for part in parts:
            _, step, age = surfaces.within(part.track, part.values.shape[1])
            place = np.searchsorted(own, part.total)[:, None]
            np.add.at(gradient, (place, step, np.minimum(age, ages - 1)), part.values)
        drawn = walk.chance.course(year, gradient[0]).pull_back(gradient)
        for name, kind, values in walk.chance.by_source(year[-1], drawn):
            if kind is not Kind.THETA and values.size:
                streams[kind, name].append((own, values))
    found = {Kind.TREND: np.zeros(totals), Kind.START: np.zeros(totals)}
    for (kind, _), pairs in streams.items():
        total, values = map(np.concatenate, zip(*pairs, strict=True))
        if len(pairs) > 1:
            total, values = added(total, np.ones(len(total)), values)
        found[kind][total] += np.sum(values**2, axis=1)
    return found


def skew(valuation: Valuation, walks: list[Walk], groups: list[np.ndarray], paths: int) -> Skew:
    """The `Skew` of the totals of some `groups` of members."""
    most = int(np.clip(_ALL_POINTS // len(groups), 1, POINTS))
    points, weights = zip(*(_model_points(valuation, own, most) for own in groups), strict=True)
    total = np.repeat(np.arange(len(groups)), list(map(len, points)))
    paths = max(min(paths, _MOST_VALUATIONS // len(total)), _FEWEST_PATHS)
    changes = on_paths(valuation, walks, np.concatenate(points), paths)
    _, linear, exact = added(total, np.concatenate(weights), *changes)
    scale = np.sqrt(np.mean(linear**2, axis=1, keepdims=True)) + 1e-300
    terms, beyond = hermevander(linear / scale, 3), ((exact - linear) / scale)[:, :, None]
    hermite = np.linalg.pinv(terms) @ beyond
    return Skew(hermite[:, :, 0], np.mean((beyond - terms @ hermite) ** 2, axis=(1, 2)))


def _model_points(
    valuation: Valuation, members: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Members at equal steps of value, in order of series and age, with the amounts that they stand
    for."""
    amount, value = valuation.benefit.amount, valuation.value
    if len(members) <= most or not value[members].any():
        return members[:most], amount[members[:most]]
    assert valuation.basis.series is not None
    members = members[np.lexsort((valuation.lives.age[members], valuation.basis.series[members]))]
    running = np.cumsum(value[members])
    chosen = members[np.searchsorted(running, (np.arange(most) + 0.5) / most * running[-1])]
    return chosen, running[-1] / most * amount[chosen] / value[chosen]


def on_paths(
    valuation: Valuation, walks: list[Walk], members: np.ndarray, paths: int
) -> tuple[np.ndarray, np.ndarray]:
    """(members, paths): the change in the value of an amount of 1, to first order and in full."""
    surfaces, rows = valuation.basis.surfaces, valuation.rows[members].max()
    assert surfaces is not None
    track, share = valuation.tracks(valuation.people(members))
    series, step, age = surfaces.within(track, rows)
    weight = np.stack([1 - share, share], axis=-1)[..., None]
    central = np.sum(weight * surfaces.values[series, step, age], axis=2)[:, :, None]
    value, slopes = (
        _evaluated(valuation, Output.VALUE, members, central)[0],
        _evaluated(valuation, Output.RISK, members, central)[2],
    )
    size = max(_PIECE // step.size, 1)
    pieces = [min(size, paths - first) for first in range(0, paths, size)]
    courses = []
    for number in np.unique(series):
        walk, own = walks[number], series[:, :, 0, 0] == number
        ages = np.arange(age[own].min(), age[own].max() + 1)
        sources = tuple(source for source in walk.chance.sources if source.kind is Kind.TREND)
        chance, year = walk.chance._replace(sources=sources), _years(walk)
        course = chance.course(year, np.zeros((len(year), len(walk.start))))
        course = course.at_ages(ages.clip(max=len(walk.start) - 1))
        courses.append(
            (
                own,
                step[own] * len(ages) + age[own] - ages[0],
                course,
                chance.draws(year[-1], pieces),
            )
        )
    linear, exact = [], []
    for count in pieces:
        logs = np.empty((*share.shape, count, rows))
        for own, cells, course, draws in courses:
            moved = course.logs(next(draws)).reshape(count, -1)[:, cells]
            logs[own] = np.sum(weight[own] * moved, axis=2).swapaxes(0, 1)
        linear.append(np.einsum("lmpk,mlk->mp", logs, slopes))
        found = _evaluated(valuation, Output.VALUE, members, central * np.exp(logs))[0]
        exact.append(found.reshape(-1, count) - value[:, None])
    return np.hstack(linear), np.hstack(exact)


def _evaluated(
    valuation: Valuation, output: Output, members: np.ndarray, tracks: np.ndarray
) -> tuple:
    """For each member on each of its own `tracks`, which are (lives, members, paths, rows)."""
    lives, _, paths, rows = tracks.shape
    members, tracks, found = members.repeat(paths), tracks.reshape(lives, -1, rows), []
    for first in range(0, len(members), size := TRACKS // lives):
        own = tracks[:, first : first + size]
        place = np.arange(own[..., 0].size).reshape(lives, -1, 1).repeat(2, axis=2)
        given = own.reshape(-1, rows), place, np.zeros(own.shape[:2])
        found.append(valuation.evaluate(output, members[first : first + size], rows, given))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *found)


def _years(walk: Walk) -> np.ndarray:
    return np.append(walk.origin, walk.year)
