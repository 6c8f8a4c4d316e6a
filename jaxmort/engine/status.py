"""Whether a point is an optimum, and whether the data fix it."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.engine.cells import Census
from jaxmort.engine.model import SMALLEST, Box
from jaxmort.engine.objective import Quadratic
from jaxmort.engine.solvers.descent import gain_unit
from jaxmort.engine.solvers.scoring import LOG_REACH, is_held
from jaxmort.kernels import linear

#: A point is an optimum if one more step would gain less than this share of the objective per cell.
SLACK = 1e-4
#: The damping of the step that measures that gain.
CAUTION = 1e-7
#: Keeps a singular curvature invertible, so that identified functions keep their variances.
RIDGE = 1e-13
#: A parameter is not identified when the others inflate its variance by more than this.
_COLLINEAR = 1e10
#: A parameter is not identified when its standard error is this many times its range, or this large
#: on the log scale.
_VAGUE = 1e3
#: A parameter is not identified when its variance is this large, since its curvature then consists
#: of the ridge alone.
_UNINFORMED = 1e150
_FAR, _FAR_LEVEL, _ALIVE = 1e6, 60.0, 1e-6
_OVERFLOW = -np.log(SMALLEST) - 1e-6


class Status(IntEnum):
    """How a fit ended. The first three are optima."""

    converged = 0
    boundary = 1
    unidentified = 2
    not_converged = 3
    no_data = 4
    invalid = 5


class Role(IntEnum):
    """What became of one parameter."""

    estimated = 0
    fixed = 1
    on_lower_bound = 2
    on_upper_bound = 3
    unidentified = 4
    runaway = 5


class Remark(IntEnum):
    """What else a fit's message must say."""

    none = 0
    nested = 1  # a law that this one contains fits better, outside this one's bounds
    # The cells without deaths, which the loss left out, show that the curve is too high:
    doubted_by_zeros = 2  # at some ages
    refuted_by_zeros = 3  # so far that the fit has failed
    too_few = 4  # deaths, for a spline


class Verdict(NamedTuple):
    status: Array  # (lanes,)
    role: Array  # (parameters, lanes)
    inverse: Array  # of the curvature, with zeros for parameters that are fixed or on a bound


def judge(
    theta: Array, here: Quadratic, census: Census, box: Box, is_log: tuple[bool, ...]
) -> Verdict:
    """Judge lanes, which lie on the last axis. The verdict depends on the point alone, and not on
    the solver."""
    box, logs = Box(box.lower[:, None], box.upper[:, None]), np.array(is_log)[:, None]
    unit = gain_unit(here)
    inverse = linear.ridge_inverse(here.curvature, (theta > box.lower) & (theta < box.upper), RIDGE)
    role = roles(theta, box, logs, linear.diagonal(inverse), linear.diagonal(here.curvature), unit)
    is_optimum = (_gain_left(theta, here, box, logs) <= SLACK * unit) & jnp.isfinite(here.value)
    too_few = (census.used < jnp.sum(box.lower < box.upper)) | (census.with_deaths == 0)
    status = jnp.where(too_few, Status.no_data, status_of(role, is_optimum, axis=0))
    return Verdict(jnp.where(census.invalid > 0, Status.invalid, status), role, inverse)


# Tied fits use the next three functions too, so these take NumPy arrays as well as JAX's.


def roles(theta: Any, box: Box, logs: Any, variance: Any, information: Any, unit: Any) -> Any:
    """Each parameter's `Role`, from the diagonals of the curvature and of its inverse."""
    where, (lower, upper) = theta.__array_namespace__().where, box
    is_inside = (theta > lower) & (theta < upper)
    is_vague = is_inside & ~(
        (variance * information < _COLLINEAR)
        & (variance * unit < (_VAGUE * where(logs, 1.0, upper - lower)) ** 2)
        & (variance > 0)
        & (variance < _UNINFORMED)
    )
    # A level that ran to 0 or to infinity has met no bound, only the guard against overflow.
    is_vague |= logs & (abs(theta) >= _OVERFLOW)
    role = where(theta <= lower, Role.on_lower_bound, Role.on_upper_bound)
    role = where(is_vague, Role.unidentified, where(is_inside, Role.estimated, role))
    # A level near zero only means that its term is absent. But an extreme level that still affects
    # the fit, or an extreme unbounded parameter, is heading for an optimum at infinity.
    is_far = where(
        logs, (abs(theta) > _FAR_LEVEL) & (information > _ALIVE * unit), abs(theta) > _FAR
    )
    role = where(is_vague & is_far & where(logs, True, upper - lower == np.inf), Role.runaway, role)
    return where(lower == upper, Role.fixed, role)


def status_of(role: Any, is_optimum: Any, axis: int) -> Any:
    """The status of a schedule with usable data, whose parameters lie along `axis`."""
    where = role.__array_namespace__().where
    is_on_bound = (role == Role.on_lower_bound) | (role == Role.on_upper_bound)
    status = where(is_on_bound.any(axis), Status.boundary, Status.converged)
    status = where((role == Role.unidentified).any(axis), Status.unidentified, status)
    return where(is_optimum & ~(role == Role.runaway).any(axis), status, Status.not_converged)


def room_downhill(theta: Any, gradient: Any, box: Box, logs: Any) -> Any:
    """How far each parameter can usefully move. A level that is falling to zero is limited to
    `LOG_REACH`, because removing its term gains less than the quadratic model in its logarithm
    predicts."""
    xp, below = theta.__array_namespace__(), theta - box.lower
    below = xp.where(logs, xp.minimum(below, LOG_REACH), below)
    return xp.maximum(xp.where(gradient > 0, below, box.upper - theta), 1e-100)


def _gain_left(theta: Array, here: Quadratic, box: Box, logs: np.ndarray) -> Array:
    """What one more scoring step would gain, given the room that the bounds leave."""
    room = room_downhill(theta, here.gradient, box, logs)
    is_free = ~is_held(theta, here.gradient, box)
    gradient = jnp.where(is_free, here.gradient, 0.0)
    extra = CAUTION * linear.diagonal(here.curvature) + jnp.abs(gradient) / room + 1e-250
    matrix = here.curvature + linear.identity_like(here.curvature) * extra
    step = linear.solve(linear.restrict(matrix, is_free), gradient[:, None])[:, 0]
    return 0.5 * jnp.sum(step * gradient, axis=0)
