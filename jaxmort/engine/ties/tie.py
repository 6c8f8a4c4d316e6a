"""What the joint solver asks of a tie."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from .algebra import Groups, plus_diagonal, ridged


class Tie(ABC):
    """How the schedules of each group are joined. Arrays have one row a schedule, and one column
    for each parameter that is not fixed.

    The joint curvature is that of the schedules, which is passed in, and that of the penalty.
    """

    groups: Groups

    @abstractmethod
    def take(self, rows: np.ndarray) -> Self:
        """The tie of some whole groups, given as a mask of schedules."""

    @abstractmethod
    def solve(self, curvature: np.ndarray, is_free: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The joint inverse on the free entries, times `right`; 0 on the others."""

    @abstractmethod
    def inverse(self, curvature: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        """Each schedule's own block of that inverse. Complex curvatures must work."""

    @abstractmethod
    def count_parameters(self, curvature: np.ndarray) -> np.ndarray:
        """Each schedule's share of its group's number of parameters."""

    @property
    def stiffness(self) -> np.ndarray | float:
        """The diagonal of the penalty's curvature."""
        return 0.0

    def safe(self, curvature: np.ndarray) -> np.ndarray:
        """Raised so that the joint curvature is invertible, even where a whole group's data leave
        a direction open, and only the rounding of the penalty is left there."""
        return plus_diagonal(ridged(curvature), 4e-15 * self.stiffness)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Each entry summed with those that are the same parameter."""
        return values

    def penalty(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value in each group, and the gradient, of a quadratic form in theta."""
        return np.zeros(len(self.groups)), np.zeros_like(theta)
