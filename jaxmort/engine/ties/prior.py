"""A penalty that is a normal prior on differences between schedules, and the learning of its
covariance by empirical Bayes."""

from abc import abstractmethod
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from ..model import Box
from .algebra import diagonal, invert, outer, plus_diagonal, ridged, times
from .joint import Point, minimise
from .members import Members
from .tie import Tie

#: The covariance has settled when no variance moves by this share in a round.
_SETTLED = 1e-3
_MAX_ROUNDS = 150
#: The most that a round moves the logarithm of a variance.
_REACH = 1.5
#: Between rounds, a fit need be no closer than this.
_ROUGH = 1e-4
#: Where the data cannot say, schedules are taken to differ by about this much in their log rates.
_USUAL_SPREAD = 0.3


class Prior(Tie):
    """The penalty is the sum of d·precision·d over the differences d of a group."""

    precision: np.ndarray  # (groups, parameters, parameters)
    bend: np.ndarray  # twice that, by schedule
    has_difference: np.ndarray  # by schedule
    #: By group, the variance of the parameters that differences of unit variance bring about.
    gain: np.ndarray

    def with_precision(self, precision: np.ndarray) -> Self:
        prior = copy(self)
        prior.precision, prior.bend = precision, 2 * precision[self.groups.index]
        return prior

    @abstractmethod
    def differences(self, theta: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def uncertainty(self, curvature: np.ndarray) -> np.ndarray:
        """The covariance of each difference, given the data."""

    @abstractmethod
    def information(self, learnt: np.ndarray) -> np.ndarray:
        """Roughly, each group's information on the entries of the log covariance, from the share
        of each difference's variance, along each axis, that the data explain."""

    def count_parameters(self, curvature: np.ndarray) -> np.ndarray:
        """The trace of the hat matrix. As in a single fit, a parameter on a bound counts."""
        inverse = self.inverse(ridged(curvature), np.ones(curvature.shape[:2], bool))
        return np.sum(inverse * curvature, axis=(1, 2))


class Learnt(NamedTuple):
    prior: Prior
    point: Point
    has_settled: np.ndarray  # by group


def information_of_groups(
    members: Members, prior: Prior, point: Point, share: np.ndarray
) -> np.ndarray:
    """The information in a `share` of each group's data, made positive definite by the width of
    the parameters' own ranges."""
    groups = prior.groups
    information = np.nan_to_num(groups.sum(point.here.curvature) / 2, posinf=0, neginf=0)
    extent = _extent(members.box, members.is_log, np.nan_to_num(point.theta[groups.first]))
    return plus_diagonal(ridged(information * share[:, None, None]), extent**-2)


def learn(members: Members, prior: Prior, point: Point) -> Learnt:
    """Maximise the Laplace approximation to the restricted likelihood of the covariance Σ.

    Each round refits, and takes a scoring step in the matrix logarithm of Σ, where EM would take
    hundreds. The term 2·ln|1 + Σ·usual| − ln|Σ| keeps Σ from collapsing, or from running off
    along a direction that the data do not fix, at the weight of one schedule.
    """
    deaths = prior.groups.sum(members.deaths)
    usual = information_of_groups(members, prior, point, 1 / (deaths * _USUAL_SPREAD**2))
    usual *= prior.gain[:, None, None]
    scale = np.sqrt(diagonal(usual))
    values, axes = np.linalg.eigh(usual / outer(scale, scale))
    # `whiten` takes a difference to the basis in which its covariance is the identity.
    whiten = (axes * np.sqrt(np.maximum(values, 1e-14))[:, None]).mT * scale[:, None]
    in_basis = np.broadcast_to(np.eye(usual.shape[1]), usual.shape).copy()
    last, pace = np.zeros_like(usual), np.ones(len(usual))
    is_moving = np.ones(len(usual), bool)
    point = point.take(np.arange(len(point.theta)))
    for _ in range(_MAX_ROUNDS):
        prior = prior.with_precision(whiten.mT @ whiten)
        chosen, rows = np.flatnonzero(is_moving), is_moving[prior.groups.index]
        part = (members, prior, point)
        own, tie, here = part if rows.all() else (each.take(rows) for each in part)
        here = minimise(own, tie, here, _ROUGH, max_steps=30)
        point.put(rows, here)
        step = _scoring_step(tie, here, whiten[chosen], in_basis[chosen])
        # The information is rough, so steps that undo each other shorten the pace.
        agreement = np.sum(step * last[chosen], axis=(1, 2))
        echo = agreement / (np.sum(last[chosen] ** 2, axis=(1, 2)) + 1e-300)
        pace[chosen] = np.minimum(pace[chosen] / (1 - np.clip(echo, -1, 0.2)), 1.5)
        values, axes = np.linalg.eigh(step)
        last[chosen] = step
        values = np.clip(values * pace[chosen, None], -_REACH, _REACH)
        grow, shrink = (axes * np.exp(half * values)[:, None] @ axes.mT for half in (0.5, -0.5))
        whiten[chosen], in_basis[chosen] = shrink @ whiten[chosen], grow @ in_basis[chosen] @ grow
        is_moving[chosen] = np.abs(values).max(axis=1) > _SETTLED
        if not is_moving.any():
            break
    return Learnt(prior.with_precision(whiten.mT @ whiten), point, ~is_moving)


def _scoring_step(prior: Prior, point: Point, whiten: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The change in the logarithm of the covariance, in the basis where that is the identity."""
    groups, identity, own = prior.groups, np.eye(whiten.shape[1]), whiten[prior.groups.index]
    learnt = identity - own @ prior.uncertainty(ridged(point.here.curvature)) @ own.mT
    learnt[~prior.has_difference] = 0
    seen = times(own, prior.differences(point.theta))
    expected = _finite(groups.sum(learnt))
    ascent = groups.sum(outer(seen, seen)) - expected + 2 * invert(identity + usual) - identity
    axes = np.linalg.eigh(expected)[1]
    along = np.sum(learnt @ axes[groups.index] * axes[groups.index], axis=1)
    information = prior.information(np.clip(along, 0, 1)) + 1
    return _finite(axes @ (axes.mT @ ascent @ axes / information) @ axes.mT)


def _extent(box: Box, is_log: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """A generous spread for each parameter, whatever the data."""
    return np.minimum((box.upper - box.lower) / 4, np.where(is_log, 1.0, 100 * (np.abs(theta) + 1)))


def _finite(matrices: np.ndarray) -> np.ndarray:
    """A group whose objective is not finite stands still, and is reported as not converged."""
    return np.where(np.isfinite(matrices).all(axis=(1, 2), keepdims=True), matrices, 0.0)
