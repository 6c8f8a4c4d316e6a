"""Starting values for a mixture, which has many local optima.

The optima differ in the role that each group plays, such as infancy or the accident hump. So the
first starts give the groups a few likely sets of roles, and restarts then try each group of the
best fit, except the largest, in every role.
"""

import math
from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.definition import Params
from jaxmort.kernels.laws.mixtures.groups import Group, as_odds, from_odds
from jaxmort.kernels.observed import Observed

#: The median age at death as a share of the way through the data, the rate of ageing, and the
#: part of the deaths at that age which are the group's. The likeliest roles come first.
_ROLES = np.array(
    [
        (0.003, 0.05, 1.0),  # infancy
        (0.23, 0.2, 0.6),  # the accident hump
        (0.025, 0.1, 0.7),  # childhood
        (0.75, 0.06, 0.25),  # slow ageing
        (0.85, 0.2, 0.25),  # fast ageing
        (0.55, 0.12, 0.3),  # middle age
        (0.35, 0.03, 0.5),  # a floor under adult ages
        (0.97, 0.35, 0.3),  # the oldest
        (0.06, 1.2, 0.5),  # a peak in childhood
        (0.99, 0.8, 1.0),  # the last survivors
    ]
)
_MOST_CASTS = 16


def casts(count: int, observed: Observed) -> list[Params]:
    """One group for ageing as a whole, with the likeliest sets of roles beside it."""
    a, b = observed.exponential(first=observed.age_at(0.5))
    main = Group(a, b, jnp.ones(()))
    roles = _in_roles(observed)
    sets = combinations(range(len(roles)), count - 1)
    likeliest = sorted(sets, key=lambda chosen: (0 not in chosen, sum(chosen)))[:_MOST_CASTS]
    by_age = [sorted(chosen, key=lambda role: _ROLES[role, 0]) for chosen in likeliest]
    return [as_odds([*(roles[role] for role in chosen), main]) for chosen in by_age]


def recasts(count: int, observed: Observed, best: Params) -> list[Params]:
    """Each group but the largest, moved to each role."""
    groups = from_odds(best, count)
    sizes = jnp.stack([group.size for group in groups])
    totals = jnp.where(sizes < jnp.max(sizes), jnp.sum(sizes), jnp.nan)  # NaN: no start
    roles = _in_roles(observed)
    return [
        as_odds([*groups[:moved], Group(m, beta, size * total), *groups[moved + 1 :]])
        for moved, total in enumerate(totals)
        for m, beta, size in roles
    ]


def _in_roles(observed: Observed) -> list[Group]:
    """A group for each role, sized by the deaths around its median age."""
    place, beta, part = _ROLES.T
    first = jnp.floor(observed.first_age)
    median = first + place * jnp.maximum(observed.last_age - first, 1.0)
    m = beta * math.log(2) / jnp.expm1(beta * median)
    spacing = jnp.diff(observed.age, append=observed.age[-1])
    hazard = jnp.where(observed.deaths > 0, observed.rate * spacing, 0.0)

    def deaths_at(age: Array) -> Array:
        survival = jnp.exp(-jnp.sum(jnp.where(observed.age < age, hazard, 0.0)))
        return survival * observed.mean_rate(0.95 * age - 0.5, 1.05 * age + 0.5)

    own_deaths = (m + beta * math.log(2)) / 2
    size = jnp.minimum(part * jax.vmap(deaths_at)(median) / own_deaths, 0.5)
    return [Group(*role) for role in zip(m, jnp.asarray(beta), size, strict=True)]
