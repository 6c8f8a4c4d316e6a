"""The curvature of a group's deviance in its θ, which is (size, rows).

It is an array with a block for each row, (size, size, rows), unless the group is one large row.
"""

from typing import TypeVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxmort.engine.penalised.crossed import Crossed
from jaxmort.engine.status import RIDGE
from jaxmort.kernels import linear

RowCurvature = TypeVar("RowCurvature", Array, Crossed)


def diagonal(curvature: RowCurvature) -> Array:
    return curvature.diagonal if isinstance(curvature, Crossed) else linear.diagonal(curvature)


def times(curvature: RowCurvature, theta: Array) -> Array:
    if isinstance(curvature, Crossed):
        return curvature.times(theta)
    return linear.times(curvature, theta)


def plus_diagonal(curvature: RowCurvature, extra: Array) -> RowCurvature:
    if isinstance(curvature, Crossed):
        return curvature.plus_diagonal(extra)
    return curvature + linear.identity_like(curvature) * extra


def raised(curvature: RowCurvature, extra: ArrayLike, ridge: float = RIDGE) -> RowCurvature:
    """With `extra` on its diagonal, and invertible even where the data leave a direction open."""
    return plus_diagonal(curvature, extra + ridge * jnp.abs(diagonal(curvature)) + 1e-200)
