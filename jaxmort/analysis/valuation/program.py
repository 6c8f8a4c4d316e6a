"""One member's value, and its derivatives, as a JAX function from the basis to the payments."""

from enum import Enum, auto
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.analysis.tables.reading import FromRates, Layout
from jaxmort.engine.model import Model
from jaxmort.kernels.grid import STRAIGHT_FROM, Grid
from jaxmort.kernels.rates import step_rates
from jaxmort.kernels.special import log1p
from jaxmort.kernels.tables.separation import LAST_AGE
from jaxmort.kernels.valuation import Discount, Instalments, Life, Terms, present_values

_HIGHEST_RATE, _HIGHEST_PROBABILITY = 1e3, 1 - 1e-15


class Output(Enum):
    VALUE = auto()  # with its part beyond the curve of interest, and what the horizon leaves out
    RISK = auto()  # the variance among lives, and the derivatives in θ and in any log rates
    RATE = auto()  # the derivatives in the rates and in their logarithms
    DISCOUNT = auto()


class Recipe(NamedTuple):
    """All that decides which program is compiled."""

    output: Output
    model: Model | None
    make_table: FromRates
    scales_q: bool
    on_death: bool
    rows: int  # years of age in each life's table
    reach: int  # those of them that one year's payments can fall in
    has_trend: bool

    @property
    def years(self) -> int:
        return self.rows - self.reach


class Common(NamedTuple):
    terms: Terms  # with None for those that differ between members
    instalments: Instalments
    discount: Discount
    last_term: Any  # of the curve of interest
    offset: Any
    keeps_first_year: Any
    childhood: Grid | None  # the ages over which a hazard is integrated, if anyone is so young
    tracks: Any  # (tracks, rows), or None


class Person(NamedTuple):
    birthday: Any  # the age at the last one
    past_birthday: Any
    sex: Any
    open_age: Any
    oldest: Any
    needed: Any  # the age at which the benefit has ended
    theta: Any
    track: Any  # (2,)
    share: Any


def the_valuation(recipe: Recipe, common: Common, member: tuple[list[Person], Terms]) -> Any:
    people, own = member
    terms = Terms._make(b if a is None else a for a, b in zip(own, common.terms, strict=True))

    def rates_of(thetas: list[Array]) -> list[Array]:
        return [_rates(recipe, common, *each) for each in zip(people, thetas, strict=True)]

    def valued(rates: list[Array], discount: Discount) -> tuple[Array, tuple[Array, Array, Array]]:
        lives = [_life(recipe, common, *each) for each in zip(people, rates, strict=True)]
        spouse = lives[1] if len(lives) > 1 else None
        by_year, square = present_values(
            lives[0], spouse, terms, common.instalments, discount, recipe.on_death
        )
        beyond = jnp.sum(jnp.where(np.arange(recipe.years) >= common.last_term, by_year, 0.0))
        return by_year.sum(), (square, beyond, _left_out(lives, terms, discount))

    thetas = [person.theta for person in people]
    if recipe.output is Output.VALUE:
        value, (_, beyond, left_out) = valued(rates_of(thetas), common.discount)
        return value, beyond, left_out
    if recipe.output is Output.DISCOUNT:
        return jax.grad(valued, 1, has_aux=True)(rates_of(thetas), common.discount)[0]
    rates, pull_back = jax.vjp(rates_of, thetas)
    (value, (square, _, _)), slopes = jax.value_and_grad(valued, has_aux=True)(
        rates, common.discount
    )
    in_logs = [slope * rate for slope, rate in zip(slopes, rates, strict=True)]
    if recipe.output is Output.RATE:
        return slopes, in_logs
    return square - value**2, pull_back(slopes)[0], in_logs * recipe.has_trend


def _rates(recipe: Recipe, common: Common, person: Person, theta: Array) -> Array:
    """By year of age from the last birthday. The basis need have none beyond the benefit's end."""
    age = person.birthday + np.arange(recipe.rows)
    is_needed, rate, factor = age < person.needed, 1.0, 1.0
    if (model := recipe.model) is not None:
        seen, one = jnp.minimum(age, person.oldest), np.ones(recipe.rows)
        grid = Grid(seen, one, seen, one, common.offset, None, None)
        rate = step_rates(model.fitted_law.defines, model.values(theta, grid), grid)
        if (grid := common.childhood) is not None:
            early = step_rates(model.fitted_law.defines, model.values(theta, grid), grid)
            rate = jnp.where(
                seen < STRAIGHT_FROM, jnp.take(early, seen.astype(int), mode="clip"), rate
            )
        rate = jnp.where(rate >= 0, jnp.minimum(rate, _HIGHEST_RATE), jnp.nan)
    if common.tracks is not None:
        early, late = (
            common.tracks.at[person.track[end]].get(mode="promise_in_bounds") for end in (0, 1)
        )
        factor = jnp.where(is_needed, early + person.share * (late - early), 1.0)
    if recipe.scales_q:
        probability = _table(recipe.make_table, common, person, rate).qx * factor
        return jnp.where(is_needed, -log1p(-jnp.minimum(probability, _HIGHEST_PROBABILITY)), 1.0)
    return jnp.where(is_needed, rate * factor, 1.0)


def _table(make_table: FromRates, common: Common, person: Person, rate: Array) -> Any:
    age = person.birthday + np.arange(len(rate))
    age = jnp.where(age >= person.open_age, LAST_AGE, age)  # where the hazard is constant
    return make_table(
        Layout(age, np.ones(len(rate)), common.keeps_first_year), rate, person.sex, 1.0
    )


def _life(recipe: Recipe, common: Common, person: Person, rate: Array) -> Life:
    table = _table(FromRates(True) if recipe.scales_q else recipe.make_table, common, person, rate)
    return Life.of(table.lx[:-1], table.dx[:-1], person.past_birthday, recipe.reach)


def _left_out(lives: list[Life], terms: Terms, discount: Discount) -> Array:
    """A bound on the value of a payment in the last year, if the benefit runs on beyond it."""
    since = len(lives[0].alive) - 1 - terms.deferred
    alive = sum(life.alive[-1] for life in lives)
    if terms.guarantee is not None:
        alive += terms.guarantee > since
    worth = discount.factor[-1] * jnp.exp(jnp.log1p(terms.growth) * jnp.maximum(since, 0))
    return jnp.where(terms.term > since, alive * worth, 0.0)
