"""Damped Fisher scoring of whole groups in a box.

A group takes or refuses a step as one, but each schedule has its own damping, so that one whose
objective is far from quadratic does not hold back thousands of others.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from ..model import Box
from ..objective import Quadratic
from ..scoring import LOG_REACH, is_held
from .algebra import diagonal, outer, plus_diagonal, times
from .members import Members
from .tie import Tie

_USUAL_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e-13, 1e12
#: Differences of the objective are not trusted below this share of its magnitude.
_ROUNDING = 2e-14
#: Solves that one step may spend on finding which parameters rest on a bound.
_PASSES = 4


class Point(NamedTuple):
    """Where each schedule stands."""

    theta: np.ndarray
    here: Any  # a `Quadratic`, without the penalty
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
    return jax.tree.map(
        lambda a, b: np.where(condition.reshape(-1, *[1] * (a.ndim - 1)), a, b), chosen, otherwise
    )


def gain_unit(members: Members, tie: Tie, here: Quadratic) -> np.ndarray:
    """Each group's objective a cell, which frees tolerances from the scale of the loss."""
    groups = tie.groups
    cells = np.maximum(groups.sum(members.census.used), 1)
    return np.abs(groups.sum(here.value)) / cells + 1e-11 * groups.mean(here.magnitude)


def minimise(
    members: Members, tie: Tie, point: Point, tolerance: float = 1e-12, max_steps: int = 400
) -> Point:
    """Step each group until it expects to gain less than `tolerance` units a schedule."""
    result, rows = point.take(np.arange(len(point.theta))), np.arange(len(point.theta))
    curvature = point.here.curvature
    for _ in range(max_steps):
        unit = gain_unit(members, tie, point.here)
        point, curvature, expected = _step(members, tie, point, curvature, unit)
        result.put(rows, point)
        is_stuck = tie.groups.total(point.damping) >= _MOST_DAMPING
        goes_on = ~(np.abs(expected) <= tolerance * unit * tie.groups.size)[tie.groups.index]
        goes_on &= ~is_stuck
        if not goes_on.any():
            break
        if not goes_on.all():
            members, tie, point = members.take(goes_on), tie.take(goes_on), point.take(goes_on)
            rows, curvature = rows[goes_on], curvature[goes_on]
    return result


def _step(
    members: Members, tie: Tie, point: Point, curvature: np.ndarray, unit: np.ndarray
) -> tuple[Point, np.ndarray, np.ndarray]:
    """The next point, the curvature to use there, and the gain that each group expected."""
    (theta, here, damping, steps), groups = point, tie.groups
    pull = tie.penalty(theta)[1]
    slope = np.abs(tie.total(here.gradient + pull)) / tie.total(np.ones_like(theta))
    restraint = np.minimum(damping / _USUAL_DAMPING, 1)[:, None] * slope / LOG_REACH
    extra = damping[:, None] * (diagonal(curvature) + 1e-6 * tie.stiffness)
    matrix = tie.safe(plus_diagonal(curvature, extra + restraint * members.is_log))
    trial = _damped_minimum(tie, theta, here.gradient, matrix, members.box)
    there, step = members.quadratic(trial), trial - theta

    bend = np.sum(step * times(curvature, step), axis=1)
    foreseen = np.sum(step * here.gradient, axis=1) + bend / 2
    expected = -groups.sum(foreseen + np.sum(step * pull, axis=1)) - tie.penalty(step)[0]
    change = there.value - here.value
    # Below the rounding of the values, the gradients still measure the change.
    by_gradients = np.sum((here.gradient + there.gradient) * step, axis=1) / 2
    is_rounding = np.abs(change - by_gradients) < _ROUNDING * here.magnitude
    excess = np.where(is_rounding, by_gradients, change) - foreseen
    excess = np.where(np.isfinite(excess + diagonal(there.curvature).sum(axis=1)), excess, np.inf)
    accepts = (groups.sum(excess) < expected)[groups.index]

    # The shares add up to the expected gain, so a refused step always has a schedule to blame.
    weight = bend / (groups.total(bend) + 1e-300) + 1 / groups.size[groups.index]
    ratio = np.where(expected[groups.index] > 0, excess / (weight * expected[groups.index] / 2), 2)
    easing = np.clip(1 - (1 - 2 * ratio) ** 3, np.where(accepts, 0.1, 1.0), 10.0)
    floor = np.where(ratio > 1, 1e-7, _LEAST_DAMPING)
    damping = np.clip(damping * np.where(ratio > 1, 10, easing), floor, _MOST_DAMPING)

    is_short = np.max(np.abs(step) * members.is_log, axis=1) < 0.1
    is_close = is_short & (expected < unit * groups.size)[groups.index]
    secant = _secant_update(there.curvature, step, there.gradient - here.gradient)
    reached = (trial, there, choose(is_close, secant, there.curvature))
    theta, here, curvature = choose(accepts, reached, (theta, here, curvature))
    return Point(theta, here, damping, steps + 1), curvature, expected


def _damped_minimum(
    tie: Tie, theta: np.ndarray, gradient: np.ndarray, matrix: np.ndarray, box: Box
) -> np.ndarray:
    """Parameters that would cross a bound are put on it, and the others solved for again."""
    slope = gradient + tie.penalty(theta)[1]
    trial, is_free = theta, ~np.asarray(is_held(theta, tie.total(slope), box))
    for _ in range(_PASSES):
        forced = np.where(is_free, 0.0, trial - theta)
        right = -slope - times(matrix, forced) - tie.penalty(forced)[1]
        wanted = np.where(is_free, theta + tie.solve(matrix, is_free, right), trial)
        trial = np.clip(wanted, box.lower, box.upper)
        crossed = (wanted < box.lower) | (wanted > box.upper)
        if not crossed.any():
            break
        is_free = is_free & ~crossed
    return trial


def _secant_update(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Powell's damped BFGS update, without which scoring crawls where the law misfits."""
    expected = times(curvature, step)
    bend, actual = (np.sum(step * part, axis=1, keepdims=True) for part in (expected, change))
    share = np.where(actual < 0.1 * bend, 0.9 * bend / (bend - actual), 1.0)
    change, actual = share * change + (1 - share) * expected, share * actual + (1 - share) * bend
    update = outer(change / actual, change) - outer(expected / bend, expected)
    return choose(bend[:, 0] > 1e-200, curvature + update, curvature)
