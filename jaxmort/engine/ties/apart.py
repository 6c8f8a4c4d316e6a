"""Members of a tie for a while on their own, with what joins them held where it is."""

from typing import Self

import numpy as np

from jaxmort.engine.ties.algebra import Groups, invert, masked, restrict, times
from jaxmort.engine.ties.tie import Tie


class Apart(Tie):
    """Each schedule is a group. Only entries that are `is_own` move, under a penalty with the
    curvature `bend` about a `centre`."""

    def __init__(self, is_own: np.ndarray, bend: np.ndarray, centre: np.ndarray) -> None:
        self.groups = Groups(np.arange(len(centre)))
        self._is_own, self.bend, self._centre = is_own, bend, centre

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self._is_own[rows], self.bend[rows], self._centre[rows])

    def pull(self, theta: np.ndarray) -> np.ndarray:
        return self.bent(theta - self._centre)

    def bent(self, step: np.ndarray) -> np.ndarray:
        return times(self.bend, step)

    def solve(self, curvature: np.ndarray, is_free: np.ndarray, right: np.ndarray) -> np.ndarray:
        return times(self.inverse(curvature, is_free), right)

    def inverse(self, curvature: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        is_free = is_free & self._is_own
        return masked(invert(restrict(curvature + self.bend, is_free)), is_free)
