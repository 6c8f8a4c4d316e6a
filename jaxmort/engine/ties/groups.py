"""Sums over the rows that have one label."""

import numpy as np


class Groups:
    """Rows with equal labels, numbered in the order of the labels."""

    def __init__(self, labels: np.ndarray) -> None:
        _, self.first, self.index, self.size = np.unique(
            labels, return_index=True, return_inverse=True, return_counts=True
        )

    def __len__(self) -> int:
        return len(self.size)

    @property
    def rows(self) -> list[np.ndarray]:
        return np.split(np.argsort(self.index, kind="stable"), np.cumsum(self.size)[:-1])

    def sum(self, values: np.ndarray) -> np.ndarray:
        columns = values.reshape(len(values), -1).T
        sums = np.array([np.bincount(self.index, column) for column in columns])
        return sums.T.reshape(len(self), *values.shape[1:])

    def total(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum over its group."""
        return self.sum(values)[self.index]
