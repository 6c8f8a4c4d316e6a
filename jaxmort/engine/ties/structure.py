"""How the parameters of a group hang together: θ = Xβ + u, with a prior on u.

Every tied fit is one of these. The shape of X decides which elimination solves it.
"""

from dataclasses import dataclass, replace

import numpy as np

from jaxmort.engine.ties.pooling import Pooling
from jaxmort.engine.ties.prior import Prior
from jaxmort.engine.ties.regression import Regression
from jaxmort.engine.ties.sharing import Sharing
from jaxmort.engine.ties.smoothing import Smoothing
from jaxmort.engine.ties.tie import Tie


@dataclass(frozen=True)
class Structure:
    """Arrays have a row a schedule. Parameters are counted among those that are not fixed."""

    groups: np.ndarray
    #: X as classes: (schedules, parameters). Entries of a column with one label are one value.
    classes: np.ndarray | None = None
    #: X as a matrix: (schedules, terms), and the parameter that each term is part of.
    design: np.ndarray | None = None
    owner: np.ndarray | None = None
    #: The parameters that have a departure u, and the schedules that have the same one.
    departs: np.ndarray | None = None
    units: np.ndarray | None = None
    #: For smooth departures, the path that each lies on and its place along that.
    paths: np.ndarray | None = None
    position: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Structure":
        by_row = ("groups", "classes", "design", "units", "paths", "position")
        own = {name: getattr(self, name) for name in by_row}
        return replace(self, **{n: v[rows] for n, v in own.items() if v is not None})

    def in_order(self, rows: np.ndarray) -> np.ndarray:
        """Some rows in the order that `tie` needs them."""
        labels = [v[rows] for v in (self.position, self.paths, self.groups) if v is not None]
        return rows[np.lexsort(labels)]

    def tie(self, size: int) -> Tie:
        """With neither classes nor a design, X is just the mean or the straight line that a prior
        leaves open, and each schedule has its own departure."""
        if self.classes is not None:
            return Sharing(self.groups, self.classes)
        if self.design is None or self.owner is None:
            return self._prior(slice(None), is_proper=False)
        if self.units is None or self.departs is None:
            return Regression.of(self.groups, self.design, self.owner, size)
        _, first, units = np.unique(self.units, return_index=True, return_inverse=True)
        order = np.argsort(first)
        prior, units = self._prior(first[order], is_proper=True), np.argsort(order)[units]
        return Regression.of(
            self.groups, self.design, self.owner, size, (self.departs, units, prior)
        )

    def _prior(self, rows: np.ndarray | slice, is_proper: bool) -> Prior:
        if self.paths is None or self.position is None:
            return Pooling(self.groups[rows], is_proper)
        return Smoothing(self.paths[rows], self.position[rows], is_proper)
