"""What a law's starting rule sees of one schedule, and how it reads values off it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmort.kernels import linear
from jaxmort.kernels.special import log, totals


class Observed(NamedTuple):
    """Deaths and central exposure at the ages where the law is taken; both 0 in unused cells.

    Bare rates come as one death in each cell, so that every age weighs the same.
    """

    age: Array
    deaths: Array
    exposure: Array

    @property
    def rate(self) -> Array:
        """The death rate, and 1 where there is no death, so that its logarithm is safe."""
        return jnp.where(self.deaths > 0, self.deaths / self.exposure, 1.0)

    @property
    def first_age(self) -> Array:
        return jnp.min(jnp.where(self.exposure > 0, self.age, jnp.inf))

    @property
    def last_age(self) -> Array:
        return jnp.max(jnp.where(self.exposure > 0, self.age, -jnp.inf))

    def age_at(self, share: float) -> Array:
        """The age that lies this share of the way through the data."""
        return (1 - share) * self.first_age + share * self.last_age

    def mean_rate(self, first: ArrayLike, last: ArrayLike) -> Array:
        """The pooled rate over some ages. It is always positive, and leans on nearby ages
        where the window has no data or no deaths."""
        distance = jnp.maximum(jnp.maximum(first - self.age, self.age - last), 0.0)
        weight = (1 + distance) ** -8
        deaths, exposure = totals([weight * self.deaths, weight * self.exposure])
        fewest = jnp.min(jnp.where(self.deaths > 0, self.deaths, jnp.inf))
        return jnp.maximum(deaths, 0.3 * fewest * jnp.max(weight * (self.exposure > 0))) / exposure

    def line(
        self, y: Array, *, x: Array | None = None, first: ArrayLike = 0, last: ArrayLike = jnp.inf
    ) -> tuple[Array, Array]:
        """Intercept and slope of y on x (age by default), weighted by deaths, over some ages.

        Other ages keep a tiny weight, so that the line is defined even if the window is empty.
        """
        x = self.age if x is None else x
        weight = self.deaths * jnp.where((self.age >= first) & (self.age <= last), 1.0, 1e-9)
        y = jnp.where(weight > 0, y, 0.0)
        whole, *sums = totals([weight * part for part in (1.0, x, y, x * x, x * y)])
        mean_x, mean_y, mean_xx, mean_xy = (part / whole for part in sums)
        slope = (mean_xy - mean_x * mean_y) / (mean_xx - mean_x**2 + 1e-6)
        return mean_y - slope * mean_x, slope

    def regress(self, y: Array, basis: Array, weight: Array | None = None) -> Array:
        """The coefficients of y on the rows of `basis`, weighted by deaths unless told otherwise.

        Later rows are shrunk a little, so that there is a solution even with too few ages.
        """
        weight = jnp.where(self.deaths > 0, self.deaths if weight is None else weight, 0.0)
        rows = jnp.concatenate([basis, jnp.where(weight > 0, y, 0.0)[None]])
        system = jnp.inner(basis * weight, rows)
        ridge = np.diag(1e-9 * np.arange(len(basis))) * system[:, :-1] + 1e-300 * np.eye(len(basis))
        return linear.solve(system[:, :-1] + ridge, system[:, -1:])[:, 0]

    def within(self, first: ArrayLike, last: ArrayLike) -> "Observed":
        """Only some ages, unless that leaves fewer than three with deaths."""
        is_kept = (self.age >= first) & (self.age <= last)
        is_kept |= jnp.sum((is_kept & (self.deaths > 0)).astype(float)) < 3
        return Observed(self.age, self.deaths * is_kept, self.exposure * is_kept)

    def less(self, hazard: ArrayLike) -> "Observed":
        """The deaths that a hazard leaves unexplained, and a tenth of them at least."""
        left = jnp.fmax(self.deaths - self.exposure * hazard, 0.1 * self.deaths)
        return self._replace(deaths=jnp.minimum(left, self.deaths))

    def exponential(self, first: ArrayLike = 0, last: ArrayLike = jnp.inf) -> tuple[Array, Array]:
        """The a and b of a·e^(bx) through the rates over some ages."""
        intercept, slope = self.line(log(self.rate), first=first, last=last)
        return jnp.exp(intercept), slope

    def ageing(self, first: ArrayLike) -> tuple[Array, Array]:
        """As `exponential` from an age on, but rising at a human pace however few the deaths,
        and at the level that matches them."""
        slope = jnp.clip(self.exponential(first)[1], 0.04, 0.16)
        scaled = self._replace(exposure=self.exposure * jnp.exp(slope * self.age))
        return scaled.mean_rate(first, jnp.inf), slope
