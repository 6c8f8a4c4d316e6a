"""One Gompertz subpopulation, and a mixture's parameters as a list of them."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmort.kernels.definition import Params
from jaxmort.kernels.special import log, log1p

#: e^(beta·x) is held below e to this power, so that the hazard of an extinct group stays finite.
_STEEPEST_RISE = 150.0
#: The discrete forms multiply survival over this many years, and repeat the last year after.
_YEARS = 128
_EXTINCT = 1e-100


class Group(NamedTuple):
    """The hazard m·e^(beta·x), and a size at birth in any unit."""

    m: Array
    beta: Array
    size: Array

    def hazard(self, x: Array) -> Array:
        return self.m * self._growth(x)

    def cumulative_hazard(self, x: Array) -> Array:
        rise = self.beta * x
        series = 1 + rise * (1 / 2 + rise * (1 / 6 + rise * (1 / 24 + rise / 120)))
        exact = (self._growth(x) - 1) / jnp.where(jnp.abs(self.beta) < 1e-30, 1.0, self.beta)
        return self.m * jnp.where(jnp.abs(rise) < 5e-3, x * series, exact)

    def probability(self, x: Array) -> Array:
        """Of dying within a year, with the hazard as a central rate; 1 from a rate of 2."""
        rate = jnp.minimum(self.hazard(x), 2.0)
        return rate / (1 + rate / 2)

    def yearly_cumulative_hazard(self, x: Array) -> Array:
        """−ln of the product of 1 − `probability` over the years before x."""
        years = np.arange(_YEARS, dtype=float)
        lived = jnp.clip(x[..., None] - years, 0, np.append(np.ones(_YEARS - 1), np.inf))
        return lived @ -log(jnp.maximum(1 - self.probability(jnp.asarray(years)), _EXTINCT))

    @property
    def median_age(self) -> Array:
        """The median age at death. If a falling hazard spares more than half, it is just large."""
        beta = jnp.where(jnp.abs(self.beta) < 1e-30, 1e-30, self.beta)
        return log1p(jnp.maximum(beta * math.log(2) / self.m, 1e-12 - 1)) / beta

    def _growth(self, x: Array) -> Array:
        return jnp.exp(jnp.minimum(self.beta * x, _STEEPEST_RISE))


def alive(groups: Sequence[Group], cumulative: Sequence[Array]) -> tuple[list[Array], Array]:
    """The survivors of each group, times e^least, and `least`: the lowest cumulative hazard.

    The common factor keeps their ratios exact long after survival itself has underflowed.
    """
    least = lax.stop_gradient(reduce(jnp.minimum, cumulative))
    pairs = zip(groups, cumulative, strict=True)
    return [group.size * jnp.exp(least - hazard) for group, hazard in pairs], least


def by_shares(values: Sequence[Array]) -> list[Group]:
    """Groups from m1, beta1, rho1, m2, ... The last has the share that the others leave."""
    rest = jnp.asarray(1 - sum(values[2::3]))
    return _grouped([*values, jnp.where(rest > -1e-12, jnp.maximum(rest, _EXTINCT), jnp.nan)])


def by_odds(values: Sequence[Array]) -> list[Group]:
    """Groups from m1, beta1, odds1, m2, ..., with sizes relative to the last."""
    return _grouped([*values, jnp.ones(())])


def named(groups: Sequence[Group], size: str, unit: Array) -> Params:
    """The parameters by name, with sizes in some unit."""
    values = [value for m, beta, own in groups for value in (m, beta, own / unit)]
    return dict(zip(names(len(groups), size), values[:-1], strict=True))


def as_odds(groups: Sequence[Group]) -> Params:
    return named(groups, "odds", groups[-1].size)


def from_odds(params: Params, count: int) -> list[Group]:
    return by_odds([params[name] for name in names(count, "odds")])


def names(count: int, size: str) -> list[str]:
    return [f"{stem}{j}" for j in range(1, count + 1) for stem in ("m", "beta", size)][:-1]


def sorted_by(groups: Sequence[Group], keys: Sequence[Array]) -> list[Group]:
    """Not argsort, which cannot be lowered in float64 from within a float32 caller's jit."""
    columns = [jnp.stack(column) for column in zip(*groups, strict=True)]
    _, *columns = lax.sort([jnp.stack(keys), *columns], num_keys=1)
    return [Group(*row) for row in zip(*columns, strict=True)]


def _grouped(values: Sequence[Array]) -> list[Group]:
    return [Group(*values[first : first + 3]) for first in range(0, len(values), 3)]
