"""Parameters that follow a smooth path: a penalty on their second derivative along a key."""

from typing import Self

import numpy as np

from jaxmort.engine.ties.algebra import Groups, diagonal, masked, plus_diagonal, times
from jaxmort.engine.ties.banded import solve_chains
from jaxmort.engine.ties.prior import Prior

#: A pinned end varies this many times less than the path.
_PINNED = 1e5


class Smoothing(Prior):
    """The rows are in order of group, and then of `position`.

    A path that `is_proper` is pinned to zero at its ends, and leaves its line to a regression.
    """

    def __init__(self, groups: np.ndarray, position: np.ndarray, is_proper: bool = False) -> None:
        self.groups, self._position, self._is_proper = Groups(groups), position, is_proper
        rows, first, size = np.arange(len(groups)), self.groups.first, self.groups.size
        place = rows - first[self.groups.index]
        self.has_difference = place >= 2
        #: (schedules, 3): each row and the two before it, as far as its group has them.
        self._window = rows[:, None] - np.minimum(np.arange(3), place[:, None])
        near, far = -np.diff(position[self._window][self.has_difference], axis=1).T
        self._weights = np.zeros(self._window.shape)
        stencil = np.stack([1 / near, -1 / near - 1 / far, 1 / far]) / np.sqrt((near + far) / 2)
        self._weights[self.has_difference] = stencil.T
        entries = (self._weights.ravel(), (rows.repeat(3), self._window.ravel()))
        from scipy import sparse  # slow to load, and most fits have no ties

        self._operator = sparse.csr_array(entries, (len(rows), len(rows)))
        square = self._operator.T @ self._operator
        self._square = np.zeros(self._window.shape)
        for band in range(min(3, len(rows))):
            self._square[band:, band] = square.diagonal(band)
        ends = position[first + size - 1] - position[first]
        #: The length of each path, with half a step beyond either end.
        self.span = np.where(size > 1, ends * size / np.maximum(size - 1, 1), 1.0)
        # The mean square of integrated Brownian motion about its best straight line.
        self.gain = self.span**3 / 420
        self.caution = np.ones(len(self.groups))
        is_end = (place == 0) | (place == size[self.groups.index] - 1)
        self._pins = is_proper * is_end * (_PINNED / self.gain)[self.groups.index]
        self._square[:, 0] += self._pins

    def take(self, rows: np.ndarray) -> Self:
        precision = self.precision[rows[self.groups.first]]
        return type(self)(
            self.groups.index[rows], self._position[rows], self._is_proper
        ).with_precision(precision)

    @property
    def stiffness(self) -> np.ndarray:
        return self._square[:, :1] * diagonal(self.bend)

    def differences(self, theta: np.ndarray) -> np.ndarray:
        # From the group's mean, so that a stiff penalty does not magnify the rounding of theta.
        return self._operator @ (theta - self.groups.mean(theta)[self.groups.index])

    def bent(self, step: np.ndarray) -> np.ndarray:
        bent = self._operator.T @ times(self.bend, self.differences(step))
        return bent + self._pins[:, None] * times(self.bend, step) if self._is_proper else bent

    def solve(self, curvature: np.ndarray, is_free: np.ndarray, right: np.ndarray) -> np.ndarray:
        bands = self._bands(curvature, is_free)
        return solve_chains(self.groups, bands, np.where(is_free, right, 0.0))

    def inverse(self, curvature: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        return masked(
            solve_chains(self.groups, self._bands(curvature, is_free), None)[:, 0], is_free
        )

    def uncertainty(self, curvature: np.ndarray) -> np.ndarray:
        everything = np.ones(curvature.shape[:2], bool)
        bands = solve_chains(self.groups, self._bands(curvature, everything), None)
        half = np.zeros_like(curvature)
        for later, earlier in zip(*np.triu_indices(3), strict=True):
            weight = self._weights[:, later] * self._weights[:, earlier] * (1 + (later < earlier))
            half += weight[:, None, None] * bands[self._window[:, later], earlier - later]
        return half + half.mT

    def information(self, explained: np.ndarray) -> np.ndarray:
        """What the data explain of a path is a few long waves, nearly in full, and two axes tell
        of each other through the waves that they have in common."""
        waves = self.groups.sum(explained)
        return np.minimum(waves[:, :, None], waves[:, None])

    def _bands(self, curvature: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        bands = (self._square[:, :, None, None] * self.bend[:, None]).astype(curvature.dtype)
        bands[:, 0] += curvature
        bands = np.where(is_free[:, None, :, None] & is_free[self._window][:, :, None], bands, 0)
        bands[:, 0] = plus_diagonal(bands[:, 0], ~is_free)
        return bands
