"""The log-likelihood of arrays, for samplers and networks."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxmort.engine.cells import is_invalid, prepare
from jaxmort.engine.model import Data, Model
from jaxmort.engine.objective import Linearised, fitted_values, terms
from jaxmort.engine.solve import as_data, cell_arrays
from jaxmort.engine.summary import measure
from jaxmort.kernels.arrays import as_intervals, as_rows, in_float64, parameter_columns
from jaxmort.kernels.definition import Params
from jaxmort.kernels.grid import Grid, check_offset, make_grid
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law
from jaxmort.kernels.losses import LossLike, get_loss
from jaxmort.kernels.own_laws import for_programs
from jaxmort.runtime.options import Tuning
from jaxmort.runtime.program import Program


def log_likelihood(
    law: str | Law,
    params: Params,
    ages: ArrayLike,
    deaths: ArrayLike,
    exposure: ArrayLike,
    widths: ArrayLike = 1.0,
    loss: LossLike = "poisson",
    weights: ArrayLike | None = None,
    *,
    age_offset: float | None = None,
) -> Array:
    """The `loglik` of a fit's table, constants included, at any parameters.

    The data have age on their last axis. Their other axes broadcast against those of the
    parameters, and give the shape of the result. A cell with NaN, or with no exposure, is left out.
    An impossible cell or a negative rate gives NaN. The other arguments are those of `solve`.

    >>> round(float(log_likelihood("constant", {"c": 0.01}, [60], [1], [100])), 6)
    -1.0
    """
    check_offset(age_offset)
    get_law(law).refuse_spline("`log_likelihood`", "Use jaxmort.fit.")
    own, chosen = for_programs(get_law(law)), get_loss(loss)
    age, width = as_intervals(ages, widths)
    names = (*own.law.parameters, *chosen.nuisance)
    model = Model(own.law, chosen, chosen.target or "rate", (False,) * len(names))
    grid = make_grid(age, width, age_offset)
    columns = [own.values, *cell_arrays(len(age), deaths, exposure, weights)]
    shape, rows = as_rows(
        columns + parameter_columns(names, params, own.law.name), "the data and params"
    )

    def with_closure(closure: Array, data: Data, theta: Array) -> Array:
        with own.holding(closure):
            return _loglik(model, grid, data, theta)

    def of_rows(
        closure: Array, deaths: Array, exposure: Array, weights: Array, *values: Array
    ) -> Array:
        data, theta = as_data(deaths, exposure, weights), jnp.concatenate(values, axis=1)
        if own.constant is not None:
            return jax.vmap(with_closure)(closure, data, theta)[:, None]
        return _logliks(model, grid, data, theta, tuning=Tuning.LIGHT)[:, None]

    return in_float64(of_rows, *rows).reshape(shape)


def _loglik(model: Model, grid: Grid, data: Data, theta: Array) -> Array:
    # A schedule that failed goes through on harmless numbers, which keeps NaN out of gradients.
    is_sound = jnp.isfinite(theta).all() & ~is_invalid(model.target, data).any()
    theta, data = jax.tree.map(lambda values: jnp.where(is_sound, values, 0.0), (theta, data))
    cells = prepare(model, grid, data)
    fitted = fitted_values(model, grid, cells, theta)
    fit = Linearised(fitted, [], terms(model, cells, theta, fitted), fitted, fitted)
    return jnp.where(is_sound, measure(model, cells, theta, fit).loglik, jnp.nan)


def _the_likelihood(model: Model, grid: Grid, data: Data, theta: Array) -> Array:
    return jax.vmap(lambda *row: _loglik(model, grid, *row))(data, theta)


_logliks = Program(_the_likelihood, lambda _: "the likelihood")
