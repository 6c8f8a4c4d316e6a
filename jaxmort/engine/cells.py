"""Which cells of a schedule a loss can use, and whether they are enough."""

import math
import operator
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmort.engine.model import Data, Model
from jaxmort.kernels.grid import Grid
from jaxmort.kernels.loss import Cells
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.rates import offset_of
from jaxmort.kernels.special import log1p, totals


class Census(NamedTuple):
    """Counts of one schedule's cells."""

    used: Array
    dropped: Array  # had data that the loss cannot use
    with_deaths: Array
    invalid: Array


def is_invalid(target: str, data: Data) -> Any:
    """Cells that no population can have: negative, infinite, or more deaths than lives. The
    arrays may be NumPy's or JAX's."""
    faults = [(values < 0) | (values == math.inf) for values in data if values is not None]
    if target == "probability":
        faults.append((data.deaths > data.exposure) & (data.exposure > 0))
    return reduce(operator.or_, faults)


def prepare(model: Model, grid: Grid, data: Data) -> Cells:
    """Cells that are safe to compute with, even where they are not used."""
    present = (data.deaths >= 0) & (data.exposure > 0)
    exposure = jnp.where(present, data.exposure, 1.0)
    observed = jnp.where(present, data.deaths, 0.0) / exposure
    usable = present
    if model.loss.needs_positive:
        usable &= observed > 0
    if model.loss.needs_below_one:
        usable &= observed < 1
    if model.target == "probability":
        usable &= jnp.isfinite(grid.width)  # everyone dies in an open group, under any law
    observed = jnp.where(usable, observed, 0.5)
    weight = model.loss.weight(observed, exposure)
    if data.weights is not None:
        weight = jnp.multiply(weight, jnp.where(present, data.weights, 0.0))
    weight = jnp.where(usable & (weight > 0), weight, 0.0)
    return Cells(observed, jnp.where(present, exposure, -1.0), weight)


def take_census(model: Model, grid: Grid, data: Data, cells: Cells) -> Census:
    used = cells.weight > 0
    dropped = (cells.exposure > 0) & ~used
    if model.target == "probability":
        dropped &= jnp.isfinite(grid.width)
    if model.has_counts:
        dropped |= (data.deaths > 0) & ~used
    if data.weights is not None:
        dropped &= data.weights != 0
    flags = [used, dropped, used & (cells.observed > 0), is_invalid(model.target, data)]
    counts = totals([flag.astype(float) for flag in flags])
    return Census(*(count.astype(jnp.int32) for count in counts))


def observe(model: Model, grid: Grid, cells: Cells) -> Observed:
    """Any target as rough death rates, for a starting rule."""
    used = cells.weight > 0
    width = jnp.where(jnp.isinf(grid.width), 8.0, grid.width)
    rate = cells.observed
    if model.target != "rate":
        probability = _probability(model.target, jnp.where(used, cells.observed, 0.0))
        rate = -log1p(-jnp.clip(probability, 0.0, 0.99)) / width
    offset = offset_of(grid) if model.fitted_law.defines == "hazard" else 0.0
    age = grid.age + jnp.maximum(width - 1, 0) / 2 + offset * jnp.minimum(width, 1)
    if not model.has_counts:
        used &= rate > 0
        return Observed(age, used.astype(float), jnp.where(used, 1 / rate, 0.0))
    exposure = jnp.where(used, cells.exposure * (1.0 if model.target == "rate" else width), 0.0)
    return Observed(age, rate * exposure, exposure)


def _probability(target: str, observed: Array) -> Array:
    if target == "probability":
        return observed
    if target == "deaths":
        return observed / jnp.maximum(1 - jnp.cumsum(observed) + observed, 1e-12)
    following = jnp.append(observed[1:], 0.0)
    return jnp.where(following > 0, 1 - following / jnp.maximum(observed, 1e-300), 0.0)
