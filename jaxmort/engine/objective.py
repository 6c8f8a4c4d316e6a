"""The objective of one schedule, with its gradient and its expected curvature."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..kernels.grid import Grid
from ..kernels.loss import Cells
from .model import Model


class Quadratic(NamedTuple):
    """The objective near a point: value + gradient·s + ½·s·curvature·s."""

    value: Array
    gradient: Array
    curvature: Array
    #: The size of the terms that cancel in `value`, which sets its rounding error.
    magnitude: Array


class Linearised(NamedTuple):
    """The fit near a point, cell by cell. Unused cells hold zeros, and a fitted value of ½."""

    fitted: Array
    jacobian: list[Array]  # one row for each of the law's parameters
    term: Array
    slope: Array  # of the term in the fitted value
    curvature: Array  # likewise, expected


def fitted_values(model: Model, grid: Grid, cells: Cells, theta: Array) -> Array:
    fitted = model.link(model.formula(theta, grid), grid, present=cells.exposure > 0)
    return jnp.where(cells.weight > 0, fitted, 0.5)


def weighted(
    function: Callable[..., Array], model: Model, cells: Cells, theta: Array, fitted: Array
) -> Array:
    """One of the loss's functions in each cell, times the cell's weight."""
    params = model.unpack(theta)
    nuisance = [params[name] for name in model.loss.nuisance]
    values = function(fitted, cells.observed, jnp.abs(cells.exposure), *nuisance)
    return jnp.where(cells.weight > 0, cells.weight * values, 0.0)


def terms(model: Model, cells: Cells, theta: Array, fitted: Array) -> Array:
    """The objective by cell; NaN where the law gives a negative value."""
    return weighted(model.loss.term, model, cells, theta, fitted) + jnp.where(
        fitted < 0, jnp.nan, 0
    )


def objective(model: Model, grid: Grid, cells: Cells, theta: Array) -> Array:
    return jnp.sum(terms(model, cells, theta, fitted_values(model, grid, cells, theta)))


def linearise(model: Model, grid: Grid, cells: Cells, theta: Array) -> Linearised:
    values, partials = _formula_and_partials(model, grid, theta)
    fitted, push = jax.linearize(lambda v: model.link(v, grid, present=cells.exposure > 0), values)
    used = cells.weight > 0
    fitted = jnp.where(used, fitted, 0.5)
    # Cell by cell the chain rule fuses into each row; sums over steps are better shared.
    is_cellwise = grid.groups is None and model.target in ("rate", "probability")
    rows = map(push, partials) if is_cellwise else jax.vmap(push)(jnp.stack(partials))
    jacobian = [jnp.where(used, row, 0.0) for row in rows]
    term, slope = jax.jvp(
        lambda value: terms(model, cells, theta, value), [fitted], [jnp.ones_like(fitted)]
    )
    curvature = weighted(model.loss.curvature, model, cells, theta, fitted)
    return Linearised(fitted, jacobian, term, slope, curvature)


def scores(model: Model, cells: Cells, theta: Array, fit: Linearised) -> Array:
    """Each cell's part of the gradient: (parameters, intervals)."""
    of_law = jnp.stack(fit.jacobian) * fit.slope
    if not model.loss.nuisance:
        return of_law
    of_loss = jax.jacfwd(_terms_in_nuisance(model, cells, theta, fit))(theta[len(of_law) :])
    return jnp.concatenate([of_law, of_loss.T])


def quadratic(model: Model, grid: Grid, cells: Cells, theta: Array) -> Quadratic:
    return summed(model, cells, theta, linearise(model, grid, cells, theta))


def summed(model: Model, cells: Cells, theta: Array, fit: Linearised) -> Quadratic:
    value = jnp.sum(fit.term)
    # With the working residual as one more row, one product gives curvature and gradient.
    weight = jnp.maximum(fit.curvature, 1e-100)
    rows = jnp.concatenate([row[None] for row in (*fit.jacobian, fit.slope / weight)])
    products = jnp.inner(rows * weight, rows)
    gradient, curvature = products[-1, :-1], products[:-1, :-1]
    magnitude = jnp.sum(fit.curvature * fit.fitted**2)
    if model.loss.nuisance:
        # Orthogonal to the law's parameters in expectation. The slope bounds the curvature from
        # below, so that a step is about one unit of the logarithm at most.
        by_cell = _terms_in_nuisance(model, cells, theta, fit)
        slope = jax.jacfwd(lambda own: jnp.sum(by_cell(own)))
        own_slope, own_bend = (
            slope(theta[len(gradient) :]),
            jax.jacfwd(slope)(theta[len(gradient) :]),
        )
        bend = jnp.diag(jnp.maximum(jnp.diag(own_bend), jnp.abs(own_slope)))
        gradient = jnp.concatenate([gradient, own_slope])
        curvature = jax.scipy.linalg.block_diag(curvature, bend)
    return Quadratic(value, gradient, curvature, magnitude)


def _terms_in_nuisance(
    model: Model, cells: Cells, theta: Array, fit: Linearised
) -> Callable[[Array], Array]:
    of_law = theta[: len(fit.jacobian)]
    return lambda own: terms(model, cells, jnp.concatenate([of_law, own]), fit.fitted)


def _formula_and_partials(model: Model, grid: Grid, theta: Array) -> tuple[Array, list[Array]]:
    """One derivative at a time, so that each touches only the terms that hold its parameter.

    The compiler merges the repeated values: each transcendental is still evaluated once.
    """
    entries = list(theta)

    def along(index: int) -> tuple[Array, Array]:
        def formula(entry: Array) -> Array:
            return model.formula([*entries[:index], entry, *entries[index + 1 :]], grid)

        return jax.jvp(formula, [entries[index]], [jnp.ones_like(entries[index])])

    values, partials = zip(*map(along, range(len(model.fitted_law.parameters))), strict=True)
    return values[0], list(partials)
