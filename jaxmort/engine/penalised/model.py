"""One group's model: a deviance in each row's parameters θ = Z·coefficients, and penalties."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxmort.engine.objective import Quadratic
from jaxmort.engine.penalised import rows
from jaxmort.engine.penalised.crossed import Crossed
from jaxmort.engine.penalised.curvature import Curvature, Matrix
from jaxmort.engine.penalised.design import Design, Identity
from jaxmort.kernels import linear
from jaxmort.kernels.grid import Numbers

#: A parameter is held on a bound by a quadratic penalty (a spring), whose weight is this many times
#: the rest of its curvature.
_SPRING = 1e7


#: Arrays, or tuples of them: those that all rows share, and those with a row on their first axis.
Common = TypeVar("Common")
Rows = TypeVar("Rows")


class Deviance(NamedTuple, Generic[Common, Rows]):
    """`function(static, common, (data, theta))` is the deviance of one row near its θ."""

    function: Callable[[Any, Common, tuple[Rows, Array]], Quadratic]
    static: Hashable
    lanes: int  # rows that a core evaluates together
    #: Whether each row has enough data for BFGS updates of its own curvature.
    has_secant: bool = False
    has_bounds: bool = True
    #: Whether one step is enough to follow each change that REML makes.
    is_nearly_linear: bool = False
    #: The number of dimensions that no penalty restrains. It is given only if the errors have an
    #: unknown variance, which is then estimated.
    unpenalised: int | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Penalty:
    """The sum of ‖root·d‖² over the rows d of D·coefficients: a normal prior on those differences.

    They fall into classes, and each class has a precision rootᵀ·root of its own. Its entries are
    passed as `root`: (size, size, classes).
    """

    differences: Design  # D
    classes: Array  # of each difference; −1 for padding
    is_learnt: bool = field(metadata={"static": True})
    spectrum: Numbers | None = None  # as in `Differences`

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
    design: Design | Identity
    penalties: tuple[Penalty, ...]
    roots: tuple[Array, ...]  # one for each penalty
    is_row: Array  # False for padding

    @property
    def by_rows(self) -> Design:
        """The design, for what needs each row's curvature as a block."""
        assert isinstance(self.design, Design)
        return self.design

    def penalty_gradient(self, coefficients: Array) -> Array:
        """The penalties' gradient. They are quadratic, so it is also their Hessian-vector
        product."""
        gradient = jnp.zeros_like(coefficients)
        for penalty, root in zip(self.penalties, self.roots, strict=True):
            gradient += 2 * penalty.whitened_transpose(root, penalty.whitened(root, coefficients))
        return gradient

    def ranks(self) -> tuple[Array, ...]:
        """Each penalty's rank, by class. Penalties that overlap share their dimensions."""
        pairs = list(zip(self.penalties, self.roots, strict=True))
        if all(each.spectrum is None for each, _ in pairs):
            return tuple(each.total(jnp.ones(len(each.classes)), r.shape[-1]) for each, r in pairs)
        values = jnp.stack([root[0, 0] ** 2 * jnp.asarray(each.spectrum) for each, root in pairs])
        shares = values / jnp.where(values.any(axis=0), values.sum(axis=0), 1.0)
        return tuple(shares.sum(axis=1, keepdims=True))

    def penalty_hessian(self) -> Matrix | None:
        parts = [each.hessian(root) for each, root in zip(self.penalties, self.roots, strict=True)]
        return jax.tree.map(lambda *entries: sum(entries), *parts) if parts else None

    def stiffness(self, penalty: Matrix | None, curvature: Array) -> Array:
        """The curvature that opposes a change of each θ, by the diagonal of the joint one."""
        squared = self.design.squared
        diagonal = squared.transpose_times(jnp.abs(rows.diagonal(curvature)))
        diagonal += 0 if penalty is None else penalty.diagonal
        return jnp.where(self.is_row, 1 / squared.times(1 / jnp.maximum(diagonal, 1e-200)), 0.0)

    def factored(self, penalty: Matrix | None, curvature: Array) -> Curvature:
        """The joint curvature, from that of each row."""
        matrix = self.by_rows.gram(curvature)
        return Curvature.of(matrix if penalty is None else matrix.plus(penalty))

    def solve(self, penalty: Matrix | None, curvature: Array | Crossed, right: Array) -> Array:
        """The inverse of the joint curvature, times a gradient in the coefficients."""
        joint = curvature if isinstance(curvature, Crossed) else self.factored(penalty, curvature)
        return joint.solve(right)


def springs(stiffness: Array, is_held: Array) -> Array:
    """The weights of the quadratic penalties that hold some θ on their bounds. A θ is a sum of
    coefficients, so it cannot be held by leaving one coefficient out of the system."""
    return jnp.where(is_held, _SPRING * stiffness, 0.0)
