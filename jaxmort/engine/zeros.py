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

#: Thresholds on the log-likelihood ratio of half the fitted hazard against the fitted hazard, over
#: some stretch of ages. `_DOUBTED` gives a remark and `_REFUTED` a failure. They correspond to runs
#: of zeros in which 6 and 20 deaths were expected.
_DOUBTED, _REFUTED = 3.0, 10.0
#: The share of life expectancy that a curve may lose by leaving the zeros out.
_TOO_COSTLY = 0.01
#: The years that an open group counts for.
_OPEN = 10.0


def leaves_out_zeros(model: Model) -> bool:
    return model.loss.needs_positive and model.target in ("rate", "probability")


def heed_zeros(
    problem: Problem, data: Data, estimates: Estimates, groups: np.ndarray | None = None
) -> None:
    """Mark the fits that their zeros contradict. With `groups`, for schedules that have no
    parameters of their own, a whole group fails if most of its fits do, and otherwise none of it
    does."""
    has_fit, verdict = estimates.status <= Status.unidentified, 0 * estimates.remark
    if len(rows := np.flatnonzero(has_fit & (estimates.dropped > 0))):
        own = jax.tree.map(lambda values: values[rows], (data, estimates.theta))
        arrays = on_grid(problem, own[0]), own[1]
        verdict[rows] = map_schedules(
            the_zeros, problem.model, problem.grid, arrays, problem.placement
        )
    is_refuted = verdict == Remark.refuted_by_zeros
    if groups is not None:
        is_refuted = (2 * np.bincount(groups, is_refuted) > np.bincount(groups, has_fit))[groups]
    estimates.remark[verdict > 0] = Remark.doubted_by_zeros
    estimates.remark[is_refuted & has_fit] = Remark.refuted_by_zeros
    estimates.status[is_refuted & has_fit] = Status.not_converged


def the_zeros(model: Model, grid: Grid, row: tuple[Data, Array]) -> Array:
    """The `Remark` that one schedule's cells without deaths call for."""
    data, theta = row
    cells = prepare(model, grid, data)
    is_used, is_present = cells.weight > 0, cells.exposure > 0
    is_zero = is_present & (data.deaths == 0) & (True if data.weights is None else data.weights > 0)
    fitted = model.link(model.values(theta, grid), grid, is_present)
    observed = jnp.where(is_used, cells.observed, 0.0)
    width = jnp.where(jnp.isinf(grid.width), _OPEN, grid.width)
    if model.target == "probability":
        fitted, observed = (-jnp.log1p(-jnp.minimum(q, 0.999)) / width for q in (fitted, observed))

    years = jnp.where(is_used | is_zero, width, 0.0)
    fitted, observed = (jnp.where(years > 0, rate * years, 0.0) for rate in (fitted, observed))

    def expectancy(hazard: Array) -> Array:
        return jnp.sum(years * jnp.exp(hazard / 2 - jnp.cumsum(hazard)))

    # A curve that falls short of the data's expectancy may also just misfit the other ages.
    fair = jnp.minimum(expectancy(observed), expectancy(jnp.where(is_zero, 0.0, fitted)))
    evidence = _evidence(fitted, observed, is_used, is_zero)
    is_refuted = ~(evidence < _REFUTED) | (expectancy(fitted) < (1 - _TOO_COSTLY) * fair)
    is_refuted |= (evidence > _DOUBTED) & (fitted.sum() > 2 * observed.sum())
    doubt = jnp.where(evidence > _DOUBTED, Remark.doubted_by_zeros, Remark.none)
    return jnp.where(is_refuted, Remark.refuted_by_zeros, doubt)


def _evidence(fitted: Array, observed: Array, is_used: Array, is_zero: Array) -> Array:
    """The log-likelihood ratio for halving the fitted hazards, over the stretch of ages where it is
    greatest. The nearest cells with deaths hold at least one each, which gives a lower bound on the
    expected deaths."""
    place = jnp.arange(len(fitted))
    before = lax.cummax(jnp.where(is_used, place, 0))
    after = lax.cummin(jnp.where(is_used, place, len(place) - 1), reverse=True)
    half = fitted / jnp.maximum(observed[before], observed[after]) / 2
    by_cell = jnp.where(is_used, jnp.minimum(half - np.log(2), 0), jnp.where(is_zero, half, 0))
    total = jnp.cumsum(by_cell)
    return jnp.max(total - jnp.minimum(lax.cummin(total), 0))
