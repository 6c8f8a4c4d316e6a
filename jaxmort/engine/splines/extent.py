"""What the data say of a spline before it is fitted: its ages, its start, and whether to try."""

from typing import NamedTuple

import numpy as np

from jaxmort.engine.model import Data
from jaxmort.engine.problem import Problem
from jaxmort.engine.ties.groups import Groups
from jaxmort.kernels.spline import AGES, Spline

#: The oldest ages count as sparse only while they hold at most this share of a group's deaths.
_SPARSE_SHARE = 0.01


class Extent(NamedTuple):
    """The ages that the data of each schedule's group cover, and whether they are enough."""

    first: np.ndarray
    last: np.ndarray  # Kannisto's law takes over above it
    has_enough: np.ndarray  # whether enough ages have deaths to fix the unpenalised part


def last_ages(age: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The last year of each interval. An open group cannot shape the years after its first."""
    return np.minimum(np.where(np.isinf(width), age, np.ceil(age + width - 1 - 1e-9)), AGES[-1])


def extent(problem: Problem, spline: Spline, data: Data, groups: Groups) -> Extent:
    deaths, exposure = _counted(problem, data)
    deaths, is_used = groups.sum(deaths), groups.sum(exposure) > 0
    ends, is_shaped = last_ages(problem.age, problem.width), is_used
    if problem.model.has_counts and spline.sparse_deaths:
        few = np.minimum(spline.sparse_deaths, _SPARSE_SHARE * deaths.sum(axis=1, keepdims=True))
        is_shaped = np.cumsum(deaths[:, ::-1], axis=1)[:, ::-1] > few
    last = np.max(ends * (is_used & is_shaped), axis=1, initial=spline.standard_ends or 0)
    free = spline.size - len(spline.smoothing.differences)
    has_enough = np.count_nonzero(deaths, axis=1) >= 2 * free - 1
    first = problem.age[is_used.argmax(axis=1)]
    return Extent(*(own[groups.index] for own in (first, last, has_enough)))


def start(problem: Problem, spline: Spline, data: Data, groups: Groups) -> np.ndarray:
    """Each group's coefficients, by penalised least squares on its crude log rates."""
    deaths, exposure = map(groups.sum, _counted(problem, data))
    target, years = problem.model.target, np.where(np.isinf(problem.width), 8, problem.width)
    if target in ("survivors", "deaths"):
        return np.tile(_gompertz(spline), (len(groups.index), 1))
    prior = 0.5 * (exposure > 0) * problem.model.has_counts
    rate = (deaths + prior) / exposure / (years if target == "probability" else 1)
    weight = np.minimum(deaths + prior, 1e4) if problem.model.has_counts else 100.0 * (deaths > 0)
    middle = np.minimum(problem.age + np.maximum(years - 1, 0) / 2, AGES[-1]).astype(int)
    basis, differences = spline.basis.given[middle], spline.smoothing.differences
    observed = np.where(weight > 0, np.log(np.minimum(rate, 1)) - spline.offset.given[middle], 0)
    matrix = (
        basis.T * weight[:, None]
    ) @ basis + spline.smoothing.usual * differences.T @ differences
    matrix += 1e-8 * np.eye(spline.size)
    return np.linalg.solve(matrix, ((weight * observed) @ basis)[:, :, None])[groups.index, :, 0]


def _gompertz(spline: Spline) -> np.ndarray:
    if spline.standard_ends is not None:
        return np.zeros(spline.size)
    return np.linalg.lstsq(spline.basis.given, np.minimum(0.08 * AGES - 9, 0))[0]


def _counted(problem: Problem, data: Data) -> tuple[np.ndarray, np.ndarray]:
    """Deaths and exposure, with zeros in the cells that are not used."""
    is_used = (data.deaths >= 0) & (data.exposure > 0)
    is_used &= True if data.weights is None else data.weights > 0
    is_used &= np.isfinite(problem.width) | (problem.model.target != "probability")
    return np.where(is_used, data.deaths, 0.0), np.where(is_used, data.exposure, 0.0)
