"""The values of some members, and their derivatives, as a JAX function of the basis.

Inside, members lie on the last axis: `vmap` would put them first, which takes twice as long.
"""

from enum import Enum, auto
from functools import partial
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
from jaxmort.kernels.tables.separation import yearly_probability
from jaxmort.kernels.tables.valuation import (
    Discount,
    Instalments,
    Life,
    Terms,
    present_values,
    years_of,
)

_HIGHEST_RATE, _HIGHEST_PROBABILITY = 1e3, 1 - 1e-15


class Output(Enum):
    VALUE = auto()  # with its part beyond the curve of interest, and what the horizon leaves out
    RISK = auto()  # the variance among lives, and the derivatives in θ and in any log rates
    RATE = auto()  # for each life, the derivatives in the rates and in their logarithms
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
        return self.rows + 1 - self.reach


class Common(NamedTuple):
    terms: Terms  # with None for those that differ between members
    instalments: Instalments
    discount: Discount
    last_term: Any  # of the curve of interest
    offset: Any
    keeps_first_year: Any  # None if nobody is in it
    childhood: Grid | None  # the ages over which a hazard is integrated, if anyone is so young
    tracks: Any  # (tracks, rows), or None


class People(NamedTuple):
    """One life of each member."""

    birthday: Any  # the age at the last one
    past_birthday: Any
    sex: Any
    open_age: Any
    oldest: Any
    needed: Any  # the age at which the benefit has ended
    theta: Any  # a vector for each parameter
    track: Any  # (members, 2)
    share: Any


def the_valuation(recipe: Recipe, common: Common, members: tuple[list[People], Terms]) -> Any:
    people, own = members
    terms = Terms._make(b if a is None else a for a, b in zip(own, common.terms, strict=True))
    discount = Discount._make(each[:, None] for each in common.discount)

    def rates_of(thetas: list[Array]) -> list[Array]:
        return [_rates(recipe, common, *each) for each in zip(people, thetas, strict=True)]

    def valued(rates: list[Array], discount: Discount) -> tuple[Array, tuple[Array, ...]]:
        lives = [_life(recipe, common, *each) for each in zip(people, rates, strict=True)]
        spouse = lives[1] if len(lives) > 1 else None
        by_year, square = present_values(
            lives[0], spouse, terms, common.instalments, discount, recipe.on_death
        )
        value, is_beyond = by_year.sum(axis=0), years_of(by_year) >= common.last_term
        beyond = jnp.where(is_beyond, by_year, 0.0).sum(axis=0)
        return value.sum(), (value, beyond, _left_out(lives, terms, discount), square - value**2)

    thetas = [each.theta and jnp.stack(each.theta) for each in people]
    if recipe.output is Output.VALUE:
        return valued(rates_of(thetas), discount)[1][:3]
    if recipe.output is Output.DISCOUNT:
        discount = Discount._make(each + 0 * people[0].birthday for each in discount)
        return _by_member(list(jax.grad(valued, 1, True)(rates_of(thetas), discount)[0]))
    rates, pull_back = jax.vjp(rates_of, thetas)
    slopes, (*_, variance) = jax.grad(valued, has_aux=True)(rates, discount)
    in_logs = [slope * rate for slope, rate in zip(slopes, rates, strict=True)]
    if recipe.output is Output.RATE:
        return _by_member([part for pair in zip(slopes, in_logs, strict=True) for part in pair])
    in_theta = jax.tree.map(jnp.transpose, pull_back(slopes)[0])
    return variance, in_theta, _by_member(in_logs) if recipe.has_trend else None


def _by_member(parts: list[Array]) -> Array:
    """(members, parts, years). The parts are joined before they are transposed, so that XLA still
    computes them with members on the last axis."""
    return jnp.concatenate(parts).T.reshape(-1, len(parts), len(parts[0]))


def _rates(recipe: Recipe, common: Common, people: People, theta: Array) -> Array:
    """By year of age from the last birthday. The basis need have none beyond the benefit's end."""
    age = people.birthday + np.arange(recipe.rows)[:, None]
    is_needed, rate, factor = age < people.needed, jnp.ones(()), jnp.ones(())
    if recipe.model is not None:
        law = jax.vmap(partial(_law, recipe.model, common), (1, 1), 1)
        rate = law(theta, jnp.minimum(age, people.oldest))
    if common.tracks is not None:
        early, late = (common.tracks.at[own].get(mode="clip").T for own in people.track.T)
        factor = jnp.where(is_needed, early + people.share * (late - early), 1.0)
    if recipe.scales_q:
        probability = _probabilities(recipe.make_table, common, people, rate) * factor
        return jnp.where(is_needed, -log1p(-jnp.minimum(probability, _HIGHEST_PROBABILITY)), 1.0)
    return jnp.where(is_needed, rate * factor, 1.0)


def _law(model: Model, common: Common, theta: Array, age: Array) -> Array:
    def on(grid: Grid) -> Array:
        return step_rates(model.fitted_law.defines, model.values(theta, grid), grid)

    rate = on(Grid(age, np.ones(len(age)), age, np.ones(len(age)), common.offset, None, None))
    if common.childhood is not None:
        early = jnp.take(on(common.childhood), age.astype(int), mode="clip")
        rate = jnp.where(age < STRAIGHT_FROM, early, rate)
    return jnp.where(rate >= 0, jnp.minimum(rate, _HIGHEST_RATE), jnp.nan)


def _probabilities(make_table: FromRates, common: Common, people: People, rate: Array) -> Array:
    """The probabilities of death, as `make_table` gives them. Its rules for infants are slow, and
    are kept to the first row."""
    if make_table.keeps_q:
        return -jnp.expm1(-rate)
    age = people.birthday + years_of(rate)
    found = yearly_probability(rate, age >= people.open_age)
    if common.keeps_first_year is None:
        return found
    infancy = Layout(np.arange(2.0), np.ones(2), common.keeps_first_year)
    return jnp.where(age == 0, make_table(infancy, rate[:2].T, people.sex[:, None]).qx[:, 0], found)


def _life(recipe: Recipe, common: Common, people: People, rate: Array) -> Life:
    make_table = FromRates(keeps_q=True) if recipe.scales_q else recipe.make_table
    qx = _probabilities(make_table, common, people, rate)
    return Life.of(qx, people.past_birthday, recipe.reach)


def _left_out(lives: list[Life], terms: Terms, discount: Discount) -> Array:
    """A bound on the value of a payment in the last year, if the benefit runs on beyond it."""
    since = len(lives[0].alive) - 1 - terms.deferred
    alive = sum(life.alive[-1] for life in lives)
    if terms.guarantee is not None:
        alive += terms.guarantee > since
    worth = discount.factor[-1] * jnp.exp(jnp.log1p(terms.growth) * jnp.maximum(since, 0))
    return jnp.where(terms.term > since, alive * worth, 0.0)
