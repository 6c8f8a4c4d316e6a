"""The statuses, covariances and measures of a joint fit, schedule by schedule."""

import math
from dataclasses import replace
from functools import cached_property, partial

import jax
import numpy as np

from jaxmort.engine.penalised.batch import Batch
from jaxmort.engine.penalised.optimum import Inverse, Joint, Search
from jaxmort.engine.status import Role, Status
from jaxmort.engine.summary import ERRORS, Estimates, error_factor
from jaxmort.engine.ties.groups import Groups
from jaxmort.engine.ties.members import Examined, Members
from jaxmort.engine.ties.structure import Declared, Structure

#: The fields of `Estimates` that hold the precisions of a structure's departures, in their order.
PRECISIONS = ("precision", "path_precision")


class Optimum:
    """A joint fit at a point, from which its covariances and derivatives follow."""

    def __init__(
        self,
        members: Members,
        groups: Groups,
        batch: Batch,
        theta: np.ndarray,
        roots: tuple[np.ndarray, ...],
    ) -> None:
        self.members, self.groups, self.theta = members, groups, theta
        self.found = members.examine(theta)
        self.joint = Joint(
            batch, roots, (theta <= members.box.lower) | (theta >= members.box.upper)
        )
        self._for_errors, self.curvature = self.joint, self.found.curvature
        self._bread = self.curvature if self.found.bread is None else self.found.bread
        self._meat = self.found.meat if members.problem.errors == "sandwich" else None
        self._has_spread = members.problem.has_chosen_weights and not roots
        if self._has_spread:
            self._meat = members.spread_of_gradient(theta)

    @property
    def is_plain(self) -> bool:
        """Whether the `inverse` is that of the solver's own curvature."""
        return self.found.bread is None and self._meat is None and self._for_errors is self.joint

    @cached_property
    def coefficients(self) -> np.ndarray:
        return self.joint.coefficients_of(self.theta, self.curvature)

    @cached_property
    def hessian(self) -> np.ndarray:
        assert self.found.hessian is not None
        return self.found.hessian

    @cached_property
    def count(self) -> np.ndarray:
        """Each schedule's share of its group's effective degrees of freedom."""
        return self.joint.effective_parameters(self.curvature)

    @cached_property
    def freedom(self) -> np.ndarray:
        freedom = self.groups.total(self.members.census.used - self.count)
        return np.where(freedom > 1e-6, freedom, np.nan)

    @cached_property
    def dispersion(self) -> np.ndarray:
        return self.groups.total(self.found.pearson) / self.freedom

    @cached_property
    def factor(self) -> np.ndarray:
        """By schedule, what turns the `inverse` into a covariance."""
        model, errors = self.members.problem.model, ERRORS.index(self.members.problem.errors)
        if errors == 0 and model.loss.family == "counts":  # no need to compute `count`
            return np.full(len(self.theta), 1.0 if self._has_spread else 2.0)
        correction = self.groups.total(self.members.census.used) / self.freedom
        return error_factor(model, errors, self.dispersion, correction)

    @cached_property
    def inverse(self) -> Inverse:
        return self._for_errors.inverse(self._bread, self._meat)

    @property
    def covariance(self) -> np.ndarray:
        return self.inverse.blocks * self.factor[:, None, None]

    @property
    def response(self) -> np.ndarray:
        """As in `Estimates`."""
        return self.members.widened(self.joint.inverse(self.hessian).blocks)

    def times_inverse(
        self, by_row: np.ndarray | None = None, by_coefficient: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `Joint.solve`, for the whole `inverse`, which also links schedules."""
        solve = partial(self._for_errors.solve, self._bread)
        found = solve(by_row, by_coefficient)
        return found if self._meat is None else solve(found[0] @ self._meat)


class TiedOptimum(Optimum):
    def __init__(
        self,
        members: Members,
        structure: Structure,
        declared: Declared,
        batch: Batch,
        theta: np.ndarray,
        roots: tuple[np.ndarray, ...],
    ) -> None:
        super().__init__(members, declared.groups, batch, theta, roots)
        self.structure, self.declared = structure, declared
        if len(structure.departures) > 1:
            # For the errors, a parameter is held only if it is on a bound in the whole group.
            # Otherwise two members that touch a bound in one year would seem known to be equal in
            # every year.
            is_held = self.groups.total(~self.joint.is_held * 1.0) == 0
            self._for_errors = replace(self.joint, is_held=is_held)

    @cached_property
    def count(self) -> np.ndarray:
        if self.structure.is_shared_alone:
            return self.structure.shares
        return self.joint.effective_parameters(self.curvature)


def estimates_of(optimum: Optimum, end: Search) -> Estimates:
    members, groups, found, joint = optimum.members, optimum.groups, optimum.found, optimum.joint
    model, used = members.problem.model, members.census.used
    inverse = optimum.inverse if optimum.is_plain else joint.inverse(optimum.curvature)
    variance = np.einsum("nii->ni", inverse.blocks)
    role, status = joint.verdict(
        end, members.box, members.is_log, found.gradient, found.curvature, variance
    )
    every_role = np.full((len(used), len(model.names)), Role.fixed, np.int32)
    every_role[:, members.free] = role
    return Estimates(
        theta=members.with_fixed(end.theta),
        covariance=members.widened(optimum.covariance),
        role=every_role,
        status=status.astype(np.int32),
        objective=found.objective,
        deviance=found.deviance,
        loglik=_loglik(model.loss.family, groups, found, used),
        dispersion=optimum.dispersion,
        used=used,
        dropped=members.census.dropped,
        steps=end.steps[groups.index].astype(np.int32),
        n_parameters=optimum.count,
        group_size=groups.size[groups.index].astype(float),
    )


def report(optimum: TiedOptimum, end: Search) -> Estimates:
    members, found = optimum.members, estimates_of(optimum, end)
    precisions = {"precision": np.zeros_like(found.covariance)}
    for name, each, root in zip(PRECISIONS, optimum.declared.departures, end.roots, strict=False):
        departing = members.free[list(optimum.structure.departs)]
        precisions[name] = members.widened((root.mT @ root)[each.classes.index], departing)
    return found._replace(response=optimum.response, **precisions)


def unfitted(members: Members, *matrices: str) -> Estimates:
    """The result for schedules that take no part, with some further `matrices`."""
    census, size = members.census, len(members.problem.model.names)
    count = len(census.used)
    status = np.where(census.invalid > 0, Status.invalid, Status.no_data).astype(np.int32)
    role = np.where(members.problem.is_fixed, Role.fixed, Role.estimated).astype(np.int32)
    number, matrix = np.full(count, np.nan), np.full((count, size, size), np.nan)
    blank = Estimates(
        *(matrix[:, 0], matrix, np.tile(role, (count, 1)), status, number, number, number, number),
        *(census.used, census.dropped, np.zeros(count, np.int32)),
        n_parameters=number,
        group_size=number,
        **dict.fromkeys(matrices, matrix),
    )
    return jax.tree.map(np.copy, blank)


def spread_over(blank: Estimates, rows: np.ndarray, fitted: Estimates) -> Estimates:
    for whole, part in zip(jax.tree.leaves(blank), jax.tree.leaves(fitted), strict=True):
        whole[rows] = part
    return blank


def _loglik(family: str, groups: Groups, found: Examined, used: np.ndarray) -> np.ndarray:
    """Where the errors have a scale, a joint fit assumes one for the whole group."""
    if family == "counts":
        return found.loglik
    objective = found.objective
    scale = groups.total(objective) / groups.total(used)
    if family == "normal":
        return (found.log_weights - used * np.log(2 * math.pi * scale) - objective / scale) / 2
    return found.log_weights - used * np.log(2 * scale) - objective / scale
