"""Demographic summaries of a life table.

Each takes the table of one person alive at its first age, so that the age is no part of a compiled
program. Any rows after the open one are padding, and hold no lives. An infinite `term` means no
limit.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxmort.kernels.tables.life_table import Table

END_OF_CHILDHOOD = 10


def years_on(table: Table) -> Array:
    """From the table's first age to the start of each row."""
    return jnp.round(jnp.asarray(table.age) - table.age[0], 6)


def expectancy(table: Table, term: ArrayLike = jnp.inf) -> Array:
    """The years lived from the first age; with a `term`, within that many years."""
    lived = jnp.sum(jnp.where(years_on(table) < term, table.Lx, 0.0))
    return jnp.where(term == jnp.inf, table.ex[0], lived)


def death_probability(table: Table, term: ArrayLike = 1) -> Array:
    """The chance of dying within `term` years."""
    return jnp.sum(jnp.where(years_on(table) < term, table.dx, 0.0))


def survival_probability(table: Table, term: ArrayLike = 1) -> Array:
    """The chance of living `term` years more."""
    return jnp.sum(jnp.where(years_on(table) == term, table.lx, 0.0))


def death_rate(table: Table) -> Array:
    """The central rate of the first row."""
    return table.mx[0]


def median(table: Table) -> Array:
    """The age by which half have died."""
    return _age_with_alive(table, 0.5)


def interquartile_range(table: Table) -> Array:
    """The years in which the middle half of the deaths fall."""
    return _age_with_alive(table, 0.25) - _age_with_alive(table, 0.75)


def standard_deviation(table: Table) -> Array:
    """The standard deviation of the age at death. Deaths are spread within a closed row, and
    exponential in an open one."""
    is_open = jnp.isinf(table.width)
    within = table.ax * jnp.where(is_open, table.ax, (_closed_width(table) - table.ax) / 3)
    return jnp.sqrt(jnp.sum(table.dx * ((years_on(table) + table.ax - table.ex[0]) ** 2 + within)))


def mode(table: Table, may_be_first: ArrayLike = False) -> Array:
    """The commonest age at death past childhood, by Kannisto's formula.

    NaN where deaths rise to the last closed row, or must be denser still in the open one; and
    where they fall from the first, unless the mode `may_be_first`.
    """
    age, width = jnp.asarray(table.age), jnp.asarray(table.width)
    counts = (age >= END_OF_CHILDHOOD) & jnp.isfinite(width)
    density = jnp.where(counts, table.dx / jnp.where(counts, width, 1.0), -1.0)
    first = jnp.sum(age < END_OF_CHILDHOOD)
    highest = jnp.min(jnp.where(density == jnp.max(density), jnp.arange(len(age)), len(age)))
    peak = jnp.maximum(highest, first + 1)
    rise, fall = density[peak] - density[peak - 1], density[peak] - density[peak + 1]
    is_peaked = rise + fall > 0
    top = age[peak] + width[peak] * rise / jnp.where(is_peaked, rise + fall, 1.0)
    is_inside = (highest > first) | (is_peaked & (top > age[first]))
    is_known = (peak < first + jnp.sum(counts) - 1) & (is_inside | jnp.asarray(may_be_first, bool))
    # A lower bound on the peak density in the open row: deaths that come after a mean of e years
    # are least dense when spread evenly over 2e.
    least = jnp.where(jnp.isinf(width), table.dx / (2 * jnp.maximum(table.ex, 1)), 0.0)
    is_known &= jnp.sum(least) <= jnp.max(density)
    return jnp.where(is_known, 1.0, jnp.nan) * jnp.where(is_inside, top, age[first])


def e_dagger(table: Table) -> Array:
    """The mean years of life lost at death."""
    later = jnp.append(table.ex[1:], 0.0)
    return jnp.sum(table.dx * (table.ex + table.ax / table.width * (later - table.ex)))


def entropy(table: Table) -> Array:
    """Keyfitz's entropy: e-dagger over the remaining life expectancy."""
    return e_dagger(table) / table.ex[0]


def gini(table: Table) -> Array:
    """The Gini coefficient of remaining lifetimes."""
    died_sooner, die_later = 1 - table.lx, table.lx - table.dx
    lifetime = years_on(table) + table.ax
    return jnp.sum(table.dx * lifetime * (died_sooner - die_later)) / table.ex[0]


def ageing_rate(table: Table) -> Array:
    """The slope of ln m, a year, from the first row to the next."""
    distance = (table.width[0] + table.width[1]) / 2
    return jnp.log(table.mx[1] / table.mx[0]) / jnp.where(distance < jnp.inf, distance, jnp.nan)


def _closed_width(table: Table) -> Array:
    return jnp.where(jnp.isinf(table.width), 0.0, table.width)


def _age_with_alive(table: Table, share: float) -> Array:
    """Deaths are uniform within a closed row."""
    row = jnp.sum(table.lx > share) - 1
    alive, is_open = table.lx[row], jnp.isinf(table.width)[row]
    closed = _closed_width(table)[row] * (alive - share) / table.dx[row]
    within = jnp.where(is_open, jnp.log(alive / share) * table.ex[row], closed)
    return jnp.asarray(table.age)[row] + within
