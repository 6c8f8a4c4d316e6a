"""How far a forecast reaches in age and in time, and what a user who asks for more is told."""

import math

import numpy as np

from jaxmort.analysis.forecasts.history import Past
from jaxmort.analysis.forecasts.projection import Projection
from jaxmort.engine.status import Status
from jaxmort.errors import FitWarning, InputError, warn
from jaxmort.schedules.keys import describe

TOO_YOUNG = "the model's ages end too young to show the older ones"


def whole_past(projection: Projection, series: int) -> Past:
    """A series' past in all its sound years, including those not used for its trend."""
    rows, history = projection.members[series], projection.history
    return history.past(rows[history.status[rows] <= Status.unidentified])


def ends_too_young(projection: Projection) -> np.ndarray:
    return np.array([bool(walk and walk.past.unseen_from < np.inf) for walk in projection.walks])


def warn_of_closings(projection: Projection) -> None:
    if len(series := np.flatnonzero(ends_too_young(projection))):
        walk = projection.walks[series[0]]
        assert walk is not None
        first = f"{describe(projection.keys, series[0])}, from age {walk.past.unseen_from:g}"
        warn_of_values(f"The older ages of {len(series):,} series", first)


def warn_of_values(what: str, first: str) -> None:
    warn(
        f"{what} are extrapolated, as {TOO_YOUNG}, and can be far outside any interval; fit "
        f"older ages, or use only results that end within the fitted ones (first: {first}).",
        FitWarning,
    )


def refuse_early_end(projection: Projection, needed: float) -> None:
    if needed > projection.plan.to:
        raise InputError(
            f"The first cohort outlives the forecast, which ends in {projection.plan.to:g}. "
            f"Forecast to {math.ceil(needed)} at least, and a year more for each later cohort."
        )
