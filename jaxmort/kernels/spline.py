"""A curve whose log rate is linear in many coefficients, which a penalty keeps smooth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.grid import ROOM, Numbers
from jaxmort.kernels.special import log
from jaxmort.tracing import Constant

Values = TypeVar("Values", np.ndarray, Array)
#: The ages at which a spline is tabulated.
AGES = np.arange(ROOM, dtype=float)
#: Kannisto's law takes its slope from the last `_SLOPE_YEARS` years, and keeps it within
#: `_SLOPE_RANGE` of `_USUAL_SLOPE`.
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
    #: The oldest ages that together hold at most this many deaths are too sparse to shape the
    #: spline, and follow Kannisto's law.
    sparse_deaths: float = 0
    #: The same kind of curve for the ages that were asked for, and for those that the data span.
    resized: Callable[[tuple[float, float], tuple[float, float]], "Spline"] | None = None

    @classmethod
    def of(
        cls, offset: np.ndarray, basis: np.ndarray, first: float, smoothing: Smoothing
    ) -> "Spline":
        return cls(Constant(offset), Constant(basis), Constant([max(first, 1)]), smoothing)

    @property
    def size(self) -> int:
        return self.basis.given.shape[1]

    def program_parts(self) -> tuple[object, ...]:
        return self.offset, self.basis, self.first

    def __call__(self, x: Array, *values: Array) -> Array:
        return self.rates(jnp.stack(values), jnp.asarray(x), 1.0)

    def rates(self, theta: Array, age: Numbers, width: Numbers | float) -> Array:
        """In steps of at most a year."""
        coefficients, last = theta[: self.size], theta[self.size]
        table = self.offset.value + jnp.matmul(self.basis.value, coefficients)
        age = tabulated_age(jnp.asarray(age), width)
        ends = interpolated(table, self.anchor_ages(last))
        return self.continued(interpolated(table, age), ends, last, age)

    def anchor_ages(self, last: Array) -> Array:
        """The two ages through whose rates Kannisto's law is drawn."""
        return jnp.stack([jnp.minimum(jnp.maximum(last - _SLOPE_YEARS, self.first[0]), last), last])

    def continued(self, log_rate: Array, anchors: Array, last: Array, age: Numbers) -> Array:
        """From the spline's own log rates, at each age and at the `anchor_ages`."""
        ends, years = jnp.exp(anchors), jnp.maximum(last - self.anchor_ages(last)[0], 1)
        ceiling = jnp.sqrt(1 + 4 * jnp.maximum(ends.max() - _NEAR_CEILING, 0) ** 2)
        before, level = log(ends / (ceiling - ends))
        excess = ((level - before) / years - _USUAL_SLOPE) / _SLOPE_RANGE
        slope = _USUAL_SLOPE + _SLOPE_RANGE * excess / jnp.sqrt(jnp.sqrt(1 + excess**4))
        beyond = ceiling / (1 + jnp.exp(-level - slope * jnp.maximum(age - last, 0)))
        return jnp.where(age <= last, jnp.exp(jnp.where(age <= last, log_rate, 0.0)), beyond)


def tabulated_age(age: Values, width: Numbers | float) -> Values:
    """Where a step is read off the table. All of the first year of life has one rate."""
    return (age >= 1) * (age + (width - 1) / 2).clip(min=1)


def interpolated(table: Values, age: Values) -> Values:
    """Between the `AGES`, which lie on the first axis of the table."""
    index = age.astype(np.int32).clip(0, ROOM - 2)
    return ((1 - (age - index)) * table[index].T + (age - index) * table[index + 1].T).T
