"""The groups of a fitted mixture, by age."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxmort.analysis.prediction import years_spanned
from jaxmort.engine.model import Model
from jaxmort.errors import InputError
from jaxmort.fitting.results import keyed
from jaxmort.fitting.state import FitState
from jaxmort.io.ages import whole_if_possible
from jaxmort.kernels.arrays import as_intervals
from jaxmort.kernels.grid import ROOM
from jaxmort.runtime.blocks import map_schedules


def subpopulations(state: FitState, ages: Any) -> pd.DataFrame:
    prepared, estimates = state.prepared, state.estimates
    schedules, model = prepared.schedules, prepared.problem.model
    if model.law.subpopulations is None:
        raise InputError(
            f"The law {model.law.name!r} has no subpopulations. Fit a mixture, such as "
            "'gompertz_mixture(3)'."
        )
    age, _ = as_intervals(years_spanned(schedules) if ages is None else ages)
    groups = map_schedules(
        _groups,
        model,
        np.resize(age, -len(age) % ROOM + len(age)),
        estimates.theta,
        state.problem.placement,
    )[..., : len(age)]
    groups = np.where(np.isnan(estimates.theta).any(axis=1)[:, None, None, None], np.nan, groups)
    count = groups.shape[1]
    columns = {
        "subpopulation": np.tile(np.repeat(np.arange(1, count + 1), len(age)), len(schedules)),
        "age": np.tile(whole_if_possible(age), count * len(schedules)),
        "hazard": groups[:, :, 0].ravel(),
        "share": groups[:, :, 1].ravel(),
    }
    return keyed(schedules.keys, columns, count * len(age))


def _groups(model: Model, age: Array, theta: Array) -> Array:
    """(groups, hazard and share, ages)."""
    assert model.law.subpopulations is not None
    values = model.reported(theta)[: len(model.law.parameters)]
    return jnp.array(model.law.subpopulations(age, *values))
