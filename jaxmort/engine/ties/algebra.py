"""Sums over groups, and stacks of small matrices. Nothing here raises on bad numbers, so that
one group cannot stop another."""

import numpy as np

from jaxmort.engine.status import RIDGE
from jaxmort.kernels import linear


class Groups:
    """Rows with equal labels, numbered in the order of the labels."""

    def __init__(self, labels: np.ndarray) -> None:
        _, self.first, self.index, self.size = np.unique(
            labels, return_index=True, return_inverse=True, return_counts=True
        )
        rows = np.arange(len(labels))
        shape = (len(self.size), len(rows))
        from scipy import sparse  # slow to load, and most fits have no ties

        self._members = sparse.csr_array((np.ones(len(rows)), (self.index, rows)), shape)

    def __len__(self) -> int:
        return len(self.size)

    def sum(self, values: np.ndarray) -> np.ndarray:
        if len(self) == 1:
            return np.tensordot(np.ones((1, len(values))), values, 1)
        flat = values.reshape(len(values), values[:1].size)
        return (self._members @ flat).reshape(len(self), *values.shape[1:])

    def mean(self, values: np.ndarray) -> np.ndarray:
        return (self.sum(values).T / self.size).T

    @property
    def slices(self) -> list[slice]:
        """The rows of each group, where those are adjacent."""
        return list(map(slice, self.first.tolist(), (self.first + self.size).tolist()))

    def highest(self, values: np.ndarray) -> np.ndarray:
        """For each row, the maximum over its group."""
        order = np.argsort(self.index, kind="stable")
        return np.maximum.reduceat(values[order], np.cumsum(self.size) - self.size)[self.index]

    def total(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum over its group."""
        return self.sum(values).take(self.index, axis=0)


def invert(matrices: np.ndarray) -> np.ndarray:
    lanes = np.moveaxis(matrices, 0, -1)
    identity = np.broadcast_to(linear.identity_like(lanes), lanes.shape)
    return np.ascontiguousarray(
        np.moveaxis(linear.solve(np.ascontiguousarray(lanes), identity), -1, 0)
    )


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nj->ni", matrices, vectors)


def outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[:, :, None] * right[:, None]


def diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("nii->ni", matrices)


def plus_diagonal(matrices: np.ndarray, extra: np.ndarray | float) -> np.ndarray:
    raised = matrices.copy()
    diagonal(raised)[...] += extra
    return raised


def ridged(curvature: np.ndarray, share: float = RIDGE) -> np.ndarray:
    """Invertible, even where the data leave a direction open."""
    return plus_diagonal(curvature, share * np.abs(diagonal(curvature)) + 1e-200)


def masked(matrices: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """Zero in the rows and columns that are not free."""
    return matrices if is_free.all() else np.where(outer(is_free, is_free), matrices, 0)


def restrict(matrices: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """The matrices on the free entries, and the identity on the others."""
    return matrices if is_free.all() else plus_diagonal(masked(matrices, is_free), ~is_free)
