"""Damped Fisher scoring in a box: one step of many lanes, which lie on the last axis."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmort.engine.model import Box
from jaxmort.engine.objective import Quadratic
from jaxmort.engine.solvers.descent import gain_unit
from jaxmort.kernels import linear
from jaxmort.runtime.lanes import varying

#: A logarithm is damped so that, on its own, it moves about this far in a step.
LOG_REACH = 3.0
#: The longest step of a logarithm. A level that is sent to zero in one step cannot recover.
_LONGEST_LEAP = 10.0
#: Damping is a share of the curvature's diagonal. Below `USUAL_DAMPING`, the extra damping for
#: `LOG_REACH` shrinks in proportion.
USUAL_DAMPING, _LEAST_DAMPING = 1e-4, 1e-14
_QUICKEST_EASING = 0.1
#: Differences of the objective are not trusted below this share of its magnitude.
ROUNDING = 2e-14


class Lanes(NamedTuple):
    """The best point of each lane, and the point to try next."""

    theta: Array
    here: Quadratic
    trial: Array
    expected_gain: Array
    damping: Array
    growth: Array  # of the damping, if the trial fails
    is_correcting: Array  # the trial is a step back into the valley from one that failed


def begin(theta: Array, damping: float) -> Lanes:
    """Lanes that will accept any finite value at `theta`."""
    one, flat = jnp.ones_like(theta[0]), jnp.zeros_like(theta)
    here = Quadratic(jnp.inf * one, flat, linear.outer(flat, flat), one, one)
    return Lanes(theta, here, theta, one, damping * one, 4 * one, one < 0)


def is_held(theta: Array, gradient: Array, box: Box) -> Array:
    """Parameters that are fixed, or that the gradient presses against a bound."""
    return ((theta <= box.lower) & (gradient >= 0)) | ((theta >= box.upper) & (gradient <= 0))


def expected_change(here: Quadratic, step: Array) -> Array:
    return jnp.sum(step * (here.gradient + 0.5 * linear.times(here.curvature, step)), axis=0)


def advance(
    lanes: Lanes, there: Quadratic, box: Box, is_log: tuple[bool, ...], retreat: Array | float
) -> Lanes:
    """Judge the trial, whose objective is `there`, and choose the next."""
    here, step = lanes.here, lanes.trial - lanes.theta
    unit = gain_unit(there)  # a gain below it means that the optimum is near
    logs = np.array(is_log, float)[:, None]
    is_first = here.value == jnp.inf
    gain = here.value - there.value
    # Below the rounding of the values, the gradients still measure the gain.
    by_gradients = -0.5 * jnp.sum((here.gradient + there.gradient) * step, axis=0)
    gain = jnp.where(jnp.abs(gain) < ROUNDING * here.magnitude, by_gradients, gain)
    is_finite = jnp.isfinite(there.value + jnp.sum(linear.diagonal(there.curvature), axis=0))
    accepts = is_finite & (is_first | (gain > 0))
    # A long step along a curved valley lands on its wall. Before giving the step up, try one
    # more from there, damped so that it only comes back down.
    corrects = is_finite & ~accepts & ~lanes.is_correcting & (lanes.damping < 10 * USUAL_DAMPING)
    # A step that gives a negative rate is shortened instead of damped. Enough damping to keep the
    # rate positive would also stop all movement along that boundary.
    retreats = jnp.isnan(there.value) & ~lanes.is_correcting & (retreat > 0)

    ratio = gain / jnp.maximum(lanes.expected_gain, 1e-300)
    easing = jnp.clip(1 - (2 * ratio - 1) ** 3, _QUICKEST_EASING, 2.0)
    # As a term of the law vanishes, so does its gradient. The damping must fall faster than the
    # gradient does, or the steps would stay short.
    easing = jnp.where((gain < unit / 100) & (ratio > 0.5), _QUICKEST_EASING, easing)
    easing = jnp.where(is_first, 1.0, easing)
    factor = jnp.where(accepts, easing, jnp.where(corrects | retreats, 1.0, lanes.growth))
    damping = jnp.maximum(lanes.damping * factor, _LEAST_DAMPING)
    growth = jnp.where(accepts, 4.0, jnp.where(corrects | retreats, 1.0, 2.0) * lanes.growth)

    is_short = jnp.max(jnp.abs(step) * logs, axis=0) < 0.1
    is_close = accepts & ~lanes.is_correcting & is_short & (gain < unit)
    secant = secant_update(here.curvature, step, there.gradient - here.gradient)
    there = there._replace(curvature=jnp.where(is_close, secant, there.curvature))

    theta, best = choose(accepts, (lanes.trial, there), (lanes.theta, here))
    origin, local = choose(accepts | corrects, (lanes.trial, there), (lanes.theta, here))
    share = jnp.where(corrects, jnp.maximum(10 * damping, 1e-6), damping)
    restraint = jnp.minimum(share / USUAL_DAMPING, 1) * jnp.abs(local.gradient) * logs / LOG_REACH
    extra = share * linear.diagonal(local.curvature) + restraint + 1e-200
    leap = np.where(logs > 0, _LONGEST_LEAP, np.inf)
    within = Box(jnp.maximum(box.lower, origin - leap), jnp.minimum(box.upper, origin + leap))
    trial = _damped_minimum(origin, local, extra, within)
    trial = jnp.where(retreats, theta + retreat * step, trial)
    expected = jnp.where(corrects, lanes.expected_gain, -expected_change(best, trial - theta))
    return Lanes(theta, best, trial, expected, damping, growth, corrects)


def choose(condition: Array, chosen: tuple, otherwise: tuple) -> tuple:
    """Lane by lane, one tuple of arrays or another."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def secant_update(curvature: Any, step: Any, change: Any) -> Any:
    """Make the curvature agree with how the gradient changed over the last step (BFGS).

    Scoring alone converges only linearly when the law misfits, as it does on national data.
    Tied fits call this with NumPy arrays.
    """
    where, expected = step.__array_namespace__().where, linear.times(curvature, step)
    bend, actual = (step * expected).sum(axis=0), (step * change).sum(axis=0)
    # Powell's blend keeps the matrix positive definite.
    share = where(actual < 0.1 * bend, 0.9 * bend / (bend - actual), 1.0)
    change = share * change + (1 - share) * expected
    actual = share * actual + (1 - share) * bend
    update = linear.outer(change / actual, change) - linear.outer(expected / bend, expected)
    return where(bend > 1e-200, curvature + update, curvature)


def _damped_minimum(theta: Array, here: Quadratic, extra: Array, box: Box) -> Array:
    """The minimum of the quadratic with `extra` on its diagonal. Parameters that would cross a
    bound are put on it, and the others solved for once more."""
    matrix = here.curvature + linear.identity_like(here.curvature) * extra

    def resolve(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        trial, is_free, _, passes = state
        forced = jnp.where(is_free, 0.0, trial - theta)
        right = jnp.where(is_free, -here.gradient - linear.times(matrix, forced), 0.0)
        step = linear.solve(linear.restrict(matrix, is_free), right[:, None])[:, 0]
        wanted = jnp.where(is_free, theta + step, trial)
        crossed = (wanted < box.lower) | (wanted > box.upper)
        trial = jnp.clip(wanted, box.lower, box.upper)
        return trial, is_free & ~crossed, jnp.any(crossed) & (passes < 1), passes + 1

    state = (theta, ~is_held(theta, here.gradient, box), jnp.array(True), jnp.array(0))
    return lax.while_loop(lambda state: state[2], resolve, varying(state, like=theta))[0]
