"""Derivatives of an optimum with respect to the data, by the implicit function theorem."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxmort.engine.cells import prepare
from jaxmort.engine.model import Box, Data, Model
from jaxmort.engine.objective import exact_hessian, linearise, scores, with_loss
from jaxmort.engine.status import RIDGE
from jaxmort.kernels import linear
from jaxmort.kernels.grid import Grid


def cell_scores(model: Model, grid: Grid, data: Data, theta: Array) -> Array:
    """Each cell's part of the objective's gradient: (parameters, intervals)."""
    cells = prepare(model, grid, data)
    return scores(model, cells, theta, linearise(model, grid, cells, theta))


def score_slopes(model: Model, grid: Grid, data: Data, theta: Array) -> tuple[Array, Data]:
    """The exact Hessian, and the slopes of each cell's scores in its own data."""
    hessian, fit = exact_hessian(model, grid, prepare(model, grid, data), theta)

    def slopes(name: str, values: Array) -> Array:
        def by_cell(values: Array) -> Array:
            cells = prepare(model, grid, data._replace(**{name: values}))
            moved = with_loss(model, cells, theta, fit.fitted, fit.jacobian)
            return scores(model, cells, theta, moved)

        # A cell's score depends on its own data alone, so one tangent of ones serves every age.
        return jax.jvp(by_cell, [values], [jnp.ones_like(values)])[1]

    given = {name: v for name, v in data._asdict().items() if v is not None}
    return hessian, Data(**{name: slopes(name, jnp.asarray(v)) for name, v in given.items()})


def pull_back(
    model: Model,
    grid: Grid,
    box: Box,
    data: Data,
    theta: Array,
    gradient: Array,
    response: Array | None = None,
) -> tuple[Array, Array]:
    """Turn gradients in theta into gradients in one schedule's deaths and its exposure.

    `gradient` is (..., parameters) and each result (..., intervals). The Hessian is exact, and
    parameters on a bound are held there. It is valid at a regular optimum only. A schedule that
    is tied to others has its `response`: its own block of their joint inverse Hessian.
    """
    hessian, slopes = score_slopes(model, grid, data, theta)
    if response is None:
        response = linear.ridge_inverse(hessian, (theta > box.lower) & (theta < box.upper), RIDGE)
    adjoint = -gradient @ response
    return adjoint @ slopes.deaths, adjoint @ slopes.exposure


def the_sensitivity(
    model: Model, common: tuple[Grid, Box], row: tuple[Data, Array, Array, Array | None]
) -> tuple[Array, Array]:
    """`pull_back`, for `map_schedules`."""
    grid, box = common
    return pull_back(model, grid, box, *row)
