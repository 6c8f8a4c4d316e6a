"""What is reported of a fit: status, covariance and measures of fit."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmort.engine.cells import prepare, take_census
from jaxmort.engine.model import Box, Data, Model
from jaxmort.engine.objective import (
    ROUNDING_SLACK,
    Linearised,
    Quadratic,
    linearise,
    scores,
    summed,
    weighted,
)
from jaxmort.engine.solvers.descent import Descents
from jaxmort.engine.status import RIDGE, Status, judge
from jaxmort.kernels import linear
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.grid import Grid
from jaxmort.kernels.likelihoods import COUNTS, saturated_loglik
from jaxmort.kernels.loss import Cells
from jaxmort.kernels.special import log
from jaxmort.runtime.lanes import over_lanes
from jaxmort.runtime.program import Program

ERRORS = ("model", "scaled", "sandwich")


class Estimates(NamedTuple):
    """Arrays with one row a schedule. Without data, or with invalid data, numbers are NaN."""

    theta: Any
    covariance: Any  # of theta; 0 for a parameter that is fixed or on a bound
    role: Any  # a `Role` for each entry of theta
    status: Any
    objective: Any
    deviance: Any
    loglik: Any
    dispersion: Any
    used: Any  # cells
    dropped: Any  # cells with data that the loss cannot use
    steps: Any
    # The rest is None unless schedules are tied together, or their curve is a spline.
    n_parameters: Any = None  # the schedule's share of its group's (effective) number
    response: Any = None  # its own block of the inverse of the group's exact Hessian
    precision: Any = None  # of the prior on its departure
    group_size: Any = None  # the schedules that were fitted with it, itself among them
    # These are added once the search is over.
    remark: Any = None  # a `Remark`
    outside: Any = None  # deaths at ages that were not fitted; None where they are not known
    path_precision: Any = None  # where `precision` is that of a pool, and there is a path too
    penalty: Any = None  # a spline's λ along age, and then that of its pool or along time

    @classmethod
    def restored(cls, arrays: dict[str, Any]) -> "Estimates":
        """From a stored file. What tied fits of format 1 lack becomes NaN."""
        arrays = {"remark": 0 * arrays["status"]} | arrays
        if "response" in arrays:
            unknown = {"precision": arrays["response"], "group_size": arrays["n_parameters"]}
            arrays = {name: like * math.nan for name, like in unknown.items()} | arrays
        return cls(**arrays)


class Measures(NamedTuple):
    objective: Array
    deviance: Array
    loglik: Array
    pearson: Array


def error_factor(model: Model, errors: Any, dispersion: Any, correction: Any) -> Any:
    """What the inverse curvature, or the sandwich, is multiplied by to give the covariance."""
    where = namespace(errors, dispersion).where
    is_scaled = (errors == ERRORS.index("scaled")) | (model.loss.family != "counts")
    return where(
        errors == ERRORS.index("sandwich"), correction, 2 * where(is_scaled, dispersion, 1.0)
    )


@partial(Program, label=lambda static: f"the summary of {static[0].law.name}")
def summarise(
    static: tuple[Model, int], grid: Grid, box: Box, data: Data, best: Descents, request: Array
) -> Estimates:
    """The `request` holds the count of the block's schedules, and a place in `ERRORS`."""
    (model, width), (count, errors) = static, request
    return over_lanes(partial(_estimates, model, grid, box, errors), width, count, data, best)


def _estimates(
    model: Model, grid: Grid, box: Box, errors: Array, data: Data, best: Descents
) -> Estimates:
    cells = jax.vmap(partial(prepare, model, grid))(data)
    census = jax.vmap(partial(take_census, model, grid))(data, cells)

    def one(cells: Cells, best: Descents) -> tuple[Quadratic, Array | None, Measures, Array]:
        theta = best.theta
        fit = linearise(model, grid, cells, theta, ROUNDING_SLACK)
        measures = measure(model, cells, theta, fit, reached=best.value)
        by_cell = scores(model, cells, theta, fit)
        bread = None
        if model.loss.sampling_curvature is not None:
            curvature = model.loss.sampling_curvature(fit.fitted, cells)
            bread = summed(model, cells, theta, fit._replace(curvature=curvature)).curvature
        return summed(model, cells, theta, fit), bread, measures, by_cell

    here, bread, measures, by_cell = jax.vmap(one, out_axes=(-1, -1, 0, 0))(cells, best)
    verdict = judge(best.theta.T, here, census, box, model.is_log)
    inverse = verdict.inverse
    if bread is not None:
        inverse = linear.ridge_inverse(bread, linear.diagonal(inverse) != 0, RIDGE)
    inverse = jnp.moveaxis(inverse, -1, 0)
    freedom = census.used - jnp.sum(box.lower < box.upper)
    freedom = jnp.where(freedom > 0, freedom, jnp.nan)
    dispersion = measures.pearson / freedom
    covariance = lax.cond(
        errors == ERRORS.index("sandwich"),
        lambda: inverse @ (by_cell @ by_cell.mT) @ inverse,
        lambda: inverse,
    )
    covariance *= error_factor(model, errors, dispersion, census.used / freedom)[:, None, None]
    blank = jnp.where(verdict.status >= Status.no_data, jnp.nan, 0.0)
    return Estimates(
        theta=best.theta + blank[:, None],
        covariance=covariance + blank[:, None, None],
        role=verdict.role.T,
        status=verdict.status,
        objective=measures.objective + blank,
        deviance=measures.deviance + blank,
        loglik=measures.loglik + blank,
        dispersion=dispersion + blank,
        used=census.used,
        dropped=census.dropped,
        steps=jnp.where(verdict.status >= Status.no_data, 0, best.steps).astype(jnp.int32),
    )


def measure(
    model: Model, cells: Cells, theta: Array, fit: Linearised, reached: Array | float = math.nan
) -> Measures:
    """The measures of fit. `reached` is the search's own objective, which is used if a rate that
    the search drove to zero rounds to just below it here and gives NaN."""
    loss, used, exposure = model.loss, cells.weight > 0, jnp.abs(cells.exposure)

    def total(values: Array) -> Array:
        return jnp.sum(jnp.where(used, values, 0.0))

    def summed_up(function: Any) -> Array:
        return jnp.sum(weighted(function, model, cells, theta, fit.fitted))

    objective = jnp.sum(fit.term) if loss.exact_term is None else summed_up(loss.exact_term)
    objective = jnp.where(jnp.isnan(objective) & jnp.isfinite(reached), reached, objective)
    pearson = total(fit.curvature * (fit.fitted - cells.observed) ** 2) / 2
    counts = COUNTS.get(model.target) if model.has_counts else None
    deviance, loglik = objective, jnp.asarray(jnp.nan)
    if loss.is_likelihood:
        saturated = saturated_loglik(model.target, cells.observed, exposure)
        loglik = total(saturated * cells.weight / exposure) - objective / 2
        deviance = objective if loss.deviance is None else summed_up(loss.deviance)
    elif counts is not None:
        deviance = total(exposure * counts.term(fit.fitted, cells.observed, exposure))
        loglik = total(saturated_loglik(model.target, cells.observed, exposure)) - deviance / 2
    if loss.family != "counts":
        # The scale of the errors is at its own maximum, as in ordinary least squares.
        n, log_weights = total(jnp.ones_like(exposure)), total(log(cells.weight))
        if loss.family == "normal":
            pearson = objective
            loglik = (log_weights - n * (jnp.log(2 * math.pi * objective / n) + 1)) / 2
        else:
            loglik = log_weights - n * (jnp.log(2 * objective / n) + 1)
    return Measures(objective, deviance, loglik, pearson)
