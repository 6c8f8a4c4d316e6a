"""A spline's deviance where each cell rests on one rate, so that its curvature is banded."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.engine.cells import prepare
from jaxmort.engine.model import Model
from jaxmort.engine.objective import Quadratic, is_cellwise, with_partials, with_totals
from jaxmort.engine.penalised.model import Deviance
from jaxmort.engine.ties.members import Members, Window
from jaxmort.kernels import linear
from jaxmort.kernels.grid import Grid
from jaxmort.kernels.spline import Spline, interpolated, tabulated_age


class Tables(NamedTuple):
    """The spline's offset and basis, tabulated at the ages of a grid."""

    grid: Grid
    age: np.ndarray
    offset: np.ndarray
    basis: np.ndarray
    products: np.ndarray  # of each pair of basis functions that overlap, and then a column of zeros
    place: np.ndarray  # for each entry of the curvature, its column in `products`


def deviance_of(members: Members, spline: Spline) -> tuple[Deviance, Grid | Tables, Window]:
    """As `Members.deviance`, and several times quicker for single years."""
    deviance, grid, cells = members.deviance(has_secant=False)
    model = members.problem.model
    if not is_cellwise(model, grid) or model.loss.nuisance:
        return deviance, grid, cells
    age = tabulated_age(np.asarray(grid.step_age), np.asarray(grid.step_width))
    offset, basis = (interpolated(own.given, age) for own in (spline.offset, spline.basis))
    reach = np.abs(spline.basis.given[1:]) + np.abs(spline.basis.given[:-1])
    left, right = np.nonzero(np.tril(reach.T @ reach))
    place = np.full((spline.size, spline.size), len(left), np.int32)
    place[left, right] = place[right, left] = np.arange(len(left))
    products = np.pad(basis[:, left] * basis[:, right], [(0, 0), (0, 1)])
    tables = Tables(grid, age, offset, basis, products, place)
    return Deviance(_quadratic, model, deviance.lanes), tables, cells


def _quadratic(model: Model, tables: Tables, row: tuple[Window, Array]) -> Quadratic:
    """Up to the last age a rate rests on the spline at its own age, and beyond on two anchors."""
    (data, _, fixed), theta = row
    spline, last = model.law.spline, jnp.asarray(fixed)[-1]
    assert spline is not None
    at = spline.anchor_ages(last)
    offset, anchors = (interpolated(own.value, at) for own in (spline.offset, spline.basis))

    def rates(change: Array) -> Array:
        log_rate = tables.offset + tables.basis @ theta + change[0]
        ends = offset + linear.times(anchors, theta) + change[1:]
        return spline.continued(log_rate, ends, last, tables.age)

    values, along = jax.linearize(rates, jnp.zeros(3))
    cells = prepare(model, tables.grid, data)
    fit = with_partials(model, tables.grid, cells, theta, values, list(map(along, np.eye(3))))
    own, others = fit.jacobian[0], jnp.stack(fit.jacobian[1:])
    gradient = (fit.slope * own) @ tables.basis + (others * fit.slope).sum(axis=1) @ anchors
    banded = ((fit.curvature * own**2) @ tables.products).at[tables.place]
    beyond = linear.product(jnp.sum((others * fit.curvature)[:, None] * others, axis=2), anchors)
    curvature = banded.get(mode="promise_in_bounds") + sum(map(jnp.outer, anchors, beyond))
    return with_totals(cells, fit, gradient, curvature)
