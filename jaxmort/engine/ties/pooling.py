"""Parameters that are drawn about their group's mean.

The mean is a parameter of the joint fit with no prior of its own, so every covariance carries its
uncertainty. Eliminating each schedule leaves one small system a group.
"""

from typing import Self

import numpy as np

from jaxmort.engine.ties.algebra import Groups, diagonal, invert, masked, outer, restrict, times
from jaxmort.engine.ties.apart import Apart
from jaxmort.engine.ties.prior import Prior


class Pooling(Prior):
    """One that `is_proper` has a mean of zero, and leaves the mean to a regression."""

    def __init__(self, groups: np.ndarray, is_proper: bool = False) -> None:
        self.groups, self._is_proper = Groups(groups), is_proper
        self.has_difference, self.gain = np.ones(len(groups), bool), np.ones(len(self.groups))
        # Where a schedule's data explain almost nothing, the bias of the approximation grows with
        # the group as fast as the evidence does. So the safeguard grows too.
        self.caution = 1 + self.groups.size / 200

    def take(self, rows: np.ndarray) -> Self:
        precision = self.precision[rows[self.groups.first]]
        return type(self)(self.groups.index[rows], self._is_proper).with_precision(precision)

    @property
    def stiffness(self) -> np.ndarray:
        return diagonal(self.bend)

    def differences(self, theta: np.ndarray) -> np.ndarray:
        for _ in range(
            0 if self._is_proper else 2
        ):  # again, to remove the rounding of the first mean
            theta = theta - self.groups.mean(theta)[self.groups.index]
        return theta

    def bent(self, step: np.ndarray) -> np.ndarray:
        return times(self.bend, self.differences(step))

    def apart(self, theta: np.ndarray, rows: np.ndarray) -> Apart:
        mean = self.groups.mean(theta)[self.groups.index[rows]]
        return Apart(np.ones(mean.shape, bool), self.bend[rows], mean)

    def solve(self, curvature: np.ndarray, is_free: np.ndarray, right: np.ndarray) -> np.ndarray:
        own, _, of_mean = self._eliminate(curvature, is_free)
        right = np.where(is_free, right, 0.0)
        mean = times(of_mean, self.groups.total(times(self.bend, times(own, right))))
        return times(own, right + times(self.bend, mean))

    def inverse(self, curvature: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        own, _, of_mean = self._eliminate(curvature, is_free)
        follow = own @ self.bend
        return own + follow @ of_mean @ follow.mT

    def uncertainty(self, curvature: np.ndarray) -> np.ndarray:
        own, lag, of_mean = self._eliminate(curvature, np.ones(curvature.shape[:2], bool))
        return 2 * (own + lag @ of_mean @ lag.mT)

    def information(self, explained: np.ndarray) -> np.ndarray:
        return self.groups.sum(outer(explained, explained))

    def _eliminate(
        self, curvature: np.ndarray, is_free: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each schedule: its inverse with the mean held, how far it lags behind a move of the
        mean, and the inverse for that mean."""
        own = masked(invert(restrict(curvature + self.bend, is_free)), is_free)
        if self._is_proper:
            return own, 0 * own, 0 * own
        # 1 − own·bend is the same in free columns, but cancels where the data are thin.
        lag = own @ curvature
        if len(held := np.flatnonzero(~is_free.all(axis=1))):
            whole = np.eye(own.shape[1]) - own[held] @ self.bend[held]
            lag[held] = np.where(is_free[held, None], lag[held], whole)
        return own, lag, invert(2 * self.precision @ self.groups.sum(lag))[self.groups.index]
