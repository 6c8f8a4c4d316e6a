"""Damped Fisher scoring of whole groups in a box.

A group takes or refuses a step as one, but each schedule has its own damping, so that one whose
objective is far from quadratic does not hold back thousands of others.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmort.engine.solvers.scoring import (
    LOG_REACH,
    ROUNDING,
    USUAL_DAMPING,
    secant_update,
)
from jaxmort.engine.ties.algebra import diagonal, plus_diagonal, times
from jaxmort.engine.ties.apart import Apart
from jaxmort.engine.ties.members import HostQuadratic, Members
from jaxmort.engine.ties.regression import Regression
from jaxmort.engine.ties.tie import Tie

_LEAST_DAMPING, _MOST_DAMPING = 1e-13, 1e12
#: A group this large pauses every few steps for schedules with many times their share of the gain.
_LARGE, _PAUSE, _LAGGING = 400, 3, 3.0


class Point(NamedTuple):
    """Where each schedule stands."""

    theta: np.ndarray
    here: HostQuadratic  # without the penalty
    damping: np.ndarray
    steps: np.ndarray

    def take(self, rows: np.ndarray) -> "Point":
        return jax.tree.map(lambda values: values[rows], self)

    def put(self, rows: np.ndarray, part: "Point") -> None:
        for whole, values in zip(jax.tree.leaves(self), jax.tree.leaves(part), strict=True):
            whole[rows] = values


def begin(members: Members, theta: np.ndarray) -> Point:
    theta = np.clip(theta, *members.box)
    count = len(theta)
    return Point(theta, members.quadratic(theta), np.full(count, 1e-3), np.zeros(count, np.int32))


def choose(condition: np.ndarray, chosen: Any, otherwise: Any) -> Any:
    """Row by row, one tuple of arrays or another."""
    if condition.all():
        return chosen
    return jax.tree.map(
        lambda a, b: np.where(condition.reshape(-1, *[1] * (a.ndim - 1)), a, b), chosen, otherwise
    )


def gain_unit(members: Members, tie: Tie, here: HostQuadratic) -> np.ndarray:
    """Each group's objective a cell, which frees tolerances from the scale of the loss."""
    groups = tie.groups
    cells = np.maximum(groups.sum(members.census.used), 1)
    return np.abs(groups.sum(here.value)) / cells + 1e-11 * groups.mean(here.magnitude)


class _Outcome(NamedTuple):
    point: Point
    curvature: np.ndarray  # to use at that point
    expected: np.ndarray  # the gain, by group
    effort: np.ndarray  # each schedule's share of that gain


def minimise(
    members: Members, tie: Tie, point: Point, tolerance: float = 1e-12, max_steps: int = 400
) -> Point:
    """Step each group until it expects to gain less than `tolerance` units a schedule."""
    result, rows = point.take(np.arange(len(point.theta))), np.arange(len(point.theta))
    curvature = point.here.curvature
    for number in range(1, max_steps + 1):
        groups, unit = tie.groups, gain_unit(members, tie, point.here)
        point, curvature, expected, effort = _step(members, tie, point, curvature, unit)
        goes_on = ~(np.abs(expected) <= tolerance * unit * groups.size)[groups.index]
        goes_on &= groups.total(point.damping) < _MOST_DAMPING
        # A few schedules in long valleys would keep a large group stepping, so they go on ahead.
        size = groups.size[groups.index]
        lags = goes_on & (size >= _LARGE) & (effort * size > _LAGGING) & (number % _PAUSE == 0)
        if lags.any() and (apart := tie.apart(point.theta, lags)) is not None:
            ahead = minimise(members.take(lags), apart, point.take(lags), tolerance, 60)
            point, curvature = point.take(np.arange(len(lags))), curvature.copy()
            point.put(lags, ahead)
            curvature[lags] = ahead.here.curvature
        result.put(rows, point)
        if not goes_on.any():
            break
        if not goes_on.all():
            members, tie, point = members.take(goes_on), tie.take(goes_on), point.take(goes_on)
            rows, curvature = rows[goes_on], curvature[goes_on]
    return result


def _step(
    members: Members, tie: Tie, point: Point, curvature: np.ndarray, unit: np.ndarray
) -> _Outcome:
    (theta, here, damping, steps), groups = point, tie.groups
    gradient = here.gradient + tie.pull(theta)
    slope = tie.total(gradient) / tie.total(np.ones_like(theta))
    # With little damping a level may fall to zero at once, but none may leap up: among thousands
    # of schedules, one that overshoots would spoil every step.
    fading = np.minimum(damping / USUAL_DAMPING, 1)[:, None]
    restraint = np.maximum(fading * slope, -slope) * members.is_log / LOG_REACH
    scale = diagonal(here.curvature) + 1e-6 * tie.stiffness
    matrix = tie.safe(plus_diagonal(curvature, damping[:, None] * scale + restraint))
    trial = tie.minimum(theta, gradient, matrix, members.box)
    there, step = members.quadratic(trial), trial - theta

    bend = _dot(step, times(curvature, step))
    expected = -groups.sum(_dot(step, gradient + tie.bent(step) / 2) + bend / 2)
    change = there.value - here.value
    # Below the rounding of the values, the gradients still measure the change.
    by_gradients = _dot(step, here.gradient + there.gradient) / 2
    is_rounding = np.abs(change - by_gradients) < ROUNDING * here.magnitude
    excess = np.where(is_rounding, by_gradients, change) - _dot(step, here.gradient) - bend / 2
    excess = np.where(np.isfinite(excess + diagonal(there.curvature).sum(axis=1)), excess, np.inf)
    accepts = (groups.sum(excess) < expected)[groups.index]

    # The shares add up to the expected gain, so a refused step always has a schedule to blame.
    effort = np.abs(bend) + np.abs(_dot(step, gradient))
    effort /= groups.total(effort) + 1e-300
    share = expected[groups.index] * (effort + 1 / groups.size[groups.index]) / 2
    ratio = np.where(share > 0, excess / share, 2.0)
    easing = np.clip(1 - (1 - 2 * ratio) ** 3, np.where(accepts, 0.1, 1.0), 2.0)
    # One that is to blame gets at once the damping that would have foreseen part of its excess.
    needed = np.nan_to_num(0.3 * excess / _dot(step, scale * step))
    raised = np.maximum(4 * damping, np.clip(needed, 1e-7, 10 * damping + 1))
    damping = np.clip(np.where(ratio > 1, raised, damping * easing), _LEAST_DAMPING, _MOST_DAMPING)

    is_short = np.max(np.abs(step) * members.is_log, axis=1) < 0.1
    is_close = is_short & (expected < unit * groups.size)[groups.index]
    turn = there.gradient - here.gradient
    if not is_close.any() or isinstance(tie, Regression):  # whose schedules may hold a single life
        secant = there.curvature
    elif isinstance(tie, Apart):  # its penalty can make up for a curvature that is not positive
        secant = _secant_update(there.curvature + tie.bend, step, turn + tie.bent(step)) - tie.bend
    else:
        secant = _secant_update(there.curvature, step, turn)
    reached = (trial, there, choose(is_close, secant, there.curvature))
    theta, here, curvature = choose(accepts, reached, (theta, here, curvature))
    return _Outcome(Point(theta, here, damping, steps + 1), curvature, expected, effort)


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ni,ni->n", left, right)


def _secant_update(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """`scoring.secant_update`, which has its schedules on the last axis."""
    lanes_last = (np.ascontiguousarray(values.T) for values in (curvature, step, change))
    return np.ascontiguousarray(secant_update(*lanes_last).T)
