"""One damped step of Fisher scoring for a group, within bounds on its θ.

A group takes or refuses a step as one. But each row has its own damping, so that one whose deviance
is far from quadratic does not hold back thousands of others. The active set changes once a step:
a θ that crosses a bound is put on it, and is held there until its multiplier changes sign.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmort.engine.model import Box
from jaxmort.engine.objective import Quadratic
from jaxmort.engine.penalised import rows
from jaxmort.engine.penalised.curvature import Matrix
from jaxmort.engine.penalised.model import Group, springs
from jaxmort.engine.solvers.scoring import (
    LOG_REACH,
    ROUNDING,
    USUAL_DAMPING,
    choose,
    secant_update,
)
from jaxmort.kernels.grid import Numbers

_FIRST_DAMPING, _LEAST_DAMPING, MOST_DAMPING = 1e-3, 1e-13, 1e12
#: The multiplier of a bound that has only just been met.
_UNKNOWN = 1e-300
#: An active bound is enforced by a quadratic penalty, called its spring. The penalty's weight
#: starts at this multiple of the data's curvature, and grows by this factor with each step.
_TIGHTENING = 30.0


class Limits(NamedTuple):
    """Each entry is (parameters, 1)."""

    box: Box
    is_log: Numbers


class Point(NamedTuple):
    coefficients: Array
    #: Z·coefficients, within the box. At the start, the coefficients are yet to be found from it.
    theta: Array
    here: Quadratic  # the deviance of each row
    curvature: Array  # for the next step
    multiplier: Array  # of each bound: below 0 on a lower one, above on an upper one, and else 0
    spring: Array  # the weight of the quadratic penalty that enforces each active bound
    slope: Array  # of the whole objective: each θ's share of its coefficients' gradient
    damping: Array
    steps: Array
    remaining: Array  # the gain that the last step expected, in units of the deviance a cell


class Trial(NamedTuple):
    coefficients: Array
    theta: Array
    multiplier: Array
    spring: Array
    slope: Array
    scale: Array  # of the damping
    penalty_slope: Array  # along the step
    penalty_curvature: Array  # likewise
    released: Array  # the gain expected from the bounds that left the active set


def begin(group: Group, theta: Array, limits: Limits) -> Point:
    """The starting point. Its first trial is accepted whatever the deviance."""
    (lower, upper), zero, flat = limits.box, jnp.zeros_like(theta[0]), jnp.zeros_like(theta)
    theta = jnp.clip(theta, lower, upper)
    multiplier = _UNKNOWN * group.is_row * ((theta >= upper) * 1.0 - (theta <= lower))
    coefficients, curvature = group.design.begin(theta)
    here = Quadratic._make([zero, flat, curvature, zero, zero])
    remaining = jnp.where(group.is_row[0], jnp.inf, 0.0)
    damping = zero + _FIRST_DAMPING
    return Point(
        coefficients,
        theta,
        here,
        here.curvature,
        multiplier,
        flat,
        flat,
        damping,
        zero[0],
        remaining,
    )


def stay(point: Point) -> Trial:
    zero = jnp.zeros_like(point.remaining)
    return Trial(point.coefficients, point.theta, point.multiplier, *[point.slope] * 3, *[zero] * 3)


def propose(group: Group, penalty: Matrix | None, point: Point, limits: Limits) -> Trial:
    """Minimise the damped quadratic, with the active bounds held."""
    design, here, (lower, upper) = group.design, point.here, limits.box
    of_penalty = group.penalty_gradient(point.coefficients)
    gradient = design.transpose_times(here.gradient + point.multiplier) + of_penalty
    uses = design.squared.transpose_times(jnp.ones_like(point.theta))
    slope = design.times(gradient / jnp.maximum(uses, 1e-100))
    # Once the damping is small, a level may fall to zero in one step. Its rise is always limited,
    # because among thousands of rows one that overshoots would spoil every step.
    fading = jnp.minimum(point.damping / USUAL_DAMPING, 1)
    restraint = jnp.maximum(fading * slope, -slope) * limits.is_log / LOG_REACH
    # Where the data say nothing, a step would carry the coefficients far beyond the bounds.
    reach = jnp.minimum(upper - lower, jnp.where(limits.is_log, 30, 100 * (abs(point.theta) + 1)))
    restraint = jnp.maximum(restraint, jnp.abs(slope) / reach)
    by_data = group.stiffness(None, here.curvature)
    stiffness = by_data if penalty is None else group.stiffness(penalty, here.curvature)
    scale = rows.diagonal(here.curvature) + 1e-6 * stiffness
    matrix = rows.raised(point.curvature, point.damping * scale + restraint)

    is_held, place = point.multiplier != 0, design.times(point.coefficients)
    # The penalty on an active bound grows gradually. At full weight it would hold a whole path on
    # the bound, where only one point of the path need touch it.
    spring = _TIGHTENING * jnp.maximum(point.spring, by_data + 1e-7 * stiffness + restraint)
    spring = jnp.minimum(spring, springs(stiffness + restraint, is_held))
    bound = jnp.where(is_held, jnp.where(point.multiplier < 0, lower, upper), 0.0)
    by_row = (
        here.gradient
        + rows.times(matrix, place - point.theta)
        + spring * (place - bound)
        + point.multiplier
    )
    matrix = rows.plus_diagonal(matrix, spring)
    change = -group.solve(penalty, matrix, design.transpose_times(by_row) + of_penalty)

    wanted = design.times(point.coefficients + change)
    force, side = (
        point.multiplier + spring * (wanted - bound),
        (wanted > upper) * 1.0 - (wanted < lower),
    )
    is_kept = is_held & (force * jnp.sign(point.multiplier) > 0)
    multiplier = jnp.where(is_kept, force, _UNKNOWN * side * group.is_row)
    released = jnp.abs(force) * jnp.fmin(jnp.abs(force) / stiffness, reach)
    # A θ this near a bound is put on it, since the penalties hold bounds only approximately.
    near = jnp.minimum(1e-9, 1e-5 / jnp.sqrt(stiffness))
    theta = jnp.where(wanted < lower + near, lower, jnp.where(wanted > upper - near, upper, wanted))
    return Trial(
        point.coefficients + change,
        jnp.where(group.is_row, jnp.where(is_kept, bound, theta), point.theta),
        *(multiplier, spring * is_kept, slope, scale),
        penalty_slope=jnp.sum(change * of_penalty),
        penalty_curvature=jnp.sum(change * group.penalty_gradient(change)),
        released=jnp.sum(jnp.where(is_held & ~is_kept, released, 0.0)),
    )


def judge(
    is_row: Array, point: Point, trial: Trial, there: Quadratic, limits: Limits, has_secant: bool
) -> Point:
    """Take the trial, whose deviance is `there`, or refuse it."""
    here, step, is_first = point.here, trial.theta - point.theta, point.steps == 0
    along, quadratic = _dot(step, here.gradient), _dot(step, rows.times(point.curvature, step))
    expected = -jnp.sum(along + quadratic / 2) - trial.penalty_slope - trial.penalty_curvature / 2
    # A step that brings the coefficients back within the bounds may have to raise the objective.
    size = jnp.maximum(expected, (jnp.sum(quadratic) + trial.penalty_curvature) / 2)
    has_crossed = jnp.any((trial.multiplier != 0) & (point.multiplier == 0), axis=0)

    change = there.value - here.value
    # Below the rounding of the values, the gradients still measure the change.
    by_gradients = _dot(step, here.gradient + there.gradient) / 2
    is_rounding = jnp.abs(change - by_gradients) < ROUNDING * here.magnitude
    excess = jnp.where(is_rounding, by_gradients, change) - along - quadratic / 2
    is_finite = jnp.isfinite(excess + jnp.sum(rows.diagonal(there.curvature), axis=0))
    excess = jnp.where(is_row, jnp.where(is_finite, excess, jnp.inf), 0.0)
    accepts = is_first | (jnp.sum(excess) < jnp.where(has_crossed.any(), expected, size))

    unit = gain_unit(here, is_row)
    effort = quadratic + jnp.abs(_dot(step, trial.slope))
    ratio = _blame(is_row, excess, effort, size, unit, accepts, has_crossed)
    damping = _damping(point.damping, ratio, excess / _dot(step, trial.scale * step), accepts)
    damping = jnp.where(is_first | ~is_row, point.damping, damping)

    remaining = (jnp.maximum(size, -expected) + trial.released) / unit
    curvature = there.curvature
    if has_secant:
        is_close = (jnp.max(jnp.abs(step) * limits.is_log, axis=0) < 0.1) & ~is_first
        secant = secant_update(there.curvature, step, there.gradient - here.gradient)
        is_close &= quadratic > 1e-22 * here.magnitude
        curvature = jnp.where(is_close & (remaining < jnp.sum(is_row)), secant, curvature)
    remaining = jnp.where(jnp.max(damping) < MOST_DAMPING, remaining, 0.0)
    return Point._make(
        [
            *choose(accepts, (trial.coefficients, trial.theta, there, curvature), point[:4]),
            *(trial.multiplier, trial.spring, trial.slope, damping, point.steps + 1),
            jnp.where(is_first, jnp.inf, remaining),
        ]
    )


def _blame(
    is_row: Array,
    excess: Array,
    effort: Array,
    size: Array,
    unit: Array,
    accepts: Array,
    has_crossed: Array,
) -> Array:
    """How far each row's deviance exceeded its quadratic model, as a ratio to the row's share of
    the step's `size`. A ratio above 1 gets that row much more damping."""
    # The shares add up to `size`, so after a failed step at least one row gets more damping.
    share = size * (effort / jnp.maximum(jnp.sum(effort), 1e-300) + 1 / jnp.sum(is_row)) / 2
    ratio = jnp.where((share > 0) & (accepts | ~has_crossed), excess / share, 2.0)
    # When all rows move together, their small errors cancel, and are no reason for damping.
    is_small = (jnp.sum(excess) < size / 2) & (excess < jnp.minimum(unit / 50, size / 2))
    return jnp.where(accepts & is_small, jnp.minimum(ratio, 0.05), ratio)


def _damping(damping: Array, ratio: Array, missing: Array, accepts: Array) -> Array:
    """Update the damping by Nielsen's rule. A row whose `ratio` is above 1 jumps to part of
    `missing`, the extra damping with which its quadratic model would have been right."""
    easing = jnp.clip(1 - (1 - 2 * ratio) ** 3, jnp.where(accepts, 0.1, 1.0), 2.0)
    harder = jnp.maximum(4 * damping, jnp.minimum(jnp.fmax(0.3 * missing, 1e-7), 10 * damping + 1))
    return jnp.maximum(jnp.where(ratio > 1, harder, damping * easing), _LEAST_DAMPING)


def gain_unit(here: Quadratic, is_row: Array) -> Array:
    """The mean deviance per cell, which makes tolerances independent of the scale of the loss."""
    by_cell = jnp.abs(jnp.sum(here.value)) / jnp.maximum(jnp.sum(here.used), 1)
    return by_cell + 1e-11 * jnp.sum(here.magnitude) / jnp.sum(is_row)


def _dot(left: Array, right: Array) -> Array:
    return jnp.sum(left * right, axis=0)
