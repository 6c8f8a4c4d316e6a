"""A batch of models at its optimum: statuses, covariances and implicit derivatives.

Here and in what it gives, arrays are NumPy's, with a row, coefficient or class on the first axis.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from jaxmort.engine.model import Box
from jaxmort.engine.penalised import loop
from jaxmort.engine.penalised.batch import Arrays, Batch
from jaxmort.engine.penalised.descent import Limits, gain_unit
from jaxmort.engine.penalised.model import Common, Deviance, Group, Rows, springs
from jaxmort.engine.penalised.reml import Prior
from jaxmort.engine.penalised.rows import raised
from jaxmort.engine.status import CAUTION, SLACK, roles, room_downhill, status_of
from jaxmort.kernels import linear
from jaxmort.runtime.program import Task


class Search(NamedTuple):
    """Where the loop ended."""

    theta: np.ndarray
    coefficients: np.ndarray
    roots: tuple[np.ndarray, ...]
    is_held: np.ndarray  # on a bound
    slope: np.ndarray  # as in `Point`
    deviance: np.ndarray  # by row
    # The rest is by group.
    steps: np.ndarray
    cell_deviance: np.ndarray  # the mean, in which gains are measured
    has_settled: np.ndarray  # whether REML has converged
    has_ended: np.ndarray  # as `loop.has_ended` says

    def replaced(self, batch: Batch, is_replaced: np.ndarray, other: "Search") -> "Search":
        """This result with `other`'s for some groups. The model must have no penalty."""
        owners = dict.fromkeys(("theta", "is_held", "slope", "deviance"), batch.declared.groups)
        owners |= {"coefficients": batch.owners, "cell_deviance": np.arange(len(is_replaced))}
        chosen: dict = {
            name: np.where(is_replaced[own], getattr(other, name).T, getattr(self, name).T).T
            for name, own in owners.items()
        }
        return self._replace(**chosen)


class Inverse(NamedTuple):
    """Parts of the inverse of the joint curvature."""

    blocks: np.ndarray  # of each row's θ
    variance: np.ndarray  # its diagonal
    corner: np.ndarray  # of each group's dense terms


def search(
    batch: Batch,
    deviance: Deviance[Common, Rows],
    common: Common,
    data: Rows,
    box: Box,
    is_log: np.ndarray,
    start: np.ndarray,
    roots: tuple[np.ndarray, ...] = (),
    priors: tuple[Prior, ...] = (),
    least_information: np.ndarray | None = None,
) -> Search:
    """Fit every group. `start` is (rows, size), and must be Z times some coefficients.

    `is_log` marks the θ that are logarithms, whose steps are limited. `roots` and `priors` have an
    entry for each penalty, with matrices of (classes, size, size). `least_information` is like
    `start`, and REML adds it to the diagonal of each row's curvature.
    """
    limits = jax.tree.map(lambda values: values[:, None], Limits(box, is_log))
    given = Arrays((start, least_information), classes=priors, data=data)
    found = batch.run(_the_joint_fit, deviance, (common, limits), roots, given)
    return Search(found.rows[0], found.coefficients, found.classes, *found.rows[1:], *found.groups)


def prepare(
    batch: Batch, deviance: Deviance[Common, Rows], common: Common, data: Rows, *others: Task
) -> None:
    """Start compiling a fit's programs while the caller finds its starting values. If they are not
    cached, `others` are called to start compiling further programs."""
    declared, zeros = batch.declared, partial(np.broadcast_to, 0.0)
    theta, column = zeros((len(declared.groups), declared.size)), np.zeros((declared.size, 1))
    roots = tuple(zeros((len(each.groups), each.size, each.size)) for each in declared.penalties)
    priors = tuple(Prior(root, root[:, 0, 0]) for root in roots)
    given = Arrays((theta, theta if roots else None), classes=priors, data=data)
    limits = Limits(Box(column, column), column > 0)
    system = Joint(batch, roots, theta > 0).system(zeros((*theta.shape, declared.size)))

    def later() -> None:
        batch.begin(_the_joint_covariance, None, None, roots, system)
        for other in others:
            other()

    batch.begin(_the_joint_fit, deviance, (common, limits), roots, given, later)


def _the_joint_fit(
    deviance: Deviance, common: tuple[object, Limits], groups: Group, given: Arrays
) -> Arrays:
    start, least = given.rows
    point, roots, has_settled = loop.fit(
        deviance, common[0], given.data, groups, common[1], start, given.classes, least
    )
    by_row = point.theta, point.multiplier != 0, point.slope, point.here.value
    unit = jax.vmap(gain_unit)(point.here, groups.is_row)
    return Arrays(
        by_row, point.coefficients, roots, (point.steps, unit, has_settled, loop.has_ended(point))
    )


@dataclass(frozen=True)
class Joint:
    """The joint curvature of a batch, for any curvature of its rows: (rows, size, size).

    With the expected one, its inverse is half a covariance. With the exact Hessian, it turns a
    change in the gradient into the move of the optimum.
    """

    batch: Batch
    roots: tuple[np.ndarray, ...]
    is_held: np.ndarray

    def inverse(self, curvature: np.ndarray, meat: np.ndarray | None = None) -> Inverse:
        """The inverse B⁻¹ of the joint curvature or, with `meat` M, the sandwich B⁻¹·M·B⁻¹."""
        return self._solved(self.system(curvature, meat=meat))[2]

    def solve(
        self,
        curvature: np.ndarray,
        by_row: np.ndarray | None = None,
        by_coefficient: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The inverse times some gradients, as θ and as coefficients. The gradients are in θ,
        (rows, count, size), or in the coefficients, (coefficients, count), or the sum of both."""
        theta, coefficients, _, _ = self._solved(self.system(curvature, by_row, by_coefficient))
        return theta * ~self.is_held[:, None], coefficients

    def effective_parameters(self, curvature: np.ndarray) -> np.ndarray:
        """Each row's part of the trace of the hat matrix. A parameter on a bound counts."""
        free = Joint(self.batch, self.roots, np.zeros_like(self.is_held))
        blocks = free.inverse(curvature * (1 + 1e-9 * np.eye(curvature.shape[1]))).blocks
        return np.einsum("nij,nij->n", blocks, curvature)

    def coefficients_of(self, theta: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        """The coefficients that give θ with the least penalty."""
        held, found = Joint(self.batch, self.roots, np.ones_like(self.is_held)), None
        for _ in range(2 + bool(self.roots)):  # again, to remove the rounding
            found = held._solved(held.system(curvature, origin=found, target=theta))[1][:, 0]
        assert found is not None
        return found

    def verdict(
        self,
        end: Search,
        box: Box,
        is_log: np.ndarray,
        gradient: np.ndarray,
        curvature: np.ndarray,
        variance: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The role of each θ and the status of each row, which rest on the point alone. A row is
        at the optimum when one more joint step would hardly move it, by the measure of its own
        data and by that of its standard errors."""
        theta, slope, identity = end.theta, end.slope, np.eye(end.theta.shape[1])
        room = room_downhill(theta, slope, box, is_log)
        is_held = end.is_held | (room <= 1e-100)
        matrix = curvature * (1 + CAUTION * identity)
        matrix += identity * np.where(is_held, 0.0, np.abs(slope) / room)[:, None]
        held = Joint(self.batch, self.roots, is_held)
        system = held.system(matrix, -gradient[:, None], origin=end.coefficients, target=theta)
        wanted, _, inverse, information = held._solved(system)
        step = np.where(is_held, 0.0, wanted[:, 0] - theta)
        by_errors = np.where(is_held, 0.0, step**2 / np.einsum("nii->ni", inverse.blocks))
        gain = np.maximum(np.einsum("ni,nij,nj->n", step, matrix, step), by_errors.max(axis=1)) / 2
        groups = self.batch.declared.groups
        role = roles(theta, box, is_log, variance, information, end.cell_deviance[groups, None])
        is_optimum = (gain <= SLACK * end.cell_deviance[groups]) & end.has_settled[groups]
        return role, status_of(role, is_optimum, axis=1)

    def system(
        self,
        curvature: np.ndarray,
        by_row: np.ndarray | None = None,
        by_coefficient: np.ndarray | None = None,
        *,
        origin: np.ndarray | None = None,
        target: np.ndarray | None = None,
        meat: np.ndarray | None = None,
    ) -> Arrays:
        """Zeros stand for what is not given, so that most systems share one program."""

        def filled(values: np.ndarray | None, *shape: int) -> np.ndarray:
            return np.broadcast_to(0.0, shape) if values is None else values

        (rows, size), count = self.is_held.shape, self.batch.coefficients
        width = next((v.shape[1] for v in (by_row, by_coefficient) if v is not None), 1)
        return Arrays(
            (
                curvature,
                self.is_held,
                filled(target, rows, size),
                filled(by_row, rows, width, size),
                meat,
            ),
            (filled(origin, count), filled(by_coefficient, count, width)),
        )

    def _solved(self, given: Arrays) -> tuple[np.ndarray, np.ndarray, Inverse, np.ndarray]:
        found = self.batch.run(_the_joint_covariance, None, None, self.roots, given)
        (theta, blocks, information), (coefficients, variance) = found.rows, found.coefficients
        if blocks is not None and self.is_held.any():
            blocks *= ~(self.is_held[:, None] | self.is_held[:, :, None])
        return theta, coefficients, Inverse(blocks, variance, found.groups), information


@partial(jax.vmap, in_axes=(0, 0))
def _minimum(group: Group, given: Arrays) -> Arrays:
    """The minimum of a quadratic about θ = `target`, found as a step from an `origin`."""
    (curvature, is_held, target, by_row, meat), (origin, by_coefficient) = given[:2]
    design, penalty = group.by_rows, group.penalty_hessian()
    matrix = raised(curvature, springs(group.stiffness(penalty, curvature), is_held))
    joint = group.factored(penalty, matrix)
    by_row += linear.times(matrix, target - design.times(origin))
    right = jax.vmap(design.transpose_times)(by_row) + by_coefficient
    coefficients = origin + jax.vmap(joint.solve)(right - group.penalty_gradient(origin))
    theta, information = jax.vmap(design.times)(coefficients), group.stiffness(None, curvature)
    if len(coefficients) > 1:
        return Arrays((theta, None, information), (coefficients, None))
    if meat is None:
        inverse = joint.inverse()
    else:  # B⁻¹·M·B⁻¹ is the derivative of B⁻¹ along −M
        inverse = jax.jvp(lambda rows: group.factored(penalty, rows).inverse(), [matrix], [-meat])[
            1
        ]
    dense, local = len(design.columns), design.layout.local
    return Arrays(
        (theta, design.blocks_of(inverse), information),
        (coefficients, inverse.diagonal),
        groups=inverse.border[:dense, local : local + dense],
    )


def _the_joint_covariance(_: None, __: None, groups: Group, given: Arrays) -> Arrays:
    return _minimum(groups, given)
