"""The statuses, covariances and measures of a joint fit, schedule by schedule."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxmort.engine.status import CAUTION, SLACK, Role, Status, roles, room_downhill, status_of
from jaxmort.engine.summary import ERRORS, Estimates, error_factor
from jaxmort.engine.ties.algebra import Groups, diagonal, plus_diagonal, times
from jaxmort.engine.ties.joint import Point, gain_unit
from jaxmort.engine.ties.members import Examined, HostQuadratic, Members
from jaxmort.engine.ties.tie import Tie


class Optimum:
    """A joint fit at a point, from which its covariances and derivatives follow."""

    def __init__(self, members: Members, tie: Tie, theta: np.ndarray, here: HostQuadratic) -> None:
        self.members, self.tie, self.theta, self.here = members, tie, theta, here
        self.is_inside = (theta > members.box.lower) & (theta < members.box.upper)
        self._is_sandwich = members.problem.errors == "sandwich"

    @cached_property
    def found(self) -> Examined:
        return self.members.examine(self.theta)

    @cached_property
    def count(self) -> np.ndarray:
        return self.tie.count_parameters(self.here.curvature)

    @cached_property
    def freedom(self) -> np.ndarray:
        freedom = self.tie.groups.total(self.members.census.used - self.count)
        return np.where(freedom > 1e-6, freedom, np.nan)

    @cached_property
    def dispersion(self) -> np.ndarray:
        return self.tie.groups.total(self.found.measures.pearson) / self.freedom

    @cached_property
    def _factor(self) -> np.ndarray:
        model, errors = self.members.problem.model, ERRORS.index(self.members.problem.errors)
        if errors == 0 and model.loss.family == "counts":  # which spares the examination
            return np.full(len(self.theta), 2.0)
        correction = self.tie.groups.total(self.members.census.used) / self.freedom
        return error_factor(model, errors, self.dispersion, correction)

    def covariance(self, inverse: Callable[..., np.ndarray], rows: Any = slice(None)) -> np.ndarray:
        """Blocks of the covariance, from a method of the tie that gives those of the inverse."""
        factor = self._factor[rows, None, None]
        if not self._is_sandwich:
            return inverse(self._bread, self.is_inside) * factor
        # B⁻¹·M·B⁻¹ is a derivative of the inverse, which a tiny imaginary step gives exactly.
        return inverse(self._bread - 1e-40j * self.found.meat, self.is_inside).imag * 1e40 * factor

    def times_covariance(self, vectors: np.ndarray) -> np.ndarray:
        """The whole joint covariance, which also links schedules, times a vector for each."""
        moved = self.tie.solve(self._bread, self.is_inside, vectors)
        if self._is_sandwich:
            moved = self.tie.solve(self._bread, self.is_inside, times(self.found.meat, moved))
        return moved * self._factor[:, None]

    def times_response(self, vectors: np.ndarray) -> np.ndarray:
        """The same for the inverse of the exact Hessian."""
        return self.tie.solve(self.tie.safe(self.found.hessian), self.is_inside, vectors)

    @property
    def _bread(self) -> np.ndarray:
        is_own = self.members.problem.model.loss.sampling_curvature is not None
        return self.tie.safe(self.found.bread if is_own else self.here.curvature)


def report(members: Members, tie: Any, point: Point) -> Estimates:
    """Like a single fit's, the verdict rests on the point alone."""
    (theta, here, _, steps), groups, model = point, tie.groups, members.problem.model
    optimum, used = Optimum(members, tie, theta, here), members.census.used
    found, is_inside = optimum.found, optimum.is_inside
    inverse = tie.inverse(tie.safe(here.curvature), is_inside)
    role, status = _judge(members, tie, theta, here, diagonal(inverse))
    is_plain = found.bread is None and members.problem.errors != "sandwich"
    covariance = optimum.covariance((lambda *_: inverse) if is_plain else tie.inverse)
    precision = np.zeros_like(inverse)
    if tie.prior is not None:
        chosen = np.arange(theta.shape[1])[tie.departing]
        precision[:, chosen[:, None], chosen] = tie.prior.bend[tie.unit_of] / 2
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
        dispersion=optimum.dispersion,
        used=used,
        dropped=members.census.dropped,
        steps=steps,
        n_parameters=optimum.count,
        precision=widen(precision),
        group_size=groups.size[groups.index].astype(float),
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
        precision=matrix,
        group_size=number,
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
    is_inside = (theta > box.lower) & (theta < box.upper)
    extra = CAUTION * information + is_inside * np.abs(slope) / room
    matrix = tie.safe(plus_diagonal(here.curvature, extra))
    step, is_free = tie.last_step(theta, gradient, matrix, box)
    leeway = diagonal(tie.inverse(matrix, is_free))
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
