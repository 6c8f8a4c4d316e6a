"""The statuses, covariances and measures of a joint fit, schedule by schedule."""

import math

import jax
import numpy as np

from jaxmort.engine.status import CAUTION, SLACK, Role, Status, roles, room_downhill, status_of
from jaxmort.engine.summary import Estimates
from jaxmort.engine.ties.algebra import Groups, diagonal, plus_diagonal, times
from jaxmort.engine.ties.joint import Point, gain_unit, may_move
from jaxmort.engine.ties.members import Examined, HostQuadratic, Members
from jaxmort.engine.ties.tie import Tie


def report(members: Members, tie: Tie, point: Point) -> Estimates:
    """Like a single fit's, the verdict rests on the point alone."""
    (theta, here, _, steps), groups, model = point, tie.groups, members.problem.model
    found, used = members.examine(theta), members.census.used
    is_inside = (theta > members.box.lower) & (theta < members.box.upper)
    inverse = tie.inverse(tie.safe(here.curvature), is_inside)
    role, status = _judge(members, tie, theta, here, diagonal(inverse))
    count = tie.count_parameters(here.curvature)
    freedom = groups.total(used - count)
    freedom = np.where(freedom > 1e-6, freedom, np.nan)
    dispersion = groups.total(found.measures.pearson) / freedom

    bread = tie.safe(here.curvature if found.bread is None else found.bread)
    if members.problem.errors == "sandwich":
        # B⁻¹·M·B⁻¹ is a derivative of the inverse, which a tiny imaginary step gives exactly.
        ratio = groups.total(used) / freedom
        covariance = tie.inverse(bread - 1e-40j * found.meat, is_inside).imag * 1e40
        covariance *= ratio[:, None, None]
    else:
        covariance = 2 * (inverse if found.bread is None else tie.inverse(bread, is_inside))
        if members.problem.errors == "scaled" or model.loss.family != "counts":
            covariance *= dispersion[:, None, None]

    size = len(model.names)
    every_role = np.full((len(theta), size), Role.fixed, np.int32)
    every_role[:, members.free] = role

    def widen(matrices: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(theta), size, size))
        whole[:, members.free[:, None], members.free] = matrices
        return whole

    return Estimates(
        theta=members.with_fixed(theta),
        covariance=widen(covariance),
        role=every_role,
        status=status.astype(np.int32),
        objective=found.measures.objective,
        deviance=found.measures.deviance,
        loglik=_loglik(model.loss.family, groups, found, used),
        dispersion=dispersion,
        used=used,
        dropped=members.census.dropped,
        steps=steps,
        n_parameters=count,
        response=widen(tie.inverse(tie.safe(found.hessian), is_inside)),
    )


def unfitted(members: Members) -> Estimates:
    """The result for schedules that take no part."""
    census, size = members.census, len(members.problem.model.names)
    count = len(census.used)
    status = np.where(census.invalid > 0, Status.invalid, Status.no_data).astype(np.int32)
    role = np.where(members.problem.is_fixed, Role.fixed, Role.estimated).astype(np.int32)
    number, matrix = np.full(count, np.nan), np.full((count, size, size), np.nan)
    blank = Estimates(
        *(matrix[:, 0], matrix, np.tile(role, (count, 1)), status, number, number, number, number),
        *(census.used, census.dropped, np.zeros(count, np.int32)),
        n_parameters=number,
        response=matrix,
    )
    return jax.tree.map(np.copy, blank)


def _judge(
    members: Members, tie: Tie, theta: np.ndarray, here: HostQuadratic, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `status.judge`, with the joint inverse in place of a schedule's own."""
    box, logs, information = members.box, members.is_log, diagonal(here.curvature)
    unit = gain_unit(members, tie, here)[tie.groups.index]
    role = roles(theta, box, logs, variance, tie.total(information), unit[:, None])

    gradient = here.gradient + tie.pull(theta)
    slope = tie.total(gradient)
    room = room_downhill(theta, slope, box, logs) * tie.total(np.ones_like(theta))
    extra = CAUTION * information + np.abs(slope) / room
    matrix = tie.safe(plus_diagonal(here.curvature, extra))
    is_free = may_move(theta, slope, box)
    step, leeway = tie.solve(matrix, is_free, gradient), diagonal(tie.inverse(matrix, is_free))
    # A schedule is at the optimum when the joint step would hardly move it, by the measure of its
    # own data and by that of its standard errors.
    by_errors = np.where(is_free, step**2 / leeway, 0.0).max(axis=1)
    gain = np.maximum(np.sum(step * times(matrix, step), axis=1), by_errors) / 2
    return role, status_of(role, gain <= SLACK * unit, axis=1)


def _loglik(family: str, groups: Groups, found: Examined, used: np.ndarray) -> np.ndarray:
    """Where the errors have a scale, a joint fit assumes one for the whole group."""
    if family == "counts":
        return found.measures.loglik
    objective = found.measures.objective
    scale = groups.total(objective) / groups.total(used)
    if family == "normal":
        return (found.log_weights - used * np.log(2 * math.pi * scale) - objective / scale) / 2
    return found.log_weights - used * np.log(2 * scale) - objective / scale
