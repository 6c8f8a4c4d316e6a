"""What is random in a forecast: streams of normal draws, and what each does to the log rates."""

from collections.abc import Hashable, Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from jaxmort.kernels.course import Cohorts, Course, Draws, padded

_NONE = np.zeros((0, 0, 0))


class Kind(Enum):
    """What some draws stand for."""

    TREND = auto()
    START = auto()  # an error in what was estimated from the deaths
    THETA = auto()  # the error of the last fit's θ, whose joint covariance is known exactly


class Source(NamedTuple):
    """Some draws. Series whose sources have one `seed` get the same draws, year for year."""

    #: (draws, terms, ages), drawn once. The terms are the start, the pace and, if there is a
    #: third, the level to which a reverting index returns.
    error: np.ndarray = _NONE
    #: (2, draws, ages), drawn each year: the effect that lasts, and the one that passes.
    steps: np.ndarray = _NONE
    #: (draws, cohorts): what the draws of `error` do to a cohort index.
    cohorts: np.ndarray | None = None
    seed: tuple[int, ...] = ()
    kind: Kind = Kind.TREND


class CohortWalk(NamedTuple):
    """An index whose differences are AR(1). The last yearly draw of a `Chance` is its step."""

    first: float  # the earliest cohort
    size: int
    autocorrelation: float
    spread: float
    age: np.ndarray  # (ages,): the age whose cohort each follows
    weight: np.ndarray

    def responses(self, cohort: np.ndarray) -> np.ndarray:
        """(those cohorts, all): the effect of one standard step in each."""
        later = np.maximum(self.first + np.arange(self.size) - cohort[:, None] + 1, 0).round()
        return self.spread * (1 - self.autocorrelation**later) / (1 - self.autocorrelation)

    def place(self, year: np.ndarray) -> np.ndarray:
        return np.rint(year[:, None] - self.age - self.first).astype(np.int32)


class Chance(NamedTuple):
    origin: float  # the last year that is known
    sources: tuple[Source, ...]
    #: The share of a passing effect that is left a year later.
    persistence: float = 0.0
    #: The years after the origin for which the lasting steps are known all the same.
    known: float = 0.0
    cohorts: CohortWalk | None = None
    #: For a borrowed trend, the year from which its changes count.
    base: float | None = None

    def step_years(self, last: float) -> np.ndarray:
        """The paths run from the origin, which may lie before the first year that is shown."""
        return last - np.arange(max(np.ceil(last - self.origin - 1e-9), 1))[::-1]

    def course(self, year: np.ndarray, central: np.ndarray) -> Course:
        """For some rising years, and their central log rates."""
        stepped, ages = self.step_years(year[-1]), central.shape[1]
        response, growth = self._responses(year, stepped)
        if self.base is not None:
            then = self._responses(np.array([self.base]), stepped)
            response, growth[:, 1:] = response - then[0], growth[:, 1:] - then[1][:, 1:]
        terms = max(2, *(each.error.shape[1] for each in self.sources))
        error = [padded(each.error, (len(each.error), terms, ages)) for each in self.sources]
        steps = [padded(each.steps, (2, each.steps.shape[1], ages)) for each in self.sources]
        loading, cohorts = np.concatenate(steps, axis=1), None
        if (own := self.cohorts) is not None:
            by_cohort = [
                np.zeros((len(each.error), own.size)) if each.cohorts is None else each.cohorts
                for each in self.sources
            ]
            is_new = stepped > max(self.origin, self.base or -np.inf)
            cohorts = Cohorts(
                np.eye(loading.shape[1])[-1],
                own.responses(stepped - own.age.min()) * is_new[:, None],
                np.concatenate(by_cohort),
                own.place(np.maximum(year, self.origin)),
                own.weight,
            )
        return Course(central, response, loading, growth[:, :terms], np.concatenate(error), cohorts)

    def draws(self, last: float, pieces: list[int]) -> Iterator[Draws]:
        """So many paths at a time, up to the year `last`.

        Each year has its own stream, which runs along the paths. So a path is the same however many
        are taken at a time, and a later horizon or more paths only add to the draws.
        """
        labels = np.rint(1000 * self.step_years(last)).astype(int) % 2**32
        lasting = [(np.random.default_rng(each.seed), len(each.error)) for each in self.sources]
        yearly = [
            ([np.random.default_rng([*each.seed, 1, label]) for label in labels], count)
            for each in self.sources
            if (count := each.steps.shape[1])
        ]
        for paths in pieces:
            steps = [
                np.stack([random.standard_normal((paths, count)) for random in streams], axis=1)
                for streams, count in yearly
            ]
            yield Draws(
                np.concatenate([np.zeros((paths, len(labels), 0)), *steps], axis=2),
                np.hstack([random.standard_normal((paths, count)) for random, count in lasting]),
            )

    def by_source(self, last: float, slopes: Draws) -> Iterator[tuple[Hashable, Kind, np.ndarray]]:
        """Derivatives in the draws, (totals, ...), as (totals, draws) for each stream of them.
        Those of two series may be added where the streams have one name."""
        lasting = np.split(slopes.lasting, np.cumsum([len(s.error) for s in self.sources]), axis=1)
        counts = np.cumsum([source.steps.shape[1] for source in self.sources])
        yearly = np.split(slopes.yearly, counts, axis=2)
        for source, once, steps in zip(self.sources, lasting, yearly, strict=False):
            yield (source.seed, once.shape[1]), source.kind, once
            for step, year in enumerate(self.step_years(last) if steps.size else ()):
                yield (source.seed, steps.shape[2], round(year, 3)), source.kind, steps[:, step]

    def lent(self, base: float, index: np.ndarray) -> "Chance":
        """The changes since the year `base`, at the ages of this `index`."""
        own = self.cohorts

        def relative(source: Source) -> Source:
            error, steps = (part[..., index] if part.size else part for part in source[:2])
            if error.size:
                error[:, 0] = 0
            if own is not None and source.cohorts is not None:
                then = own.place(np.array([max(base, self.origin)]))[0]
                error[:, 0] = -(own.weight * source.cohorts[:, then])[:, index]
            return source._replace(error=error, steps=steps, kind=Kind.TREND)

        cohorts = own and own._replace(age=own.age[index], weight=own.weight[index])
        return self._replace(sources=tuple(map(relative, self.sources)), cohorts=cohorts, base=base)

    def _responses(self, year: np.ndarray, stepped: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ahead, lag = np.maximum(year - self.origin, 0), year[:, None] - stepped
        gap = np.sqrt(np.clip(stepped - self.origin - self.known, 0, 1))
        passing = self.persistence ** np.maximum(lag.round(), 0) * (stepped > self.origin)
        reverted = 1 - self.persistence ** np.ceil(ahead)
        return (
            np.stack([(lag > -1e-6) * gap, (lag > -1e-6) * passing]),
            np.stack([ahead * 0 + 1, np.maximum(ahead - self.known, 0), reverted], axis=1),
        )
