"""The time series that carry a model's indices forward."""

from typing import NamedTuple

import numpy as np

from jaxmort.analysis.interpolation import between
from jaxmort.analysis.surfaces.cells import Cells
from jaxmort.engine.surfaces import Surface

#: An autocorrelation stays within this, so that its process is stationary.
_MOST_PERSISTENT = 0.98


class Autoregression(NamedTuple):
    """x − mean = persistence·(the x before − mean) + spread·noise"""

    mean: float
    persistence: float
    spread: float
    mean_error: float


def _given(values: np.ndarray, persistence: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each persistence, by exact likelihood: the mean, the sum of squares about it, and the
    information on it. Series may lie along further axes."""
    phi = persistence.reshape(-1, *[1] * (values.ndim - 1))
    first, later = values[0], values[1:] - phi[:, None] * values[:-1]
    information = 1 - phi**2 + (len(values) - 1) * (1 - phi) ** 2
    mean = ((1 - phi**2) * first + (1 - phi) * later.sum(axis=1)) / information
    squares = np.sum((later - ((1 - phi) * mean)[:, None]) ** 2, axis=1)
    return mean, squares + (1 - phi**2) * (first - mean) ** 2, information


def autoregression(values: np.ndarray) -> Autoregression:
    """By exact maximum likelihood."""
    low, high = -_MOST_PERSISTENT, _MOST_PERSISTENT
    for _ in range(4):
        grid = np.linspace(low, high, 41)
        mean, squares, information = _given(values, grid)
        best = int(np.argmin(len(values) * np.log(squares + 1e-20) - np.log1p(-(grid**2))))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    spread = np.sqrt(squares[best] / max(len(values) - 2, 1))
    return Autoregression(mean[best], grid[best], spread, spread / np.sqrt(information[best]))


def mean_of(values: np.ndarray, persistence: float) -> np.ndarray:
    """The mean of each row, as `autoregression` has it."""
    return _given(values.T, np.array([persistence]))[0][0]


def _known_cohorts(cells: Cells, index: np.ndarray) -> tuple[np.ndarray, int]:
    """Rows from the first cohort with data to the last, and the place of the first."""
    first, last = np.flatnonzero(cells.has_cohort)[[0, -1]]
    known = np.atleast_2d(index).T[cells.has_cohort]
    return between(cells.cohort[first : last + 1], cells.cohort[cells.has_cohort], known).T, first


def cohort_process(cells: Cells, surface: Surface) -> Autoregression:
    """The AR(1) process of the index's differences. The index is therefore an ARIMA(1,1,0) with
    drift."""
    return autoregression(np.diff(_known_cohorts(cells, surface.by_cohort)[0][0]))


def extended(cells: Cells, index: np.ndarray, persistence: float, count: int) -> np.ndarray:
    """Rows of a cohort index, with its expected values before the first cohort that has data and
    after the last, up to this `count`. They are linear in the index, so errors extend alike."""
    known, first = _known_cohorts(cells, index)
    steps = np.diff(known)
    drift = mean_of(steps, persistence)[:, None]

    def beyond(step: np.ndarray, cohorts: int) -> np.ndarray:
        return np.cumsum(drift + (step - drift) * persistence ** np.arange(1, cohorts + 1), axis=1)

    earlier = known[:, :1] - beyond(steps[:, :1], first)[:, ::-1]
    later = known[:, -1:] + beyond(steps[:, -1:], count - first - known.shape[1])
    return np.hstack([earlier, known, later])


def completed(cells: Cells, surface: Surface, cohorts: int = 0) -> Surface:
    """With values for the cohorts that were clipped, and for any further ones up to a count."""
    if not len(index := np.asarray(surface.by_cohort)):
        return surface
    persistence = cohort_process(cells, surface).persistence
    return surface._replace(
        by_cohort=extended(cells, index[None], persistence, max(cohorts, len(index)))[0]
    )
