"""All that a fit leaves behind, which every later question reads and none changes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxmort.engine.model import Model
from jaxmort.engine.problem import Problem
from jaxmort.engine.summary import Estimates
from jaxmort.fitting.observations import Observations
from jaxmort.fitting.results import fits_table
from jaxmort.fitting.settings import Prepared, Settings, fitted_range, prepare_fit
from jaxmort.fitting.shipping import Shipment, receive, ship
from jaxmort.fitting.ties.structure import is_tied
from jaxmort.kernels.law import Law
from jaxmort.schedules.conversions import with_probabilities
from jaxmort.schedules.keys import matching
from jaxmort.schedules.packing import Schedules


@dataclass(frozen=True, eq=False, repr=False)
class FitState:
    settings: Settings
    prepared: Prepared
    estimates: Estimates
    #: For a choice among tied fits: all that were fitted together, and its rows among those.
    origin: tuple["FitState", np.ndarray] | None = None
    #: Where `at` has added schedules, the number of those before them.
    fitted: int | None = None

    def __post_init__(self) -> None:
        for values in jax.tree.leaves(self.estimates):
            values.flags.writeable = False

    def __len__(self) -> int:
        return len(self.schedules)

    def __reduce__(self) -> tuple[Any, ...]:
        """The problem holds functions and devices, so it is made anew on arrival."""
        return _rebuilt, (
            ship(self.settings.anywhere()),
            self.schedules,
            self.estimates,
            self.origin,
            self.fitted,
        )

    def __deepcopy__(self, memo: object) -> "FitState":
        return self

    @property
    def law(self) -> Law:
        return self.settings.law

    @property
    def schedules(self) -> Schedules:
        return self.prepared.schedules

    @property
    def keys(self) -> pd.DataFrame:
        return self.schedules.keys

    @property
    def observations(self) -> Observations:
        return self.prepared.observations

    @property
    def problem(self) -> Problem:
        return self.prepared.problem

    @property
    def model(self) -> Model:
        return self.problem.model

    @cached_property
    def table(self) -> pd.DataFrame:
        """The package's own copy of the table of fits. It is never handed to a user."""
        return fits_table(self.prepared, self.estimates, self.settings)

    @cached_property
    def derived(self) -> dict[type, Any]:
        """What later questions have worked out from it, and may need again."""
        return {}

    def take(self, rows: np.ndarray) -> "FitState":
        prepared = prepare_fit(self.schedules.take(rows), self.settings)
        whole, own = self.origin or (self, np.arange(len(self)))
        origin = (whole, own[rows]) if is_tied(self.settings) else None
        return FitState(
            self.settings, prepared, jax.tree.map(lambda v: v[rows], self.estimates), origin
        )

    def select(self, keys: Mapping[str, Any]) -> "FitState":
        return self.take(matching(self.keys, keys))


class Fitted:
    """The base of `Fits`, by which the packages below `api` know one that a user hands them."""

    _state: FitState


def state_of(value: object) -> FitState | None:
    """The state of a `Fits`, and None for anything else."""
    return value._state if isinstance(value, Fitted) else None


def with_deaths_outside(state: FitState, given: Schedules) -> FitState:
    """With the deaths that the `given` schedules have at ages which were not fitted."""
    if not state.model.has_counts:
        return state
    (first, last), source = fitted_range(state.settings), state.observations.source
    values, outside = with_probabilities(given).values, np.zeros(len(state))
    start, stop = np.searchsorted(given.age, first), np.searchsorted(given.age, last, "right")
    for ages in slice(start), slice(stop, None):
        deaths = values[source][:, ages]
        deaths = deaths if source == "deaths" else deaths * values["exposure"][:, ages]
        total = np.einsum("ij->i", deaths)  # quicker than a masked sum, which few schedules need
        if len(odd := np.flatnonzero(~(np.isfinite(total) & (total >= 0)))):
            total[odd] = deaths[odd].sum(axis=1, where=(deaths[odd] > 0) & (deaths[odd] < np.inf))
        outside += total
    return replace(state, estimates=state.estimates._replace(outside=outside))


def _rebuilt(
    shipment: Shipment, schedules: Schedules, estimates: Estimates, *rest: Any
) -> FitState:
    settings = receive(shipment)
    if estimates.remark is None:  # from release 0.3.0
        settings = replace(settings, predates_format_3=True)
        estimates = estimates._replace(remark=0 * estimates.status)
    return FitState(settings, prepare_fit(schedules, settings), estimates, *rest)
