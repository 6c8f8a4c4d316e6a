"""What the joint solver asks of a tie."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from jaxmort.engine.model import Box
from jaxmort.engine.solvers.scoring import is_held
from jaxmort.engine.ties.algebra import Groups, plus_diagonal, ridged, times

#: Solves that one step may spend on finding which parameters rest on a bound.
_PASSES = 4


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

    @property
    def prior(self) -> Any:
        """The `Prior` on the departures, if there are any."""
        return None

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

    def bent(self, step: np.ndarray) -> np.ndarray:
        """The penalty's curvature times a step."""
        return np.zeros_like(step)

    def pull(self, theta: np.ndarray) -> np.ndarray:
        """The penalty's gradient."""
        return self.bent(theta)

    def count_parameters(self, curvature: np.ndarray) -> np.ndarray:
        """Each schedule's part of the trace of the hat matrix. As in a single fit, a parameter on
        a bound counts."""
        everything = np.ones(curvature.shape[:2], bool)
        inverse = self.inverse(self.safe(ridged(curvature, 1e-9)), everything)
        return np.sum(inverse * curvature, axis=(1, 2))

    def apart(self, theta: np.ndarray, rows: np.ndarray) -> "Tie | None":
        """A tie in which some schedules can each descend alone, if this one allows that."""
        return None

    def minimum(
        self, theta: np.ndarray, gradient: np.ndarray, matrix: np.ndarray, box: Box
    ) -> np.ndarray:
        """Of a quadratic, within the box. Parameters that would cross a bound are put on it,
        and the others solved for again."""
        trial, right = theta, -gradient
        is_free = _may_move(theta, self.total(gradient), box)
        for _ in range(_PASSES):
            wanted = np.where(is_free, theta + self.solve(matrix, is_free, right), trial)
            trial = np.clip(wanted, box.lower, box.upper)
            crossed = (wanted < box.lower) | (wanted > box.upper)
            if not crossed.any():
                break
            is_free = is_free & ~crossed
            forced = np.where(is_free, 0.0, trial - theta)
            right = -gradient - times(matrix, forced) - self.bent(forced)
        return trial

    def last_step(
        self, theta: np.ndarray, gradient: np.ndarray, matrix: np.ndarray, box: Box
    ) -> tuple[np.ndarray, np.ndarray]:
        """What one more step would take off theta, and which entries are free to move."""
        is_free = _may_move(theta, self.total(gradient), box)
        return self.solve(matrix, is_free, gradient), is_free


def _may_move(theta: Any, gradient: Any, box: Box) -> np.ndarray:
    return ~np.asarray(is_held(theta, gradient, box))
