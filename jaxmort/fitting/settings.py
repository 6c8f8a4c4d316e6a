"""The settings of a fit, and the problem and data that they make of some schedules."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from jaxmort.engine.anchored import anchored
from jaxmort.engine.problem import Problem, make_problem
from jaxmort.engine.solvers.choice import get_solver
from jaxmort.errors import InputError
from jaxmort.fitting.anchor import as_anchor, with_point
from jaxmort.fitting.observations import Observations, observations
from jaxmort.fitting.spline_options import Penalty, checked_penalty, for_schedules
from jaxmort.fitting.tie_options import tie_settings
from jaxmort.kernels.definition import Bounds, Definition, Params
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law
from jaxmort.kernels.losses import LossLike, get_loss
from jaxmort.kernels.own_laws import pinned
from jaxmort.runtime.devices import Devices, check_chunk_size, place
from jaxmort.schedules.conversions import with_probabilities
from jaxmort.schedules.packing import Schedules

#: The column of weights that a fit by amounts makes for itself.
BY_AMOUNTS = "unit of amount"


@dataclass(frozen=True)
class Settings:
    """Every option of a fit, checked once. Saved fits and checkpoints store them by these names."""

    law: Law
    ages: tuple[float, float] | None = None
    loss: LossLike | None = None
    exposure: str = "central"
    age_offset: float | None = None
    fixed: Params | None = None
    bounds: Bounds | None = None
    start: Params | None = None
    solver: Any = "scoring"
    weights: str | None = None
    target: str | None = None
    errors: str | None = None
    anchor: Mapping[str, Any] | None = None
    # Ties, each with a list of keys.
    shared: Mapping[str, Sequence[Hashable]] | None = None
    pool: Sequence[Hashable] | None = None
    smooth: Sequence[Hashable] | None = None
    smoothness: float | None = None
    covariates: Mapping[str, str] | None = None
    across: Sequence[Hashable] | None = None
    #: A spline's λ, or those of a surface along age and time. None is left to REML.
    penalty: Penalty = None
    #: Fits from before format 3 took baselines and knots from all the groups together, and were not
    #: checked for overflow or against their cells without deaths.
    predates_format_3: bool = False
    # Where the work is done, which bears on no result.
    devices: Devices | None = None
    chunk_size: int | None = None
    #: The law's name as the user gave it, for figures and summaries.
    label: str = ""

    @classmethod
    def of_call(
        cls, function: Callable[..., Any], values: Mapping[str, Any], **others: Any
    ) -> "Settings":
        """The settings among a function's arguments, from its `locals()`. So to offer an option is
        to name it in the signature."""
        code = function.__code__
        offered = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        return cls(**{f.name: values[f.name] for f in fields(cls) if f.name in offered} | others)

    def __post_init__(self) -> None:
        """Check the arguments that a user may give in several forms, and keep the plainest."""
        ages = age_range(self.ages)
        ties = tie_settings(
            self.shared, self.pool, self.smooth, self.smoothness, self.covariates, self.across
        )
        check_chunk_size(self.chunk_size)
        if isinstance(self.law, str) or not self.label:
            ties |= {"label": self.law if isinstance(self.law, str) else get_law(self.law).name}
        loss = get_loss(self.loss) if callable(self.loss) else self.loss
        law = pinned(get_law(self.law))
        penalty = checked_penalty(law, vars(self) | ties)
        plain = {"law": law, "loss": loss, "ages": ages, "penalty": penalty}
        for name, value in (plain | ties).items():
            object.__setattr__(self, name, value)
        for name, value in vars(self).items():
            if isinstance(value, Mapping):  # later changes to the caller's must not reach the fit
                object.__setattr__(self, name, dict(value))

    @property
    def deciding(self) -> dict[str, Any]:
        """The options that decide the result, by name."""
        apart = ("devices", "chunk_size", "label")
        return {name: value for name, value in vars(self).items() if name not in apart}

    @property
    def is_regression(self) -> bool:
        """Whether the parameters that nothing names are common to each group."""
        return bool(self.covariates or self.across)

    def anywhere(self) -> "Settings":
        """For another machine, whose devices may be others."""
        return replace(self, devices=None, chunk_size=None)


class Prepared(NamedTuple):
    schedules: Schedules  # on the fitted ages
    observations: Observations
    problem: Problem


def prepare_fit(
    schedules: Schedules, settings: Settings, *, cores: int | None = None, job: int = 0
) -> Prepared:
    """Narrow the schedules to the fitted ages, and set the problem. It depends on the intervals
    and the columns of the schedules, never on their numbers, of which it keeps a copy.

    `job` counts the schedules of the whole run, where these are a part of it.
    """
    schedules = _within_ages(with_probabilities(schedules), settings).copy()
    observed = observations(
        schedules, settings.loss, settings.exposure, settings.target, settings.weights
    )
    law: Definition = settings.law
    anchor, errors = as_anchor(settings.anchor), settings.errors
    if law.spline is not None:
        law = for_schedules(settings.law, fitted_range(settings), schedules)
        errors = errors or (
            "model" if observed.loss.is_likelihood and observed.has_counts else "scaled"
        )
    if anchor is not None and anchor.is_exact:
        if settings.covariates:
            raise InputError("An exact anchor fixes the level, so it cannot have `covariates`.")
        named = (settings.fixed, settings.bounds, settings.shared)
        held = frozenset(name for given in named if isinstance(given, Mapping) for name in given)
        law = anchored(law, anchor.age, anchor.rate, settings.age_offset, held)
    elif anchor is not None:
        schedules, observed = with_point(schedules, observed, anchor, settings.weights)
    problem = make_problem(
        *(law, observed.loss, observed.target, schedules.age, schedules.width),
        age_offset=settings.age_offset,
        has_counts=observed.has_counts,
        fixed=settings.fixed,
        bounds=settings.bounds,
        start=settings.start,
        # Covariates apply to the law's own parameters, both those with formulas and those common to
        # a group. Listing them all here rules out working parameters that differ from them.
        shared=[*(settings.shared or ()), *(law.parameters if settings.covariates else ())],
        errors=errors,
        solver=get_solver(settings.solver),
        placement=place(settings.devices, settings.chunk_size, cores=cores),
    )
    if settings.weights == BY_AMOUNTS and errors != "sandwich":
        problem = replace(problem, has_chosen_weights=True)
    if anchor is not None and not anchor.is_exact:
        problem = replace(problem, invented_deaths=anchor.deaths)
    return Prepared(schedules, observed, problem.for_job(max(job, len(schedules))))


def age_range(ages: Any) -> tuple[float, float] | None:
    """A user's `ages` as `(first, last)`, where None leaves an end open."""
    if ages is None:
        return None
    if isinstance(ages, range) and ages.step == 1:
        ages = (ages.start, ages.stop - 1)
    try:
        first, last = [ages] if isinstance(ages, str) else ages
        first, last = float(0 if first is None else first), float(np.inf if last is None else last)
    except (TypeError, ValueError):
        raise InputError(f"ages must be (first, last), such as (30, 95), not {ages!r}.") from None
    if not first <= last:
        raise InputError(f"The age range {first:g} to {last:g} is empty: ages is (first, last).")
    return first, last


def fitted_range(settings: Settings) -> tuple[float, float]:
    return settings.ages or settings.law.ages or (0, np.inf)


def _within_ages(schedules: Schedules, settings: Settings) -> Schedules:
    first, last = fitted_range(settings)
    within = schedules.between(first, last)
    if len(within.age) == 0:
        usual = "" if settings.ages else f", the usual ages of {settings.law.name},"
        raise InputError(
            f"The age range {first:g} to {last:g}{usual} is empty: the data have ages "
            f"{schedules.age[0]:g} to {schedules.age[-1]:g}. Choose others with `ages`."
        )
    return within
