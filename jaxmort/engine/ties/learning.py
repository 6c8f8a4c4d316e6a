"""Empirical Bayes: the covariance Σ of a prior, learnt from each group's own data.

Σ maximises the restricted likelihood of the model as linearised at the fit (Laplace's
approximation), less a safeguard: caution·(ln|1 + Σ·U| − ½·ln|Σ|), where the inverse of U is a usual
spread. That keeps Σ from collapsing, and from running off where the data say nothing. Its slope in
ln Σ is bounded, so data that do speak soon outweigh it.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxmort.engine.ties.algebra import (
    Groups,
    diagonal,
    invert,
    outer,
    plus_diagonal,
    ridged,
    times,
)
from jaxmort.engine.ties.joint import Point, minimise
from jaxmort.engine.ties.members import Members
from jaxmort.engine.ties.prior import Prior

#: Where the data cannot say, schedules are taken to differ by about this much in their log rates.
_USUAL_SPREAD = 0.3
#: The first Σ is this share of that, since a tight prior is the nearest to linear.
_FIRST_SHARE = 0.05
#: The most that a round moves the logarithm of a variance.
_REACH = 1.0
#: By round, the expected gain below which Σ has settled. On a flat ridge it would creep on for
#: ever, so the demand eases to a gain of 1, which is still within the error of Σ.
_SETTLED = np.clip(0.01 * 1.12 ** (np.arange(100) - 20), 0.01, 1.0)


#: A `Prior`, or a `Regression` whose departures have one.
Penalised = Any


class Learnt(NamedTuple):
    tie: Penalised
    point: Point
    has_settled: np.ndarray  # by group of the prior


def prior_groups(tie: Penalised) -> Groups:
    """The schedules that have one Σ."""
    return Groups(tie.prior.groups.index[tie.unit_of])


def group_information(
    members: Members, tie: Penalised, point: Point, share: np.ndarray
) -> np.ndarray:
    """A `share` of each group's information, made positive definite by the parameters' ranges."""
    groups, chosen = prior_groups(tie), tie.departing
    curvature = groups.sum(point.here.curvature)[:, chosen][:, :, chosen]
    extent = _extent(members, point.theta[groups.first])[:, chosen]
    return plus_diagonal(ridged(_finite(curvature / 2 * share[:, None, None])), extent**-2)


def learn(members: Members, whole: Penalised, point: Point) -> Learnt:
    """Each round refits, and takes a scoring step in the matrix logarithm of Σ. That needs a few
    dozen rounds where EM needs hundreds."""
    groups = prior_groups(whole)
    share = 1 / (groups.sum(members.deaths) * _USUAL_SPREAD**2)
    # `whiten` takes a difference to the basis in which Σ is the identity; `usual` is U there.
    whiten = _root(group_information(members, whole, point, share))
    whiten *= np.sqrt(whole.prior.gain / _FIRST_SHARE)[:, None, None]
    usual = np.tile(_FIRST_SHARE * np.eye(whiten.shape[1]), (len(groups), 1, 1))
    last, pace, is_moving = np.zeros_like(usual), np.ones(len(groups)), np.ones(len(groups), bool)
    point = point.take(np.arange(len(point.theta)))
    for tolerance in _SETTLED:
        rows = whole.groups.total(is_moving[groups.index] * 1.0) > 0
        chosen = np.flatnonzero(rows[groups.first])
        own, tie, here = members, whole.with_precision(whiten.mT @ whiten), point
        if not rows.all():
            own, tie, here = own.take(rows), tie.take(rows), here.take(rows)
        here = minimise(own, tie, here, tolerance=1e-4, max_steps=2)
        point.put(rows, here)
        step, gain = _scoring_step(own, tie, here, whiten[chosen], usual[chosen])
        # The information is rough, so steps that undo each other shorten the pace.
        echo = _dot(step, last[chosen]) / (_dot(last[chosen], last[chosen]) + 1e-300)
        pace[chosen] = np.minimum(pace[chosen] / (1 - np.clip(echo, -1, 0.2)), 1.5)
        values, axes = np.linalg.eigh(step)
        values = np.clip(values * pace[chosen, None], -_REACH, _REACH)
        grow, shrink = (axes * np.exp(half * values)[:, None] @ axes.mT for half in (0.5, -0.5))
        whiten[chosen], usual[chosen] = shrink @ whiten[chosen], grow @ usual[chosen] @ grow
        last[chosen], is_moving[chosen] = step, gain > tolerance
        if not is_moving.any():
            break
    return Learnt(whole.with_precision(whiten.mT @ whiten), point, ~is_moving)


def _scoring_step(
    members: Members, tie: Penalised, point: Point, whiten: np.ndarray, usual: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The change in ln Σ, in the basis where Σ is the identity, and the gain that it expects."""
    prior: Prior = tie.prior
    groups, identity, own = prior.groups, np.eye(whiten.shape[1]), whiten[prior.groups.index]
    # A direction that the whole group leaves open would drown the differences in its rounding.
    anchor = 1e-3 / (tie.groups.size[tie.groups.index, None] * _extent(members, point.theta) ** 2)
    curvature = plus_diagonal(ridged(point.here.curvature, 1e-6), anchor)
    explained = identity - own @ tie.uncertainty(curvature) @ own.mT
    explained[~prior.has_difference] = 0
    seen = times(own, prior.differences(tie.departures_of(point.theta)))
    expected = _finite(groups.sum(explained))
    caution = prior.caution[:, None, None]
    safeguard = caution * (2 * invert(identity + usual) - identity)
    ascent = groups.sum(outer(seen, seen)) - expected + safeguard
    axes = np.linalg.eigh(expected)[1]
    along = np.einsum("nij,nij->nj", explained @ axes[groups.index], axes[groups.index])
    information = prior.information(np.clip(along, 0, 1)) + caution
    step = _finite(axes @ (axes.mT @ ascent @ axes / information) @ axes.mT)
    return step, _dot(step, ascent) / prior.caution


def _extent(members: Members, theta: np.ndarray) -> np.ndarray:
    """A generous spread for each parameter, whatever the data."""
    lower, upper = members.box
    return np.minimum((upper - lower) / 4, np.where(members.is_log, 1.0, 100 * (np.abs(theta) + 1)))


def _root(matrices: np.ndarray) -> np.ndarray:
    """R with RᵀR equal to each matrix. Unlike Cholesky's method, it cannot fail by rounding."""
    scale = np.sqrt(diagonal(matrices))
    values, axes = np.linalg.eigh(_finite(matrices / outer(scale, scale)))
    return (axes * np.sqrt(np.maximum(values, 1e-14))[:, None]).mT * scale[:, None]


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.sum(left * right, axis=(1, 2))


def _finite(matrices: np.ndarray) -> np.ndarray:
    """A group whose objective is not finite stands still, and is reported as not converged."""
    return np.where(np.isfinite(matrices).all(axis=(1, 2), keepdims=True), matrices, 0.0)
