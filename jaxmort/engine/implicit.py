"""Derivatives of an optimum with respect to the data, by the implicit function theorem."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxmort.engine.cells import prepare
from jaxmort.engine.model import Box, Data, Model
from jaxmort.engine.objective import linearise, scores
from jaxmort.engine.status import RIDGE
from jaxmort.kernels import linear
from jaxmort.kernels.grid import Grid
from jaxmort.runtime.program import traced_once


def cell_scores(model: Model, grid: Grid, data: Data, theta: Array) -> Array:
    """Each cell's part of the objective's gradient: (parameters, intervals)."""
    cells = prepare(model, grid, data)
    return scores(model, cells, theta, linearise(model, grid, cells, theta))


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

    @traced_once
    def by_cell(theta: Array, deaths: Array, exposure: Array) -> Array:
        return cell_scores(model, grid, Data(deaths, exposure, data.weights), theta)

    deaths, exposure = jnp.asarray(data.deaths), jnp.asarray(data.exposure)
    if response is None:
        hessian = jax.jacfwd(lambda theta: jnp.sum(by_cell(theta, deaths, exposure), axis=1))(theta)
        response = linear.ridge_inverse(hessian, (theta > box.lower) & (theta < box.upper), RIDGE)
    adjoint = -gradient @ response
    # A cell's score depends on its own data alone, so one tangent of ones serves every age.
    ones = jnp.ones_like(deaths)
    _, in_deaths = jax.jvp(lambda values: by_cell(theta, values, exposure), [deaths], [ones])
    _, in_exposure = jax.jvp(lambda values: by_cell(theta, deaths, values), [exposure], [ones])
    return adjoint @ in_deaths, adjoint @ in_exposure
