"""Whether the zeros that a loss leaves out contradict the curve that it has fitted.

A loss such as log squares cannot use an age without deaths. The curve is then free to rise at those
very ages, and the rates that remain overstate the mortality around them.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmort.engine.batch import on_grid
from jaxmort.engine.cells import prepare
from jaxmort.engine.model import Data, Model
from jaxmort.engine.problem import Problem
from jaxmort.engine.status import Remark, Status
from jaxmort.engine.summary import Estimates
from jaxmort.kernels.grid import Grid
from jaxmort.runtime.blocks import map_schedules

#: The nearest rates above zero hold a death each at least. A curve this many times as high expects
#: as many deaths where there were none.
_TOO_HIGH = 10.0
#: The share of life expectancy that a curve may lose by leaving the zeros out.
_TOO_COSTLY = 0.01
#: The years that an open group counts for.
_OPEN = 10.0


def leaves_out_zeros(model: Model) -> bool:
    return model.loss.needs_positive and model.target in ("rate", "probability")


def heed_zeros(problem: Problem, data: Data, estimates: Estimates) -> None:
    """Take the status of an optimum from the fits that their zeros contradict."""
    if not leaves_out_zeros(problem.model):
        return
    rows = np.flatnonzero((estimates.dropped > 0) & (estimates.status <= Status.unidentified))
    if len(rows):
        own = jax.tree.map(lambda values: values[rows], (data, estimates.theta))
        arrays = on_grid(problem, own[0]), own[1]
        rows = rows[
            map_schedules(the_zeros, problem.model, problem.grid, arrays, problem.placement)
        ]
        estimates.status[rows], estimates.remark[rows] = Status.not_converged, Remark.zeros


def the_zeros(model: Model, grid: Grid, row: tuple[Data, Array]) -> Array:
    """True if they contradict the curve."""
    data, theta = row
    cells = prepare(model, grid, data)
    is_used, is_present = cells.weight > 0, cells.exposure > 0
    is_zero = is_present & (data.deaths == 0) & (True if data.weights is None else data.weights > 0)
    fitted = model.link(model.formula(model.unpack(theta), grid), grid, is_present)
    observed = jnp.where(is_used, cells.observed, 0.0)
    width = jnp.where(jnp.isinf(grid.width), _OPEN, grid.width)
    if model.target == "probability":
        fitted, observed = (-jnp.log1p(-jnp.minimum(q, 0.999)) / width for q in (fitted, observed))

    def expectancy(rate: Array) -> Array:
        years = jnp.where(is_used | is_zero, width, 0.0)
        hazard = jnp.where(years > 0, rate * years, 0.0)
        return jnp.sum(years * jnp.exp(hazard / 2 - jnp.cumsum(hazard)))

    place = jnp.arange(len(fitted))
    before = lax.cummax(jnp.where(is_used, place, 0))
    after = lax.cummin(jnp.where(is_used, place, len(place) - 1), reverse=True)
    is_too_high = is_zero & ~(fitted <= _TOO_HIGH * jnp.maximum(observed[before], observed[after]))
    # A curve that falls short of the data's expectancy may also just misfit the other ages.
    fair = jnp.minimum(expectancy(observed), expectancy(jnp.where(is_zero, 0.0, fitted)))
    return is_too_high.any() | (expectancy(fitted) < (1 - _TOO_COSTLY) * fair)
