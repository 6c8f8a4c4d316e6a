"""A curve whose log rate is linear in many coefficients, which a penalty keeps smooth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.grid import ROOM, Numbers
from jaxmort.kernels.special import log
from jaxmort.tracing import Constant

#: The ages at which a spline is tabulated.
AGES = np.arange(ROOM, dtype=float)
#: Kannisto's law takes its slope from so many of the last years, within this range.
_SLOPE_YEARS, _USUAL_SLOPE, _SLOPE_RANGE = 10, 0.11, 0.04
#: Above this rate at the last age, the law's ceiling of 1 is raised, to stay above the curve.
_NEAR_CEILING = 0.8


class Smoothing(NamedTuple):
    """The penalty λ·‖differences·coefficients‖², and what is known of λ beforehand."""

    differences: np.ndarray
    usual: float
    weight: float  # of the prior that draws λ to its usual value, counted in differences
    is_learnt: bool = True


@dataclass(frozen=True, eq=False)
class Spline:
    """ln m = offset + basis·coefficients up to a last age, and Kannisto's law from there on.

    As a law's formula, it takes the coefficients and then that last age, which is not fitted.
    """

    offset: Constant  # (ages,)
    basis: Constant  # (ages, coefficients)
    first: Constant  # the lowest age that has a rate
    smoothing: Smoothing
    #: The correlation of neighbouring coefficients, in a schedule's departure from its pool.
    correlation: float = 0.95
    #: A standard holds the curve's shape up to this age, whatever the data.
    standard_ends: float | None = None
    #: So many of the oldest deaths, at most, are too few to shape it, and follow Kannisto's law.
    sparse_deaths: float = 0
    #: The same kind of curve for the ages that were asked for, and for those that the data span.
    resized: Callable[[tuple[float, float], tuple[float, float]], "Spline"] | None = None

    @property
    def size(self) -> int:
        return self.basis.given.shape[1]

    def program_parts(self) -> tuple[object, ...]:
        return self.offset, self.basis, self.first

    def __call__(self, x: Array, *values: Array) -> Array:
        return self.rates(jnp.stack(values), jnp.asarray(x), 1.0)

    def rates(self, theta: Array, age: Numbers, width: Numbers | float) -> Array:
        """In steps of at most a year. All of the first year of life has one rate."""
        coefficients, last = theta[: self.size], theta[self.size]
        age = jnp.where(age < 1, 0.0, jnp.maximum(age + (width - 1) / 2, 1))
        earlier = jnp.minimum(jnp.maximum(last - _SLOPE_YEARS, self.first[0]), last)
        ends = jnp.exp(self._log_rates(coefficients, jnp.stack([earlier, last])))
        ceiling = jnp.sqrt(1 + 4 * jnp.maximum(ends.max() - _NEAR_CEILING, 0) ** 2)
        before, level = log(ends / (ceiling - ends))
        excess = ((level - before) / jnp.maximum(last - earlier, 1) - _USUAL_SLOPE) / _SLOPE_RANGE
        slope = _USUAL_SLOPE + _SLOPE_RANGE * excess / jnp.sqrt(jnp.sqrt(1 + excess**4))
        beyond = ceiling / (1 + jnp.exp(-level - slope * jnp.maximum(age - last, 0)))
        within = jnp.exp(jnp.where(age <= last, self._log_rates(coefficients, age), 0.0))
        return jnp.where(age <= last, within, beyond)

    def _log_rates(self, coefficients: Array, age: Array) -> Array:
        below = jnp.clip(jnp.floor(age), 0, ROOM - 2)
        index, share = below.astype(jnp.int32), age - below
        table = self.offset.value + jnp.matmul(self.basis.value, coefficients)
        return (1 - share) * table[index] + share * table[index + 1]
