"""Present values of annuities and insurances of 1, from a table of single years.

Deaths are uniform within a year, and an open last row has a constant force.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.errors import InputError
from jaxmort.kernels.tables.life_table import Table


def annuity(
    table: Table, age: float, interest: float, term: float | None = None, payments: float = 1
) -> Array:
    """An annuity-due of 1 a year, in `payments` instalments; inf pays continuously."""
    table, discount = _discounted(table, age, interest, term)
    force = math.log1p(interest) + table.mx[-1]
    if math.isinf(payments):
        nodes, weights = np.polynomial.legendre.leggauss(12)
        times, amounts, for_ever = (nodes + 1) / 2, weights / 2, 1 / force
    else:
        times, amounts = np.arange(payments) / payments, np.full(int(payments), 1 / payments)
        for_ever = -1 / (payments * jnp.expm1(-force / payments))
    worth = amounts * (1 + interest) ** -times
    in_year = worth.sum() - (worth @ times) * table.qx
    return _total(table, discount, in_year, for_ever, force)


def annuity_immediate(
    table: Table, age: float, interest: float, term: float | None = None, payments: float = 1
) -> Array:
    """An annuity whose instalments fall at the end of each period."""
    last = 0.0 if term is None else pure_endowment(table, age, interest, term)
    return annuity(table, age, interest, term, payments) - (1 - last) / payments


def insurance(table: Table, age: float, interest: float, term: float | None = None) -> Array:
    """1 paid at the end of the year of death."""
    table, discount = _discounted(table, age, interest, term)
    force = math.log1p(interest) + table.mx[-1]
    for_ever = jnp.expm1(-table.mx[-1]) / jnp.expm1(-force)
    return _total(table, discount, table.qx, for_ever, force) / (1 + interest)


def insurance_variance(
    table: Table, age: float, interest: float, term: float | None = None
) -> Array:
    """The variance, among lives, of the present value of `insurance`."""
    second_moment = insurance(table, age, (1 + interest) ** 2 - 1, term)
    return second_moment - insurance(table, age, interest, term) ** 2


def pure_endowment(table: Table, age: float, interest: float, term: float) -> Array:
    """1 paid after `term` years, if alive."""
    table = table.from_age(age)
    return table.lx[table.row(age + term)] * (1 + interest) ** -term


def endowment(table: Table, age: float, interest: float, term: float) -> Array:
    """1 paid at the end of the year of death, or after `term` years if that is sooner."""
    return insurance(table, age, interest, term) + pure_endowment(table, age, interest, term)


def premium(table: Table, age: float, interest: float, term: float | None = None) -> Array:
    """The net level yearly premium for `insurance`."""
    return insurance(table, age, interest, term) / annuity(table, age, interest, term)


def _discounted(
    table: Table, age: float, interest: float, term: float | None
) -> tuple[Table, np.ndarray]:
    """The table from `age`, and the discount to the start of each row within the term."""
    table = table.from_age(age)
    width = table.width[: None if term is None else table.row(age + term)]
    if np.any(np.isfinite(width) & (width != 1)):
        raise InputError(
            "Annuities and insurances need a table of single years. Fit a law to the grouped "
            "data and use fits.estimate."
        )
    return table, (1.0 + interest) ** -np.arange(len(width), dtype=float)


def _total(
    table: Table, discount: np.ndarray, in_year: Array, for_ever: Array, force: Array
) -> Array:
    if np.isinf(table.width[-1]):
        # Negative interest can outrun mortality, and the sum then has no limit.
        in_year = in_year.at[-1].set(jnp.where(force > 0, for_ever, jnp.inf))
    return jnp.sum(discount * (table.lx * in_year)[: len(discount)])
