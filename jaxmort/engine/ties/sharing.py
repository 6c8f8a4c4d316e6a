"""Parameters that have one value across a class of schedules.

The joint system is solved by eliminating the finest classes first, a small block at a time, so
its cost is linear in the number of schedules.
"""

from functools import cached_property
from typing import Self

import numpy as np

from jaxmort.engine.ties.algebra import Groups, invert, masked, restrict, times
from jaxmort.engine.ties.apart import Apart
from jaxmort.engine.ties.tie import Tie


class Sharing(Tie):
    """`labels` is (schedules, parameters): entries of a column with one label are one parameter."""

    def __init__(self, groups: np.ndarray, labels: np.ndarray) -> None:
        self.groups, self._labels = Groups(groups), labels
        self.classes = [Groups(column) for column in labels.T]

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.groups.index[rows], self._labels[rows])

    def total(self, values: np.ndarray) -> np.ndarray:
        pairs = zip(self.classes, values.T, strict=True)
        return np.stack([classes.total(column) for classes, column in pairs], axis=1)

    def solve(self, curvature: np.ndarray, is_free: np.ndarray, right: np.ndarray) -> np.ndarray:
        return self._level.solve(restrict(curvature, is_free), np.where(is_free, right, 0.0))[0]

    def inverse(self, curvature: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        _, inverse = self._level.solve(restrict(curvature, is_free), np.zeros(is_free.shape))
        return masked(inverse, is_free)

    def count_parameters(self, curvature: np.ndarray) -> np.ndarray:
        """Equal shares, which do not depend on the data."""
        return np.sum(1 / self.total(np.ones(self._labels.shape)), axis=1)

    def apart(self, theta: np.ndarray, rows: np.ndarray) -> Apart:
        is_own = self.total(np.ones_like(theta))[rows] == 1
        return Apart(is_own, np.zeros((*is_own.shape, theta.shape[1])), theta[rows])

    @cached_property
    def _level(self) -> "_Level":
        return _Level(self.groups.index, np.stack([c.index for c in self.classes], axis=1))


class _Level:
    """The parameters with the finest classes, and the coarser ones that remain."""

    def __init__(self, groups: np.ndarray, labels: np.ndarray) -> None:
        finest = labels[:, np.argmax(labels.max(axis=0))]
        is_own = np.all(labels == finest[:, None], axis=0)
        self._own, self._rest = np.flatnonzero(is_own), np.flatnonzero(~is_own)
        self._classes, rest = Groups(finest), labels[:, ~is_own]
        first, index = self._classes.first, self._classes.index
        self._next, self._crossed = None, []
        if not np.array_equal(rest[first][index], rest):
            members = np.argsort(groups, kind="stable")
            for rows in np.split(members, np.flatnonzero(np.diff(groups[members])) + 1):
                distinct = rest[rows] * rest.shape[1] + np.arange(rest.shape[1])
                others = np.unique(distinct, return_inverse=True)[1].reshape(distinct.shape)
                self._crossed.append((rows, Groups(finest[rows]), others))
        elif rest.size:
            self._next = _Level(groups[first], rest[first])

    def solve(self, matrix: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The solution, and each row's block of the inverse."""
        order, size = np.concatenate([self._own, self._rest]), len(self._own)
        matrix, right = matrix.take(order, axis=1).take(order, axis=2), right[:, order]
        if self._crossed:
            solution, inverse = np.empty_like(right, matrix.dtype), np.empty_like(matrix)
            for rows, classes, others in self._crossed:
                found = _solve_crossed(matrix[rows], right[rows], size, classes, others)
                solution[rows], inverse[rows] = found
        else:
            found = self._solve_nested(self._classes.sum(matrix), self._classes.sum(right), size)
            solution, inverse = (part[self._classes.index] for part in found)
        back = np.argsort(order)
        return solution[:, back], inverse.take(back, axis=1).take(back, axis=2)

    def _solve_nested(
        self, matrix: np.ndarray, right: np.ndarray, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        own = invert(matrix[:, :size, :size])
        alone = times(own, right[:, :size])
        if self._next is None:
            return alone, own
        link, follow = matrix[:, size:, :size], own @ matrix[:, :size, size:]
        rest, of_rest = self._next.solve(
            matrix[:, size:, size:] - link @ follow, right[:, size:] - times(link, alone)
        )
        cross = -follow @ of_rest
        inverse = np.block([[own - cross @ follow.mT, cross], [cross.mT, of_rest]])
        return np.hstack([alone - times(follow, rest), rest]), inverse


def _solve_crossed(
    matrix: np.ndarray, right: np.ndarray, size: int, classes: Groups, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One group whose classes cross, as regions do years. The coarser parameters, which `others`
    numbers, make one dense system."""
    count, index = others.max() + 1, classes.index
    own = invert(classes.sum(matrix[:, :size, :size]))
    at_link = (index[:, None, None], np.arange(size)[:, None], others[:, None])
    at_rest = (others[:, :, None], others[:, None])
    link = np.zeros((len(classes), size, count), matrix.dtype)
    dense = np.zeros((count, count), matrix.dtype)
    np.add.at(link, at_link, matrix[:, :size, size:])
    np.add.at(dense, at_rest, matrix[:, size:, size:])
    alone, follow = times(own, classes.sum(right[:, :size])), own @ link
    of_rest = invert((dense - link.reshape(-1, count).T @ follow.reshape(-1, count))[None])[0]
    summed = np.bincount(others.ravel(), right[:, size:].real.ravel())
    rest = of_rest @ (summed - alone.ravel() @ link.reshape(-1, count))
    cross = -(follow.reshape(-1, count) @ of_rest).reshape(follow.shape)
    of_own = (own - cross @ follow.mT)[index]
    inverse = np.block([[of_own, cross[at_link]], [cross[at_link].mT, of_rest[at_rest]]])
    return np.hstack([(alone - follow @ rest)[index], rest[others]]), inverse
