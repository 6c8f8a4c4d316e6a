"""Pools and paths: the differences on which each has a normal prior."""

from typing import NamedTuple

import numpy as np

from jaxmort.engine.ties.groups import Groups


class Departures(NamedTuple):
    """Arrays have a row a schedule."""

    units: np.ndarray  # the schedules that have one departure
    classes: np.ndarray  # the units whose departures have one covariance
    position: np.ndarray | None = None  # along a path; None for a pool

    def differenced(self, *, has_ends: bool) -> "Differenced":
        units, classes = Groups(self.units), Groups(self.classes)
        own = classes.index[units.first]
        count, ones = np.bincount(own), np.ones(len(classes))
        if self.position is None:
            # Where a schedule's data explain almost nothing, the bias of Laplace's approximation
            # grows with the pool as fast as the evidence does. So the prior's weight grows too.
            window = np.arange(len(units))[:, None]
            return Differenced(
                units.index, classes, window, np.ones(window.shape), own, ones, 1 + count / 200
            )
        order = np.lexsort((self.position[units.first], own))
        position, own, last = self.position[units.first][order], own[order], np.cumsum(count) - 1
        first, number = last - count + 1, np.arange(len(order))
        window = number[number >= first[own] + 2, None] - np.arange(3)
        near, far = -np.diff(position[window], axis=1).T
        weights = np.stack([1 / near, -1 / near - 1 / far, 1 / far]) / np.sqrt((near + far) / 2)
        if not has_ends:
            number[first] = number[last] = -1
        ends = position[last] - position[first]
        span = np.where(count > 1, ends * count / np.maximum(count - 1, 1), 1.0)
        # The mean square of integrated Brownian motion about its best straight line.
        inflation = span**3 / 420
        of_rows = number[np.argsort(order)[units.index]]
        return Differenced(
            of_rows, classes, number[window], weights.T, own[window[:, 0]], inflation, ones, span
        )


class Differenced(NamedTuple):
    units: np.ndarray  # of each schedule; −1 where it does not depart
    classes: Groups  # of the schedules
    #: The units in each difference, with their weights, and its class.
    window: np.ndarray
    weights: np.ndarray
    window_class: np.ndarray
    # The rest is by class.
    inflation: np.ndarray  # the variance of the parameters, for differences of unit variance
    weight: np.ndarray  # of the weak prior
    span: np.ndarray | None = None  # of a path, with half a step beyond either end
