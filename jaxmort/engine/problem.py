"""A user's law and settings, checked and turned into what the solver needs."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from jaxmort.engine.curve import Curve, padding
from jaxmort.engine.model import SMALLEST, Box, Model
from jaxmort.engine.solvers.descent import Solver
from jaxmort.engine.solvers.queue import descend
from jaxmort.engine.summary import ERRORS
from jaxmort.errors import InputError, unknown
from jaxmort.kernels.definition import Bounds, Definition, Params, Working, as_limits
from jaxmort.kernels.grid import ADULT_ROOM, ROOM, STRAIGHT_FROM, Grid, check_offset, make_grid
from jaxmort.kernels.loss import Loss
from jaxmort.kernels.scales import log_scaled
from jaxmort.runtime.devices import Placement, place


@dataclass(frozen=True)
class Problem:
    """Everything about a fit but the data."""

    model: Model
    age: np.ndarray
    width: np.ndarray
    offset: float | None
    errors: str  # one of ERRORS
    box: Box
    limits: Box  # the box on the natural scale, exactly as given
    guess: np.ndarray  # the user's start, by reported parameter; NaN where none was given
    solver: Solver
    #: The user left the bounds alone, so exchangeable parts of the law may swap places.
    may_arrange: bool
    placement: Placement
    #: The pseudo-deaths that an anchor adds to each schedule's data.
    invented_deaths: float = 0.0
    #: The weights say how much a cell matters, and not how much evidence it holds.
    has_chosen_weights: bool = False

    @cached_property
    def grid(self) -> Grid:
        """Padded, so that other ages share the program. A user's loss sees the real cells alone."""
        pad = padding(self.placement) if self.model.loss.own is None else 1
        intervals = (np.asarray(values, float).tobytes() for values in (self.age, self.width))
        return _search_grid(*intervals, self.offset, pad)

    def curve(self, age: np.ndarray | None = None, width: np.ndarray | float = 1.0) -> Curve:
        """The law as a function of theta, on the problem's own intervals or on others."""
        age, width = (self.age, self.width) if age is None else (age, width)
        return Curve(
            self.model.fitted_law, age, width, self.offset, self.model.is_log, self.placement
        )

    def for_job(self, schedules: float) -> "Problem":
        work = schedules * self.model.law.policy.work
        return replace(self, placement=self.placement.for_job(work))

    @property
    def is_fixed(self) -> np.ndarray:
        return np.asarray(self.limits.lower == self.limits.upper)


def make_problem(
    law: Definition,
    loss: Loss,
    target: str,
    age: np.ndarray,
    width: np.ndarray | float = 1.0,
    *,
    age_offset: float | None = None,
    has_counts: bool = True,
    fixed: Params | None = None,
    bounds: Bounds | None = None,
    start: Params | None = None,
    shared: Collection[str] = (),
    errors: str | None = None,
    solver: Solver = descend,
    placement: Placement | None = None,
) -> Problem:
    """Check the settings, and choose the parameters and scales that the solver works in."""
    names = [*law.parameters, *loss.nuisance]
    fixed, start = _numbers("fixed", fixed, names), _numbers("start", start, names)
    given = {name: as_limits(name, pair) for name, pair in _named("bounds", bounds, names).items()}
    given |= {name: (value, value) for name, value in fixed.items()}
    _named("shared", dict.fromkeys(shared), names)
    if errors is None:
        errors = "model" if loss.is_likelihood and has_counts else "sandwich"
    if errors not in ERRORS:
        raise unknown("`errors`", errors, ERRORS)
    check_offset(age_offset)
    if loss.own is not None:
        loss.own.trace((age.shape,) * 3)  # pin it now, even if no program calls it yet

    working = _working(law, float(np.min(age)), float(np.max(age)))
    if working is None and age_offset is None:
        working = law.policy.integrated
    if working and not {*given, *shared} <= {*working.law.parameters, *loss.nuisance}:
        working = None  # a bound on a natural parameter is not a box constraint on the working ones
    fitted_law = law if working is None else working.law
    limits = {name: fitted_law.limits(name) for name in fitted_law.parameters}
    limits |= {name: (own.lower, own.upper) for name, own in loss.nuisance.items()}
    defaults, limits = limits, limits | given
    for name, value in start.items():
        if name in limits and not limits[name][0] <= value <= limits[name][1]:
            raise InputError(f"start[{name!r}] = {value:g} lies outside its bounds {limits[name]}.")

    logs = {*log_scaled(fitted_law), *loss.nuisance}
    # Where the law's own lower bound is 0 or more, a user's lower bound of None becomes 0, so that
    # the parameter stays on the log scale.
    for name in logs & set(given):
        if limits[name][0] == -math.inf and defaults[name][0] >= 0:
            limits[name] = (0.0, limits[name][1])
    is_log = tuple(name in logs and lower >= 0 for name, (lower, _) in limits.items())
    natural = np.array(list(limits.values()), float).T
    positive = np.where(natural > 0, natural, SMALLEST)
    inner = np.where(is_log, np.log(np.minimum(positive, 1 / SMALLEST)), natural)
    model = Model(law, loss, target, is_log, working, has_counts)
    return Problem(
        model=model,
        age=age,
        width=np.broadcast_to(width, age.shape),
        offset=age_offset,
        errors=errors,
        box=Box(*inner),
        limits=Box(*natural),
        guess=np.array([start.get(name, np.nan) for name in names]),
        solver=solver,
        may_arrange=not given,
        placement=placement or place(),
    )


@lru_cache(maxsize=32)
def _search_grid(ages: bytes, widths: bytes, offset: float | None, pad: int) -> Grid:
    """The grid for a search. For adult ages it leaves out the quadrature of the first years and is
    padded less, because the search evaluates it at every step."""
    age, width = np.frombuffer(ages), np.frombuffer(widths)
    if np.min(age) < STRAIGHT_FROM:
        return make_grid(age, width, offset, pad=pad)
    is_short = pad == ROOM and len(age) <= ADULT_ROOM and np.max(width) <= 1
    return make_grid(age, width, offset, pad=ADULT_ROOM if is_short else pad)._replace(early=None)


@lru_cache(maxsize=32)
def _working(law: Definition, first: float, last: float) -> Working | None:
    """Cached, because compiled programs are found fastest when the law is the same object."""
    return None if law.working is None else law.working(first, last)


def _named(argument: str, values: Params | None, names: list[str]) -> Params:
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise InputError(f"`{argument}` must be a dict by parameter name ({', '.join(names)}).")
    for name in values:
        if name not in names:
            raise unknown(f"parameter in `{argument}`:", name, names)
    return values


def _numbers(argument: str, values: Params | None, names: list[str]) -> dict[str, float]:
    numbers = {}
    for name, value in _named(argument, values, names).items():
        try:
            numbers[name] = float(value)
        except (TypeError, ValueError):
            numbers[name] = math.nan
        if not math.isfinite(numbers[name]):
            raise InputError(f"{argument}[{name!r}] must be one finite number, not {value!r}.")
    return numbers
