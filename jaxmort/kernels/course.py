"""A forecast of one series, as a function from standard normal draws to rates by year and age.

Log rates are linear in the draws. The arrays may be NumPy's or JAX's.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxmort.kernels.arrays import namespace

HIGHEST_LOG_RATE = 7.0


class Draws(NamedTuple):
    """The draws of one path, or of several on a first axis. Zeros give the central path."""

    yearly: Any  # (steps, directions)
    lasting: Any  # (errors,)


class Cohorts(NamedTuple):
    """What the draws do to the index of each cohort, and where that acts."""

    direction: Any  # (directions,): 1 for the yearly draw that each new cohort takes
    steps: Any  # (steps, cohorts)
    error: Any  # (errors, cohorts)
    place: Any  # (years, ages): the cohort of each cell
    weight: Any  # (ages,)


class Course(NamedTuple):
    central: Any  # (years, ages) log rates
    #: A yearly draw has two effects, one that lasts and one that passes. Each has its course over
    #: the years, (2, years, steps), and its pattern by age, (2, directions, ages).
    response: Any
    loading: Any
    #: A lasting draw is an error in some terms, such as the start and the pace. Each term has its
    #: growth over the years, (years, terms), and its pattern by age, (errors, terms, ages).
    growth: Any
    error: Any
    cohorts: Cohorts | None = None

    def rates(self, draws: Draws) -> Any:
        """(years, ages), after any axis of paths."""
        xp = namespace(*draws)
        return xp.exp(xp.minimum(self.logs(draws), HIGHEST_LOG_RATE))

    def logs(self, draws: Draws) -> Any:
        xp, (count, terms, ages) = namespace(*draws), self.error.shape
        moves = xp.concatenate([response @ draws.yearly for response in self.response], axis=-1)
        errors = draws.lasting @ self.error.reshape(count, terms * ages)
        logs = self.central + moves @ self.loading.reshape(-1, ages)
        for term in range(terms):
            logs += self.growth[:, term, None] * errors[..., None, term * ages : (term + 1) * ages]
        if (own := self.cohorts) is not None:
            index = draws.yearly @ own.direction @ own.steps + draws.lasting @ own.error
            logs += own.weight * xp.take(index, own.place, axis=-1, mode="clip")
        return logs

    def pull_back(self, gradient: np.ndarray) -> Draws:
        """From derivatives in the log rates, (totals, years, ages), to those in the draws."""
        yearly = sum(
            response.T @ (gradient @ loading.T)
            for response, loading in zip(self.response, self.loading, strict=True)
        )
        lasting = np.tensordot(self.growth.T @ gradient, self.error, ([1, 2], [1, 2]))
        if (own := self.cohorts) is not None:
            index = np.zeros((own.steps.shape[1], len(gradient)))
            place = own.place.clip(0, len(index) - 1)
            np.add.at(index, place, np.moveaxis(gradient * own.weight, 0, -1))
            yearly = yearly + (own.steps @ index).T[:, :, None] * own.direction
            lasting += (own.error @ index).T
        return Draws(yearly, lasting)

    def variance(self) -> np.ndarray:
        """The variance of the log rates."""
        by_year = np.einsum("mts,nts->tmn", self.response, self.response).reshape(-1, 4)
        found = by_year @ np.einsum("mkx,nkx->mnx", self.loading, self.loading).reshape(4, -1)
        by_year = (self.growth[:, :, None] * self.growth[:, None]).reshape(len(found), -1)
        found += by_year @ np.einsum("lgx,lhx->ghx", self.error, self.error).reshape(
            by_year.shape[1], -1
        )
        if (own := self.cohorts) is not None:
            alone = np.sum(own.steps**2, axis=0) + np.sum(own.error**2, axis=0)
            crossed = np.tensordot(self.error, own.error, (0, 0))[
                :, range(len(own.weight)), own.place
            ]
            found += own.weight**2 * alone[own.place]
            found += 2 * own.weight * np.einsum("tg,gtx->tx", self.growth, crossed)
        return np.maximum(found, 0)

    def at_ages(self, index: np.ndarray) -> "Course":
        own = self.cohorts
        return self._replace(
            central=self.central[:, index],
            loading=self.loading[..., index],
            error=self.error[..., index],
            cohorts=own and own._replace(place=own.place[:, index], weight=own.weight[index]),
        )

    def padded(self, years: int, steps: int, directions: int, errors: int) -> "Course":
        """A copy padded with zeros, so that many series share one program."""
        own, (_, terms, ages) = self.cohorts, self.error.shape
        if own is not None:
            cohorts = -(-own.steps.shape[1] // 128) * 128
            shapes = (directions,), (steps, cohorts), (errors, cohorts), (years, ages), (ages,)
            own = Cohorts._make(map(padded, own, shapes))
        return Course(
            padded(self.central, (years, ages)),
            padded(self.response, (2, years, steps)),
            padded(self.loading, (2, directions, ages)),
            padded(self.growth, (years, terms)),
            padded(self.error, (errors, terms, ages)),
            own,
        )


def padded(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    found = np.zeros(shape, values.dtype)
    found[tuple(map(slice, values.shape))] = values
    return found
