"""Fitted curves at any ages."""

from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from jaxmort.analysis.inference.delta import bands
from jaxmort.engine.model import Model
from jaxmort.fitting.results import keyed
from jaxmort.fitting.state import FitState
from jaxmort.io.ages import whole_if_possible
from jaxmort.kernels.arrays import as_intervals
from jaxmort.kernels.grid import Grid, make_grid
from jaxmort.runtime.blocks import map_schedules
from jaxmort.schedules.conversions import years_in
from jaxmort.schedules.packing import Schedules


def predict(state: FitState, ages: Any, widths: Any, level: float | None) -> pd.DataFrame:
    prepared, estimates = state.prepared, state.estimates
    schedules, problem = prepared.schedules, prepared.problem
    age, width = as_intervals(years_spanned(schedules) if ages is None else ages, widths)
    grid = make_grid(age, width, float(problem.grid.offset), pad=True)
    rate, probability = map_schedules(_curves, problem.model, grid, estimates.theta)
    blank = np.where(np.isnan(estimates.theta).any(axis=1), np.nan, 0.0)[:, None]
    columns = {"age": np.tile(whole_if_possible(age), len(schedules))}
    if np.any(width != 1):
        columns["width"] = np.tile(width, len(schedules))
    columns["rate"] = (rate[:, : len(age)] + blank).ravel()
    columns["probability"] = (probability[:, : len(age)] + blank).ravel()
    if level is not None:
        for name, end in bands(problem.model, grid, estimates, level).items():
            columns[name] = end[:, : len(age)].ravel()
    return keyed(schedules.keys, columns, len(age))


def years_spanned(schedules: Schedules) -> np.ndarray:
    end = np.max(schedules.age + years_in(schedules.width))
    return np.arange(schedules.age[0], end - 1e-9)


def _curves(model: Model, grid: Grid, theta: Array) -> tuple[Array, Array]:
    return model.predict(theta, grid, "rate"), model.predict(theta, grid, "probability")
