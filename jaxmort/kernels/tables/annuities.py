"""Present values of annuities and insurances of 1, for one person alive at a table's first age.

The table has single years. Its closed rows are valued as a member of a book is, and its open row,
which has a constant force for ever, in closed form.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmort.kernels.tables.life_table import Table
from jaxmort.kernels.tables.quantities import survival_probability, years_on
from jaxmort.kernels.tables.valuation import Discount, Instalments, Life, Terms, present_values

MOST_PAYMENTS = 366
_NODES, _WEIGHTS = (
    np.pad(values, (0, MOST_PAYMENTS - len(values))) for values in Instalments.of(np.inf, False)[:2]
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
    times = jnp.where(period > 0, (number + delay) * period, _NODES)
    amounts = jnp.where(period > 0, (number < payments) * period, _WEIGHTS)
    worth = amounts * jnp.exp(-jnp.log1p(interest) * jnp.minimum(times, 1))
    # Survival is linear within each year, so one payment at the mean time stands for them all.
    time = worth @ times / worth.sum()
    merged = Instalments(time, worth.sum() * (1 + interest) ** time, 0.0, 1.0)
    force = jnp.log1p(interest) + _open_force(table)
    in_open_year = (
        jnp.exp(-force * period * delay) * _mean_decay(force) / _mean_decay(force * period)
    )
    return _value(table, interest, Terms(deferred, 0.0, term, growth), merged, in_open_year)


#: Instalments fall at the start of each period, or at its end.
annuity, annuity_immediate = partial(_annuity, 0), partial(_annuity, 1)


def insurance(table: Table, interest: ArrayLike, term: ArrayLike = jnp.inf) -> Array:
    """1 paid at the end of the year of death."""
    in_open_year = -jnp.expm1(-_open_force(table)) / (1 + interest)
    yearly = Instalments.of(1, in_arrears=True, on_death=True)
    return _value(table, interest, Terms(term=term), yearly, in_open_year, on_death=True)


def insurance_variance(table: Table, interest: ArrayLike, term: ArrayLike = jnp.inf) -> Array:
    """The variance, among lives, of the present value of `insurance`."""
    second_moment = insurance(table, (1 + interest) ** 2 - 1, term)
    return second_moment - insurance(table, interest, term) ** 2


def pure_endowment(table: Table, interest: ArrayLike, term: ArrayLike) -> Array:
    """1 paid after `term` years, if alive. The table may be in age groups."""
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


def _value(
    table: Table,
    interest: ArrayLike,
    terms: Terms,
    instalment: Instalments,
    in_open_year: Array,
    on_death: bool = False,
) -> Array:
    """`in_open_year` is what a year in the open row is worth at its own start."""
    years, force = years_on(table), jnp.log1p(interest)
    is_paid = (years >= terms.deferred) & (years < terms.deferred + terms.term) & (table.lx > 0)
    is_closed, is_open = is_paid & ~_is_open(table), is_paid & _is_open(table)
    life = Life(jnp.where(is_closed, table.lx, 0.0), (jnp.where(is_closed, table.dx, 0.0),))
    anniversary = np.arange(len(years) + 1)
    discount = Discount(jnp.exp(-force * anniversary), jnp.full(len(anniversary), force))
    one = Instalments._make(map(jnp.ravel, map(jnp.asarray, instalment)))
    closed = present_values(life, None, terms, one, discount, on_death)[0].sum()

    rising, start = jnp.log1p(terms.growth), jnp.sum(jnp.where(is_open, years, 0.0))
    net = force - rising + _open_force(table)
    worth = jnp.exp(rising * (start - terms.deferred) - force * start) * in_open_year
    for_ever = worth / -jnp.expm1(-jnp.where(net > 0, net, 1.0))
    total = closed + jnp.sum(jnp.where(is_open, table.lx * for_ever, 0.0))
    # Negative interest, or growth, can outrun mortality, and the sum then has no limit.
    return jnp.where(jnp.any(is_open) & ~(net > 0), jnp.inf, total)
