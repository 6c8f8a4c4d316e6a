"""A mortality law as users write it and ask things of it."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass

from jax import Array
from jax.typing import ArrayLike

from jaxmort.kernels.arrays import parameter_columns
from jaxmort.kernels.bounds import constrained, unconstrained
from jaxmort.kernels.definition import Definition, Params
from jaxmort.kernels.lifetime import lifetime
from jaxmort.kernels.sums import add


def _public_signature() -> inspect.Signature:
    """What `help` shows. The other keywords serve the catalogue."""
    given = dict(inspect.signature(Definition).parameters)
    given["start"] = given["start"].replace(annotation=Params | Sequence[Params])
    names = "formula", "defines", "bounds", "start", "name", "ages", "log_scale", "contains"
    return inspect.Signature([given[name] for name in names])


@dataclass(frozen=True, eq=False, repr=False)
class Law(Definition):
    """A mortality law, written as a JAX function of age and then of its parameters.

    Args:
        formula: `formula(x, a, b, ...)`, for an array of ages `x`.
        defines: what the formula gives: "hazard", "rate", "probability", "odds", "survival" or
            "cumulative_hazard".
        bounds: `(lower, upper)` by parameter; none by default.
        start: rough values by parameter, or a list of such starts to race. It is required.
        name: the name in tables and messages.
        ages: the first and last age to fit by default; all ages if None.
        log_scale: the positive parameters to fit as logarithms. By default each parameter takes
            the scale on which the log of the formula is straighter.
        contains: laws that are special cases of this one, whose fits then serve as starts. Each
            name or `Law` maps to the values of the other parameters, as `{"gompertz": {"c": 0}}`,
            or to a function from its parameters to this law's.

    >>> import jax.numpy as jnp
    >>> Law(lambda x, a, b: a * jnp.exp(b * x), bounds={"a": (0, None)},
    ...     start={"a": 1e-4, "b": 0.1}).parameters
    ('a', 'b')
    """

    __signature__ = _public_signature()

    def hazard(self, x: ArrayLike, params: Params) -> Array:
        """The force of mortality μ at exact ages. Parameters may have any leading axes.

        A law of probabilities, odds or rates has a constant hazard within each year of age.
        """
        return lifetime("hazard", self, x, params)

    def cumulative_hazard(self, x: ArrayLike, params: Params) -> Array:
        """The integral H of the hazard from birth to exact ages."""
        return lifetime("cumulative_hazard", self, x, params)

    def survival(self, x: ArrayLike, params: Params) -> Array:
        """The probability S = e^(−H) of living from birth to exact ages."""
        return lifetime("survival", self, x, params)

    def density(self, x: ArrayLike, params: Params) -> Array:
        """The density μ·S of the age at death."""
        return lifetime("density", self, x, params)

    def unconstrain(self, params: Params) -> dict[str, Array]:
        """The parameters as numbers without bounds, for a sampler or a network.

        One with a single bound becomes the logarithm of its distance from that, and one with two
        becomes a logit. A value on its bound is moved just inside.
        """
        columns = parameter_columns(self.parameters, params, self.name)
        pairs = zip(self.parameters, columns, strict=True)
        return {name: unconstrained(value[..., 0], *self.limits(name)) for name, value in pairs}

    def constrain(self, free: Params) -> dict[str, Array]:
        """The inverse of `unconstrain`: any numbers give parameters within their bounds."""
        columns = parameter_columns(self.parameters, free, self.name)
        pairs = zip(self.parameters, columns, strict=True)
        return {name: constrained(value[..., 0], *self.limits(name)) for name, value in pairs}

    def __add__(self, other: "Law") -> "Law":
        """The law whose hazard is the sum of the two."""
        return add(Law, self, other) if isinstance(other, Law) else NotImplemented
