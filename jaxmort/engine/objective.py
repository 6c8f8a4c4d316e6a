"""The objective of one schedule, with its gradient and its expected curvature."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmort.engine.model import Model
from jaxmort.kernels.grid import Grid
from jaxmort.kernels.loss import Cells
from jaxmort.kernels.rates import ACCUMULATING
from jaxmort.kernels.special import totals

#: A rate that is this far below zero at the end of a search is rounding.
ROUNDING_SLACK = 1e-11
#: Added to the rate of a cell without deaths, where a law that fits well may underflow.
_FAINTEST = 1e-200


class Quadratic(NamedTuple):
    """The objective near a point: value + gradient·s + ½·s·curvature·s."""

    value: Array
    gradient: Array
    curvature: Array
    #: The size of the terms that cancel in `value`, which sets its rounding error.
    magnitude: Array
    used: Array  # cells


#: The rows of a Jacobian, one for each parameter: a list for a law's few parameters, and a matrix
#: for a spline's many.
Rows = list[Array] | Array


class Linearised(NamedTuple):
    """The fit near a point, cell by cell. Unused cells hold zeros, and a fitted value of ½."""

    fitted: Array
    jacobian: Rows
    term: Array
    slope: Array  # of the term in the fitted value
    curvature: Array  # expected second derivative of the term in the fitted value


def fitted_values(model: Model, grid: Grid, cells: Cells, theta: Array) -> Array:
    fitted = model.link(model.values(theta, grid), grid, present=cells.exposure > 0)
    return jnp.where(cells.weight > 0, fitted, 0.5)


def weighted(
    function: Callable[..., Array], model: Model, cells: Cells, theta: Array, fitted: Array
) -> Array:
    """One of the loss's functions in each cell, times the cell's weight."""
    nuisance = (
        model.natural(theta)[len(model.fitted_law.parameters) :] if model.loss.nuisance else ()
    )
    values = function(fitted, cells.observed, jnp.abs(cells.exposure), *nuisance)
    return jnp.where(cells.weight > 0, cells.weight * values, 0.0)


def terms(model: Model, cells: Cells, theta: Array, fitted: Array) -> Array:
    """The objective by cell; NaN where the law gives a negative value."""
    return weighted(model.loss.term, model, cells, theta, fitted) + jnp.where(
        fitted < 0, jnp.nan, 0
    )


def is_cellwise(model: Model, grid: Grid) -> bool:
    """Whether each cell rests on one value of the formula, so that the link has a plain slope."""
    is_single = model.fitted_law.defines not in ACCUMULATING
    return is_single and grid.groups is None and model.target in ("rate", "probability")


def linearise(model: Model, grid: Grid, cells: Cells, theta: Array, slack: float = 0) -> Linearised:
    """The fit near theta. A rate that the search drove to zero may round to just below it in
    another program, so a rate within `slack` below zero counts as positive."""
    values, partials = _formula_and_partials(model, grid, theta)
    return with_partials(model, grid, cells, theta, values, partials, slack)


def with_partials(
    model: Model,
    grid: Grid,
    cells: Cells,
    theta: Array,
    values: Array,
    partials: Rows,
    slack: float = 0,
) -> Linearised:
    """As `linearise`, given the formula's values and their derivatives."""
    fitted, push = jax.linearize(lambda v: model.link(v, grid, present=cells.exposure > 0), values)
    used = cells.weight > 0
    if slack:
        fitted = jnp.where((fitted <= 0) & (fitted > -slack), 1e-20, fitted)
    fitted = jnp.where(used, fitted + jnp.where(cells.observed > 0, 0.0, _FAINTEST), 0.5)
    if is_cellwise(model, grid):
        link_slope = push(jnp.ones_like(values))
        rows = jax.tree.map(lambda row: link_slope * row, partials)
    else:
        rows = jax.vmap(push)(jnp.stack(partials))
        rows = list(rows) if isinstance(partials, list) else rows
    rows = jax.tree.map(lambda row: jnp.where(used, row, 0.0), rows)
    return with_loss(model, cells, theta, fitted, rows)


def with_loss(
    model: Model, cells: Cells, theta: Array, fitted: Array, jacobian: Rows
) -> Linearised:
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


def quadratic(model: Model, grid: Grid, cells: Cells, theta: Array, slack: float = 0) -> Quadratic:
    return summed(model, cells, theta, linearise(model, grid, cells, theta, slack))


def quadratics(model: Model, grid: Grid, cells: Cells, theta: Array) -> Quadratic:
    """The `quadratic` of many lanes. They lie on the first axis of `cells`, and on the last axis of
    theta and of the result."""

    def one(cells: Cells, theta: Array) -> list[Array]:
        return _sums(model, cells, theta, linearise(model, grid, cells, theta))

    return _assembled(jax.vmap(one, in_axes=(0, 1))(cells, theta), len(theta))


def summed(model: Model, cells: Cells, theta: Array, fit: Linearised) -> Quadratic:
    if isinstance(fit.jacobian, list):
        return _assembled(_sums(model, cells, theta, fit), len(theta))
    gradient = scores(model, cells, theta, fit).sum(axis=1)
    return with_totals(cells, fit, gradient, expected_curvature(model, cells, theta, fit))


def with_totals(cells: Cells, fit: Linearised, gradient: Array, curvature: Array) -> Quadratic:
    magnitude, used = jnp.sum(fit.curvature * fit.fitted**2), jnp.sum(cells.weight > 0, dtype=float)
    return Quadratic(fit.term.sum(), gradient, curvature, magnitude, used)


def exact_hessian(
    model: Model, grid: Grid, cells: Cells, theta: Array, slack: float = 0
) -> tuple[Array, Linearised]:
    def gradient(theta: Array) -> tuple[Array, Linearised]:
        fit = linearise(model, grid, cells, theta, slack)
        # Each row is summed before stacking. Stacking first makes the Hessian five times slower.
        rows = [row * fit.slope for row in fit.jacobian]
        rows += list(scores(model, cells, theta, fit)[len(rows) :]) if model.loss.nuisance else []
        return jnp.stack([row.sum() for row in rows]), fit

    return jax.jacfwd(gradient, has_aux=True)(theta)


def _sums(model: Model, cells: Cells, theta: Array, fit: Linearised) -> list[Array]:
    """The value, magnitude and cells used, the gradient, and the curvature's lower triangle."""
    # The barrier keeps XLA from fusing the law into the sums, which would stop them vectorising.
    fit = jax.lax.optimization_barrier(fit)
    rows, size = fit.jacobian, len(fit.jacobian)
    by_cell = [fit.term, fit.curvature * fit.fitted**2, (cells.weight > 0).astype(float)]
    by_cell += [fit.slope * row for row in rows]
    weighed = [fit.curvature * row for row in rows]
    by_cell += [weighed[i] * rows[j] for i in range(size) for j in range(i + 1)]
    sums = totals(by_cell)
    if not model.loss.nuisance:
        return sums
    own_slope, own_curvature = _of_nuisance(model, cells, theta, fit)
    triangle = sums[3 + size :]
    for index, curvature in enumerate(own_curvature):
        triangle += [*[jnp.zeros_like(curvature)] * (size + index), curvature]
    return [*sums[: 3 + size], *own_slope, *triangle]


def expected_curvature(model: Model, cells: Cells, theta: Array, fit: Linearised) -> Array:
    """The curvature that `summed` gives, in a form that is slower but simple to differentiate."""
    rows = jnp.stack(fit.jacobian)
    of_law = jnp.inner(rows * fit.curvature, rows)
    if not model.loss.nuisance:
        return of_law
    own = _of_nuisance(model, cells, theta, fit)[1]
    return jnp.pad(of_law, (0, len(own))) + jnp.diag(jnp.pad(own, (len(rows), 0)))


def _of_nuisance(model: Model, cells: Cells, theta: Array, fit: Linearised) -> tuple[Array, Array]:
    """The slopes and curvatures in the loss's own parameters, which are orthogonal to the law's in
    expectation. The slope bounds the curvature from below, so that a step is about one unit of the
    logarithm at most."""
    terms_at, own = _terms_in_nuisance(model, cells, theta, fit), theta[len(fit.jacobian) :]
    slope = jax.jacfwd(lambda own: jnp.sum(terms_at(own)))
    own_slope = slope(own)
    return own_slope, jnp.maximum(jnp.diag(jax.jacfwd(slope)(own)), jnp.abs(own_slope))


def _assembled(sums: list[Array], size: int) -> Quadratic:
    (value, magnitude, used), gradient, triangle = sums[:3], sums[3 : 3 + size], sums[3 + size :]
    pairs = [sorted((i, j)) for i in range(size) for j in range(size)]
    flat = jnp.stack([triangle[high * (high + 1) // 2 + low] for low, high in pairs])
    curvature = flat.reshape(size, size, *value.shape)
    return Quadratic(value, jnp.stack(gradient), curvature, magnitude, used)


def _terms_in_nuisance(
    model: Model, cells: Cells, theta: Array, fit: Linearised
) -> Callable[[Array], Array]:
    of_law = theta[: len(fit.jacobian)]
    return lambda own: terms(model, cells, jnp.concatenate([of_law, own]), fit.fitted)


def _formula_and_partials(model: Model, grid: Grid, theta: Array) -> tuple[Array, Rows]:
    """One derivative at a time, so that each touches only the terms that hold its parameter.

    All are read off one linearisation, so that each transcendental is evaluated once.
    """
    if model.law.spline is not None:
        own = theta[: len(model.law.parameters)]
        slopes, values = jax.jacfwd(lambda own: (model.values(own, grid),) * 2, has_aux=True)(own)
        return values, slopes.T
    params = model.unpack(theta)
    values, change = jax.linearize(lambda params: model.formula(params, grid), params)

    def along(name: str, is_log: bool) -> Array:
        tangent = params[name] if is_log else jnp.ones_like(params[name])
        return jax.jvp(lambda own: change(params | {name: own}), [tangent], [tangent])[1]

    return values, list(map(along, model.fitted_law.parameters, model.is_log))
