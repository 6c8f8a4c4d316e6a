"""Present values of annuities and insurances of 1, for one person alive at a table's first age.

The table has single years. Deaths are uniform within a year, and an open row has a constant force.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmort.kernels.tables.life_table import Table
from jaxmort.kernels.tables.quantities import survival_probability, years_on

MOST_PAYMENTS = 366
_NODES, _WEIGHTS = (
    np.pad(values, (0, MOST_PAYMENTS - 12)) for values in np.polynomial.legendre.leggauss(12)
)


def _annuity(
    delay: int,
    table: Table,
    interest: ArrayLike,
    term: ArrayLike = jnp.inf,
    payments: ArrayLike = 1,
    deferred: ArrayLike = 0,
    growth: ArrayLike = 0,
) -> Array:
    """1 a year in `payments` instalments (inf pays continuously), each `delay` periods late.

    It starts after `deferred` years, lasts for `term` years from then, and rises by `growth` on
    each anniversary.
    """
    number, period = np.arange(MOST_PAYMENTS), 1 / jnp.asarray(payments, float)
    times = jnp.where(period > 0, (number + delay) * period, (_NODES + 1) / 2)
    amounts = jnp.where(period > 0, (number < payments) * period, _WEIGHTS / 2)
    worth = amounts * jnp.exp(-jnp.log1p(interest) * jnp.minimum(times, 1))
    in_year = worth.sum() - (worth @ times) * table.qx
    force = jnp.log1p(interest) + _open_force(table)
    in_open_year = (
        jnp.exp(-force * period * delay) * _mean_decay(force) / _mean_decay(force * period)
    )
    rising = jnp.log1p(growth)
    value = _total(table, interest, in_year, in_open_year, deferred, term, rising)
    return value * jnp.exp(-rising * deferred)


#: Instalments fall at the start of each period, or at its end.
annuity, annuity_immediate = partial(_annuity, 0), partial(_annuity, 1)


def insurance(table: Table, interest: ArrayLike, term: ArrayLike = jnp.inf) -> Array:
    """1 paid at the end of the year of death."""
    in_open_year = -jnp.expm1(-_open_force(table))
    return _total(table, interest, table.qx, in_open_year, 0, term, 0) / (1 + interest)


def insurance_variance(table: Table, interest: ArrayLike, term: ArrayLike = jnp.inf) -> Array:
    """The variance, among lives, of the present value of `insurance`."""
    second_moment = insurance(table, (1 + interest) ** 2 - 1, term)
    return second_moment - insurance(table, interest, term) ** 2


def pure_endowment(table: Table, interest: ArrayLike, term: ArrayLike) -> Array:
    """1 paid after `term` years, if alive."""
    return survival_probability(table, term) * jnp.exp(-jnp.log1p(interest) * term)


def endowment(table: Table, interest: ArrayLike, term: ArrayLike) -> Array:
    """1 paid at the end of the year of death, or after `term` years if that is sooner."""
    return insurance(table, interest, term) + pure_endowment(table, interest, term)


def premium(table: Table, interest: ArrayLike, term: ArrayLike = jnp.inf) -> Array:
    """The net level yearly premium for `insurance`."""
    return insurance(table, interest, term) / annuity(table, interest, term)


def _is_open(table: Table) -> Array:
    """The one open row. Padding follows a row in which all die."""
    return jnp.isinf(table.width) & (jnp.cumsum(jnp.isinf(table.width)) == 1)


def _open_force(table: Table) -> Array:
    return jnp.sum(jnp.where(_is_open(table), table.mx, 0.0))


def _mean_decay(force: Array) -> Array:
    """The mean of exp(−force·t) over a unit of time."""
    safe = jnp.where(jnp.abs(force) < 1e-9, 1.0, force)
    return jnp.where(jnp.abs(force) < 1e-9, 1 - force / 2, -jnp.expm1(-safe) / safe)


def _total(
    table: Table,
    interest: ArrayLike,
    in_year: Array,
    in_open_year: Array,
    start: ArrayLike,
    term: ArrayLike,
    rising: ArrayLike,
) -> Array:
    """The value of what each year is worth at its own start, over `term` years from `start`."""
    net, years = jnp.log1p(interest) - rising, years_on(table)
    force = net + _open_force(table)
    for_ever = in_open_year / -jnp.expm1(-jnp.where(force > 0, force, 1.0))
    is_paid = (years >= start) & (years < start + term) & (table.lx > 0)
    worth = table.lx * jnp.where(_is_open(table), for_ever, in_year)
    total = jnp.sum(jnp.where(is_paid, jnp.exp(-net * jnp.where(is_paid, years, 0)) * worth, 0.0))
    # Negative interest, or growth, can outrun mortality, and the sum then has no limit.
    return jnp.where(jnp.any(is_paid & _is_open(table)) & ~(force > 0), jnp.inf, total)
