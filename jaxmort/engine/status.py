"""Whether a point is an optimum, and whether the data fix it."""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from . import linear
from .cells import Census
from .descent import gain_unit
from .model import SMALLEST, Box
from .objective import Quadratic
from .scoring import LOG_REACH, is_held

#: An optimum has less than this share of the objective a cell left to gain.
SLACK = 1e-4
#: A parameter is not identified when the others inflate its variance by more than this.
COLLINEAR = 1e10
#: Nor when its standard error is this many times its range, or this large on the log scale.
VAGUE = 1e3
#: Keeps a singular curvature invertible, so that identified functions keep their variances.
RIDGE = 1e-13
OVERFLOW = -np.log(SMALLEST) - 1e-6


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


class Verdict(NamedTuple):
    status: Array  # (lanes,)
    role: Array  # (parameters, lanes)
    inverse: Array  # of the curvature, with zeros for parameters that are fixed or on a bound


def judge(
    theta: Array, here: Quadratic, census: Census, box: Box, is_log: tuple[bool, ...]
) -> Verdict:
    """Judge lanes, which lie on the last axis. It rests on the point alone, whatever the solver."""
    lower, upper, logs = box.lower[:, None], box.upper[:, None], np.array(is_log)[:, None]
    unit = gain_unit(here, census.used)
    is_inside = (theta > lower) & (theta < upper)
    inverse = linear.ridge_inverse(here.curvature, is_inside, RIDGE)
    variance = linear.diagonal(inverse)
    extent = jnp.where(logs, 1.0, upper - lower)
    information = linear.diagonal(here.curvature)
    is_vague = is_inside & ~(
        (variance * information < COLLINEAR)
        & (variance * unit < (VAGUE * extent) ** 2)
        & (information > 0)
    )
    # A level that ran to 0 or to infinity has met no bound, only the guard against overflow.
    is_vague |= logs & (jnp.abs(theta) >= OVERFLOW) & (lower < upper)
    role = jnp.where(theta <= lower, Role.on_lower_bound, Role.on_upper_bound)
    role = jnp.where(is_vague, Role.unidentified, jnp.where(is_inside, Role.estimated, role))
    role = jnp.where(lower == upper, Role.fixed, role)

    is_optimum = _gain_left(theta, here, Box(lower, upper), logs) <= SLACK * unit
    is_on_bound = ~is_inside & (lower < upper)
    too_few = (census.used < jnp.sum(lower < upper)) | (census.with_deaths == 0)
    status = jnp.where(jnp.any(is_on_bound, axis=0), Status.boundary, Status.converged)
    status = jnp.where(jnp.any(is_vague, axis=0), Status.unidentified, status)
    status = jnp.where(is_optimum & jnp.isfinite(here.value), status, Status.not_converged)
    status = jnp.where(too_few, Status.no_data, status)
    status = jnp.where(census.invalid > 0, Status.invalid, status)
    return Verdict(status, role, inverse)


def _gain_left(theta: Array, here: Quadratic, box: Box, logs: np.ndarray) -> Array:
    """What one more scoring step would gain, given the room that the bounds leave.

    A level that is falling to zero can gain no more than it still adds, whatever the quadratic
    in its logarithm promises.
    """
    below = jnp.where(logs, jnp.minimum(theta - box.lower, LOG_REACH), theta - box.lower)
    room = jnp.where(here.gradient > 0, below, box.upper - theta)
    is_free = ~is_held(theta, here.gradient, box)
    gradient = jnp.where(is_free, here.gradient, 0.0)
    extra = 1e-7 * linear.diagonal(here.curvature) + jnp.abs(gradient) / (room + 1e-100) + 1e-250
    matrix = here.curvature + linear.identity_like(here.curvature) * extra
    step = linear.solve(linear.restrict(matrix, is_free), gradient[:, None])[:, 0]
    return 0.5 * jnp.sum(step * gradient, axis=0)
