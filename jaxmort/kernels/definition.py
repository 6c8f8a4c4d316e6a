"""What defines a mortality law: a formula, with its bounds and its starting rule."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmort.errors import InputError, unknown
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.spline import Spline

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
    #: A rule that sets the other parameters while the shapes are tried. By default they keep their
    #: fitted values.
    beside: Callable[[Observed, Params], Params] | None = None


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

    law: "Definition"
    to_natural: Callable[[Params], Params]
    from_natural: Callable[[Params], Params]


class SearchPolicy(NamedTuple):
    """Where the search for a law's optimum departs from the usual one."""

    #: What the law's local optima are like. "distant" ones differ so much, given many deaths, that
    #: a few steps tell them apart. "hidden" ones leave no sign in a fit, so every fit gets the
    #: wider search.
    rivals: Literal["usual", "distant", "hidden"] = "usual"
    #: Further rounds of starts for schedules with few deaths, where chance adds local optima.
    thin_restarts: Sequence[RestartRule | Bump] = ()
    #: The deaths per parameter above which the law's own starts were measured to reach the best
    #: optimum on its usual ages. Thin schedules with that many need no wider search.
    trusted_from: float | None = None
    #: Better-conditioned parameters for fits that integrate the hazard over the first years.
    integrated: Working | None = None
    #: The time that a schedule takes, as a multiple of that for a law with one start.
    work: float = 1


@dataclass(frozen=True, eq=False, repr=False)
class Definition:
    """All that the engine knows of a law. `Law` describes the fields that users give."""

    formula: Callable[..., Array]
    _: KW_ONLY
    defines: str = "hazard"
    bounds: Bounds = field(default_factory=dict)
    start: Params | Sequence[Params] | StartRule = field(default_factory=dict)
    name: str = "custom"
    ages: tuple[float, float] | None = None
    log_scale: Sequence[str] | None = None

    contains: Mapping[Any, Params | Callable[[Params], Params]] = field(default_factory=dict)
    # The rest serves the catalogue; docs/architecture.md describes it.
    text: str = ""
    source: str = ""
    aliases: Sequence[str] = ()
    #: The parameters that are ratios, and so have no effect at 1 where others have none at 0.
    ratios: Sequence[str] = ()
    policy: SearchPolicy = field(default_factory=SearchPolicy)
    #: Further rounds of starts, each made from the best fit so far.
    restarts: Sequence[RestartRule | Bump] = ()
    #: Better-conditioned parameters for data from a first to a last age.
    working: Callable[[float, float], Working] | None = None
    #: Puts exchangeable parts in a stable order.
    arrange: Callable[[Params], Params] | None = None
    #: `components(x, *parameters)`: the named terms that add up to the formula.
    components: Callable[..., Mapping[str, Array]] | None = None
    #: `subpopulations(x, *parameters)`: each group's hazard, and its share of those alive.
    subpopulations: Callable[..., Sequence[tuple[Array, Array]]] | None = None
    #: The laws of which this is the sum, so that brackets do not matter.
    terms: Sequence["Definition"] = ()
    #: The user's law, where this one holds its functions pinned.
    written: Any = None

    def __post_init__(self) -> None:
        if not callable(self.formula):
            raise InputError("A law's formula must be a function: formula(x, a, b, ...).")
        if self.defines not in DEFINITIONS:
            raise unknown("`defines`", self.defines, DEFINITIONS)
        self.check_names([*self.bounds, *(self.log_scale or ())])
        if not isinstance(self.contains, Mapping):
            raise InputError(
                "`contains` maps a law to the values that give it: {'gompertz': {'c': 0}}."
            )
        self.check_names([n for held in self.contains.values() if not callable(held) for n in held])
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

    @property
    def spline(self) -> Spline | None:
        """The formula, if it has coefficients that a penalty holds, and no named parameters."""
        return self.formula if isinstance(self.formula, Spline) else None

    def refuse_spline(self, question: str, remedy: str) -> None:
        if self.spline is not None:
            raise InputError(
                f"{question} needs named parameters, and {self.name} has none. {remedy}"
            )

    def evaluate(self, x: Array, params: Params) -> Array:
        """The formula at ages `x`."""
        if self._is_variadic:
            values = self.formula(x, *(params[name] for name in self.parameters))
        else:
            values = self.formula(x, **{name: params[name] for name in self.parameters})
        if jnp.size(values) != 1 and jnp.shape(values)[-1:] != jnp.shape(x)[-1:]:
            raise InputError(f"The formula of {self.name} must give one value for each age in x.")
        return jnp.broadcast_to(values, jnp.shape(x))

    def program_parts(self) -> tuple[object, ...]:
        """What a compiled program may rest on. Bounds and ages reach it as arguments."""
        apart = ("bounds", "ages", "text", "source", "contains", "written")
        rest = [getattr(self, field.name) for field in fields(self) if field.name not in apart]
        return self.parameters, *rest

    def starts(self, observed: Observed) -> list[Params]:
        """The starting values to try on one schedule."""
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
