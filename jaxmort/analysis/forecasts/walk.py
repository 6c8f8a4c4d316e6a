"""The future of one series: its central path, and the chance about it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmort.analysis.forecasts.chance import Chance, Source
from jaxmort.analysis.forecasts.history import Past, Trend
from jaxmort.analysis.forecasts.steps import sources_of_steps
from jaxmort.kernels.course import HIGHEST_LOG_RATE, Course, Draws

#: Years times paths that are worked on at once.
_PIECE = 2**16


class Seeds(NamedTuple):
    """One series' seeds: its own, that of the series fitted with it, and that of all that move with
    it."""

    own: np.ndarray
    family: np.ndarray
    group: np.ndarray


class Walk(NamedTuple):
    trend: Trend
    start: np.ndarray  # the log rates in the year of the jump-off
    year: np.ndarray  # every later one
    central: np.ndarray  # (years, ages) log rates
    chance: Chance

    @property
    def past(self) -> Past:
        return self.trend.past

    @property
    def origin(self) -> float:
        return self.past.year[-1]

    def logs(self, year: np.ndarray) -> np.ndarray:
        return self.central[np.rint(year - self.year[0]).astype(int)]

    def rates(self, year: np.ndarray) -> np.ndarray:
        """On the central path."""
        return np.exp(np.minimum(self.logs(year), HIGHEST_LOG_RATE))

    def course(self, year: np.ndarray) -> Course:
        return self.chance.course(year, self.logs(year))

    def draws(self, last: float, paths: int) -> Iterator[Draws]:
        """A few paths at a time. The first piece begins with the central path."""
        size = max(_PIECE // len(self.chance.step_years(last)), 1)
        pieces = self.chance.draws(last, [min(size, paths - at) for at in range(0, paths, size)])
        yield Draws._make(np.insert(each, 0, 0, axis=0) for each in next(pieces))
        yield from pieces


def chances(trends: list[Trend], seeds: list[Seeds]) -> list[Chance]:
    """The random part of the forecast for each of some series that move together."""

    def chance(trend: Trend, seed: Seeds, steps: tuple[Source, Source]) -> Chance:
        doubt = Source()
        if trend.doubt is not None:
            doubt = Source(np.stack([0 * trend.doubt, trend.doubt])[None])
        kinds = (steps[0], doubt), trend.shared, (steps[1], *trend.own)
        sources = [
            source._replace(seed=(*map(int, words), number))
            for words, own in zip((seed.group, seed.family, seed.own), kinds, strict=True)
            for number, source in enumerate(own)
        ]
        origin = trend.past.year[-1]
        return Chance(origin, tuple(sources), trend.persistence, trend.known, trend.cohorts)

    return list(map(chance, trends, seeds, sources_of_steps(trends)))
