"""What a loss is, and the cells of data that it sees."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

from jax import Array

from jaxmort.pinning import Pinned


class Cells(NamedTuple):
    """One schedule, ready for a loss. A cell with no weight is not used."""

    observed: Array  # deaths / exposure: a rate or a probability
    exposure: Array  # 1 where the data have no counts; −1 where the cell is missing
    weight: Array


class Nuisance(NamedTuple):
    """A positive parameter of the loss itself, fitted beside the law's."""

    start: float
    lower: float
    upper: float


@dataclass(frozen=True, eq=False, repr=False)
class Loss:
    """The objective is the sum of `weight · term`, scaled like a deviance: 0 for a perfect fit.

    Every function takes `(fitted, observed, exposure, *nuisance)` and works cell by cell.
    """

    name: str
    term: Callable[..., Array]
    #: The expected second derivative of `term` in the fitted value: Fisher scoring's weight.
    curvature: Callable[..., Array]
    _: KW_ONLY
    #: The weight of a cell, from `(observed, exposure)`.
    weight: Callable[[Array, Array], Array | float] = lambda observed, exposure: 1.0
    #: The distribution behind `loglik`: "counts" (Poisson or binomial, as the exposure is central
    #: or initial), "normal" or "laplace".
    family: str = "counts"
    #: The objective is −2·loglik but for a constant, so its curvature gives standard errors.
    is_likelihood: bool = False
    #: The only target that the loss suits, if there is just one.
    target: str | None = None
    #: The loss cannot use an observed zero, or an observed value of one or more.
    needs_positive: bool = False
    needs_below_one: bool = False
    #: The exact term, where `term` rounds off a corner for the solver's sake.
    exact_term: Callable[..., Array] | None = None
    #: `(fitted, cells)` to the weighted curvature for standard errors, where the solver's own is
    #: no estimate of it.
    sampling_curvature: Callable[[Array, Cells], Array] | None = None
    #: The deviance of a cell, where the loss has a distribution of its own.
    deviance: Callable[..., Array] | None = None
    nuisance: Mapping[str, Nuisance] = field(default_factory=dict)
    #: The user's function `(fitted, deaths, exposure)`, from which all the rest was made.
    own: Pinned | None = None

    def program_parts(self) -> tuple[object, ...]:
        """What a compiled program may rest on."""
        return tuple(vars(self).values()) if self.own is None else (self.own,)

    def __repr__(self) -> str:
        return f"Loss({self.name})"
