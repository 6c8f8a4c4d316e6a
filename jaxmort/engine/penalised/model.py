"""One group's model: a deviance in each row's parameters θ = Z·coefficients, and penalties."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxmort.engine.objective import Quadratic
from jaxmort.engine.penalised.curvature import Curvature, Matrix
from jaxmort.engine.penalised.design import Design
from jaxmort.engine.status import RIDGE
from jaxmort.kernels import linear

#: A parameter is held on a bound by a spring that is this many times stiffer than all else.
_SPRING = 1e7


class Deviance(NamedTuple):
    """`function(static, common, (data, theta))` is the deviance of one row near its θ."""

    function: Callable[[Any, Any, tuple[Any, Array]], Quadratic]
    static: Hashable
    lanes: int  # rows that a core evaluates together
    #: Whether each row has the data to learn its own curvature from its steps.
    has_secant: bool = False


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Penalty:
    """The sum of ‖root·d‖² over the rows d of D·coefficients: a normal prior on those differences.

    They fall into classes, and each class has a precision rootᵀ·root of its own. Its entries are
    passed as `root`: (size, size, classes).
    """

    differences: Design  # D, whose rows must be linearly independent
    classes: Array  # of each difference; −1 for padding
    is_learnt: bool = field(metadata={"static": True})

    def each(self, values: Array) -> Array:
        """From a value for each class, on the last axis, to one for each difference."""
        return values if values.shape[-1] == 1 else values.take(self.classes, -1, mode="clip")

    def total(self, values: Array, classes: int) -> Array:
        """From a value for each difference to the sum of each class."""
        values = jnp.where(self.classes >= 0, values, 0.0)
        if classes == 1:
            return values.sum(axis=-1, keepdims=True)
        return jnp.zeros((*values.shape[:-1], classes)).at[..., self.classes].add(values)

    def whitened(self, root: Array, coefficients: Array) -> Array:
        return linear.times(self.each(root), self.differences.times(coefficients))

    def whitened_transpose(self, root: Array, values: Array) -> Array:
        return self.differences.transpose_times(jnp.sum(self.each(root) * values[:, None], axis=0))

    def hessian(self, root: Array) -> Matrix:
        shape = (*root.shape[:2], len(self.classes))
        return self.differences.gram(jnp.broadcast_to(self.each(2 * linear.gram(root)), shape))


class Group(NamedTuple):
    design: Design
    penalties: tuple[Penalty, ...]
    roots: tuple[Array, ...]  # one for each penalty
    is_row: Array  # False for padding

    def penalty_gradient(self, coefficients: Array) -> Array:
        """It is also the penalty's Hessian-vector product."""
        gradient = jnp.zeros_like(coefficients)
        for penalty, root in zip(self.penalties, self.roots, strict=True):
            gradient += 2 * penalty.whitened_transpose(root, penalty.whitened(root, coefficients))
        return gradient

    def penalty_hessian(self) -> Matrix | None:
        parts = [each.hessian(root) for each, root in zip(self.penalties, self.roots, strict=True)]
        return jax.tree.map(lambda *entries: sum(entries), *parts) if parts else None

    def stiffness(self, penalty: Matrix | None, curvature: Array) -> Array:
        """The curvature that opposes a change of each θ, by the diagonal of the joint one."""
        squared = self.design.squared
        diagonal = squared.transpose_times(jnp.abs(linear.diagonal(curvature)))
        diagonal += 0 if penalty is None else penalty.diagonal
        return jnp.where(self.is_row, 1 / squared.times(1 / jnp.maximum(diagonal, 1e-200)), 0.0)

    def factored(self, penalty: Matrix | None, curvature: Array) -> Curvature:
        """The joint curvature, from that of each row."""
        matrix = self.design.gram(curvature)
        return Curvature.of(matrix if penalty is None else matrix.plus(penalty))


def springs(stiffness: Array, is_held: Array) -> Array:
    """A bound on θ is a bound on a sum of coefficients, so it cannot be kept by leaving one out."""
    return jnp.where(is_held, _SPRING * stiffness, 0.0)


def raised(curvature: Array, extra: ArrayLike, ridge: float = RIDGE) -> Array:
    """With `extra` on its diagonal, and invertible even where the data leave a direction open."""
    extra = extra + ridge * jnp.abs(linear.diagonal(curvature)) + 1e-200
    return curvature + linear.identity_like(curvature) * extra
