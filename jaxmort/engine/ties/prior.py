"""A penalty that is a normal prior on differences between schedules."""

from abc import abstractmethod
from copy import copy
from typing import Self

import numpy as np

from jaxmort.engine.ties.tie import Tie


class Prior(Tie):
    """The penalty is the sum of d·precision·d over the differences d of a group."""

    precision: np.ndarray  # (groups, parameters, parameters)
    bend: np.ndarray  # twice that, by schedule
    has_difference: np.ndarray  # by schedule
    #: By group, the variance of the parameters that differences of unit variance bring about.
    gain: np.ndarray
    #: By group, how many differences the safeguard on their covariance counts for.
    caution: np.ndarray

    @abstractmethod
    def differences(self, theta: np.ndarray) -> np.ndarray:
        """One row a schedule; zeros where it has no difference."""

    @abstractmethod
    def uncertainty(self, curvature: np.ndarray) -> np.ndarray:
        """The covariance of each difference, given the data."""

    @abstractmethod
    def information(self, explained: np.ndarray) -> np.ndarray:
        """Roughly, each group's information on the entries of the log covariance, from the share
        of each difference's variance, along each axis, that the data explain."""

    # On its own, a prior has one departure for each schedule, in every parameter.

    @property
    def prior(self) -> "Prior":
        return self

    @property
    def unit_of(self) -> np.ndarray:
        return np.arange(len(self.groups.index))

    @property
    def departing(self) -> slice:
        return slice(None)

    def departures_of(self, theta: np.ndarray) -> np.ndarray:
        return theta

    def with_precision(self, precision: np.ndarray) -> Self:
        prior = copy(self)
        prior.precision, prior.bend = precision, 2 * precision[self.groups.index]
        return prior
