"""A mortality law: a formula, with its bounds and its starting rule."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxmort.errors import InputError, unknown
from jaxmort.kernels.observed import Observed

Params = Mapping[str, Any]
Bounds = Mapping[str, tuple[float | None, float | None]]
StartRule = Callable[[Observed], Params | Sequence[Params]]
RestartRule = Callable[[Observed, Params], Sequence[Params]]

DEFINITIONS = ("hazard", "rate", "probability", "odds", "survival", "cumulative_hazard")


@dataclass(frozen=True, eq=False)
class Bump:
    """A local feature that the data could place in several ways, such as the accident hump.

    The formula is linear in `height`. The engine tries every combination of `shapes` against
    the residuals of a first fit, and refits from the `tries` most promising.
    """

    height: str
    shapes: Mapping[str, Sequence[float]]
    tries: int = 3


@dataclass(frozen=True)
class Averaged:
    """A hazard whose mean over a step has a closed form, which saves its quadrature.

    `mean(x, width, is_averaged, *parameters)` is the mean over `width` years about each `x` that
    `is_averaged`, and the hazard at the others.
    """

    __wrapped__: Callable[..., Array]
    mean: Callable[..., Array]

    def __call__(self, *arguments: Array, **named: Array) -> Array:
        return self.__wrapped__(*arguments, **named)


class Working(NamedTuple):
    """The same curves in parameters that are easier to fit, with the maps there and back.

    A name that both laws use must mean the same in both.
    """

    law: "Law"
    to_natural: Callable[[Params], Params]
    from_natural: Callable[[Params], Params]


@dataclass(frozen=True, eq=False, repr=False)
class Law:
    """A mortality law, written as a JAX function of age and then of its parameters.

    Args:
        formula: `formula(x, a, b, ...)`, for an array of ages `x`.
        defines: what the formula gives: "hazard", "rate", "probability", "odds", "survival" or
            "cumulative_hazard".
        bounds: `(lower, upper)` by parameter; none by default.
        start: rough values by parameter, or a list of such starts to race.
        name: the name in tables and messages.
        ages: the first and last age to fit by default; all ages if None.
        log_scale: the positive parameters to fit as logarithms. By default each parameter takes
            the scale on which the log of the formula is straighter.

    >>> Law(lambda x, a, b: a * jnp.exp(b * x), bounds={"a": (0, None)},
    ...     start={"a": 1e-4, "b": 0.1}).parameters
    ('a', 'b')
    """

    formula: Callable[..., Array]
    _: KW_ONLY
    defines: str = "hazard"
    bounds: Bounds = field(default_factory=dict)
    start: Params | Sequence[Params] | StartRule = field(default_factory=dict)
    name: str = "custom"
    ages: tuple[float, float] | None = None
    log_scale: Sequence[str] | None = None

    # The rest serves the catalogue; docs/architecture.md describes it.
    text: str = ""
    source: str = ""
    aliases: Sequence[str] = ()
    #: The parameters that are ratios, and so have no effect at 1 where others have none at 0.
    ratios: Sequence[str] = ()
    #: Further rounds of starts, each made from the best fit so far.
    restarts: Sequence[RestartRule | Bump] = ()
    #: Better-conditioned parameters for data from a first to a last age.
    working: Callable[[float, float], Working] | None = None
    #: The same for fits that integrate the hazard over the first years of life.
    early_working: Working | None = None
    #: Puts exchangeable parts in a stable order.
    arrange: Callable[[Params], Params] | None = None
    #: `components(x, *parameters)`: the named terms that add up to the formula.
    components: Callable[..., Mapping[str, Array]] | None = None
    #: `subpopulations(x, *parameters)`: each group's hazard, and its share of those alive.
    subpopulations: Callable[..., Sequence[tuple[Array, Array]]] | None = None

    def __post_init__(self) -> None:
        if not callable(self.formula):
            raise InputError("A law's formula must be a function: formula(x, a, b, ...).")
        if self.defines not in DEFINITIONS:
            raise unknown("`defines`", self.defines, DEFINITIONS)
        self.check_names([*self.bounds, *(self.log_scale or ())])
        for name in self.bounds:
            self.limits(name)
        for start in self.given_starts:
            self.check_names(start)
            if missing := [name for name in self.parameters if name not in start]:
                raise InputError(f"`start` needs a rough value for {', '.join(missing)}.")

    def __repr__(self) -> str:
        return f"Law({self.name}: {self.text or ', '.join(self.parameters)})"

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters, in the formula's order."""
        if self._is_variadic:
            return tuple(self.bounds)
        named = {*self.bounds, *(name for start in self.given_starts for name in start)}
        arguments = list(inspect.signature(self.formula).parameters.values())[1:]
        return tuple(a.name for a in arguments if a.default is a.empty or a.name in named)

    def hazard(self, x: ArrayLike, params: Params) -> Array:
        """The force of mortality μ at exact ages. Parameters may have any leading axes.

        A law of probabilities, odds or rates has a constant hazard within each year of age.
        """
        return self._lifetime("hazard", x, params)

    def cumulative_hazard(self, x: ArrayLike, params: Params) -> Array:
        """The integral H of the hazard from birth to exact ages."""
        return self._lifetime("cumulative_hazard", x, params)

    def survival(self, x: ArrayLike, params: Params) -> Array:
        """The probability S = e^(−H) of living from birth to exact ages."""
        return self._lifetime("survival", x, params)

    def density(self, x: ArrayLike, params: Params) -> Array:
        """The density μ·S of the age at death."""
        return self._lifetime("density", x, params)

    def _lifetime(self, curve: str, x: ArrayLike, params: Params) -> Array:
        from jaxmort.kernels.lifetime import lifetime

        return lifetime(curve, self, x, params)

    def __add__(self, other: "Law") -> "Law":
        """The law whose hazard is the sum of the two."""
        from jaxmort.kernels.laws.sums import add

        return add(self, other) if isinstance(other, Law) else NotImplemented

    def evaluate(self, x: Array, params: Params) -> Array:
        """The formula at ages `x`."""
        if self._is_variadic:
            values = self.formula(x, *(params[name] for name in self.parameters))
        else:
            values = self.formula(x, **{name: params[name] for name in self.parameters})
        return jnp.broadcast_to(values, jnp.shape(x))

    def starts(self, observed: Observed) -> list[Params]:
        """The starts to race on one schedule."""
        return _as_list(self.start(observed)) if callable(self.start) else self.given_starts

    def limits(self, name: str) -> tuple[float, float]:
        """The lower and upper bound of one parameter."""
        return as_limits(name, self.bounds.get(name, (None, None)))

    def check_names(self, names: Sequence[str] | Params) -> None:
        for name in names:
            if name not in self.parameters:
                raise unknown(f"{self.name} parameter", name, self.parameters)

    @cached_property
    def _is_variadic(self) -> bool:
        arguments = inspect.signature(self.formula).parameters.values()
        return any(argument.kind is argument.VAR_POSITIONAL for argument in arguments)

    @property
    def given_starts(self) -> list[Params]:
        return [] if callable(self.start) else _as_list(self.start)


def only_if(condition: Array, start: Params) -> Params:
    """A start for the schedules that meet a condition. The others skip it, at no cost."""
    return {name: jnp.where(condition, value, jnp.nan) for name, value in start.items()}


def as_limits(name: str, bounds: Any) -> tuple[float, float]:
    """A user's `(lower, upper)` as two floats, with None for no bound."""
    try:
        lower, upper = bounds
        lower = -math.inf if lower is None else float(lower)
        upper = math.inf if upper is None else float(upper)
    except (TypeError, ValueError):
        raise InputError(f"The bounds of {name} must be (lower, upper), not {bounds!r}.") from None
    if not lower <= upper:
        raise InputError(f"The bounds of {name} are empty: {lower:g} to {upper:g}.")
    return lower, upper


def _as_list(starts: Params | Sequence[Params]) -> list[Params]:
    return [starts] if isinstance(starts, Mapping) else list(starts)
