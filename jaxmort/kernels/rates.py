"""From what a law defines to the rate, probability, survivors or deaths of age intervals."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.definition import Averaged, Definition, Params
from jaxmort.kernels.grid import EXACT, STRAIGHT_FROM, Grid
from jaxmort.kernels.special import log, log1p
from jaxmort.tracing import own_arithmetic

#: What a law can be compared with. The last two are shares of those alive at the first age.
TARGETS = ("rate", "probability", "survivors", "deaths")

ACCUMULATING = ("survival", "cumulative_hazard")

# A formula may pass q = 1, or a pole, beyond the fitted ages: there, everyone dies.
_HIGHEST_PROBABILITY = 1 - 1e-15
_HIGHEST_RATE = 1e3
_LOWEST_SURVIVAL = 1e-300


def offset_of(grid: Grid) -> Array:
    return jnp.where(grid.offset == EXACT, 0.5, grid.offset)


def sampled(function: Callable[[Array], Array], defines: str, grid: Grid) -> Array:
    """A function of age for each step, or at both ends of each if it accumulates."""
    if defines in ACCUMULATING:
        return function(jnp.concatenate([grid.step_age, grid.step_age + grid.step_width]))
    if defines != "hazard":
        return function(jnp.asarray(grid.step_age))
    if grid.early is None:
        return function(_within_steps(grid))
    values, at_nodes = jnp.split(function(jnp.asarray(grid.early.age)), [len(grid.step_age)])
    mean = jnp.sum(jnp.where(grid.early.weight > 0, grid.early.weight * at_nodes, 0.0), axis=1)
    if len(mean) > STRAIGHT_FROM:
        return jnp.where(_is_early(grid), jnp.pad(mean, (0, len(values) - len(mean))), values)
    # Each early step gets a `where` of its own, because padding `mean` would keep XLA from
    # vectorising the operations that follow.
    early_step = jnp.where(_is_early(grid), np.arange(len(values)), -1)
    for step, own in enumerate(mean):
        values = jnp.where(early_step == step, own, values)
    return values


def sampled_shape(defines: str, grid: Grid) -> tuple[int, ...]:
    """The shape of the ages that `sampled` hands to its function."""
    shapes = []

    def note(x: Array) -> Array:
        shapes.append(x.shape)
        return x

    with own_arithmetic():
        jax.eval_shape(lambda grid: sampled(note, defines, grid), grid)
    return shapes[0]


def formula_values(law: Definition, params: Params, grid: Grid) -> Array:
    """The `sampled` formula of a law, by its closed form for a step's mean if it has one."""
    if law.spline is not None:
        theta = jnp.stack([params[name] for name in law.parameters])
        return law.spline.rates(theta, grid.step_age, grid.step_width)
    if not isinstance(law.formula, Averaged) or grid.early is None or law.defines != "hazard":
        return sampled(lambda x: law.evaluate(x, params), law.defines, grid)
    x, values = _within_steps(grid), [params[name] for name in law.parameters]
    return law.formula.mean(x, grid.early.width, _is_early(grid), *values)


def _within_steps(grid: Grid) -> Array:
    return offset_of(grid) * grid.step_width + grid.step_age


def _is_early(grid: Grid) -> Array:
    return jnp.asarray((grid.offset == EXACT) & (grid.step_age < STRAIGHT_FROM))


def step_rates(defines: str, values: Array, grid: Grid) -> Array:
    """The death rate in each step, from the formula's `sampled` values."""
    if defines in ("hazard", "rate"):
        return values
    if defines == "odds":
        return log1p(values)
    if defines == "probability":
        return -log1p(-jnp.minimum(values, _HIGHEST_PROBABILITY))
    if defines == "cumulative_hazard":
        start, end = jnp.split(values, 2)
        return (end - start) / grid.step_width
    start, end = jnp.split(jnp.maximum(values, _LOWEST_SURVIVAL), 2)
    rate = jnp.where(end > _LOWEST_SURVIVAL, log(start) - log(end), _HIGHEST_RATE)
    return rate / grid.step_width


def interval_values(target: str, rate: Array, grid: Grid, present: Array | bool = True) -> Array:
    """The target in each interval, from the rates of the steps.

    Survivors and deaths accumulate over the intervals that are `present`.
    """
    if target == "rate":
        return rate if grid.groups is None else _survival_weighted_mean(rate, grid)
    hazard = rate * grid.step_width
    if grid.groups is not None:
        hazard = _tamed(hazard) @ grid.groups.member
    probability = jnp.where(jnp.isinf(grid.width), 1.0, -jnp.expm1(-hazard))
    if target == "probability":
        return probability
    hazard = jnp.where(present, hazard, 0.0)
    survivors = jnp.exp(hazard - jnp.cumsum(hazard))
    return survivors if target == "survivors" else survivors * probability


def predict(law: Definition, params: Params, grid: Grid, target: str = "rate") -> Array:
    """A law's value in each interval of a grid."""
    values = formula_values(law, params, grid)
    return interval_values(target, step_rates(law.defines, values, grid), grid)


def _survival_weighted_mean(rate: Array, grid: Grid) -> Array:
    """Deaths over person-years in each interval, with a constant hazard within each step."""
    assert grid.groups is not None
    rate = _tamed(rate)
    hazard = rate * grid.step_width
    before = jnp.cumsum(hazard) - hazard
    alive = jnp.exp(before[grid.groups.first_step] - before)
    deaths = alive * jnp.where(grid.groups.is_endless, 1.0, -jnp.expm1(-hazard))
    return (deaths @ grid.groups.member) / ((deaths / rate) @ grid.groups.member)


def _tamed(rate: Array) -> Array:
    """Clip the rates, so that an extreme or NaN step cannot spoil other intervals through the
    sums."""
    return jnp.where(rate < _HIGHEST_RATE, jnp.maximum(rate, 1e-100), _HIGHEST_RATE)
