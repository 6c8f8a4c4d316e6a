"""A law, a loss and a target, as a function of one vector of unconstrained-looking numbers."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.definition import Definition, Params, Working
from jaxmort.kernels.grid import Grid, Numbers
from jaxmort.kernels.loss import Loss
from jaxmort.kernels.rates import formula_values, interval_values, step_rates

#: Stands for a bound of 0 on the log scale.
SMALLEST = 1e-150


@dataclass(frozen=True)
class Model:
    """All that decides which program is compiled. Models that are equal share it.

    The solver moves `theta`: the parameters of the working law and then those of the loss,
    some as logarithms.
    """

    law: Definition  # as the user sees it
    loss: Loss
    target: str
    is_log: tuple[bool, ...]
    working: Working | None = None
    has_counts: bool = True

    @property
    def fitted_law(self) -> Definition:
        return self.law if self.working is None else self.working.law

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the entries of theta."""
        return (*self.fitted_law.parameters, *self.loss.nuisance)

    @property
    def reported_names(self) -> tuple[str, ...]:
        return (*self.law.parameters, *self.loss.nuisance)

    def natural(self, theta: Any) -> Any:
        """Theta with the logarithms undone, in JAX or in NumPy."""
        xp, is_log = namespace(theta), np.array(self.is_log)
        return xp.where(is_log, xp.exp(xp.where(is_log, theta, 0.0)), theta)

    def unpack(self, theta: Array) -> dict[str, Array]:
        """The natural values by name."""
        return dict(zip(self.names, self.natural(theta), strict=True))

    def pack(self, params: Params) -> Array:
        """The inverse of `unpack`. Parameters of the loss take their starts by default."""
        params = {name: own.start for name, own in self.loss.nuisance.items()} | dict(params)
        values = jnp.stack([jnp.asarray(params[name], float) for name in self.names])
        return jnp.where(np.array(self.is_log), jnp.log(jnp.maximum(values, SMALLEST)), values)

    def reported(self, theta: Array) -> Array:
        """The parameters on their natural scale, in the order of `reported_names`."""
        if self.working is None:
            return self.natural(theta)
        params = self.unpack(theta)
        params |= self.working.to_natural(params)
        return jnp.stack([params[name] for name in self.reported_names])

    def from_reported(self, values: Array) -> Array:
        """The inverse of `reported`."""
        params: Params = dict(zip(self.reported_names, values, strict=True))
        if self.working is not None:
            params = {**params, **self.working.from_natural(params)}
        return self.pack(params)

    def formula(self, params: Params, grid: Grid) -> Array:
        return formula_values(self.fitted_law, params, grid)

    def values(self, theta: Array, grid: Grid) -> Array:
        """The formula's values at theta. A spline takes theta as one vector, and not by name."""
        if self.law.spline is None:
            return self.formula(self.unpack(theta), grid)
        return self.law.spline.rates(theta, grid.step_age, grid.step_width)

    def link(self, values: Array, grid: Grid, present: Array) -> Array:
        """From the values of the formula to the target in each interval."""
        rate = step_rates(self.fitted_law.defines, values, grid)
        return interval_values(self.target, rate, grid, present)


class Box(NamedTuple):
    """Bounds on theta. A fixed parameter has equal bounds."""

    lower: Numbers
    upper: Numbers


class Data(NamedTuple):
    """Schedules with intervals on the last axis, and NaN where a cell is missing.

    The exposure is central for a target of rates, and initial for probabilities. Data without
    counts have the observed value as `deaths` and an exposure of 1.
    """

    deaths: Numbers
    exposure: Numbers
    weights: Numbers | None = None
