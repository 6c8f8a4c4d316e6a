"""The present value of a benefit of 1, as a sum over its dates of survival, payment and discount.

Vectors run over the years from the valuation, with any members on a second axis. Deaths are uniform
within each year of age, and two lives are independent. The named annuities and a book of members
are both cases of `present_values`.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmort.kernels.tables.life_table import survivors

#: Times that differ by less than this, in years, are the same.
INSTANT = 1e-9
#: Continuous payment is taken at so many Gauss–Legendre nodes a year.
NODES = 12
#: Instalments in one step of the loop. With all in one, XLA repeats them for each derivative.
_UNROLLED = 4


class Life(NamedTuple):
    """The survival of a person who is alive at the valuation, `past_birthday` years into a year of
    age."""

    alive: Array  # at each birthday, from the last one on
    #: The deaths in the year of age after each birthday, followed by the same shifted by each
    #: further year that a payment's time can reach.
    deaths: tuple[Array, ...]
    past_birthday: Any = 0.0

    @classmethod
    def of(cls, qx: Array, past_birthday: Array, reach: int) -> "Life":
        """From the last birthday on, with `reach` − 1 years of age to spare."""
        alive, years = survivors(qx.T, 1 / (1 - past_birthday * qx[0])).T, len(qx) + 1 - reach
        later = tuple((alive * qx)[first : first + years] for first in range(reach))
        return cls(alive[:years], later, past_birthday)

    def survival(self, time: Any) -> Array:
        """To some `time` after each anniversary of the valuation."""
        alive = self.alive
        for year, deaths in enumerate(self.deaths):
            alive -= deaths * jnp.clip(self.past_birthday + time - year, 0, 1)
        return alive


class Discount(NamedTuple):
    """At each anniversary, with one more than there are years; and the force of interest after."""

    factor: Any
    force: Any


class Instalments(NamedTuple):
    """The instalments of one year. Each is paid in proportion to how much of its period, which
    begins at `opens` and lasts for `span`, lies within the benefit's term."""

    time: Any
    amount: Any
    opens: Any
    span: Any

    @classmethod
    def of(cls, count: float, in_arrears: bool, on_death: bool = False) -> "Instalments":
        """A `count` of inf pays continuously. `on_death` pays 1 for a death within the span."""
        if count == math.inf:
            node, weight = np.polynomial.legendre.leggauss(NODES)
            time, amount = (node + 1) / 2, weight / 2
        else:
            time, amount = (np.arange(count) + in_arrears) / count, np.full(int(count), 1 / count)
        if on_death or count == math.inf:
            return cls(time, amount**0 if on_death else amount, np.cumsum(amount) - amount, amount)
        opens = time + (-INSTANT if in_arrears else INSTANT)
        return cls(time, amount, opens, np.full(len(time), INSTANT / 1000))


class Terms(NamedTuple):
    """In years. The benefit starts `phase` after the anniversary `deferred`, and the `term`, the
    `guarantee` and the yearly `growth` all count from then."""

    deferred: Any = 0.0
    phase: Any = 0.0
    term: Any = math.inf
    growth: Any = 0.0
    guarantee: Any = None
    reversion: Any = None  # the share that goes on to a spouse


def years_of(values: Array) -> np.ndarray:
    """0, 1, 2, ... along their first axis."""
    return np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))


def present_values(
    member: Life,
    spouse: Life | None,
    terms: Terms,
    instalments: Instalments,
    discount: Discount,
    on_death: bool = False,
) -> tuple[Array, Array]:
    """The expected value of each year's payments, and the mean square of their total among lives.

    A life's payment is 1, the `reversion` or 0. For dates t ≤ u, the mean product of two is
    `fixed`(u) + `slope`(u)·survival(t), so the square needs only running sums.
    """
    since = years_of(member.alive) - terms.deferred
    grown = jnp.where(since >= 0, jnp.exp(jnp.log1p(terms.growth) * since), 0.0)
    at_start = jnp.sum(jnp.where(since == 0, member.survival(terms.phase), 0.0), axis=0)

    # A payment falls less than two years after an anniversary.
    now, later = (Discount._make(own[years] for own in discount) for years in np.s_[:-1, 1:])

    def discounted(time: Any) -> Array:
        is_later = time > 1 - INSTANT
        factor, force = (jnp.where(is_later, *pair) for pair in zip(later, now, strict=True))
        return factor * jnp.exp(force * (is_later - time))

    def add(sums: tuple[Array, ...], one: Instalments) -> tuple[tuple[Array, ...], None]:
        def within(years: Any) -> Array:
            return jnp.clip((years - since - one.opens) * (1 / one.span), 0, 1)

        value, square, paid, paid_alive, all_fixed, all_slope = sums
        time = terms.phase + one.time
        worth, due = one.amount * grown * discounted(time), within(terms.term)
        if on_death:
            start = terms.phase + one.opens
            chance = member.survival(start) - member.survival(start + due * one.span)
            return (value + worth * chance, square + worth**2 * chance, *sums[2:]), None
        worth, alive = worth * due, member.survival(time)
        if terms.guarantee is not None:
            alive += within(terms.guarantee) * (at_start - alive)
        share = 0.0 if spouse is None else terms.reversion
        widowed = 0.0 if spouse is None else share * spouse.survival(time)
        fixed, slope = worth * (alive + widowed * (share - alive)), worth * widowed * (1 - share)
        square += fixed * (2 * paid + worth) + slope * (2 * paid_alive + worth * alive)
        value += worth * (alive + widowed * (1 - alive))
        running = paid + worth, paid_alive + worth * alive, all_fixed + fixed, all_slope + slope
        return (value, square, *running), None

    sums, _ = lax.scan(
        jax.checkpoint(add, prevent_cse=False),
        (jnp.zeros_like(member.alive),) * 6,
        instalments,
        unroll=_UNROLLED,
    )
    value, square, paid, paid_alive, fixed, slope = sums
    square += 2 * fixed * (jnp.cumsum(paid, axis=0) - paid)
    square += 2 * slope * (jnp.cumsum(paid_alive, axis=0) - paid_alive)
    return value, jnp.sum(square, axis=0)
