"""From the yearly moves of the past to a few directions of chance, some of which series share."""

import numpy as np

from jaxmort.analysis.forecasts.chance import Source
from jaxmort.analysis.forecasts.history import Steps, Trend

#: The directions that a group has in common, and the further ones of each series.
_COMMON, _OWN = 4, 4
#: A move of the log rates that is smaller than this is rounding.
_NEGLIGIBLE = 1e-9


def steps_of(year: np.ndarray, values: np.ndarray) -> Steps | None:
    """The steps of a random walk with drift. With few years they are widened, as Student's t is."""
    if len(year) < 2:
        return None
    gaps, span = np.diff(year)[:, None], year[-1] - year[0]
    moves = np.diff(values, axis=0) - gaps * (values[-1] - values[0]) / span
    moves /= np.sqrt(gaps * max(len(gaps) - 3, 1))
    return Steps(year[1:], moves, np.broadcast_to(0.0, moves.shape), span)


def sources_of_steps(trends: list[Trend]) -> list[tuple[Source, Source]]:
    """For each series, the source that it has in common with the others, and its own.

    The common draws stand for the main patterns of good and bad years in the group's past. So its
    series move together as far as they did then.
    """
    steps = [trend.steps for trend in trends if trend.steps is not None]
    if not steps:
        return [(Source(), Source())] * len(trends)
    year = np.unique(np.concatenate([each.year for each in steps]))
    places = [np.searchsorted(year, each.year) for each in steps]
    scales = [np.sqrt(trend.past.importance()) for trend in trends]
    gram, level = np.zeros((len(year), len(year))), np.zeros(len(year))
    for each, place, scale in zip(steps, places, scales, strict=True):
        moves = (each.lasting + each.passing) * scale
        moves /= max(np.linalg.norm(moves), _NEGLIGIBLE * 1e3)  # no series outweighs the others
        gram[np.ix_(place, place)] += moves @ moves.T
        level[place] += moves @ scale
    patterns = _main(gram, level, _COMMON, 1e-6)
    return [
        _split(each, patterns[:, place], scale)
        for each, place, scale in zip(steps, places, scales, strict=True)
    ]


def _split(steps: Steps, patterns: np.ndarray, scale: np.ndarray) -> tuple[Source, Source]:
    moves = np.stack([steps.lasting, steps.passing])
    # The patterns are orthonormal, unless the series lacks some of the group's years.
    shares, axes = np.linalg.eigh(patterns @ patterns.T)
    taken = axes / (1 + np.sqrt(np.where(shares < 1 - 1e-12, 1 - shares, 0))) @ axes.T
    left = moves - patterns.T @ (taken @ (patterns @ moves))
    whole = left.sum(axis=0) * scale
    least = max(_NEGLIGIBLE, 1e-6 * np.linalg.norm(moves.sum(axis=0) * scale))
    own = _main(whole @ whole.T, whole @ scale, _OWN, least) @ left
    common = patterns @ moves
    # The series' own directions are scaled up at each age, to restore the variance that is lost by
    # keeping only a few.
    kept, wanted = np.sum(own[0] ** 2, axis=0), np.sum(left[0] ** 2, axis=0)
    own *= np.sqrt(np.clip(wanted / (kept + 1e-300), 1, 4))

    def source(rows: np.ndarray) -> Source:
        return Source(np.stack([0 * rows[0], rows[0] / np.sqrt(steps.span)], axis=1), rows)

    return source(common), source(own)


def _main(gram: np.ndarray, level: np.ndarray, count: int, least: float) -> np.ndarray:
    """The leading eigenvectors as rows, each with the sign that raises the level."""
    if np.trace(gram) <= least**2:
        return gram[:0]
    values, axes = np.linalg.eigh(gram)
    main = axes.T[values > least**2][::-1][:count]
    return main * np.where(main @ level < 0, -1, 1)[:, None]
