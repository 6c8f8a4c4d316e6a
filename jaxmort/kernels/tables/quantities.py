"""Demographic summaries of a life table, each for people alive at `age`."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.tables.life_table import Table

_END_OF_CHILDHOOD = 10


def expectancy(table: Table, age: float, term: float | None = None) -> Array:
    """The years lived after `age`; with a `term`, within that many years."""
    if term is None:
        return table.ex[table.row(age)]
    table = table.from_age(age)
    return jnp.sum(table.Lx[: table.row(age + term)])


def death_probability(table: Table, age: float, term: float = 1) -> Array:
    """The chance of dying within `term` years."""
    table = table.from_age(age)
    return jnp.sum(table.dx[: table.row(age + term)])


def survival_probability(table: Table, age: float, term: float = 1) -> Array:
    """The chance of living `term` years more."""
    table = table.from_age(age)
    return table.lx[table.row(age + term)]


def death_rate(table: Table, age: float) -> Array:
    """The central rate of the row that starts at `age`."""
    return table.mx[table.row(age)]


def median(table: Table, age: float = 0) -> Array:
    """The age by which half have died, with deaths uniform within a closed row."""
    table = table.from_age(age)
    row = jnp.sum(table.lx > 0.5) - 1
    width, alive = jnp.asarray(table.width)[row], table.lx[row]
    closed = jnp.where(jnp.isinf(width), 0.0, width) * (alive - 0.5) / table.dx[row]
    within = jnp.where(jnp.isinf(width), jnp.log(2 * alive) * table.ex[row], closed)
    return jnp.asarray(table.age)[row] + within


def mode(table: Table) -> Array:
    """The commonest age at death past childhood, by Kannisto's formula.

    NaN where deaths do not peak between the first such row and the last closed one.
    """
    rows = np.flatnonzero((table.age >= _END_OF_CHILDHOOD) & np.isfinite(table.width))
    if len(rows) < 3:
        return jnp.nan * table.ex[0]
    age, width = jnp.asarray(table.age[rows]), jnp.asarray(table.width[rows])
    density = table.dx[rows] / width
    peak = jnp.argmax(density)
    rise, fall = density[peak] - density[peak - 1], density[peak] - density[peak + 1]
    is_inside = (peak > 0) & (peak < len(rows) - 1)
    return jnp.where(is_inside, 1.0, jnp.nan) * (age[peak] + width[peak] * rise / (rise + fall))


def e_dagger(table: Table, age: float = 0) -> Array:
    """The mean years of life lost at death."""
    table = table.from_age(age)
    later = jnp.append(table.ex[1:], 0.0)
    return jnp.sum(table.dx * (table.ex + table.ax / table.width * (later - table.ex)))


def entropy(table: Table, age: float = 0) -> Array:
    """Keyfitz's entropy: e-dagger over the remaining life expectancy."""
    return e_dagger(table, age) / expectancy(table, age)


def gini(table: Table, age: float = 0) -> Array:
    """The Gini coefficient of remaining lifetimes."""
    table = table.from_age(age)
    lifetime = table.age - age + table.ax
    died_sooner, die_later = 1 - table.lx, table.lx - table.dx
    return jnp.sum(table.dx * lifetime * (died_sooner - die_later)) / table.ex[0]


def ageing_rate(table: Table, age: float) -> Array:
    """The slope of ln m, a year, from the row that starts at `age` to the next."""
    row = table.row(age)
    later = table.row(age + table.width[row])
    distance = (table.width[row] + table.width[later]) / 2
    return jnp.log(table.mx[later] / table.mx[row]) / (distance if distance < np.inf else np.nan)
