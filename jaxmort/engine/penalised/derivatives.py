"""How the precisions of the penalties move with the data, by the implicit function theorem.

At the optimum both the gradient in the coefficients and the REML score vanish. The first is
eliminated with the exact Hessian, which leaves a small system for each group.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.engine.penalised import reml
from jaxmort.engine.penalised.batch import Arrays
from jaxmort.engine.penalised.model import Group
from jaxmort.engine.penalised.optimum import Joint
from jaxmort.engine.penalised.ordering import ranks


class Responses(NamedTuple):
    """How the optimum and the REML scores respond along each direction. A direction changes the
    logarithm of one class's covariance, in every group at once."""

    #: For each penalty, the symmetric matrix of each class: (classes, directions, size, size).
    directions: tuple[np.ndarray, ...]
    theta: np.ndarray  # its slope along each: (rows, directions, parameters)
    coefficients: np.ndarray  # likewise: (coefficients, directions)
    #: The slopes of the scores in each row's gradient, and in its expected curvature.
    in_gradient: np.ndarray
    in_curvature: np.ndarray
    #: Minus the inverse of the scores' Jacobian: (groups, directions, scores).
    inverse: np.ndarray


def responses(
    joint: Joint,
    priors: tuple[reml.Prior, ...],
    coefficients: np.ndarray,
    hessian: Callable[[], np.ndarray],
    curvature: np.ndarray,
    curvature_slopes: Callable[[np.ndarray], np.ndarray],
) -> Responses:
    """`curvature` is the one that REML used, and `curvature_slopes` gives the gradient in θ of a
    weighted sum of each row's curvature. For a fixed penalty, the score is defined as minus its
    distance from the fixed value."""
    declared, directions = joint.batch.declared, _directions(joint)
    count, tangents = directions[0].shape[1], []
    for number in range(count):
        steps = tuple(zip(priors, (own[:, number] for own in directions), strict=True))
        given = Arrays(curvature, coefficients, steps)
        tangents.append(joint.batch.run(_the_scores, None, None, joint.roots, given)[:3])
    blocks, gradient, scores = jax.tree.map(lambda *each: np.stack(each, axis=1), *tangents)
    jacobian = np.zeros((declared.groups.max() + 1, count, count))
    is_learnt = np.zeros(count, bool)
    for penalty, own, score in zip(declared.penalties, directions, scores, strict=True):
        np.add.at(jacobian, penalty.groups, np.einsum("csij,cdij->csd", own, score))
        is_learnt |= own.any(axis=(0, 2, 3)) & penalty.is_learnt
    jacobian -= np.eye(count) * ~jacobian.any(
        axis=2, keepdims=True
    )  # for a class that a group lacks

    theta, moves = joint.solve(hessian(), None, -gradient)
    blocks, gradient = blocks * is_learnt[:, None, None], gradient * is_learnt
    by_row = curvature_slopes(blocks)
    owners = joint.batch.owners
    for number in np.flatnonzero(is_learnt).tolist():
        np.subtract.at(
            jacobian[:, number], declared.groups, np.sum(by_row[:, None, number] * theta, 2)
        )
        np.subtract.at(jacobian[:, number], owners, gradient[:, number, None] * moves)
    is_finite = np.isfinite(jacobian).all(axis=(1, 2), keepdims=True)
    inverse = np.where(is_finite, -np.linalg.pinv(np.where(is_finite, jacobian, 0.0)), np.nan)
    return Responses(
        directions, theta, moves, joint.solve(hessian(), by_row, gradient)[0], -blocks, inverse
    )


def _directions(joint: Joint) -> tuple[np.ndarray, ...]:
    parts = []
    for penalty in joint.batch.declared.penalties:
        place = ranks(penalty.groups)
        own = np.einsum(
            "cp,rij->cprij", np.eye(place.max() + 1)[place], reml.directions(penalty.size)
        )
        parts.append(own.reshape(len(place), -1, penalty.size, penalty.size))
    edges = np.cumsum([0, *(own.shape[1] for own in parts)])
    return tuple(
        np.pad(own, [(0, 0), (before, edges[-1] - after), (0, 0), (0, 0)])
        for own, before, after in zip(parts, edges, edges[1:], strict=False)
    )


def _the_scores(_: None, __: None, groups: Group, given: Arrays) -> Arrays:
    return jax.vmap(_along)(groups, given)


def _along(group: Group, given: Arrays) -> Arrays:
    """The derivatives along one direction. Second derivatives are symmetric, so the derivatives of
    the rows' blocks and of the penalty's gradient are minus those of the REML score in the
    curvature and in the coefficients."""
    priors, steps = zip(*given.classes, strict=True)

    def at(steps: tuple[Array, ...]) -> Arrays:
        moved = group._replace(roots=tuple(map(reml.moved, group.roots, steps)))
        inverse = reml.linearised(moved, given.rows).inverse()
        scores = tuple(
            reml.score(each, root, prior, rank, given.coefficients, inverse).slope
            if each.is_learnt
            else -step
            for each, root, prior, rank, step in zip(
                group.penalties, moved.roots, priors, moved.ranks(), steps, strict=True
            )
        )
        return Arrays(
            group.by_rows.blocks_of(inverse), moved.penalty_gradient(given.coefficients), scores
        )

    return jax.jvp(at, [jax.tree.map(jnp.zeros_like, steps)], [steps])[1]
